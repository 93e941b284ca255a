"""Training from end to end."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from crftool.corpus.corpus import Corpus
from crftool.corpus.labels import Marks
from crftool.features.template import Template
from crftool.kernels.runtime.loader import LOADER
from crftool.model.model import Model
from crftool.tagging.threshold import why_no_threshold
from crftool.training.adaptation import check_data
from crftool.training.data.held_out import HeldOut
from crftool.training.monitor import Monitor
from crftool.training.optimizers.sdca.driver import FEWEST_TOKENS
from crftool.training.options import Options
from crftool.training.pretrained import informed
from crftool.training.problem import compile_problem, prepare
from crftool.training.tasks import derived
from crftool.training.threshold import advice, chosen_threshold
from crftool.training.train import finished, initial_model, train


def learn(
    template: Template,
    corpus: Corpus,
    options: Options,
    monitor: Monitor,
    dev: Corpus | None = None,
    initial: Model | None = None,
) -> Model:
    """The corpus has its schema. `dev` and `initial` are what those options stand for."""
    options = options.for_template(template)
    template, corpus, dev, options = derived(template, corpus, dev, options, monitor)
    if corpus.tokens >= FEWEST_TOKENS and options.trainer.may_use_sdca(options):
        LOADER.expect("SDCA")
    held_out = HeldOut.of(dev, corpus, options.part(Marks)) if dev else None
    if options.centre:
        check_data(corpus, options.centre, str(options.adapt), monitor)
    template, corpus = informed(template, corpus, options, monitor, held_out)
    initial = initial_model(options, initial)
    if options.centre and options.cost is None:
        from crftool.training.adapting_cost import chosen_cost

        cost = chosen_cost(template, corpus, options, options.centre, monitor)
        options = replace(options, cost=cost)
    if options.threshold == "auto":
        prepare(template, corpus, options)  # its checks are for all the data
        learn_fold = partial(_learn, template, options, Monitor(), None, initial)
        options = replace(options, threshold=chosen_threshold(corpus, learn_fold, monitor))
    model = _learn(template, options, monitor, held_out, initial, corpus)
    is_unsure = options.missing or options.either
    has_spans = not why_no_threshold(corpus.schema.schemes, model.parent_column is not None)
    if has_spans and not (is_unsure or model.threshold) and (message := advice(corpus)):
        monitor.note(message)
    return model


def _learn(
    template: Template,
    options: Options,
    monitor: Monitor,
    held_out: HeldOut | None,
    initial: Model | None,
    corpus: Corpus,
) -> Model:
    if options.family == "hmm":
        from crftool.training.hmm import learn_hmm

        return finished(learn_hmm(template, corpus, options, monitor), options)
    if options.induce:
        from crftool.training.induction.rounds import induce

        return induce(template, corpus, options, monitor, held_out, initial)
    monitor.stage("compiling features")
    if initial and initial.node_attributes.induced:
        from crftool.training.induction.rounds import induced_problem

        problem = induced_problem(template, corpus, options, initial)
    else:
        problem = compile_problem(template, corpus, options)
    return train(problem, options, monitor, held_out, initial)
