"""From a compiled problem to a model."""

from __future__ import annotations

import os
from dataclasses import replace

from crftool.errors import UsageError
from crftool.kernels.arrays import Floats
from crftool.machine import Pool
from crftool.model.compaction import compacted
from crftool.model.model import Model
from crftool.model.storage import load_model
from crftool.options import flag
from crftool.training.data.held_out import HeldOut
from crftool.training.fit import Fitted, fit
from crftool.training.methods import method_of, starting_weights
from crftool.training.monitor import Monitor
from crftool.training.objectives.objective import Criterion, Objective
from crftool.training.options import Options
from crftool.training.problem import Trainable
from crftool.training.spaces.choice import notice
from crftool.training.warm_start import carry_over

INDUCTION_CHOOSES = "sparse", "dense", "beam", "label_parts"


def train(
    problem: Trainable,
    options: Options,
    monitor: Monitor,
    held_out: HeldOut | None,
    initial: Model | None,
) -> Model:
    """Wherever the problem's data are."""
    if message := notice(problem.blank, options):
        monitor.note(message)
    initial, pool, start = initial_model(options, initial), Pool(options.thread), None
    objective = problem.objective(options.part(Criterion), pool)
    if initial:
        start = carry_over(initial, problem.blank, objective.layout, str(options.init))
        if centre := objective.layout.centre:
            start -= carry_over(centre, problem.blank, objective.layout, str(options.adapt))
    model = best_fit(problem, objective, options, pool, monitor, start, held_out).delivered()
    # An interrupted run becomes a checkpoint, which needs every weight to go on from.
    return model if monitor.should_stop() else finished(model, options, held_out)


def best_fit(
    problem: Trainable,
    objective: Objective,
    options: Options,
    pool: Pool,
    monitor: Monitor,
    start: Floats | None = None,
    held_out: HeldOut | None = None,
) -> Fitted:
    """From that start, or else from the usual one. Of several restarts, the best."""

    def merit(fitted: Fitted) -> tuple[float, float]:
        return fitted.iteration.extra.get("dev", 0.0), -fitted.iteration.objective

    # From zero, a MEMM under the marginal loss can fall into a poor local optimum.
    needs_memm = (options.family, options.loss, options.states) == ("memm", "marginal", None)
    if start is None and options.centre and not options.init:
        start = objective.layout.zeros()
    elif start is None and (options.init or needs_memm):
        memm = _fit_memm(problem, options, monitor, pool)
        if monitor.should_stop():
            return memm._replace(warning=None)
        start = memm.weights
        del memm
    method, best = method_of(options, pool), None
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
    return best


def finished(model: Model, options: Options, held_out: HeldOut | None = None) -> Model:
    """Compact, if its template is bundled. Induction has chosen its own weights."""
    if options.dense or not model.template.is_bundled or model.node_attributes.induced:
        return model
    if (old := options.centre) and not old.step:  # it would lose weights
        return model
    model = compacted(model, old.step if old else 0.0)
    if held_out:
        model.training = model.training | {"dev": held_out.score(model)}
    return model


def initial_model(options: Options, model: Model | None = None) -> Model | None:
    """The model that `init` names, unless it is given. A file wins over the name `memm`."""
    if (
        not model
        and options.init is not None
        and (options.init != "memm" or os.path.isfile("memm"))
    ):
        model = load_model(options.init)
    if not (model and model.node_attributes.induced):
        if options.induce and (model or options.init):
            raise UsageError(
                f"{options.init}: --induce can go on only from a model that was induced, and this"
                " is not one; leave out --induce or --init"
            )
    elif options.scheduler is not None:
        raise UsageError(
            f"{options.init}: this model was induced, and a cluster cannot train conjunctions;"
            " leave out --scheduler"
        )
    elif given := next((name for name in INDUCTION_CHOOSES if getattr(options, name)), None):
        raise UsageError(
            f"{options.init}: this model was induced, so it keeps the attribute-label pairs that"
            f" were chosen; leave out {flag(given)}"
        )
    return model


def _fit_memm(problem: Trainable, options: Options, monitor: Monitor, pool: Pool) -> Fitted:
    """Always by L-BFGS, whatever is to follow: only its result matters."""
    local = Options(
        maxiter=None if options.init else options.maxiter,
        cost=options.cost,
        eta=max(options.eta, Options.eta),
        algorithm="crf-l1" if options.algorithm == "crf-l1" else "lbfgs",
        l1=options.l1,
        family="memm",
        states=options.states,
    )
    monitor.stage("training a MEMM to start from")
    blank = replace(problem.blank, family="memm", loss="joint")
    return fit(blank, problem.objective(Criterion("memm"), pool), method_of(local, pool), monitor)
