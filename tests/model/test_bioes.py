"""Training in BIOES, with everything that a user sees in the data's own scheme."""

import itertools
import json
import random

import numpy as np
import pytest
from shell import crftool as run

import crftool
from crftool.corpus.fit_scheme import schemes_of
from crftool.model.bioes import bioes_space

LINES = "U0:%x[0,0]\nU1:%x[-1,0]\nB\n"
TEMPLATE = "#: bioes\n" + LINES
LABELS = ["B-X", "B-Y", "I-X", "I-Y", "O"]


def spelt(chunks, scheme):
    """The labels of a list of (type or None, length)."""
    labels, before = [], None
    for kind, length in chunks:
        letters = "I" * length
        if scheme == "BIOES":
            letters = "S" if length == 1 else "B" + "I" * (length - 2) + "E"
        elif scheme == "IOB2" or kind == before:
            letters = "B" + letters[1:]
        labels += [f"{letter}-{kind}" if kind else "O" for letter in letters]
        before = kind
    return labels


def chunkings(tokens):
    if not tokens:
        yield []
    for first in [(None, 1), *itertools.product("XY", range(1, tokens + 1))][: tokens * 9]:
        yield from ([first, *rest] for rest in chunkings(tokens - first[1]))


def sentences(scheme, count=80):
    draw, found = random.Random(0), []
    for _ in range(count):
        chunks = draw.choice(list(chunkings(draw.randint(1, 4))))
        words = [draw.choice([unit, unit, unit, "w"]) for unit in spelt(chunks, "BIOES")]
        found.append(list(map(list, zip(words, spelt(chunks, scheme), strict=True))))
    return found


@pytest.fixture(scope="module", params=["IOB1", "IOB2"])
def trained(request):
    return request.param, crftool.learn(TEMPLATE, sentences(request.param), eta=1e-8)


def enumerated(model, words, scheme):
    """Each well-formed labelling's probability, from the weights by their BIOES names."""
    weights, found = model.weights(), {}
    for chunks in chunkings(len(words)):
        units = spelt(chunks, "BIOES")
        score = sum(weights.transitions.get(pair, 0) for pair in itertools.pairwise(units))
        for word, before, unit in zip(words, ["_B-1", *words], units, strict=False):
            score += sum(weights.features.get((a, unit), 0) for a in (f"U0:{word}", f"U1:{before}"))
        found[tuple(spelt(chunks, scheme))] = np.exp(score)
    return {labels: mass / sum(found.values()) for labels, mass in found.items()}


@pytest.mark.parametrize("words", [["w"], ["w", "E-X", "w"], ["S-Y", "w", "B-X", "new"]])
def test_probabilities_are_those_of_the_well_formed_labellings(trained, words):
    scheme, model = trained
    expected = enumerated(model, words, scheme)
    assert model.labels == tuple(LABELS)
    ranked = model.nbest(words, 1000)
    assert len(ranked) == len(expected)
    assert {tuple(labels): p for labels, p in ranked} == pytest.approx(expected, abs=1e-5)
    best = list(max(expected, key=expected.get))
    assert model.tag(words) == model.tag_many([words])[0] == ranked[0][0] == best
    assert model.tag(words, constrain="bio") == best
    for token, found in enumerate(model.marginals(words)):
        sums = {y: sum(p for ys, p in expected.items() if ys[token] == y) for y in LABELS}
        assert found == pytest.approx(sums, abs=1e-5)


def test_the_weights_are_the_optimum_of_that_model(trained):
    scheme, model = trained
    weights = model.weights()
    squares = sum(w * w for w in [*weights.features.values(), *weights.transitions.values()])
    loss, slope = 0, weights.features["U0:w", "S-X"]
    for rows in sentences(scheme):
        words, labels = zip(*rows, strict=True)
        chances = enumerated(model, list(words), scheme)
        loss -= np.log(chances[labels])
        for chunks in chunkings(len(words)):
            own = tuple(spelt(chunks, scheme))
            count = list(zip(words, spelt(chunks, "BIOES"), strict=True)).count(("w", "S-X"))
            slope += count * (chances[own] - (own == labels))
    assert model._model.training["objective"] == pytest.approx(loss + squares / 2, rel=1e-5)
    assert abs(slope) < 0.01


