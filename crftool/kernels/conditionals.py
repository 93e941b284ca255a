"""A chain's distribution as a Markov chain from left to right, and the probabilities of chunks.

inside[t, b] = node[t, b] + up[t + 1, b], less its maximum over b
up[t, a]     = log sum_b exp(edge[t][a, b] + inside[t, b])
p(b at t | a at t - 1) = exp(edge[t][a, b] + inside[t, b] - up[t, a])
"""

from __future__ import annotations

import math

from crftool.kernels.arrays import Bools2, Doubles, Doubles2, Floats, Floats2, Floats3, Ints, Longs
from crftool.kernels.jit import helper, kernel
from crftool.kernels.logspace import _log_sum
from crftool.kernels.simd import FORBIDDEN

RELIABLE = 1e-20  # a smaller sum of float32 potentials may have lost terms to underflow


@kernel
def backward(
    node: Floats2,  # (tokens, width)
    edge: Floats3,  # (classes, states, width)
    potentials: Floats3,  # exp(edge - shift)
    shifts: Floats,  # (classes,)
    edge_class: Ints,  # (tokens,)
    starts: Longs,  # (sentences + 1,); each has a path
    scratch: Doubles,  # (states,)
    inside: Doubles2,  # (tokens, states) out
    up: Doubles2,  # likewise, except at the first token of a sentence
) -> None:
    states = len(scratch)
    for s in range(len(starts) - 1):
        for t in range(starts[s + 1] - 1, starts[s] - 1, -1):
            top = FORBIDDEN
            for b in range(states):
                inside[t, b] = node[t, b] + (up[t + 1, b] if t + 1 < starts[s + 1] else 0.0)
                top = max(top, inside[t, b])
            for b in range(states):
                inside[t, b] -= top
                scratch[b] = math.exp(inside[t, b])
            k = edge_class[t]
            for a in range(states if t > starts[s] else 0):
                total = 0.0
                for b in range(states):
                    total += potentials[k, a, b] * scratch[b]
                if total > RELIABLE:
                    up[t, a] = math.log(total) + shifts[k]
                else:
                    up[t, a] = _log_sum(edge, k, a, inside, t)


@helper
def _flow(
    mass: Doubles2,
    b: int,
    t: int,
    joined: bool,
    joins: Bools2,
    edge: Floats3,
    k: int,
    inside: Doubles2,
    up: Doubles2,
) -> float:
    """What reaches b at t from mass[0] at t - 1, by the steps that do or do not join a chunk."""
    total = 0.0
    for a in range(mass.shape[1]):
        if mass[0, a] > 0.0 and joins[a, b] == joined and up[t, a] > FORBIDDEN:
            total += mass[0, a] * math.exp(edge[k, a, b] + inside[t, b] - up[t, a])
    return total


@kernel
def chunk_probabilities(
    edge: Floats3,
    edge_class: Ints,
    parents: Ints,  # (tokens,): negative at the first token of a sentence
    marginals: Floats2,  # (tokens, width)
    inside: Doubles2,
    up: Doubles2,
    type_of: Ints,  # (states,): the type of chunk that each is part of
    joins: Bools2,  # (states, states): whether the second continues the first's chunk
    begins: Longs,  # (chunks,)
    ends: Longs,  # (chunks,)
    types: Ints,  # (chunks,)
    mass: Doubles2,  # (2, states) scratch
    out: Doubles,  # (chunks,)
) -> None:
    """The probability that a chunk of the type starts at `begin`, and stops just before `end`."""
    states = len(type_of)
    for i in range(len(begins)):
        for t in range(begins[i], ends[i]):
            for a in range(states):
                mass[0, a] = mass[1, a] if t > begins[i] else marginals[max(t - 1, 0), a]
            for b in range(states):
                if type_of[b] != types[i]:
                    mass[1, b] = 0.0
                elif parents[t] < 0:
                    mass[1, b] = marginals[t, b]
                else:
                    joined = t > begins[i]
                    mass[1, b] = _flow(mass, b, t, joined, joins, edge, edge_class[t], inside, up)
        t, total = ends[i], 0.0
        for a in range(states):
            mass[0, a] = mass[1, a]
        for b in range(states):
            if t == len(parents) or parents[t] < 0:
                total += mass[0, b]
            else:
                total += _flow(mass, b, t, False, joins, edge, edge_class[t], inside, up)
        out[i] = min(total, 1.0)
