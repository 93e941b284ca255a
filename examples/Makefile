# An experiment of your own: every template at every cost, scored on held-out data.
# Copy this file, change the first block, and run `make`. Only what is out of date is rebuilt.

TRAIN     ?= data/entities/train.txt
DEV       ?= data/entities/dev.txt
TEMPLATES ?= ner pos
COSTS     ?= 1 10
OUT       ?= build/experiment
CRFTOOL   ?= crftool

RUNS := $(foreach t,$(TEMPLATES),$(foreach c,$(COSTS),$(OUT)/$(notdir $t)-c$c))

.DELETE_ON_ERROR:
.SECONDARY:
.PHONY: table

table: $(RUNS:=.score)
	@grep -H '^accuracy' $^

# A template is a file, and then a prerequisite, or the name of a bundled one.
define train
$(OUT)/$(notdir $1)-c$2.model: $(TRAIN) $(wildcard $1)
	@mkdir -p $(OUT)
	$(CRFTOOL) learn -q -c $2 --log $$(@:.model=.jsonl) $1 $(TRAIN) $$@
endef
$(foreach t,$(TEMPLATES),$(foreach c,$(COSTS),$(eval $(call train,$t,$c))))

%.tagged: %.model $(DEV)
	$(CRFTOOL) tag -m $< -o $@ $(DEV)

%.score: %.tagged
	$(CRFTOOL) eval $< > $@
