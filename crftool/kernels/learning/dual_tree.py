"""The dual ascent with the sum-product of `tree`."""

from __future__ import annotations

from crftool.kernels.inference.tree import add_sentence
from crftool.kernels.learning.dual import Round, Scratch, Tangents, run_round
from crftool.kernels.learning.tangent import Cells, Groups, Scoring
from crftool.kernels.runtime.jit import kernel


@kernel
def run(
    groups: Groups,
    cells: Cells,
    scoring: Scoring,
    tangents: Tangents,
    turn: Round,
    thread: int,
    phase: int,
    scratch: Scratch,
) -> int:
    return run_round(add_sentence, groups, cells, scoring, tangents, turn, thread, phase, scratch)
