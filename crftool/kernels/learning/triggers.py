"""Trigger pairs (Rosenfeld, 1996): choosing them, and the adaptive language model they define.

    score[t]  = sum of weight(s, t) over the distinct words s of the history
    p(t)      = exp(score[t]) * trigram(t) / Z
    Z         = 1 + sum_t boost[t] * trigram(t)                  boost = exp(score) - 1
    trigram(t) = share(long, t) + backoff(long) * (share(short, t) + backoff(short) * unigram(t))

So Z needs only the words seen after the two contexts, and one running sum over the unigram.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from crftool.kernels.arrays import Bools, Doubles, Doubles2, Floats, Ints, Ints2, Longs
from crftool.kernels.matrix import SparseMatrix
from crftool.kernels.runtime.declarations import helper
from crftool.kernels.runtime.jit import kernel

# The rows of the state, each with a cell for every word of the vocabulary.
SCORE, BOOST, PRESENT, PENDING, SETTLED_AT, EXCESS = range(6)
STATE_ROWS = 6
LARGEST_SCORE = 15.0  # keeps the running sum exact, however many triggers agree
unsigned = np.uint64  # as an index, it spares the test for counting from the end


class Histories(NamedTuple):
    words: Ints  # (tokens,)
    begins: Longs  # (tokens,): where each token's history begins
    previous: Longs  # (tokens,): where the same word last stood, or -1
    mentions: SparseMatrix  # for each word, its tokens that do not have it in their history
    exposure: Doubles  # (vocabulary,): how many tokens have each word in their history
    may_trigger: Bools  # (vocabulary,)


class Candidates(NamedTuple):
    least_count: int
    least_information: float
    pairs: Ints2  # (room, 2) out: s and t
    information: Doubles  # (room,) out


class Language(NamedTuple):
    successors: SparseMatrix  # the words seen after each context, and their shares
    backoff: Floats  # (contexts,)
    unigram: Floats  # (vocabulary,)
    triggers: SparseMatrix  # the words that each word triggers, and the weights
    history: int


@helper
def _log_likelihood_term(count: float, expected: float) -> float:
    return count * math.log(count / expected) if count > 0 else 0.0


@helper
def _information(both: float, first: float, second: float, total: float) -> float:
    """`total` times the mutual information of two events, from their counts."""
    not_first, not_second = total - first, total - second
    return (
        _log_likelihood_term(both, first * second / total)
        + _log_likelihood_term(first - both, first * not_second / total)
        + _log_likelihood_term(second - both, not_first * second / total)
        + _log_likelihood_term(not_first - second + both, not_first * not_second / total)
    )


@kernel
def score_pairs(text: Histories, counts: Ints, touched: Ints, out: Candidates) -> int:
    """Find the pairs where s makes a new mention of t likelier. The result may exceed the room."""
    words, history_begins, previous, (mention_starts, mentions, _), exposure, may_trigger = text
    found, (least_count, least_information, pairs, information) = 0, out
    for t in range(len(counts)):
        distinct = 0
        for at in range(mention_starts[t], mention_starts[t + 1]):
            begin = history_begins[mentions[at]]
            for i in range(begin, mentions[at]):
                s = words[i]
                if previous[i] < begin and may_trigger[s]:
                    touched[distinct] = s
                    distinct += counts[s] == 0
                    counts[s] += 1
        new = mention_starts[t + 1] - mention_starts[t]
        for i in range(distinct):
            s = touched[i]
            both = counts[s]
            counts[s] = 0
            if both >= least_count and both * len(words) > exposure[s] * new:
                value = _information(both, exposure[s], new, len(words))
                if value >= least_information:
                    if found < len(pairs):
                        pairs[found, 0], pairs[found, 1] = s, t
                        information[found] = value
                    found += 1
    return found


@helper
def _boosted(context: int, seen: SparseMatrix, state: Doubles2) -> float:
    boost, (starts, successors, shares) = state[BOOST], seen
    even = odd = 0.0
    at, end = starts[context], starts[context + 1]
    while at + 1 < end:
        i, j = unsigned(at), unsigned(at + 1)
        even += shares[i] * boost[unsigned(successors[i])]
        odd += shares[j] * boost[unsigned(successors[j])]
        at += 2
    return even + odd + (shares[at] * boost[successors[at]] if at < end else 0.0)


@helper
def _expect(context: int, factor: float, seen: SparseMatrix, state: Doubles2) -> None:
    pending, (starts, successors, shares) = state[PENDING], seen
    for at in range(starts[context], starts[context + 1]):
        pending[unsigned(successors[unsigned(at)])] += factor * shares[unsigned(at)]


@helper
def _toggle(
    model: Language, s: int, sign: float, clock: float, state: Doubles2, gradient: Doubles
) -> float:
    """Let s enter the history, with the sign 1, or leave. Returns the change in boost . unigram.

    EXCESS is how much more often a word has been expected than seen so far. It is brought up to
    date only here, and a pair's gradient is its growth while s is in the history.
    """
    change, (pair_starts, targets, weights), unigram = 0.0, model.triggers, model.unigram
    for pair in range(pair_starts[s], pair_starts[s + 1]):
        t = targets[pair]
        if len(gradient):
            due = state[PENDING, t] + unigram[t] * (clock - state[SETTLED_AT, t])
            state[EXCESS, t] += (1.0 + state[BOOST, t]) * due
            state[PENDING, t], state[SETTLED_AT, t] = 0.0, clock
            gradient[pair] -= sign * state[EXCESS, t]
        state[SCORE, t] += sign * weights[pair]
        boost = math.exp(_clamped(state[SCORE, t])) - 1.0
        change += (boost - state[BOOST, t]) * unigram[t]
        state[BOOST, t] = boost
    return change


@helper
def _clamped(score: float) -> float:
    return max(min(score, LARGEST_SCORE), -LARGEST_SCORE)


@kernel
def adapt(
    model: Language,
    words: Ints,
    contexts: Ints2,
    state: Doubles2,
    log_ratios: Doubles,
    gradient: Doubles,
) -> None:
    """Each token's log(p / trigram), given its short and its long context, and a state of zeros.

    The gradient of minus their sum is added, unless that array is empty.
    """
    successors, backoff, _, _, history = model
    boosted_unigram = clock = 0.0
    for i in range(len(words) + history):
        if i < len(words):
            word, short, long = words[i], contexts[i, 0], contexts[i, 1]
            z = _boosted(short, successors, state)
            z = backoff[long] * (z + backoff[short] * boosted_unigram)
            z = max(1.0 + z + _boosted(long, successors, state), 1e-9)
            log_ratios[i] = _clamped(state[SCORE, word]) - math.log(z)
            if len(gradient):
                _expect(long, 1.0 / z, successors, state)
                _expect(short, backoff[long] / z, successors, state)
                clock += backoff[long] / z * backoff[short]
                state[EXCESS, word] -= 1.0
        for at, sign in ((i, 1.0), (i - history, -1.0)):
            if 0 <= at < len(words):
                s = words[at]
                state[PRESENT, s] += sign
                if state[PRESENT, s] == max(sign, 0.0):
                    boosted_unigram += _toggle(model, s, sign, clock, state, gradient)
