# Nothing else should run meanwhile. For example: make grid FLAGS='--half tuning --no-peers'
.PHONY: grid

grid: | $(VENV)/has-bench $(VENV)/tried-crfsuite-openmp
	$(BIN)/python -m compileall -q crftool
	$(BIN)/python -m experiments.grid $(FLAGS)

# It has python-crfsuite's import name, so it gets a folder of its own. It needs Python 3.11 and
# a compiler for x86; where it cannot be built, the grid goes without it.
$(VENV)/tried-crfsuite-openmp: | $(BIN)/python
	-$(BIN)/python -m pip install -q --no-deps --target $(VENV)/crfsuite-openmp python-crfsuite-openmp
	@touch $@
