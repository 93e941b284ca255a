"""The Python API; docs/guides/python.md is its guide."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from crftool.api.model import Model, load
from crftool.corpus.options import LabelOptions

if TYPE_CHECKING:
    from crftool.evaluation.scores import Scores

__all__ = ["Model", "evaluate", "load"]


def evaluate(
    truth: Iterable[Sequence[str]],
    predicted: Iterable[Sequence[str]],
    *,
    scheme: str | None = None,
    outside: str | None = None,
    strict: bool = False,
) -> Scores:
    """Score each sentence's predicted labels against its true ones, as `crftool eval` does.

    The result has `accuracy`, `precision`, `recall`, `f1` and `sentence_accuracy`, as fractions.
    """
    from crftool.evaluation import scores

    return scores.evaluate(
        list(truth), list(predicted), LabelOptions(scheme=scheme, outside=outside), strict
    )
