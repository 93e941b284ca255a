.PHONY: fields calibration labelling bench-exports
EXPERIMENTS += fields calibration labelling

fields: | $(VENV)/has-bench
	$(BIN)/python -m experiments.fields

calibration: | $(VENV)/has-base
	$(BIN)/python -m experiments.calibration

labelling: | $(VENV)/has-experiments
	$(BIN)/python -m experiments.labelling audit
	$(BIN)/python -m experiments.labelling least-sure

bench-exports: | $(VENV)/has-parquet
	$(BIN)/python -m experiments.exports
