"""Hidden random fields (Kakade, Teh and Roweis, 2002): a state is a label with a hidden value."""

from __future__ import annotations

import numpy as np

from crftool.errors import UsageError
from crftool.kernels.arrays import Floats
from crftool.model.states import MOST_STATES, StateSpace
from crftool.model.weights import WeightTable
from crftool.training.data.layout import Layout

# The deviation of the noise, and the weight for keeping a hidden value; restarts take turns.
# With more than a trace of noise, one value often takes every token before labels are learnt.
# A memory gets a gradient only once it lasts a few tokens, but a pattern that alternates is
# found sooner without that lean.
STARTS = ((0.001, 1.0), (0.001, 0.0), (0.1, 0.0))


def hidden_space(labels: int, hidden: int, label_links: bool) -> StateSpace:
    """State `label * hidden + value` has node weights of its own.

    Edge weights are on pairs of hidden values, and then, with links, on pairs of labels.
    """
    if labels * hidden > MOST_STATES:
        raise UsageError(
            f"--hidden {hidden} with {labels} labels makes {labels * hidden:,} states,"
            f" and the most is {MOST_STATES:,}; use fewer hidden values"
        )
    states = np.arange(labels * hidden, dtype=np.int32)
    label, value = states // hidden, states % hidden
    layers = [value[:, None] * hidden + value]
    if label_links:
        layers.append(hidden * hidden + label[:, None] * labels + label)
    anywhere = np.ones(len(states), np.bool_)
    return StateSpace(label, states, np.array(layers, np.int32), anywhere, anywhere)


def hidden_start(layout: Layout, hidden: int, seed: int, restart: int) -> Floats:
    """Where a hidden random field begins."""
    deviation, persistence = STARTS[restart % len(STARTS)]
    weights = random_start(layout, seed, restart, deviation)
    edge = layout.split(weights)[1]
    lean = np.zeros((1, edge.width), np.float32)
    lean[0, : hidden * hidden : hidden + 1] = persistence
    edge.add(WeightTable.dense(lean), np.arange(edge.height), np.zeros(edge.height))
    return weights


def random_start(layout: Layout, seed: int, restart: int, deviation: float = 0.1) -> Floats:
    """Small random weights: at zero, states that show one label are alike, and would stay so."""
    random = np.random.Generator(np.random.PCG64([seed, restart]))
    noise, weights = layout.zeros(), layout.zeros()
    random.standard_normal(dtype=np.float32, out=noise)
    for table, drawn in zip(layout.split(weights), layout.split(noise), strict=True):
        table.add(drawn, np.arange(table.height), factors=deviation)  # which leaves out the padding
    return weights
