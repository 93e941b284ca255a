.PHONY: scale cluster many-labels reading
scale: | $(VENV)/has-base
	$(BIN)/python -m experiments.scale

cluster: | $(VENV)/has-cluster
	$(BIN)/python -m experiments.cluster

many-labels: | $(VENV)/has-base
	$(BIN)/python -m experiments.many_labels

# BASE is the commit to compare with: by default, the last that recognised no comments or headers.
BASE ?= 2e3af5b
reading: | $(VENV)/has-base
	$(BIN)/python -m experiments.reading $(BASE)
