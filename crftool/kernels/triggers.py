"""Trigger pairs: choosing them, and the adaptive language model that they define.

    score[t]  = sum of weight(s, t) over the distinct words s of the history
    p(t)      = exp(score[t]) * trigram(t) / Z
    Z         = 1 + sum_t boost[t] * trigram(t)                  boost = exp(score) - 1
    trigram(t) = share(long, t) + backoff(long) * (share(short, t) + backoff(short) * unigram(t))

So Z needs only the words seen after the two contexts, and one running sum over the unigram.
"""

from __future__ import annotations

import math

import numpy as np

from crftool.kernels.arrays import Bools, Doubles, Doubles2, Floats, Ints, Ints2, Longs
from crftool.kernels.jit import helper, kernel

# The rows of the state, each with a cell for every word of the vocabulary.
SCORE, BOOST, PRESENT, PENDING, SETTLED_AT, EXCESS = range(6)
STATE_ROWS = 6
LARGEST_SCORE = 15.0  # keeps the running sum exact, however many triggers agree
unsigned = np.uint64  # as an index, it spares the test for counting from the end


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
def score_pairs(
    words: Ints,  # (tokens,)
    history_begins: Longs,  # (tokens,): where each token's history begins
    previous: Longs,  # (tokens,): where the same word last stood, or -1
    mention_starts: Longs,  # (vocabulary + 1,)
    mentions: Longs,  # for each word, its tokens that do not have it in their history
    exposure: Doubles,  # (vocabulary,): how many tokens have each word in their history
    may_trigger: Bools,  # (vocabulary,)
    least_count: int,
    least_information: float,
    counts: Ints,  # (vocabulary,) scratch, zeros
    touched: Ints,  # (vocabulary,) scratch
    pairs: Ints2,  # (room, 2) out: s and t
    information: Doubles,  # (room,) out
) -> int:
    """Find the pairs where s makes a new mention of t likelier. The result may exceed the room."""
    found = 0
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
def _boosted(
    context: int, starts: Longs, successors: Ints, shares: Floats, state: Doubles2
) -> float:
    boost = state[BOOST]
    even = odd = 0.0
    at, end = starts[context], starts[context + 1]
    while at + 1 < end:
        i, j = unsigned(at), unsigned(at + 1)
        even += shares[i] * boost[unsigned(successors[i])]
        odd += shares[j] * boost[unsigned(successors[j])]
        at += 2
    return even + odd + (shares[at] * boost[successors[at]] if at < end else 0.0)


@helper
def _expect(
    context: int, factor: float, starts: Longs, successors: Ints, shares: Floats, state: Doubles2
) -> None:
    pending = state[PENDING]
    for at in range(starts[context], starts[context + 1]):
        pending[unsigned(successors[unsigned(at)])] += factor * shares[unsigned(at)]


@helper
def _toggle(
    s: int,
    sign: float,  # 1 as s enters the history, -1 as it leaves
    pair_starts: Longs,
    targets: Ints,
    weights: Floats,
    unigram: Floats,
    clock: float,
    state: Doubles2,
    gradient: Doubles,
) -> float:
    """Returns the change in the sum of boost * unigram.

    EXCESS is how much more often a word has been expected than seen so far. It is brought up to
    date only here, and a pair's gradient is its growth while s is in the history.
    """
    change = 0.0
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
    words: Ints,  # (tokens,)
    contexts: Ints2,  # (tokens, 2): the short one and the long one
    starts: Longs,  # (contexts + 1,)
    successors: Ints,
    shares: Floats,
    backoff: Floats,  # (contexts,)
    unigram: Floats,  # (vocabulary,)
    pair_starts: Longs,  # (vocabulary + 1,): the pairs of each s
    targets: Ints,  # (pairs,)
    weights: Floats,  # (pairs,)
    history: int,
    state: Doubles2,  # (STATE_ROWS, vocabulary) scratch, zeros
    log_ratios: Doubles,  # (tokens,) out: log(p / trigram)
    gradient: Doubles,  # (pairs,) += that of -sum(log_ratios); empty if not wanted
) -> None:
    boosted_unigram = clock = 0.0
    for i in range(len(words) + history):
        if i < len(words):
            word, short, long = words[i], contexts[i, 0], contexts[i, 1]
            z = _boosted(short, starts, successors, shares, state)
            z = backoff[long] * (z + backoff[short] * boosted_unigram)
            z = max(1.0 + z + _boosted(long, starts, successors, shares, state), 1e-9)
            log_ratios[i] = _clamped(state[SCORE, word]) - math.log(z)
            if len(gradient):
                _expect(long, 1.0 / z, starts, successors, shares, state)
                _expect(short, backoff[long] / z, starts, successors, shares, state)
                clock += backoff[long] / z * backoff[short]
                state[EXCESS, word] -= 1.0
        for at, sign in ((i, 1.0), (i - history, -1.0)):
            if 0 <= at < len(words):
                s = words[at]
                state[PRESENT, s] += sign
                if state[PRESENT, s] == max(sign, 0.0):
                    boosted_unigram += _toggle(
                        s, sign, pair_starts, targets, weights, unigram, clock, state, gradient
                    )
