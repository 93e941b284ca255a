PYTHON ?= python3
VENV ?= .venv
CORPORA ?= corpora
BUILD ?= build
BIN := $(VENV)/bin
# torch is large, so it has an environment of its own. TORCH may name its CPU build, for pip.
ENCODER_VENV ?= $(VENV)-encoder
TORCH ?= torch
# The lowest versions have no wheels for a new Python.
LOWEST_VENV ?= $(VENV)-lowest
LOWEST_PYTHON ?= python3.10
CRFTOOL := $(BIN)/python -m crftool
export CORPORA BUILD
# Without cached bytecode, each of the many short processes would take twice as long.
unexport PYTHONDONTWRITEBYTECODE

.DELETE_ON_ERROR:
.PHONY: demo test test-plain-numba test-encoder test-lowest kernels lint lint-javascript clean experiments

demo: $(VENV)/has-base
	@mkdir -p $(BUILD)
	$(CRFTOOL) learn chunking data/train.txt $(BUILD)/demo.model
	$(CRFTOOL) tag -m $(BUILD)/demo.model -o $(BUILD)/demo.tagged data/test.txt
	$(CRFTOOL) eval $(BUILD)/demo.tagged

test: kernels
	$(BIN)/python -m pytest -q -n 2

# The laws again, and the tagger, on the kernels that stand in where the loader cannot work.
test-plain-numba: $(VENV)/has-test
	CRFTOOL_PLAIN_NUMBA=1 $(BIN)/python -m pytest -q tests/training/test_laws.py \
		tests/tagging/test_many_texts.py::test_an_ordinary_text_needs_no_corpus

kernels: $(VENV)/has-test
	$(CRFTOOL) compile

test-encoder: $(ENCODER_VENV)/ready
	$(ENCODER_VENV)/bin/python -m pytest -q tests/encoder

# With the lowest version that pyproject.toml allows of each library. It downloads several GB.
LOWEST_TESTS ?= @tests/portable.txt tests/encoder tests/evaluation tests/cli/test_help.py \
	tests/cli/test_learn_command.py tests/cluster/test_cluster.py tests/cluster/test_reaching.py \
	tests/experiments/test_corpora.py tests/test_install.py tests/text
test-lowest: $(LOWEST_VENV)/ready
	$(LOWEST_VENV)/bin/python -m pytest -q $(LOWEST_TESTS)

lint: $(VENV)/has-test lint-javascript
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

lint-javascript: node_modules/ready
	npm run --silent lint

node_modules/ready: package.json
	npm install --silent --no-package-lock --no-audit --no-fund
	@touch $@

clean:
	rm -rf $(BUILD)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# has-EXTRA stands for an installation with that extra.
.PRECIOUS: $(VENV)/has-%
$(VENV)/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e '.$(if $(filter base,$*),,[$*])'
	@touch $@

$(ENCODER_VENV)/ready: pyproject.toml
	$(PYTHON) -m venv $(ENCODER_VENV)
	$(ENCODER_VENV)/bin/python -m pip install -q --no-compile $(TORCH)
	$(ENCODER_VENV)/bin/python -m pip install -q --no-compile pytest -e '.[encoder,embeddings]'
	@touch $@

$(LOWEST_VENV)/ready: pyproject.toml
	$(LOWEST_PYTHON) -m venv $(@D)
	grep -o '"[a-z][^"]*>=[0-9.]*"' $< | sed 's/"//g; s/\[.*\]//; s/>=/==/' | sort -u > $(@D)/pins
	$(@D)/bin/python -m pip install -q --no-compile -c $(@D)/pins -e '.[test,encoder]'
	@touch $@

include $(wildcard experiments/*.mk)

experiments: $(EXPERIMENTS)
