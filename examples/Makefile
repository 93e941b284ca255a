# A whole small study, with its tables and plots. Copy this file, change the first block, and run
# `make`. Only what is out of date is made again. The plots need the extra `plot`.

TRAIN     ?= data/entities/train.txt
TEST      ?= data/entities/test.txt
# Name a file here to score on it, and not on folds.
DEV       ?=
# The first is studied, and the others are its rivals.
TEMPLATES ?= ner pos fields
COSTS     ?= 0.25 1 4 16 64 256
SIZES     ?= 10 20 40 all
# Flags of training, such as `-f 2`, and flags for every command, such as `--encoding cp1252`.
TRAINING  ?=
READING   ?=
OUT       ?= build/experiment
CRFTOOL   ?= crftool

TEMPLATE := $(firstword $(TEMPLATES))
RIVALS   := $(filter-out $(TEMPLATE),$(TEMPLATES))
# A template is a file, and then a prerequisite, or the name of a bundled one.
INPUTS   := $(TRAIN) $(DEV) $(wildcard $(TEMPLATE)) $(OUT)/settings
TUNE      = $(CRFTOOL) tune $(TRAINING) $(READING) $(DEV:%=--dev %) --plot $(@:.txt=.png)
BEST      = $$(sed -n 's/^best: //p' $(OUT)/costs.txt)
TABLES   := costs $(if $(RIVALS),templates) lines sizes errors test

.DELETE_ON_ERROR:
.PHONY: report FORCE

report: $(OUT)/report.md
	@cat $<

# Which cost is best? The later steps use it.
$(OUT)/costs.txt: $(INPUTS)
	$(TUNE) $(COSTS:%=-c %) --predictions $(OUT)/held-out.tagged $(TEMPLATE) $(TRAIN) > $@

# Is the template better than its rivals at each cost, by more than chance?
$(OUT)/templates.txt: $(INPUTS) $(wildcard $(RIVALS))
	$(TUNE) $(COSTS:%=-c %) $(RIVALS:%=--against %) $(TEMPLATE) $(TRAIN) > $@

# Which of its lines matter?
$(OUT)/lines.txt: $(OUT)/costs.txt
	$(TUNE) $(BEST) --ablate $(TEMPLATE) $(TRAIN) > $@

# Would more labelled data help?
$(OUT)/sizes.txt: $(OUT)/costs.txt
	$(TUNE) $(BEST) $(SIZES:%=--sizes %) $(TEMPLATE) $(TRAIN) > $@

# What goes wrong? Study the held-out labels, and leave the test data for the end.
$(OUT)/errors.txt: $(OUT)/costs.txt
	$(CRFTOOL) eval $(READING) --errors 10 --plot $(@:.txt=.png) $(OUT)/held-out.tagged > $@

$(OUT)/final.model: $(OUT)/costs.txt
	$(CRFTOOL) learn -q $(TRAINING) $(READING) $(BEST) $(TEMPLATE) $(TRAIN) $@

$(OUT)/test.tagged: $(OUT)/final.model $(TEST)
	$(CRFTOOL) tag $(READING) -m $< -o $@ $(TEST)

$(OUT)/test.txt: $(OUT)/test.tagged
	$(CRFTOOL) eval $(READING) --plot $(@:.txt=.png) --truth $(TEST) $< > $@

$(OUT)/report.md: $(TABLES:%=$(OUT)/%.txt)
	@for name in $(TABLES); do \
		printf '## %s\n\n```text\n' $$name; cat $(OUT)/$$name.txt; \
		printf '```\n\n![%s](%s.png)\n\n' $$name $$name; \
	done > $@

# This file changes only when the first block does, even on make's command line.
SETTINGS := $(TRAIN) $(TEST) $(DEV) $(TEMPLATES) $(COSTS) $(SIZES) $(TRAINING) $(READING)
$(OUT)/settings: FORCE
	@mkdir -p $(OUT)
	@echo '$(SETTINGS)' | cmp -s - $@ || echo '$(SETTINGS)' > $@
