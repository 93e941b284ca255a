"""CRFsuite's algorithms and their parameters, and the Options that they stand for."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from crftool.errors import UsageError, warn
from crftool.training.optimizers.variant import Variant
from crftool.training.options import Options, PairRule

NO_LIMIT = 2**31 - 1
QUICK_TOKENS = 20_000  # with fewer, it costs nothing to go much nearer the optimum
_IDLE = "Accepted, and not used: crftool's optimiser has no such setting."


class Parameter(NamedTuple):
    default: Any  # whose type is the parameter's
    help: str = _IDLE


class Algorithm(NamedTuple):
    name: str  # as CRFsuite has it
    title: str  # in the log
    own: dict[str, Parameter]

    @property
    def parameters(self) -> dict[str, Parameter]:
        return FEATURE_PARAMETERS | self.own


FEATURE_PARAMETERS = {
    "feature.minfreq": Parameter(0.0, "Drop a feature whose values add up to less than this."),
    "feature.possible_states": Parameter(
        False, "Give a weight to every pair of an attribute and a label, seen or not."
    ),
    "feature.possible_transitions": Parameter(
        False, "Give a weight to every pair of labels, seen or not."
    ),
}
_C2 = Parameter(1.0, "The strength of L2 regularization: it multiplies the squared norm.")
_PASSES = Parameter(100, "The most passes over the data.")
_MOST_ITERATIONS = "The most iterations. One of crftool's may be several passes over the data."
_DELTA = "The tolerance: a tenth of it goes ten times nearer the optimum."
_MEAN_LOSS = Parameter(0.0, "Stop when the mean loss of a sentence is below this.")

_LBFGS = {
    "c1": Parameter(0.0, "The strength of L1 regularization, which sets many weights to zero."),
    "c2": _C2,
    "max_iterations": Parameter(NO_LIMIT, _MOST_ITERATIONS),
    "num_memories": Parameter(6),
    "epsilon": Parameter(1e-5),
    "period": Parameter(10),
    "delta": Parameter(1e-5, _DELTA),
    "linesearch": Parameter("MoreThuente"),
    "max_linesearch": Parameter(20),
}
_L2SGD = {
    "c2": _C2,
    "max_iterations": Parameter(1000, _MOST_ITERATIONS),
    "period": Parameter(10),
    "delta": Parameter(1e-6, _DELTA),
    "calibration.eta": Parameter(0.1),
    "calibration.rate": Parameter(2.0),
    "calibration.samples": Parameter(1000.0),
    "calibration.candidates": Parameter(10),
    "calibration.max_trials": Parameter(20),
}
_LIMITS = {"max_iterations": _PASSES, "epsilon": _MEAN_LOSS}
_PA = {
    "type": Parameter(1, "0 takes whole steps, 1 caps them at c, and 2 shortens them by c."),
    "c": Parameter(1.0, "The aggressiveness: more allows longer steps."),
    "error_sensitive": Parameter(True, "Ask for a wider margin where more labels are wrong."),
    "averaging": Parameter(True, "Keep the average of the weights over all the steps."),
}
_AROW = {
    "variance": Parameter(1.0, "The variance of each weight at the start."),
    "gamma": Parameter(1.0, "More makes each step shorter, and each variance shrink more slowly."),
}
ALGORITHMS = {
    "lbfgs": Algorithm("lbfgs", "L-BFGS optimization", _LBFGS),
    "l2sgd": Algorithm("l2sgd", "Stochastic Gradient Descent (SGD)", _L2SGD),
    "ap": Algorithm("ap", "Averaged perceptron", _LIMITS),
    "pa": Algorithm("pa", "Passive Aggressive", _PA | _LIMITS),
    "arow": Algorithm("arow", "Adaptive Regularization of Weights (AROW)", _AROW | _LIMITS),
}
ALGORITHMS |= {"averaged-perceptron": ALGORITHMS["ap"], "passive-aggressive": ALGORITHMS["pa"]}


def converted(name: str, value: object, parameter: Parameter) -> Any:
    """As C reads a number from the start of a text, with 0 for none. That gets a warning here."""
    kind, text = type(parameter.default), str(int(value) if isinstance(value, bool) else value)
    if kind is str:
        return text
    text = {"True": "1", "False": "0"}.get(text, text)
    start = re.match(r"\s*[-+]?(inf|(\d+\.?\d*|\.\d+)(e[-+]?\d+)?)", text, re.IGNORECASE)
    number = float(start[0]) if start else 0.0
    if not start or start.end() < len(text.rstrip()):
        warn(f"the parameter {name} is {text!r}, which is taken for {number:g}; give a number")
    is_whole = kind is not float or name == "calibration.samples"
    return kind(int(max(min(number, NO_LIMIT), -NO_LIMIT)) if is_whole else number)


def option_values(algorithm: Algorithm, given: Mapping[str, Any], tokens: int) -> dict[str, Any]:
    """The fields of Options, for data of that size."""
    for name in given.keys() & {"c", "variance", "gamma"}:
        if not given[name] > 0 and given.get("type") != 0:
            raise UsageError(f"the parameter {name} is {given[name]:g}; give a number above 0")
    rule = PairRule(*(given[name] for name in FEATURE_PARAMETERS))
    most = max(given["max_iterations"], 0)
    values = {"algorithm": algorithm.name, "pair_rule": rule, "beam": 0, "maxiter": most}
    if "c2" not in given:
        own = {name: given[name] for name in Variant._fields if name in given}
        variant = Variant(pa_type=given.get("type", 1), **own)
        cost = given.get("c", given.get("variance", 1.0))  # which type 0 does not use
        return values | {"variant": variant, "cost": cost if cost > 0 else 1.0}
    eta = Options.eta * given["delta"] / algorithm.own["delta"].default
    return values | {
        "algorithm": "auto",  # both names ask for the same optimum, and this is the quickest way
        "cost": 0.5 / given["c2"] if given["c2"] > 0 else math.inf,
        "l1": max(given.get("c1", 0.0), 0.0),
        "eta": min(max(eta / (1000 if tokens < QUICK_TOKENS else 1), 1e-9), 0.01),
        "maxiter": None if most in (0, NO_LIMIT) else most,
    }
