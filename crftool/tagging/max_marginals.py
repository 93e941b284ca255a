"""The best path through each state of each token, by max-product in both directions."""

from __future__ import annotations

import numpy as np

from crftool.kernels.arrays import Bools
from crftool.kernels.simd import POSSIBLE
from crftool.model.lattice import Lattice

Detour = dict[int, int]  # the tokens where a path leaves the best one, and its states there


class MaxMarginals:
    """Of one sentence of a lattice, whose tokens count from 0. `best` is its Viterbi path."""

    def __init__(self, lattice: Lattice, tokens: slice, best: list[int]) -> None:
        graph, states = lattice.graph, lattice.states
        self.best, self.parents = best, graph.parents[tokens].tolist()
        self.children: list[list[int]] = [[] for _ in best]
        below = [t for t in graph.order[tokens].tolist() if self.parents[t] >= 0]
        edges, classes = lattice.edge[:, :, :states], graph.edge_class[tokens]
        self._scores = scores = lattice.node[tokens, :states].astype(np.float64)
        # A token's best state for each state of its parent, and the other way round.
        self._down, self._up = np.zeros((2, *scores.shape), np.int32)
        messages = np.zeros_like(scores)
        for t in reversed(below):
            table = edges[classes[t]] + scores[t]
            self._down[t], messages[t] = table.argmax(axis=1), table.max(axis=1)
            scores[self.parents[t]] += messages[t]
            self.children[self.parents[t]].append(t)
        for t in below:
            table = edges[classes[t]] + (scores[self.parents[t]] - messages[t])[:, None]
            self._up[t] = table.argmax(axis=0)
            scores[t] += table.max(axis=0)

    def best_through(self, token: int, states: Bools) -> Detour | None:
        """The best path that has one of these states there, or None if there is no such path."""
        if states[self.best[token]]:
            return {}
        scores = np.where(states, self._scores[token], -np.inf)
        if not scores.max() > POSSIBLE:
            return None
        detour: Detour = {}
        waiting = [(token, int(scores.argmax()), -1)]
        while waiting:
            t, state, origin = waiting.pop()
            if state != self.best[t]:
                detour[t] = state
                waiting += [
                    (c, self._down.item(c, state), t) for c in self.children[t] if c != origin
                ]
                if self.parents[t] not in (-1, origin):
                    waiting.append((self.parents[t], self._up.item(t, state), t))
        return detour
