# The experiments of Lafferty, McCallum and Pereira (2001), and the corpora that NLTK has.
EXPERIMENTS += label-bias mixed-order pos convergence
.PHONY: corpora label-bias mixed-order pos convergence

LAFFERTY_INPUTS := experiments/common.py $(wildcard crftool/*.py crftool/*/*.py crftool/*/*/*.py)
TAGGED := templates/spelling.template $(wildcard $(CORPORA)/ptb-sample/*.txt)

corpora: | $(VENV)/has-experiments
	$(BIN)/python -m experiments.corpora

label-bias: $(BUILD)/label-bias/table.md
	@cat $(BUILD)/label-bias/table.md

mixed-order: $(BUILD)/mixed-order/table.md
	@cat $^

pos: $(BUILD)/pos/ptb-sample.md $(BUILD)/pos/brown.md
	@cat $^

convergence: $(BUILD)/convergence/table.md $(BUILD)/convergence/cost.md
	@cat $^

$(BUILD)/label-bias/table.md: experiments/label_bias.py $(LAFFERTY_INPUTS) | $(VENV)/has-experiments
	$(BIN)/python -m experiments.label_bias > /dev/null

$(BUILD)/mixed-order/table.md: experiments/mixed_order.py $(LAFFERTY_INPUTS) | $(VENV)/has-experiments
	$(BIN)/python -m experiments.mixed_order > /dev/null

$(BUILD)/pos/ptb-sample.md: $(TAGGED)
$(BUILD)/pos/brown.md: $(wildcard $(CORPORA)/brown/*.txt)
$(BUILD)/pos/%.md: experiments/pos.py templates/spelling.template $(LAFFERTY_INPUTS) | $(VENV)/has-experiments
	$(BIN)/python -m experiments.pos $* > /dev/null

$(BUILD)/convergence/table.md: experiments/convergence.py $(TAGGED) $(LAFFERTY_INPUTS) | $(VENV)/has-experiments
	$(BIN)/python -m experiments.convergence > /dev/null

$(BUILD)/convergence/cost.md: experiments/iteration_cost.py $(TAGGED) templates/chunking.template \
		$(wildcard $(CORPORA)/conll2000/train.txt) $(LAFFERTY_INPUTS) | $(VENV)/has-experiments
	$(BIN)/python -m experiments.iteration_cost > /dev/null
