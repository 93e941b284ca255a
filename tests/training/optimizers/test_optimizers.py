"""The default optimiser against SciPy's, on an objective written without crftool."""

import json
import re

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import logsumexp
from shell import ROOT, crftool

LABELS, WORDS, LENGTH = 3, 12, 6
SAMPLE = ROOT / "data/train.txt"


def last_objective(output):
    return float(re.findall(rb"obj=([\d.]+)", output)[-1])


def likelihood(weights, words, labels, edge_words):
    """The loss and gradient of U:word, a duplicate of it, and B or B:word, in log space."""
    node, duplicate, edge = np.split(weights, [WORDS * LABELS, 2 * WORDS * LABELS])
    kinds = words if edge_words else 0 * words
    unary = (node + duplicate).reshape(WORDS, LABELS)[words]
    pair = edge.reshape(-1, LABELS, LABELS)[kinds] + unary[:, :, None, :]
    alpha, beta = np.zeros((2, *unary.shape))
    alpha[:, 0] = unary[:, 0]
    for t in range(1, LENGTH):
        alpha[:, t] = logsumexp(alpha[:, t - 1, :, None] + pair[:, t], axis=1)
        beta[:, -t - 1] = logsumexp(pair[:, -t] + beta[:, -t, None, :], axis=2)
    log_z = logsumexp(alpha[:, -1], axis=1)[:, None, None]
    truth = np.eye(LABELS)[labels]
    true_pairs = truth[:, :-1, :, None] * truth[:, 1:, None, :]
    pairs = np.exp(alpha[:, :-1, :, None] + pair[:, 1:] + beta[:, 1:, None, :] - log_z[..., None])
    by_node, by_edge = np.zeros((WORDS, LABELS)), np.zeros((WORDS, LABELS, LABELS))
    np.add.at(by_node, words, np.exp(alpha + beta - log_z) - truth)
    np.add.at(by_edge, kinds[:, 1:], pairs - true_pairs)
    score = (unary[:, 0] * truth[:, 0]).sum() + (pair[:, 1:] * true_pairs).sum()
    return log_z.sum() - score, np.concatenate([by_node.ravel(), by_node.ravel(), by_edge.ravel()])


PRIORS = [
    ([], 1, 0),
    (["-c", 30], 30, 0),
    (["-c", 0.02], 0.02, 0),
    (["-a", "CRF-L1", "-c", 2], np.inf, 0.5),
    (["--l1", 0.7, "-c", 4], 4, 0.7),
]
SMALL = [(*prior, edge_words, 80) for prior in PRIORS for edge_words in (False, True)]
ASCENDED = [(*PRIORS[0], True, 700), (*PRIORS[-1], False, 700)]


@pytest.mark.parametrize(("flags", "variance", "l1", "edge_words", "count"), SMALL + ASCENDED)
def test_the_optimum_is_scipys(tmp_path, flags, variance, l1, edge_words, count):
    random = np.random.default_rng(0)
    labels = np.cumsum(random.random((count, LENGTH)) < 0.3, axis=1) % LABELS
    words = (3 * labels + random.integers(0, 7, labels.shape)) % WORDS
    sentences = (map("w{} {}\n".format, *pair) for pair in zip(words, labels, strict=True))
    (tmp_path / "train").write_text("\n".join(map("".join, sentences)))
    (tmp_path / "template").write_text(f"U1:%x[0,0]\nU2:%x[0,0]\nB{':%x[0,0]' * edge_words}\n")
    done = crftool("learn", "-e1e-9", *flags, "template", "train", "model", cwd=tmp_path)

    def objective(parts):  # w = positive - negative makes the L1 norm smooth
        weights = np.subtract(*np.split(parts, 2))
        loss, gradient = likelihood(weights, words, labels, edge_words)
        gradient += weights / variance
        value = loss + weights @ weights / (2 * variance) + l1 * parts.sum()
        return value, np.concatenate([gradient, -gradient]) + l1

    size = 2 * WORDS * LABELS * (2 + LABELS)
    best = minimize(
        objective, np.zeros(size), jac=True, bounds=[(0, None)] * size, method="L-BFGS-B", tol=1e-12
    )
    assert last_objective(done.stdout) == pytest.approx(best.fun, rel=2e-5)


@pytest.mark.parametrize("flags", [[], ["-a", "CRF-L1"], ["--order", 2, "-m", 5]], ids=str)
def test_the_model_does_not_depend_on_the_threads(tmp_path, flags):
    (tmp_path / "train").write_text(4 * (SAMPLE.read_text() + "\n"))  # several blocks
    for threads in (1, 2, 5):
        crftool("learn", "-p", threads, *flags, "chunking", "train", threads, cwd=tmp_path)
    assert len({(tmp_path / name).read_bytes() for name in "125"}) == 1


def test_conll2000_with_default_settings(tmp_path, corpora):
    template, model = corpora("crfpp-examples/chunking/template"), tmp_path / "model"
    log = crftool("learn", template, corpora("conll2000/train.txt"), model).stdout
    assert re.search(rb"Number of features: +7448606\n", log)
    assert 7705 < last_objective(log) <= 7713.9
    tagged = crftool("tag", "-m", model, corpora("conll2000/test.txt")).stdout
    assert json.loads(crftool("eval", "--json", stdin=tagged).stdout)["f1"] >= 0.937


def test_large_feature_values_do_not_stop_it_short(tmp_path):
    random = np.random.default_rng(0)
    labels = random.integers(0, LABELS, 3000)
    words, numbers = labels + random.integers(0, 9, 3000), random.normal(labels - 1, 1)
    (tmp_path / "template").write_text("U0:%x[0,0]\nU1:%x[-1,0]\nUn:%num[0,1]\nB\n")
    found = []
    for scale, flags in ((10, ["-e1e-9"]), (10_000, [])):  # the prior hardly tells these apart
        rows = map("w{} {:.3f} {}\n".format, words, scale * numbers, labels)
        text = "".join(row + "\n" * (i % 10 == 9) for i, row in enumerate(rows))
        (tmp_path / "train").write_text(text)
        done = crftool("learn", *flags, "template", "train", "model", cwd=tmp_path)
        found.append(last_objective(done.stdout))
    assert found[1] == pytest.approx(found[0], rel=2e-3)
