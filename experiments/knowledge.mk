.PHONY: knowledge
EXPERIMENTS += knowledge

# VECTORS may name English word vectors, for one more row.
knowledge: | $(ENCODER_VENV)/ready
	$(ENCODER_VENV)/bin/python -m pip install -q --no-deps spacy-lookups-data
	$(ENCODER_VENV)/bin/python -m experiments.knowledge $(if $(VECTORS),--vectors $(VECTORS))
