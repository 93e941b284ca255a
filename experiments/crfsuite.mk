.PHONY: bench-crfsuite

bench-crfsuite: | $(VENV)/has-bench
	$(BIN)/python -m compileall -q crftool
	$(BIN)/python -m experiments.bench.from_python
