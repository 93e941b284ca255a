"""Training from end to end."""

from __future__ import annotations

import os
from dataclasses import replace

from crftool.corpus.corpus import Corpus
from crftool.features.template import Template
from crftool.machine import Pool
from crftool.model.model import Model
from crftool.model.storage import load_model
from crftool.training.data.held_out import HeldOut
from crftool.training.data.targets import Marks
from crftool.training.fit import Fitted, fit
from crftool.training.methods import method_of, starting_weights
from crftool.training.monitor import Monitor
from crftool.training.objectives.objective import Criterion
from crftool.training.options import Options
from crftool.training.problem import Trainable, compile_problem
from crftool.training.warm_start import carry_over


def learn(
    template: Template,
    corpus: Corpus,
    options: Options,
    monitor: Monitor,
    dev: Corpus | None = None,
    initial: Model | None = None,
) -> Model:
    """`dev` and `initial` are what the options of those names stand for."""
    corpus = corpus.labelled(options.label_column)
    held_out = HeldOut.of(dev, corpus, options.part(Marks)) if dev else None
    if options.family == "hmm":
        from crftool.training.hmm import learn_hmm

        return learn_hmm(template, corpus, options, monitor)
    if options.induce:
        from crftool.training.induction.rounds import induce

        return induce(template, corpus, options, monitor, held_out)
    monitor.stage("compiling features")
    return train(compile_problem(template, corpus, options), options, monitor, held_out, initial)


def train(
    problem: Trainable,
    options: Options,
    monitor: Monitor,
    held_out: HeldOut | None,
    initial: Model | None,
) -> Model:
    """Fit a compiled problem, wherever its data are. Of several restarts, keep the best."""

    def merit(fitted: Fitted) -> tuple[float, float]:
        return fitted.iteration.extra.get("dev", 0.0), -fitted.iteration.objective

    initial = initial or initial_model(options)
    pool, start, best = Pool(options.thread), None, None
    objective, method = problem.objective(options.part(Criterion), pool), method_of(options, pool)
    if initial:
        start = carry_over(initial, problem.blank, objective.layout, str(options.init))
    # From zero, a MEMM under the marginal loss can fall into a poor local optimum.
    elif options.init or (options.family, options.loss, options.states) == (
        "memm",
        "marginal",
        None,
    ):
        memm, start, _ = _fit_memm(problem, options, monitor, pool)
        if monitor.should_stop():
            return memm
        del memm
    for restart in range(options.restarts):
        several = options.restarts > 1
        monitor.stage(f"start {restart + 1} of {options.restarts}" if several else "training")
        if several:
            start = starting_weights(objective.layout, options, restart)
        fitted = fit(problem.blank, objective, method, monitor, start, held_out)
        best = fitted if best is None else max(best, fitted, key=merit)
        if monitor.should_stop():
            break
    assert best
    if best is not fitted:
        monitor.kept(best.iteration)
    return best.model


def initial_model(options: Options) -> Model | None:
    """The model that `init` names. An existing file wins over the name `memm`."""
    if options.init is None or (options.init == "memm" and not os.path.isfile("memm")):
        return None
    return load_model(options.init)


def _fit_memm(problem: Trainable, options: Options, monitor: Monitor, pool: Pool) -> Fitted:
    """Always by L-BFGS, whatever is to follow: only its result matters."""
    local = Options(
        maxiter=Options.maxiter if options.init else options.maxiter,
        cost=options.cost,
        eta=max(options.eta, Options.eta),
        algorithm=options.algorithm if options.optimizer == "lbfgs" else "lbfgs",
        l1=options.l1,
        family="memm",
        states=options.states,
    )
    monitor.stage("training a MEMM to start from")
    blank = replace(problem.blank, family="memm", loss="joint")
    return fit(blank, problem.objective(Criterion("memm"), pool), method_of(local, pool), monitor)
