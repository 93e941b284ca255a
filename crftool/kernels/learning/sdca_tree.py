"""The dual ascent with the sum-product of `tree`."""

from __future__ import annotations

from crftool.kernels.inference.tree import add_sentence
from crftool.kernels.learning.group_loss import CellLayout, Groups, Scoring
from crftool.kernels.learning.sdca import DualVariables, Round, Scratch, run_round
from crftool.kernels.runtime.jit import kernel


@kernel
def run(
    groups: Groups,
    cells: CellLayout,
    scoring: Scoring,
    duals: DualVariables,
    turn: Round,
    thread: int,
    phase: int,
    scratch: Scratch,
) -> int:
    return run_round(add_sentence, groups, cells, scoring, duals, turn, thread, phase, scratch)
