"""A chain's distribution as a Markov chain from left to right, and the probabilities of chunks.

inside[t, b] = node[t, b] + up[t + 1, b], less its maximum over b
up[t, a]     = log sum_b exp(edge[t][a, b] + inside[t, b])
p(b at t | a at t - 1) = exp(edge[t][a, b] + inside[t, b] - up[t, a])
"""

from __future__ import annotations

import math
from typing import NamedTuple

from crftool.kernels.arrays import (
    Bools,
    Bools2,
    Doubles,
    Doubles2,
    Floats2,
    Floats3,
    Ints,
    Ints2,
    Longs,
)
from crftool.kernels.inference.lattice import FactorGraph, Graph
from crftool.kernels.inference.logspace import log_sum
from crftool.kernels.runtime.declarations import helper
from crftool.kernels.runtime.jit import kernel
from crftool.kernels.simd import FORBIDDEN
from crftool.kernels.text.hashing import unsigned

RELIABLE = 1e-20  # a smaller sum of float32 potentials may have lost terms to underflow


class Conditionals(NamedTuple):
    graph: Graph  # each of its sentences has a path
    edge: Floats3
    inside: Doubles2  # (tokens, states)
    up: Doubles2  # likewise, except at the first token of a sentence


class Chunking(NamedTuple):
    # (1 or tokens, states), as are the next two: the type of chunk that each state is part of
    type_of: Ints2
    opens: Bools2
    closes: Bools2
    begins: Longs  # (chunks,): those that are asked about, or room for those that are found
    ends: Longs
    types: Ints


@helper
def _multiply(transposed: Floats2, vector: Doubles, out: Doubles) -> None:
    """In this order, the inner loop becomes vector code."""
    for a in range(len(out)):
        out[unsigned(a)] = 0.0
    for b in range(len(out)):
        factor = vector[unsigned(b)]
        for a in range(len(out)):
            out[unsigned(a)] += transposed[unsigned(b), unsigned(a)] * factor


@kernel
def backward(lattice: FactorGraph, sentences: Longs, scratch: Doubles, out: Conditionals) -> None:
    (graph, node, potentials, _), (_, edge, inside, up) = lattice, out
    states, starts = len(scratch), graph.starts
    for s in sentences:
        for t in range(starts[s + 1] - 1, starts[s] - 1, -1):
            top = FORBIDDEN
            for b in range(states):
                inside[t, b] = node[t, b] + (up[t + 1, b] if t + 1 < starts[s + 1] else 0.0)
                top = max(top, inside[t, b])
            for b in range(states):
                inside[t, b] -= top
                scratch[b] = math.exp(inside[t, b])
            k = graph.edge_class[t]
            _multiply(potentials.transposed[k], scratch, up[t])
            for a in range(states if t > starts[s] else 0):
                if up[t, a] > RELIABLE:
                    up[t, a] = math.log(up[t, a]) + potentials.shifts[k]
                else:
                    up[t, a] = log_sum(edge, k, a, inside, t)


@helper
def _row(type_of: Ints2, t: int) -> int:
    return min(t, len(type_of) - 1)


@helper
def _flow(
    chain: Conditionals, mass: Doubles2, b: int, t: int, chunking: Chunking, joined: bool
) -> float:
    """What reaches b at t from mass[0] at t - 1, by the steps that do or do not join a chunk."""
    graph, edge, inside, up = chain
    total, k, type_of = 0.0, graph.edge_class[t], chunking.type_of
    above, here = _row(type_of, t - 1), _row(type_of, t)
    may_join = type_of[here, b] >= 0 and not chunking.opens[here, b]
    for a in range(mass.shape[1]):
        if mass[0, a] == 0.0 or edge[k, a, b] <= FORBIDDEN or up[t, a] <= FORBIDDEN:
            continue
        joins = may_join and type_of[above, a] == type_of[here, b] and not chunking.closes[above, a]
        if joins == joined:
            total += mass[0, a] * math.exp(edge[k, a, b] + inside[t, b] - up[t, a])
    return total


