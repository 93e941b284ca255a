"""Inference and losses straight from their definitions, in float64, sharing no product code.

Scores have a leading axis of versions, so that one call serves all of a finite difference.
"""

from functools import partial
from typing import NamedTuple

import numpy as np


class Sentence(NamedTuple):
    node: np.ndarray  # (versions, tokens, states); -inf where forbidden
    edge: np.ndarray  # (versions, tokens, states, states): from the parent's state to the token's
    parents: np.ndarray  # (tokens,): -1 for a root

    def beginning(self, tokens):
        return Sentence(self.node[:, :tokens], self.edge[:, :tokens], self.parents[:tokens])

    def restricted(self, allowed):
        return self._replace(node=np.where(allowed, self.node, -np.inf))


def log_sum(values, axis):
    top = values.max(axis=axis, keepdims=True)
    top[top == -np.inf] = 0
    with np.errstate(divide="ignore"):
        return np.log(np.exp(values - top).sum(axis=axis)) + top.squeeze(axis)


def score_sentence(space, node_columns, edge_columns, parents):
    """From each token's (versions, tokens, columns) sums of weights."""
    node = node_columns[..., space.node_column]
    node[:, 0, ~space.may_start] = -np.inf
    node[:, -1, ~space.may_stop] = -np.inf
    edge = sum(np.where(layer >= 0, edge_columns[..., layer], 0) for layer in space.edge_column)
    if space.parts:  # their columns are the last
        count, links = len(space.parts.names), space.parts.links
        has = space.parts.of_label.to_dense(count)[space.label].astype(float)
        node += node_columns[..., -count:] @ has.T
        weights, ends = edge_columns[..., -len(links.ids) :], has[:, links.entry_rows()]
        edge = edge + np.einsum("...k,ak,bk->...ab", weights, ends, has[:, links.ids])
    return Sentence(node, np.where(space.edge_column[0] >= 0, edge, -np.inf), parents)


def locally_normalised(sentence):
    """A MEMM: each token's state is a softmax given its parent's, over the states that lead on."""
    leads_on = np.isfinite(sentence.node[0])
    if not (leads_on.all() and np.isfinite(sentence.edge[0]).all()):
        for _ in sentence.parents:
            for token in np.flatnonzero(sentence.parents >= 0):
                onward = np.isfinite(sentence.edge[0, token]) & leads_on[token]
                leads_on[sentence.parents[token]] &= onward.any(axis=1)
    sentence = sentence.restricted(leads_on)

    def softmax(scores):
        return scores - np.nan_to_num(log_sum(scores, -1), neginf=0)[..., None]

    is_root = (sentence.parents < 0)[:, None]
    return sentence._replace(
        node=np.where(is_root, softmax(sentence.node), 0),
        edge=softmax(sentence.edge + sentence.node[:, :, None, :]),
    )


def path_scores(sentence):
    """(versions, states, ..., states): every labelling's score, with an axis for each token."""
    versions, tokens, states = sentence.node.shape
    grid = np.indices((states,) * tokens, sparse=True)
    scores = np.zeros((versions, *(states,) * tokens))
    for token, parent in enumerate(sentence.parents):
        scores += sentence.node[:, token, grid[token]]
        if parent >= 0:
            scores += sentence.edge[:, token, grid[parent], grid[token]]
    return scores


def by_enumeration(sentence, only_log_z=False):
    """log Z, and the (versions, tokens, states) log marginals."""
    scores = path_scores(sentence)
    axes = set(range(1, scores.ndim))
    if only_log_z:
        return log_sum(scores, tuple(axes))
    sums = np.stack([log_sum(scores, tuple(axes - {axis})) for axis in sorted(axes)], axis=1)
    log_z = log_sum(sums[:, 0], -1)
    return log_z, sums - log_z[:, None, None]


def _towards_roots(sentence, add):
    inside, messages = sentence.node.copy(), np.zeros_like(sentence.node)
    for token, parent in reversed(list(enumerate(sentence.parents.tolist()))):
        if parent >= 0:
            message = add.reduce(sentence.edge[:, token] + inside[:, token, None], axis=2)
            messages[:, token] = message
            inside[:, parent] += message
    return add.reduce(inside[:, sentence.parents < 0], axis=2).sum(axis=1), inside, messages


def by_recursion(sentence, only_log_z=False):
    """As `by_enumeration`, for a sentence too long for it. Parents must precede children."""
    log_z, inside, messages = _towards_roots(sentence, np.logaddexp)
    if only_log_z:
        return log_z
    given_parent = sentence.edge + inside[:, :, None, :] - messages[..., None]
    marginals = inside - log_sum(inside, -1)[..., None]
    for token, parent in enumerate(sentence.parents.tolist()):
        if parent >= 0:
            pairs = marginals[:, parent, :, None] + given_parent[:, token]
            marginals[:, token] = np.logaddexp.reduce(pairs, axis=1)
    return log_z, marginals - log_sum(marginals, -1)[..., None]  # less the rounding's drift


def best_score(sentence):
    """By recursion, likewise."""
    return _towards_roots(sentence, np.maximum)[0]


def loss(name, sentences, fits, infer=by_enumeration):
    """(versions,). `fits` has each sentence's (tokens, states) states that fit the labels."""
    pairs = list(zip(sentences, fits, strict=True))
    if name == "marginal":
        logs = [log_sum(np.where(fit, infer(s)[1], -np.inf), -1) for s, fit in pairs]
        return -np.concatenate(logs, axis=1).sum(axis=1)
    log_z = partial(infer, only_log_z=True)
    surprises = np.array([log_z(s) - log_z(s.restricted(fit)) for s, fit in pairs])
    if name == "exponential":
        return len(pairs) * (log_sum(surprises, 0) - np.log(len(pairs)))
    return surprises.sum(axis=0)
