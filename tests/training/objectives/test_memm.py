"""The MEMM's lattice and gradient, against enumeration and finite differences."""

import itertools
from functools import partial

import numpy as np
import pytest
from scipy.special import logsumexp

from crftool.kernels.inference.lattice import Labelling
from crftool.kernels.matrix import SparseMatrix
from crftool.kernels.simd import FORBIDDEN, POSSIBLE, padded
from crftool.model.lattice import Lattice, graph_of
from crftool.model.memm import Normalised
from crftool.training.data.dataset import SentenceBlock
from crftool.training.objectives.joint import joint_loss
from crftool.training.objectives.memm import locally_normalised, memm_joint_loss

STATES, TOKENS = 3, 4
CHAIN, TREE = [-1, 0, 1, 2], [2, 2, -1, 0]
PATHS = np.array(list(itertools.product(range(STATES), repeat=TOKENS)), np.int32)


def random_lattice(seed, parents, restricted, scale=1.0):
    """If restricted, nothing may follow state 2, and 1 may not follow itself."""
    rng = np.random.default_rng(seed)
    rows = SparseMatrix(np.arange(TOKENS + 1), np.array([0, 1, 0, 1], np.int32))
    tree = None if parents == CHAIN else np.array(parents, np.int32)
    graph = graph_of(np.array([0, TOKENS]), rows, tree)
    node = np.full((TOKENS, padded(STATES)), FORBIDDEN, np.float32)
    edge = np.full((graph.edge_matrix.height, STATES, padded(STATES)), FORBIDDEN, np.float32)
    for scores in (node, edge):
        scores[..., :STATES] = scale * rng.normal(size=scores[..., :STATES].shape)
    if restricted:
        edge[:, 2] = edge[:, 1, 1] = FORBIDDEN
    return Lattice(graph, node, edge)


def by_definition(lattice):
    """Each path's log-probability, one softmax a token over the states that can be finished."""
    parents = lattice.graph.parents
    scores = np.zeros((TOKENS, STATES, STATES)) + lattice.node[:, None, :STATES]
    for t in np.flatnonzero(parents >= 0):
        scores[t] += lattice.edge[lattice.graph.edge_class[t], :, :STATES]
    cells = [[(t, path[max(parents[t], 0)], path[t]) for t in range(TOKENS)] for path in PATHS]
    possible = [all(scores[cell] > POSSIBLE for cell in path) for path in cells]
    used = np.zeros(scores.shape, bool)
    for t, a, b in itertools.chain(*itertools.compress(cells, possible)):
        used[t, a if parents[t] >= 0 else slice(None), b] = True
    return np.array(
        [
            sum(scores[t, a, b] - logsumexp(scores[t, a, used[t, a]]) for t, a, b in path)
            if allowed
            else -np.inf
            for path, allowed in zip(cells, possible, strict=True)
        ]
    )


@pytest.mark.parametrize("scale", [1, 60, 1e4])
@pytest.mark.parametrize("restricted", [False, True])
@pytest.mark.parametrize("parents", [CHAIN, TREE])
def test_probabilities_equal_enumeration(parents, restricted, scale):
    for seed in range(3):
        raw = random_lattice(seed, parents, restricted, scale)
        lattice, expected = Normalised(raw).lattice, by_definition(raw)
        scores = np.array([lattice.path_scores(path)[0] for path in PATHS])
        possible = np.isfinite(expected)
        assert logsumexp(expected) == pytest.approx(0, abs=1e-9)
        assert scores[possible] == pytest.approx(expected[possible], abs=3e-6 * scale)
        assert (scores[~possible] < POSSIBLE).all()
        assert lattice.marginals()[1][0] == pytest.approx(0, abs=3e-6 * scale)
        assert lattice.best_path().tolist() == PATHS[expected.argmax()].tolist()


@pytest.mark.parametrize("inner", [memm_joint_loss, partial(locally_normalised, joint_loss)])
@pytest.mark.parametrize("known", [False, True])
@pytest.mark.parametrize("restricted", [False, True])
@pytest.mark.parametrize("parents", [CHAIN, TREE])
def test_residuals_equal_finite_differences(parents, restricted, known, inner):
    lattice = random_lattice(5, parents, restricted)
    path = np.array([0, 1, 0, 2], np.int32)
    masks = np.full((STATES + 1, lattice.width), FORBIDDEN, np.float32)
    masks[range(STATES), range(STATES)] = masks[STATES, :STATES] = 0
    targets = path if known else np.array([0, STATES, STATES, 2], np.int32)
    whole = slice(None)
    block = SentenceBlock(
        lattice.graph, whole, whole, whole, Labelling(masks, targets), path if known else None
    )
    fits = (masks[targets, PATHS] == 0).all(axis=1)

    def loss(out):
        fresh = Lattice(lattice.graph, lattice.node, lattice.edge)
        return inner(fresh, block, out)[0][0]

    residuals = lattice.zeros()
    assert loss(residuals) == pytest.approx(-logsumexp(by_definition(lattice)[fits]), abs=1e-5)
    for scores, residual in zip((lattice.node, lattice.edge), residuals, strict=True):
        assert not residual[scores < POSSIBLE].any()
        for cell in zip(*np.nonzero(scores > POSSIBLE), strict=True):
            sides, kept = [], scores[cell]
            for shift in (0.02, -0.02):
                scores[cell] = kept + shift
                sides.append(loss(lattice.zeros(edges=False)))
            scores[cell] = kept
            assert residual[cell] == pytest.approx((sides[0] - sides[1]) / 0.04, abs=2e-4)


def test_the_largest_weights_stay_finite():
    lattice = Normalised(random_lattice(0, CHAIN, True, 1e15)).lattice
    marginals, log_z = lattice.marginals()
    assert np.isfinite(log_z).all()
    assert marginals.sum(axis=1) == pytest.approx(1)
