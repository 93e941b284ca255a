"""The laws of `test_laws`, for pruned lattices: they are exact on the states that they keep.

A beam with room for every state keeps them all, so then they are simply exact.
"""

import itertools

import enumeration
import numpy as np
import pytest
from lattices import Problem, random_parts, sparse
from numpy.testing import assert_allclose

from crftool.kernels.inference.candidates import Evidence
from crftool.kernels.inference.shortlist import Demands
from crftool.kernels.simd import POSSIBLE
from crftool.model.pruning import NO_LINKS, PrunedSpace
from crftool.training.objectives import pruned

# Labels, order and beam.
WHOLE = [(1, 1, 2), (3, 1, 3), (8, 1, 8), (9, 1, 12), (20, 1, 50), (3, 2, 9)]
NARROW = [(5, 1, 2), (20, 1, 8), (40, 1, 11), (3, 2, 2), (4, 2, 8)]
STRUCTURES = pytest.mark.parametrize(
    ("size", "graph"),
    [(size, graph) for size in WHOLE + NARROW for graph in ("chain", "tree")[: 3 - size[1]]],
    ids=str,
)
SHARING = pytest.mark.parametrize("shares", [False, True], ids=["whole", "parts"])
SCALES = [0.5, 4, 512]


def problem_of(size, graph, shares, mask="known", seed=0):
    (labels, order, beam), random = size, np.random.default_rng(size)
    follows = sparse(random.random((labels, labels)) < 0.6)
    triples = sparse(random.random((len(follows.ids), labels)) < 0.6) if order == 2 else NO_LINKS
    space = PrunedSpace.of(follows, triples, random_parts(labels) if shares else None, order, beam)
    lengths = (3, 1, 2, 3) if labels**order > 8 else (4, 1, 2, 3)
    return Problem(space, graph, mask=mask, lengths=lengths, seed=seed, sparse=seed != 1)


def states_of(space):
    """Each as the label before, or None, and the label."""
    befores = [None, *range(space.states)] if space.order == 2 else [None]
    return list(itertools.product(befores, range(space.states)))


def cells(matrix):
    return [
        (row, int(one)) for row in range(matrix.height) for one in matrix.take(np.array([row])).ids
    ]


def reference(problem, *versions):
    """The sentences with every state, scored from the model file's account of the columns."""
    space, states = problem.space, states_of(problem.space)
    pairs = cells(space.follows)
    has = set(cells(space.parts.of_label)) if space.parts else set()
    node = np.array([
        [column == b or (b, column - space.states) in has for _, b in states]
        for column in range(space.node_columns)
    ])  # fmt: skip
    # An edge joins the states (z, a) and (_, b), and an absent label before is -1.
    before, label = np.array([(-1 if z is None else z, b) for z, b in states]).T
    z, a, b = before[:, None], label[:, None], label[None, :]
    fires = [(a == x) & (b == y) for x, y in pairs]
    for p, q in cells(space.parts.links) if space.parts else ():
        fires.append(np.outer(node[space.states + p], node[space.states + q]))
    for pair, c in cells(space.triples):
        fires.append((z == pairs[pair][0]) & (a == pairs[pair][1]) & (b == c))
    edge = np.zeros((space.edge_columns, len(states), len(states)))
    edge[: len(fires)] = np.reshape(fires, (-1, *edge.shape[1:]))
    joined = (space.order == 1) | (a == before[None, :])
    sums, found = problem.column_sums(*versions), []
    for span in problem.spans:
        nodes, edges = sums[0][:, span] @ node, np.tensordot(sums[1][:, span], edge, 1)
        nodes[:, 0, before >= 0] = -np.inf
        found.append(
            enumeration.Sentence(nodes, np.where(joined, edges, -np.inf), problem.parents[span])
        )
    return found


def pruned_lattice(problem, weights, demands):
    """With the number of each cell's state, or -1, and which states each token has kept."""
    space, [block] = problem.space, problem.dataset.blocks
    evidence = Evidence(
        block.graph, problem.dataset.attributes(block), *problem.layout.split(weights)
    )
    lattice, _ = space.lattice(evidence, demands)
    numbers = lattice.candidates[:, : space.beam].copy()
    for t in np.flatnonzero(problem.parents >= 0) if space.order == 2 else ():
        before = lattice.candidates[t - 1, (lattice.edge[t] > POSSIBLE).argmax(axis=0)]
        numbers[t] += (numbers[t] >= 0) * (before[: space.beam] + 1) * space.states
    kept = np.array([np.isin(range(len(states_of(space))), row) for row in numbers])
    assert kept.sum() == (numbers >= 0).sum()  # none twice
    return lattice, numbers, kept


