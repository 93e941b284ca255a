"""What must hold for `--init` to continue an induced model, and what the user should know."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from crftool.errors import DataError, UsageError, quoted, warn
from crftool.features.syntax import Line
from crftool.features.template import Template
from crftool.model.model import Model
from crftool.training.induction.features import FeatureSet
from crftool.training.options import Options


def check_template(old: Model, template: Template, options: Options) -> None:
    """A test is known only by its name, which another line could give another meaning."""
    if old.template.start_stop and not options.start_stop:
        raise UsageError(f"{options.init}: this model was induced with --start-stop; give it again")
    template = template.with_start_stop() if options.start_stop else template
    if line := _first_lacking(old.template, template):
        raise DataError(
            f"{options.init}: this model was induced with the line {quoted(line.text)} of"
            f" {old.template.name}, which {template.name} lacks; give that template, or leave out"
            " --init"
        )
    if not options.induce and (line := _first_lacking(template, old.template)):
        what = f"the line {quoted(line.text)} of {template.name}" if line.number else "--start-stop"
        raise UsageError(
            f"{options.init}: this model was induced without {what}, so no feature would use it;"
            " leave that out, or add --induce"
        )


def _first_lacking(ours: Template, theirs: Template) -> Line | None:
    known = {(line.literals, line.macros) for line in theirs.node_lines + theirs.edge_lines}
    lines = ours.node_lines + ours.edge_lines
    return next((line for line in lines if (line.literals, line.macros) not in known), None)


def check_data(old: Model, sides: Sequence[FeatureSet], shown: set[bytes], name: str) -> None:
    """`sides` have the old model's conjunctions, and `shown` are the labels that the data have."""
    if shown.isdisjoint(old.labels):
        raise DataError(
            f"{name}: this model has none of the labels of these data;"
            " check --label-column, or leave out --init"
        )
    idle = [int(np.sum(side.matrix.counts(len(side)) == 0)) for side in sides]
    if 0 < idle[0] == len(sides[0]):
        raise DataError(
            f"{name}: none of this model's conjunctions holds in these data;"
            " check their columns and encoding, or leave out --init"
        )
    remedy = "to preserve them, give the old data too"
    if sum(idle):
        warn(
            f"{name}: {sum(idle):,} of this model's {sum(map(len, sides)):,} conjunctions never"
            f" hold in these data; they are kept, but the prior shrinks their weights; {remedy}"
        )
    if lacking := [label for label in old.labels if label not in shown]:
        warn(
            f"{name}: these data lack {len(lacking):,} of this model's labels, such as"
            f" {quoted(lacking[0])}; they are kept, but training makes them unlikely; {remedy}"
        )
