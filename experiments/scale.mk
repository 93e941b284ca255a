.PHONY: scale cluster
scale: | $(VENV)/has-base
	$(BIN)/python -m experiments.scale

cluster: | $(VENV)/has-cluster
	$(BIN)/python -m experiments.cluster