@helper
def _extend(
    chain: Conditionals,
    marginals: Floats2,
    chunking: Chunking,
    mass: Doubles2,
    place: tuple[int, int, int],
) -> float:
    """The probability that a chunk of a type starts at `begin`, and takes in t.

    mass[1] has that by state: for t - 1 before, and for t afterwards.
    """
    (kind, begin, t), type_of, total = place, chunking.type_of, 0.0
    for a in range(mass.shape[1]):
        mass[0, a] = mass[1, a] if t > begin else marginals[max(t - 1, 0), a]
    for b in range(mass.shape[1]):
        if type_of[_row(type_of, t), b] != kind:
            mass[1, b] = 0.0
        elif chain.graph.parents[t] < 0:
            mass[1, b] = marginals[t, b]
        else:
            mass[1, b] = _flow(chain, mass, b, t, chunking, t > begin)
        total += mass[1, b]
    return total


@helper
def _close(chain: Conditionals, chunking: Chunking, mass: Doubles2, t: int) -> float:
    """How much of mass[1] ends its chunk just before t."""
    parents, total = chain.graph.parents, 0.0
    for a in range(mass.shape[1]):
        mass[0, a] = mass[1, a]
    for b in range(mass.shape[1]):
        if t == len(parents) or parents[t] < 0:
            total += mass[0, b]
        else:
            total += _flow(chain, mass, b, t, chunking, False)
    return min(total, 1.0)


@kernel
def chunk_probabilities(
    chain: Conditionals, marginals: Floats2, chunking: Chunking, mass: Doubles2, out: Doubles
) -> None:
    """The probability that a chunk of the type starts at `begin`, and stops just before `end`."""
    _, _, _, begins, ends, types = chunking
    for i in range(len(begins)):
        for t in range(begins[i], ends[i]):
            _extend(chain, marginals, chunking, mass, (types[i] + 0, begins[i], t))
        out[i] = _close(chain, chunking, mass, ends[i])


@kernel
def likely_chunks(
    chain: Conditionals,
    marginals: Floats2,
    chunking: Chunking,
    kinds: int,
    least: float,
    mass: Doubles2,
    out: Doubles,
) -> int:
    """Lists all with the `least` probability, as far as there is room. Returns their number.

    A chunk is no likelier than its beginning, so most are given up at once.
    """
    (type_of, _, _, begins, ends, types), parents, count = chunking, chain.graph.parents, 0
    for begin in range(len(parents)):
        for kind in range(kinds):
            hope, t = 0.0, begin
            for b in range(mass.shape[1]):
                hope += marginals[begin, b] if type_of[_row(type_of, begin), b] == kind else 0.0
            while hope >= least and t < len(parents) and (t == begin or parents[t] >= 0):
                hope = _extend(chain, marginals, chunking, mass, (kind, begin, t))
                t += 1
                chance = _close(chain, chunking, mass, t) if hope >= least else 0.0
                if chance >= least and count < len(out):
                    begins[count], ends[count], types[count], out[count] = begin, t, kind, chance
                count += chance >= least
    return count


@kernel
def keep_apart(
    chunking: Chunking, order: Longs, parents: Ints, gap: int, owners: Ints, is_kept: Bools
) -> None:
    """Takes the chunks in order, unless a token is taken. `owners` has each token's type, or -1.

    With a `gap` of 1, a chunk may not touch one of its own type either.
    """
    for i in order:
        begin, end, kind = chunking.begins[i], chunking.ends[i], chunking.types[i]
        is_free = not (gap and parents[begin] >= 0 and owners[begin - 1] == kind)
        is_free &= not (gap and end < len(owners) and parents[end] >= 0 and owners[end] == kind)
        for t in range(begin, end):
            is_free &= owners[t] < 0
        for t in range(begin, end if is_free else begin):
            owners[t] = kind
        is_kept[i] = is_free
