"""Training from end to end."""

from __future__ import annotations

import os
from dataclasses import replace

from crftool.corpus.corpus import Corpus
from crftool.errors import UsageError
from crftool.features.template import Template
from crftool.kernels.arrays import Floats
from crftool.machine import Pool
from crftool.model.formats import load_model
from crftool.model.model import Model
from crftool.tagging.constraints import training_scheme
from crftool.training import methods
from crftool.training.fit import Fitted, fit
from crftool.training.held_out import HeldOut
from crftool.training.monitor import Monitor
from crftool.training.options import Options
from crftool.training.problem import Trainable, compile_problem
from crftool.training.targets import label_column
from crftool.training.warm_start import carry_over


def learn(
    template: Template,
    corpus: Corpus,
    options: Options,
    monitor: Monitor | None = None,
    held_out: HeldOut | None = None,
    initial: Model | None = None,
) -> Model:
    """`initial` is the model of `options.init`, if it is open already."""
    model = _learn(template, corpus, options, monitor or Monitor(), held_out, initial)
    scheme = training_scheme(corpus, label_column(corpus, options), model.labels)
    return replace(model, training=model.training | {"scheme": scheme}) if scheme else model


def _learn(
    template: Template,
    corpus: Corpus,
    options: Options,
    monitor: Monitor,
    held_out: HeldOut | None,
    initial: Model | None,
) -> Model:
    check_patience(options, held_out is not None)
    if options.family == "hmm":
        from crftool.training.hmm import learn_hmm

        if held_out:
            raise UsageError("an HMM is counted in one pass, so --dev has no iterations to score")
        return learn_hmm(template, corpus, options, monitor)
    if options.induce:
        from crftool.training.induction import induce

        return induce(template, corpus, options, monitor, held_out)
    monitor.stage("compiling features")
    return train(compile_problem(template, corpus, options), options, monitor, held_out, initial)


def check_patience(options: Options, has_held_out: bool) -> None:
    if options.patience and not has_held_out:
        raise UsageError("--patience counts iterations that do no better on --dev; give --dev FILE")


def train(
    problem: Trainable,
    options: Options,
    monitor: Monitor,
    held_out: HeldOut | None = None,
    initial: Model | None = None,
) -> Model:
    """Fit a compiled problem, wherever its data are."""
    check_patience(options, held_out is not None)
    initial = initial or initial_model(options)
    pool, start = Pool(options.thread), None
    if initial:
        start = carry_over(initial, problem.blank, problem.layout, str(options.init))
    elif options.init or _needs_joint_start(options):
        memm = _fit_memm(problem, options, monitor, pool)
        if monitor.should_stop():
            return memm.model
        start = memm.weights
        del memm
    return fit_restarts(problem, options, monitor, pool, start, held_out).model


def initial_model(options: Options) -> Model | None:
    """The model that `init` names. An existing file wins over the name `memm`."""
    if options.init is None or (options.init == "memm" and not os.path.isfile("memm")):
        return None
    return load_model(options.init)


def fit_restarts(
    problem: Trainable,
    options: Options,
    monitor: Monitor,
    pool: Pool,
    start: Floats | None = None,
    held_out: HeldOut | None = None,
) -> Fitted:
    """The best of `restarts` fits: on `held_out`, or else by objective."""

    def merit(fitted: Fitted) -> tuple[float, float]:
        return fitted.iteration.extra.get("dev", 0.0), -fitted.objective

    objective = problem.objective(options, pool)
    best = None
    for restart in range(options.restarts):
        several = options.restarts > 1
        monitor.stage(f"start {restart + 1} of {options.restarts}" if several else "training")
        if several:
            start = methods.starting_weights(objective.layout, options, restart)
        fitted = fit(problem.blank, objective, options, monitor, pool, start, held_out)
        best = fitted if best is None else max(best, fitted, key=merit)
        if monitor.should_stop():
            break
    assert best
    if best is not fitted:
        monitor.kept(best.iteration)
    return best


def _needs_joint_start(options: Options) -> bool:
    """From zero, a MEMM under the marginal loss can fall into a poor local optimum."""
    return (options.family, options.loss, options.states) == ("memm", "marginal", None)


def _fit_memm(problem: Trainable, options: Options, monitor: Monitor, pool: Pool) -> Fitted:
    """Always by L-BFGS, whatever is to follow: only its result matters."""
    algorithm = options.algorithm if options.optimizer == "lbfgs" else "lbfgs"
    local = replace(
        options, family="memm", loss="joint", algorithm=algorithm, init=None, restarts=1,
        maxiter=Options.maxiter if options.init else options.maxiter,
        eta=max(options.eta, Options.eta),
        shrinking_size=Options.shrinking_size, seed=Options.seed,
    )  # fmt: skip
    monitor.stage("training a MEMM to start from")
    blank = replace(problem.blank, family="memm", loss="joint")
    return fit(blank, problem.objective(local, pool), local, monitor, pool)
