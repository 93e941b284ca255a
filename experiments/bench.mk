.PHONY: bench bench-quick bench-settings bench-tagging bench-python bench-tune
PATIENCE ?= 11

# pip compiles an installed package to bytecode, but not a checkout.
bench: | $(VENV)/has-bench
	$(BIN)/python -m compileall -q crftool
	$(BIN)/python -m experiments.bench --patience $(PATIENCE)

bench-quick: | $(VENV)/has-bench
	$(BIN)/python -m compileall -q crftool
	$(BIN)/python -m experiments.bench --quick

bench-settings: | $(VENV)/has-bench
	$(BIN)/python -m experiments.bench.settings

bench-tagging: | $(VENV)/has-bench-tagging
	$(BIN)/python -m experiments.bench.tagging $(FLAGS)

bench-python: | $(VENV)/has-bench
	$(BIN)/python -m experiments.bench.from_python

bench-tune: | $(VENV)/has-base
	$(BIN)/python -m compileall -q crftool
	$(BIN)/python -m experiments.tuning $(FLAGS)
