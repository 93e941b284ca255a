.PHONY: fields labelling bench-exports
EXPERIMENTS += fields labelling

fields: | $(VENV)/has-bench
	$(BIN)/python -m experiments.fields

labelling: | $(VENV)/has-experiments
	$(BIN)/python -m experiments.labelling audit
	$(BIN)/python -m experiments.labelling least-sure

bench-exports: | $(VENV)/has-parquet
	$(BIN)/python -m experiments.exports
