EXPERIMENTS += trees stories
.PHONY: trees stories

trees stories: | $(VENV)/has-experiments
	BUILD=$(BUILD) $(BIN)/python -m experiments.$@
