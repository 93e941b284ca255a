EXPERIMENTS += trees stories
.PHONY: trees stories

trees stories: | $(VENV)/has-experiments
	$(BIN)/python -m experiments.$@
