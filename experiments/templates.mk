.PHONY: templates templates-choose small-models
EXPERIMENTS += templates small-models
TEMPLATE_RESULTS := $(patsubst %,$(BUILD)/templates/%.json,ner-english ner-spanish pos elastic-net)

templates: $(TEMPLATE_RESULTS)
	@$(BIN)/python -m experiments.templates report

templates-choose: | $(VENV)/has-experiments
	$(BIN)/python -m experiments.templates choose

small-models: | $(VENV)/has-base
	$(BIN)/python -m experiments.small_models

$(BUILD)/templates/ner-english.json $(BUILD)/templates/ner-spanish.json: templates/ner.template
$(BUILD)/templates/pos.json: templates/pos.template
$(TEMPLATE_RESULTS): $(BUILD)/templates/%.json: experiments/templates.py \
		$(wildcard crftool/*/*.py crftool/*/*/*.py) | $(VENV)/has-experiments
	$(BIN)/python -m experiments.templates $*
