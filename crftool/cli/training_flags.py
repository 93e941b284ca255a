"""The flags that shape a model, shared by `learn` and `tune`."""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Callable, Sequence
from typing import Any

import click
from click.shell_completion import CompletionItem

from crftool.errors import UsageError
from crftool.features.template import bundled_names
from crftool.model.formats import is_model
from crftool.training.options import CHOICES, Options

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]

_TEMPLATE_LINE = re.compile(rb"^\s*[UB*]\S*%[a-z]+\[", re.IGNORECASE | re.MULTILINE)


def _choice(name: str) -> click.Choice[str]:
    return click.Choice([str(choice) for choice in CHOICES[name]], case_sensitive=False)


def flag(*names: str, help: str, kind: Any = None, metavar: str | None = None) -> Decorator:
    """An option that is None unless given, so that the defaults stand only in Options."""
    if kind is bool:
        return click.option(*names, is_flag=True, default=None, help=help)
    metavar = metavar or {int: "N", float: "X"}.get(kind)
    return click.option(*names, type=kind, metavar=metavar, help=help)


def together(*flags: Decorator) -> Decorator:
    def decorate(command: Any) -> Any:
        for one in reversed(flags):
            command = one(command)
        return command

    return decorate


model_flags = together(
    flag("-f", "--freq", kind=int, help="Keep features that occur this often.  [1]"),
    flag("-m", "--maxiter", kind=int, help="The most iterations.  [10000]"),
    flag("-e", "--eta", kind=float, help="Stop at this relative change.  [0.0001]"),
    flag(
        "-a", "--algorithm", kind=_choice("algorithm"), metavar="NAME",
        help="lbfgs, iis-s, iis-t, cg, mira, CRF, CRF-L2 or CRF-L1.  [lbfgs]",
    ),
    flag("-p", "--thread", kind=int, help="Threads.  [every usable core]"),
    flag("-H", "--shrinking-size", kind=int, help="MIRA skips what was right N times.  [20]"),
    flag("--l1", kind=float, help="Add X times the L1 norm, for a sparse model."),
    flag("--start-stop", kind=bool, help="Learn weights for the first and last label."),
    flag(
        "--dialect", kind=click.Choice(["crfpp", "wapiti"]), metavar="NAME",
        help="Read TEMPLATE as crfpp or wapiti would.  [guessed]",
    ),
    flag("--family", kind=_choice("family"), metavar="NAME", help="crf, memm, hmm or hrf.  [crf]"),
    flag(
        "--loss", kind=_choice("loss"), metavar="NAME",
        help="joint, marginal or exponential.  [joint]",
    ),
    flag("--order", kind=int, help="2 lets a label depend on the two before it.  [1]"),
    flag("--states", kind=click.Path(), metavar="FILE", help="States and allowed transitions."),
    flag("--hidden", kind=int, help="The number of hidden values of an hrf.  [2]"),
    flag("--label-links", kind=bool, help="Join an hrf's neighbouring labels too."),
    flag("--seed", kind=int, help="The seed of random starting weights.  [0]"),
    flag("--missing", metavar="MARK", help="A label written MARK is unknown."),
    flag("--either", metavar="SEP", help="Labels joined by SEP mean one of these."),
    flag("--parent-column", metavar="N", help="A tree: the column of each token's parent."),
    flag("--label-column", metavar="N", help="The labels' column, from 0.  [the last]"),
)  # fmt: skip


def options_of(flags: dict[str, Any]) -> Options:
    return Options(**{name: value for name, value in flags.items() if value is not None})


def complete_paths(context: click.Context, _: click.Parameter, typed: str) -> list[CompletionItem]:
    """Files; but for the first argument, where no file fits, the bundled templates."""
    names = [name for name in bundled_names() if name.startswith(typed)]
    if names and not context.params.get("paths") and not glob.glob(glob.escape(typed) + "*"):
        return [CompletionItem(name) for name in names]
    return [CompletionItem(typed, type="file")]


def check_order(template: str, data: Sequence[str], usage: str) -> None:
    """Refuse a model or a template that stands in another argument's place."""
    for path in (template, *data):
        if os.path.isfile(path) and is_model(path):
            fault = "is a model, not a template or data"
        elif path != template and _is_template(path) and not _is_template(template):
            fault = "is a template, but stands where the data should"
        else:
            continue
        raise UsageError(f"{path} {fault}; the order of the arguments is {usage}")


def _is_template(path: str) -> bool:
    if not os.path.isfile(path):
        return path in bundled_names() and not os.path.exists(path)
    try:
        with open(path, "rb") as file:
            return bool(_TEMPLATE_LINE.search(file.read(4096)))
    except OSError:
        return False  # its reader will say why
