# The two experiments of McCallum (2003).
EXPERIMENTS += induction
.PHONY: induction

INDUCTION_INPUTS := experiments/common.py experiments/induction_runs.py \
	$(wildcard crftool/*.py crftool/*/*.py crftool/*/*/*.py templates/atoms*.template templates/*/*)
INDUCTION_RUNS := $(BUILD)/induction/noun-phrases.json $(BUILD)/induction/entities.json

induction: $(BUILD)/induction/table.md
	@cat $^

# The extra `bench` has the crf_test that tagging is timed against.
$(BUILD)/induction/table.md: experiments/induction.py $(INDUCTION_RUNS) | $(VENV)/has-bench
	$(BIN)/python -m experiments.induction

$(INDUCTION_RUNS): $(BUILD)/induction/%.json: $(INDUCTION_INPUTS) | $(VENV)/has-experiments
	$(BIN)/python -m experiments.induction_runs $*
