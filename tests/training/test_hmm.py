"""The HMM, against probabilities worked out from counts with dictionaries."""

import itertools
import json
import math
from collections import Counter

import pytest
from shell import crftool
from small_problems import probabilities, random_sentences, train

from crftool import Error

LABELS = "ABC"
# Too few sentences to hold any out, so the smoothing is the default: rare 1, added 0.1.
SENTENCES = [*random_sentences(3, count=8), [["once", "0", "0", "B"], ["twice", "0", "0", "C"]]]


def emission(seen):
    """p(value | label) from (value, label) pairs; a value of None is "other"."""
    pairs, labels = Counter(seen), Counter(label for _, label in seen)
    values = Counter(value for value, _ in seen if value is not None)
    rare = Counter(label for value, label in seen if values.get(value) == 1)

    def probability(value, label):
        added = 0.1 * (rare[label] + 1 / 3) / (rare.total() + 1)
        count = pairs[value, label] if value in values else pairs[None, label] + rare[label]
        return (count + added) / (labels[label] + rare[label] + added * (len(values) + 1))

    for label in LABELS:
        assert sum(probability(value, label) for value in [*values, None]) == pytest.approx(1)
    return probability


def joint(words, labels, stops):
    rows = [row for rows in SENTENCES for row in rows]
    word = emission([(row[0], row[-1]) for row in rows])
    letter = emission([("c" if "c" in row[0] else None, row[-1]) for row in rows])
    paths = ["^" + "".join(row[-1] for row in rows) + "$" for rows in SENTENCES]
    steps = Counter(pair for path in paths for pair in itertools.pairwise(path))
    p = math.prod(
        word(x, y) * letter("c" if "c" in x else None, y)
        for x, y in zip(words, labels, strict=True)
    )
    for a, b in itertools.pairwise(["^", *labels, *"$" * stops]):
        successors = LABELS + "$" * (stops and a != "^")
        p *= (steps[a, b] + 0.1) / sum(steps[a, c] + 0.1 for c in successors)
    return p


@pytest.mark.parametrize("edges", ["", "B\n", "B\nB\nB2\n"])
@pytest.mark.parametrize("stops", [False, True])
def test_probabilities_equal_enumeration(tmp_path, stops, edges):
    template = 'U0:%x[0,0]\nU1:%re[0,0,"c"]\n' + edges
    model, objectives = train(tmp_path, SENTENCES, template, family="hmm", start_stop=stops)
    for words in (["a"], ["c", "new", "once", "b"]):
        paths = list(itertools.product(LABELS, repeat=len(words)))
        weights = [joint(words, path, stops) for path in paths]
        expected = {path: p / sum(weights) for path, p in zip(paths, weights, strict=True)}
        assert probabilities(model, [[word] for word in words]) == pytest.approx(expected, abs=1e-5)
    likelihoods = [joint([r[0] for r in rows], [r[-1] for r in rows], stops) for rows in SENTENCES]
    assert objectives == pytest.approx([-sum(map(math.log, likelihoods))], rel=1e-5)


def test_lines_that_share_weights_share_a_distribution(tmp_path):
    model, _ = train(tmp_path, [[["x", "y", "A"]], [["y", "y", "B"]]], "U%x[0,0]\nU%x[0,1]\n",
                     family="hmm")  # fmt: skip
    # x is rare, and shows A: so A gets 3/4 of the added count of 0.1, and B 1/4.
    a, b = 1.075 / (2 + 1 + 3 * 0.075), 2.025 / (2 + 3 * 0.025)
    assert model.marginals([["y", "y"]])[0]["A"] == pytest.approx(a * a / (a * a + b * b), rel=1e-5)


def test_unseen_words_get_the_label_of_rare_ones(tmp_path):
    """Smoothing that treats labels alike would give them to the label with the fewest tokens."""
    lines = [f"the D\n\nthe D\n\nword{i} N\n\n" for i in range(40)]
    (tmp_path / "train").write_text("oh X\n\n" * 4 + "".join(lines))
    (tmp_path / "template").write_text("U:%x[0,0]\nB\n")
    crftool("learn", "--family", "hmm", "template", "train", "model", cwd=tmp_path)
    tagged = crftool("tag", "-m", "model", cwd=tmp_path, stdin=b"new\n\nthe\n\noh\n").stdout
    assert tagged.split() == [b"new", b"N", b"the", b"D", b"oh", b"X"]
    assert "smoothing" in json.dumps(
        json.loads(crftool("inspect", "--json", "model", cwd=tmp_path).stdout)
    )


def test_values_below_the_frequency_count_as_unseen(tmp_path):
    model, _ = train(tmp_path, SENTENCES, "U:%x[0,0]\nB\n", family="hmm", freq=2)
    assert model.marginals([["once"]]) == model.marginals([["new"]])


@pytest.mark.filterwarnings("ignore:.*nothing to learn")
def test_sentences_of_one_token_and_one_label(tmp_path):
    model, _ = train(tmp_path, [[["x", "A"]]] * 12, "U:%x[0,0]\nB\n", family="hmm")
    assert model.tag([["y"], ["x"]]) == ["A", "A"]


@pytest.mark.parametrize("line", ["B:%x[0,0]", "U:%num[0,1]"])
def test_lines_that_an_hmm_cannot_emit_are_refused(tmp_path, line):
    with pytest.raises(Error, match=r"template:2: .*an HMM"):
        train(tmp_path, SENTENCES, f"U0:%x[0,0]\n{line}\n", family="hmm")