@STRUCTURES
@SHARING
@pytest.mark.parametrize("mask", ["missing", "either", None])
def test_inference_equals_enumeration_of_the_kept_paths(size, graph, shares, mask):
    for seed, scale in enumerate(SCALES):
        problem = problem_of(size, graph, shares, mask or "known", seed)
        weights, targets = problem.random_weights(scale), problem.targets
        demands = Demands(targets.shown(), targets.ids) if mask else Demands()
        lattice, numbers, kept = pruned_lattice(problem, weights, demands)
        fits = problem.fits[:, [label for _, label in states_of(problem.space)]] | (not mask)
        assert not (kept & ~fits).any()
        (marginals, log_z), best = lattice.marginals(), lattice.best_path()
        for i, (span, sentence) in enumerate(
            zip(problem.spans, reference(problem, weights), strict=True)
        ):
            sentence = sentence.restricted((fits if size in WHOLE else kept)[span])
            [true_log_z], [log_marginals] = enumeration.by_enumeration(sentence)
            assert log_z[i] == pytest.approx(true_log_z, abs=2e-5)
            expected = np.take_along_axis(np.exp(log_marginals), numbers[span], 1)
            assert_allclose(marginals[span, : size[2]], expected * (numbers[span] >= 0), atol=2e-5)

            [scores] = enumeration.path_scores(sentence)
            ranked = np.sort(scores[np.isfinite(scores)])[::-1][:30]
            assert lattice.path_scores(best)[i] == pytest.approx(ranked[0], abs=2e-5)
            paths = np.take_along_axis(numbers[span], lattice.ranked_paths(i, 30)[0].T, 1)
            assert_allclose(scores[tuple(paths)], ranked, atol=2e-5)


@STRUCTURES
@SHARING
@pytest.mark.parametrize("loss", ["joint", "marginal"])
@pytest.mark.parametrize("mask", ["known", "missing", "either"])
def test_losses_equal_enumeration_and_gradients_finite_differences(size, graph, shares, loss, mask):
    for seed, scale in enumerate(SCALES):
        problem = problem_of(size, graph, shares, mask, seed)
        weights, gradient, targets = (
            problem.random_weights(scale),
            problem.layout.zeros(),
            problem.targets,
        )
        gradient[:] = np.nan
        found = problem.objective(loss).evaluate(weights, gradient)
        demands = Demands(targets.shown(), targets.ids, exclusive=False, margin=pruned.MARGIN)
        kept = pruned_lattice(problem, weights, demands)[2] | (size in WHOLE)

        directions = np.array([problem.random_weights(1, only=kind) for kind in (0, 1)], float)
        versions = weights, *(weights + 1e-5 * directions), *(weights - 1e-5 * directions)
        sentences = [
            s.restricted(kept[span])
            for s, span in zip(reference(problem, *versions), problem.spans, strict=True)
        ]
        fits = problem.fits[:, [label for _, label in states_of(problem.space)]]
        values = enumeration.loss(loss, sentences, [fits[span] for span in problem.spans])
        assert np.isfinite(values).all()  # the true labels were kept, however bad the weights
        assert found.loss == pytest.approx(values[0], rel=2e-5, abs=1e-4)
        slopes, allowance = (values[1:3] - values[3:]) / 2e-5, 1e-4 * (1 + np.linalg.norm(gradient))
        assert_allclose(directions @ gradient, slopes, atol=allowance, rtol=0, equal_nan=False)
        for table in problem.layout.split(gradient):
            assert not (table.is_sparse and table.values[table.columns < 0].any())


@pytest.mark.parametrize("size", [(9, 1, 1), (40, 1, 8), (40, 1, 11)], ids=str)
@SHARING
def test_a_root_keeps_its_best_labels_and_a_child_those_best_after_a_sure_parent(size, shares):
    problem = problem_of(size, "chain", shares)
    weights, targets = problem.random_weights(1), problem.targets
    for is_sure in (False, True):
        ids = np.where(is_sure & (problem.parents < 0), targets.ids, -1).astype(np.int32)
        kept = pruned_lattice(problem, weights, Demands(targets.shown(), ids))[2]
        sentence = reference(problem, weights)[0]
        scores = sentence.node[0, int(is_sure)] + is_sure * sentence.edge[0, 1, targets.ids[0]]
        assert_allclose(np.sort(scores[kept[int(is_sure)]]), np.sort(scores)[-size[2] :])
