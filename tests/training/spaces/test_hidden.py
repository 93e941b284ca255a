"""Hidden random fields, against their definition and on the memory task."""

import itertools
from collections import Counter

import numpy as np
import pytest
from shell import crftool as run

import crftool
from crftool.errors import UsageError
from crftool.model.storage import load_model
from crftool.training.spaces.hidden import hidden_space
from experiments import memory
from experiments.common import write_sentences
from experiments.labelled import column, mistakes


@pytest.fixture(scope="module")
def task(tmp_path_factory):
    template, random = tmp_path_factory.mktemp("memory") / "template", np.random.default_rng(1)
    template.write_text(memory.TEMPLATE)
    return template, memory.generate(random, 100), memory.generate(random, 300)


def by_definition(model, seen, hidden, links):
    """p(labels, hidden values) for every pair of sequences, from the saved weights."""
    labels = len(model.labels)
    node = dict(
        zip(model.node_attributes.names.tolist(), model.node_weights.to_dense(), strict=True)
    )
    edge = dict(
        zip(model.edge_attributes.names.tolist(), model.edge_weights.to_dense(), strict=True)
    )
    weights = {}
    for ys in itertools.product(range(labels), repeat=len(seen)):
        for hs in itertools.product(range(hidden), repeat=len(seen)):
            score = 0.0
            for t, x in enumerate(seen):
                score += float(node[f"U:{x}".encode()][ys[t] * hidden + hs[t]])
                if t:
                    row = edge[f"B:{x}".encode()].astype(float)
                    assert len(row) == hidden**2 + links * labels**2
                    score += row[hs[t - 1] * hidden + hs[t]]
                    score += row[hidden**2 + ys[t - 1] * labels + ys[t]] if links else 0
            weights["".join(map(str, ys)), hs] = np.exp(score)
    total = sum(weights.values())
    return {key: weight / total for key, weight in weights.items()}


@pytest.mark.parametrize(("hidden", "links"), [(2, False), (3, True)])
def test_tagging_sums_the_hidden_values_out(task, tmp_path, hidden, links):
    template, train, _ = task
    data, file, seen = write_sentences(tmp_path / "train", train[:10]), tmp_path / "model", "IRI"
    flags = ["--family", "hrf", "--hidden", hidden, *["--label-links"] * links]
    run("learn", *flags, "--restarts", 3, "-m", 8, template, data, file)
    joint, model = by_definition(load_model(str(file)), seen, hidden, links), crftool.load(file)
    expected = [Counter() for _ in seen]
    for (labels, _), probability in joint.items():
        for sums, label in zip(expected, labels, strict=True):
            sums[label] += probability
    for found, sums in zip(model.marginals(list(seen)), expected, strict=True):
        assert found == pytest.approx(dict(sums), abs=1e-5)
    likeliest = [sums.most_common(1)[0][0] for sums in expected]
    assert model.tag(list(seen), decode="posterior") == likeliest
    assert "".join(model.tag(list(seen), decode="viterbi")) == max(joint, key=joint.get)[0]


def test_a_seed_fixes_the_model_whatever_the_threads(task, tmp_path):
    template, train, _ = task

    def weights(seed, thread):
        model = crftool.learn(template, train, family="hrf", seed=seed, thread=thread, maxiter=5)
        model.save(tmp_path / "model")
        return load_model(str(tmp_path / "model")).node_weights.to_dense().tolist()

    assert weights(1, 1) == weights(1, 2) != weights(2, 1)


def test_the_marginal_loss_spends_one_bit_on_what_lowers_the_error(task):
    template, train, test = task
    lowest = (column(test, 0) == "I").mean() / 2

    def excess(**settings):
        return mistakes(crftool.learn(template, train, cost=10, **settings), test).mean() - lowest

    assert excess(family="hrf", hidden=2, loss="marginal") < 0.02
    assert excess(family="hrf", hidden=2, restarts=3) > 0.05
    assert excess() > 0.05


def test_too_many_states_are_refused():
    with pytest.raises(UsageError, match="fewer hidden values"):
        hidden_space(100, 100, label_links=False)
