# The experiments of Kakade, Teh and Roweis (2002), and training on partial labels.
GENERATED := one-feature robot corrupted-features memory
EXPERIMENTS += $(GENERATED) losses partial-labels
.PHONY: $(GENERATED) losses partial-labels label-bias-marginal

KAKADE_INPUTS := $(addprefix experiments/,common.py internals.py labelled.py) \
	$(wildcard crftool/*.py crftool/*/*.py crftool/*/*/*.py)
KAKADE_CHUNKS := $(wildcard $(CORPORA)/conll2000/*.txt $(CORPORA)/crfpp-examples/chunking/template)
LOSS_MODELS := $(patsubst %,$(BUILD)/losses/%.model, \
	hmm-joint memm-joint memm-marginal crf-joint crf-marginal)

label-bias: label-bias-marginal
label-bias-marginal: $(BUILD)/label-bias/marginal.md
	@cat $^; echo

$(GENERATED) partial-labels: %: $(BUILD)/%/table.md
	@cat $^

losses: $(BUILD)/losses/table.md $(BUILD)/losses/cost.md
	@cat $(BUILD)/losses/table.md; echo; cat $(BUILD)/losses/cost.md

$(BUILD)/label-bias/marginal.md: experiments/rib_rob.py $(KAKADE_INPUTS) | $(VENV)/has-experiments
	$(BIN)/python -m experiments.rib_rob > /dev/null

$(BUILD)/one-feature/table.md: experiments/one_feature.py
$(BUILD)/robot/table.md: experiments/robot.py
$(BUILD)/corrupted-features/table.md: experiments/corrupted_features.py
$(BUILD)/memory/table.md: experiments/memory.py
$(BUILD)/partial-labels/table.md: experiments/partial_labels.py $(KAKADE_CHUNKS)
$(patsubst %,$(BUILD)/%/table.md,$(GENERATED) partial-labels): $(BUILD)/%/table.md: \
		$(KAKADE_INPUTS) | $(VENV)/has-experiments
	$(BIN)/python -m experiments.$(subst -,_,$*) > /dev/null

$(LOSS_MODELS): $(BUILD)/losses/%.model: experiments/losses.py $(KAKADE_CHUNKS) $(KAKADE_INPUTS) \
		| $(VENV)/has-experiments
	$(BIN)/python -m experiments.losses learn $*

$(BUILD)/losses/table.md: $(LOSS_MODELS)
	$(BIN)/python -m experiments.losses errors > /dev/null

# After the table, so that `make -j` does not time it on a busy machine.
$(BUILD)/losses/cost.md: $(LOSS_MODELS) | $(BUILD)/losses/table.md
	$(BIN)/python -m experiments.losses cost > /dev/null