def test_the_command_prints_the_probability_of_the_labels(trained, tmp_path):
    scheme, model = trained
    model.save(tmp_path / "m")
    lines = run("tag", "-v1", "-m", tmp_path / "m", stdin=b"w\nw\nw\n").stdout.decode().split("\n")
    expected = enumerated(model, ["w"] * 3, scheme)
    assert float(lines[0][2:]) == pytest.approx(max(expected.values()), abs=1e-5)
    facts = json.loads(run("inspect", "--json", tmp_path / "m").stdout)
    assert facts["labels"] == LABELS and len(facts["bioes"]) == 9


def test_a_span_has_the_probability_of_its_chunk(trained):
    scheme, model = trained
    chances = enumerated(model, words := ["B-X", "E-X", "w"], scheme)
    same = [chunks for chunks in chunkings(3) if chunks[0] == ("X", 2)]
    expected = sum(chances[tuple(spelt(chunks, scheme))] for chunks in same)
    assert model.spans(words)[0]["confidence"] == pytest.approx(expected, abs=1e-4)


def test_a_chunk_that_opens_with_the_wrong_letter_is_still_learnt_and_kept(trained):
    scheme, model = trained
    right, wrong = ("I-X", "B-X") if scheme == "IOB1" else ("B-X", "I-X")
    data = [[*sentences(scheme), [["O", "O"], ["S-X", label]]] for label in (right, wrong)]
    assert crftool.learn(TEMPLATE, data[0]).weights() == crftool.learn(TEMPLATE, data[1]).weights()
    known = {"known_column": 1, "missing": "?"}
    assert model.tag([["O", "O"], ["w", wrong], ["O", "?"]], **known) == ["O", wrong, "O"]
    assert model.tag([["O", "?"], ["w", wrong]], **known)[0] in ("B-X", "I-X")
    assert model.marginals([["w", wrong]], **known)[0][wrong] == pytest.approx(1)


@pytest.mark.filterwarnings("ignore:training stopped")
def test_training_goes_on_from_either_kind_of_model(trained):
    scheme, model = trained
    data, fewer = sentences(scheme), [s for s in sentences(scheme) if "-X" not in str(s)]
    assert crftool.learn(TEMPLATE, data, init=model, maxiter=0).weights() == model.weights()
    part = crftool.learn(TEMPLATE, fewer, init=model, maxiter=0).weights().features
    assert part["U0:w", "S-Y"] == model.weights().features["U0:w", "S-Y"]
    plain = crftool.learn(LINES, data, init=model, eta=1e-8)
    again = crftool.learn(TEMPLATE, data, init=plain, eta=1e-8)
    assert again.marginals(["w"])[0] == pytest.approx(model.marginals(["w"])[0], abs=1e-3)


@pytest.mark.parametrize(
    "options",
    [{"order": 2}, {"algorithm": "pa"}, {"family": "memm"}, {"missing": "I-Y"}, {"beam": 3}],
    ids=str,
)
def test_other_methods_learn_the_labels_as_they_are(options):
    asked, plain = (crftool.learn(t, sentences("IOB2"), **options) for t in (TEMPLATE, LINES))
    assert asked.weights() == plain.weights()


def test_sparse_weights_are_for_the_units_seen():
    features = crftool.learn(TEMPLATE, sentences("IOB2"), sparse=True).weights().features
    assert [unit for attribute, unit in features if attribute == "U0:E-X"] == ["E-X"]


@pytest.mark.parametrize(
    ("labels", "scheme", "states"),
    [
        ("B-X O", "IOB2", 2),
        ("I-X O", "IOB1", 5),
        ("X-B X-I other", "IOB2", 5),
        ("B-X I-X I-Y O", "IOB1", 11),
        ("B I", "IOB2", 4),
        ("B-X I-X I-Y O", "IOB2", None),
        ("B-X E-X O", "BIOES", None),
        ("NOUN VERB", None, None),
        (" ".join(f"B-{n}" for n in range(25)), "IOB2", None),
    ],
)
def test_which_labels_suit(labels, scheme, states):
    [found] = schemes_of(names := labels.encode().split())
    space = bioes_space(names, found._replace(name=scheme or "tokens"))
    assert (space and space.states) == states
    assert not space or space.edge_columns == space.node_columns**2  # as --init takes for granted
