"""Sum-product and max-product on forests, against enumeration and against log space."""

import itertools

import numpy as np
import pytest

from crftool.corpus.corpus import Corpus
from crftool.corpus.trees import with_parents
from crftool.errors import DataError
from crftool.kernels.arrays import aligned, offsets
from crftool.kernels.inference import tree
from crftool.kernels.inference.lattice import Messages, ScoreTables
from crftool.kernels.matrix import SparseMatrix
from crftool.kernels.simd import FORBIDDEN, padded
from crftool.model.lattice import Lattice, graph_of


def random_forest(random, tokens):
    shuffled, parents = random.permutation(tokens), np.full(tokens, -1)
    for i in range(1, tokens):
        if random.random() < 0.85:
            parents[shuffled[i]] = shuffled[random.integers(i)]
    return parents


def random_lattice(random, forests, states, spread=2.0, classes=3):
    starts = offsets(np.array([len(forest) for forest in forests]))
    parents = np.concatenate(forests).astype(np.int32)
    edge_class = random.integers(classes, size=len(parents)).astype(np.int32)
    graph = graph_of(starts, SparseMatrix.empty(len(parents)), parents)
    graph = graph._replace(edge_class=edge_class)
    node, edge = aligned(len(parents), padded(states)), aligned(classes, states, padded(states))
    for scores in (node, edge):
        scores[:] = random.normal(0, spread, scores.shape)
        scores[..., states:] = FORBIDDEN
    return Lattice(graph, node, edge)


def enumerated(lattice, sentence):
    """Log Z, node marginals, edge marginals and the best labelling."""
    graph = lattice.graph
    span = slice(*graph.starts[sentence : sentence + 2])
    parents, classes, node = graph.parents[span], graph.edge_class[span], lattice.node[span]
    paths = np.array(list(itertools.product(range(lattice.states), repeat=len(parents))))
    scores = node[np.arange(len(parents)), paths].sum(axis=1, dtype=float)
    children = np.flatnonzero(parents >= 0)
    cells = [(classes[u], paths[:, parents[u]], paths[:, u]) for u in children]
    scores += sum(lattice.edge[cell].astype(float) for cell in cells)
    log_z = np.logaddexp.reduce(scores)
    p = np.exp(scores - log_z)
    edges = np.zeros(lattice.edge.shape)
    for cell in cells:
        np.add.at(edges, cell, p)
    nodes = np.array([np.bincount(column, p, lattice.width) for column in paths.T])
    return log_z, nodes, edges, paths[scores.argmax()]


def add_tree_marginals(lattice, weights, *out):
    """Without the fall-back to log space."""
    graph, log_z = lattice.graph, np.empty(len(weights))
    scratch = Messages.room(graph.longest, lattice.width)
    tree.add_marginals(lattice.factors, weights, scratch, ScoreTables(*out), log_z)
    return log_z


@pytest.mark.parametrize(("states", "longest"), [(1, 5), (2, 10), (3, 7), (9, 4), (27, 3)])
@pytest.mark.parametrize("spread", [2.0, 15.0, 60.0])
def test_random_forests_equal_enumeration(states, longest, spread):
    random = np.random.default_rng(states)
    forests = [random_forest(random, random.integers(1, longest + 1)) for _ in range(25)]
    lattice = random_lattice(random, forests, states, spread)
    weights, (nodes, edges) = random.normal(size=len(forests)), lattice.zeros()
    log_z = add_tree_marginals(lattice, weights, nodes, edges)
    assert spread > 2 or not np.isnan(log_z).any()
    best, expected_edges = lattice.best_path(), np.zeros(edges.shape)
    for sentence, (begin, end) in enumerate(itertools.pairwise(lattice.graph.starts)):
        true_log_z, true_nodes, true_edges, true_best = enumerated(lattice, sentence)
        assert best[begin:end].tolist() == true_best.tolist()
        if np.isnan(log_z[sentence]):
            assert not nodes[begin:end].any()
            continue
        assert log_z[sentence] == pytest.approx(true_log_z, abs=1e-4)
        np.testing.assert_allclose(nodes[begin:end], weights[sentence] * true_nodes, atol=1e-4)
        expected_edges += weights[sentence] * true_edges
    np.testing.assert_allclose(edges, expected_edges, atol=2e-4)


@pytest.mark.parametrize("spread", [0.01, 3.0])
def test_a_node_with_thousands_of_children_equals_the_closed_form(spread):
    lattice = random_lattice(np.random.default_rng(0), [np.array([-1] + [0] * 5000)], 4, spread)
    node, edge = lattice.node[:, :4].astype(float), lattice.edge[:, :, :4].astype(float)
    up = np.logaddexp.reduce(edge[lattice.graph.edge_class[1:]] + node[1:, None], axis=2)
    root = node[0] + up.sum(axis=0)
    marginals, log_z = lattice.marginals()
    assert log_z[0] == pytest.approx(np.logaddexp.reduce(root), rel=1e-6)
    expected = np.exp(root - np.logaddexp.reduce(root))
    np.testing.assert_allclose(marginals[0, :4], expected, atol=1e-3)
    np.testing.assert_allclose(marginals.sum(axis=1), 1, atol=1e-4)


def test_late_children_can_overturn_early_ones():
    lattice = random_lattice(np.random.default_rng(0), [np.array([-1] + [0] * 201)], 2, 0.0, 1)
    lattice.edge[0, :, :2] = [[5, 0], [0, 5]]
    lattice.node[1:101, 0] = lattice.node[101:, 1] = 5
    one_vote = np.logaddexp(10, 0) - np.logaddexp(5, 5)
    assert lattice.marginals()[0][0, 1] == pytest.approx(1 / (1 + np.exp(-one_vote)), abs=1e-4)


def test_a_very_deep_path_gives_the_chains_marginals():
    path = random_lattice(np.random.default_rng(1), [np.arange(-1, 50_000)], 5)
    as_chain = path.graph._replace(is_chain=True)
    expected, expected_log_z = Lattice(as_chain, path.node, path.edge).marginals()
    nodes, edges = path.zeros()
    assert add_tree_marginals(path, np.ones(1), nodes, edges) == pytest.approx(expected_log_z)
    np.testing.assert_allclose(nodes, expected, atol=1e-4)


@pytest.mark.parametrize(
    ("heads", "message"),
    [
        ("0 4 1", ":4: the parent '4'"),
        ("0 1 _", ":5: the parent '_'"),
        ("-1 0", ":3: the parent '-1'"),
        ("0 99999999999999999999", ":4: the parent '9"),
        ("0 2", ":4: the parents form a cycle (2 -> 2)"),
        ("3 0 4 3", ":5: the parents form a cycle (3 -> 4 -> 3)"),
    ],
)
def test_bad_parents_are_named_with_their_line(heads, message):
    corpus = Corpus.of([[[b"0"]], [[head.encode()] for head in heads.split()]])
    with pytest.raises(DataError) as caught:
        with_parents(corpus, 0)
    assert message in str(caught.value)
