"""Feature induction: the gain, the search, and the models that come of it."""

import io
import itertools
import json

import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from shell import crftool as run

import crftool
from crftool.features.attributes import Attributes
from crftool.features.conjunctions import as_matrix, matches
from crftool.machine import Pool
from crftool.model.storage import load_model
from crftool.training.induction.search import score_singles
from crftool.training.induction.uncertainty import UncertainTokens

COLUMNS = 6
TESTS = "".join(f"U{name}:%x[0,{column}]\n" for column, name in enumerate("abcdef"))


def planted(seed, sentences=300):
    """The label is Y where columns a, c and e are all 1."""
    bits = np.random.default_rng(seed).integers(2, size=(sentences, 8, COLUMNS))
    return [[[*map(str, row), "NY"[int(row[::2].all())]] for row in rows] for rows in bits]


def accuracy(model, sentences):
    truth = [[row[-1] for row in rows] for rows in sentences]
    return crftool.evaluate(truth, model.tag_many(sentences)).accuracy


def write(path, sentences):
    path.write_text("".join("".join(" ".join(r) + "\n" for r in rows) + "\n" for rows in sentences))
    return path


@pytest.fixture
def learn(tmp_path):
    def induce(template, sentences, **options):
        (tmp_path / "template").write_text(template if "B\n" in template else template + "B\n")
        model = crftool.learn(str(tmp_path / "template"), sentences, induce=True, **options)
        model.save(tmp_path / "model")
        return crftool.load(tmp_path / "model"), load_model(str(tmp_path / "model"))

    return induce


@pytest.mark.parametrize(("variance", "sharpness"), [(10, 1), (1, 4), (0.1, 2), (1000, 3)])
def test_the_gain_equals_a_direct_maximisation_and_the_bounds_lose_nothing(variance, sharpness):
    random = np.random.default_rng(sharpness)
    tokens, labels = 200, 11
    chances = np.zeros((tokens, 16), np.float32)
    chances[:, :labels] = np.exp(random.normal(0, sharpness, (tokens, labels)))
    chances /= chances.sum(axis=1, keepdims=True)
    true = random.integers(labels, size=tokens)
    truth = np.eye(16, dtype=np.float32)[true]
    table = UncertainTokens.of(np.arange(tokens), chances, truth, np.ones(tokens, np.float32)).table
    postings = [np.sort(random.choice(tokens, size, False)) for size in (1, 2, 7, 8, 9, 50, 200)]

    def direct(candidate, label):
        at = postings[candidate]

        def loss(weight):
            boost = weight * (np.arange(16) == label)
            gain = boost[true[at]].sum() - np.log(chances[at].astype(float) @ np.exp(boost)).sum()
            return weight**2 / (2 * variance) - gain

        return -minimize_scalar(loss, bounds=(-30, 30), method="bounded").fun

    expected = {key: direct(*key) for key in itertools.product(range(7), range(labels))}
    for floor in (0.01, 0.5, 3):
        found = score_singles(table, as_matrix(postings), 1 / variance, floor, Pool(2))
        gains = {(int(first), int(column)): gain for gain, _, first, _, column in found}
        wanted = {key: gain for key, gain in expected.items() if gain >= floor}
        assert gains == pytest.approx(wanted, rel=1e-3, abs=1e-4)


def test_matching_agrees_with_sets():
    random = np.random.default_rng(0)
    tokens = [tuple(np.flatnonzero(random.random(12) < 0.8)) for _ in range(700)]
    conjunctions = [tuple(random.choice(12, random.integers(1, 5), False)) for _ in range(400)]
    found = matches(as_matrix(conjunctions), as_matrix(tokens), 12)
    assert [found.ids[a:b].tolist() for a, b in itertools.pairwise(found.starts)] == [
        [i for i, tests in enumerate(conjunctions) if {*tests} <= {*passed}] for passed in tokens
    ]


def test_a_planted_three_way_conjunction_is_found(learn):
    model, inner = learn(TESTS, planted(0), per_round=4, min_gain=2)
    names = inner.node_attributes.names.tolist()
    assert b"Ua:1 & Uc:1 & Ue:1" in names
    assert len(names) < 25
    assert accuracy(model, planted(1)) == 1
    weights = np.count_nonzero(inner.node_weights.values) + np.count_nonzero(
        inner.edge_weights.values
    )
    assert weights == inner.training["features"]


@pytest.mark.parametrize("tree", [False, True])
def test_tests_on_b_lines_join_pairs_of_labels(learn, tree):
    def sentences(seed):
        """A token has its parent's label, unless columns a and b are both 1."""
        random, result = np.random.default_rng(seed), []
        for _ in range(200):
            rows = [["root", "root", "0", "0"]]
            for t in range(1, 7):
                parent, (a, b) = random.integers(t) if tree else t - 1, random.integers(2, size=2)
                rows.append([str(a), str(b), str(parent + 1), str(int(rows[parent][3]) ^ (a & b))])
            result.append(rows)
        return result

    options = {"parent_column": 2} if tree else {}
    model, inner = learn("U:%x[0,0]\nB\nBa:%x[0,0]\nBb:%x[0,1]\n", sentences(0), **options)
    assert b"Ba:1 & Bb:1" in inner.edge_attributes.names.tolist()
    assert accuracy(model, sentences(1)) == 1


def test_the_model_does_not_depend_on_the_threads(learn):
    arrays = []
    for thread in (1, 3):
        inner = learn(TESTS, planted(2), thread=thread, per_round=10, rounds=4)[1]
        arrays.append((inner.node_attributes.names.tolist(), inner.node_weights.values.tolist()))
    assert arrays[0] == arrays[1]


def test_held_out_data_stop_the_rounds(learn):
    log = io.StringIO()
    options = {"per_round": 2, "rounds": 50, "min_gain": 0, "patience": 2}
    inner = learn(TESTS, planted(0), dev=planted(1), log=log, **options)[1]
    lines = map(json.loads, log.getvalue().splitlines())
    scores = [line["dev"] for line in lines if line["run"] == 1]
    assert inner.training["rounds"] == np.argmax(scores) + 1 == len(scores) - 2


def test_freq_applies_to_conjunctions(learn):
    inner = learn(TESTS, planted(0), freq=500, rounds=3)[1]
    assert inner.node_attributes.members.lengths().max() == 2  # three tests hold at about 300


def test_a_test_that_many_lines_give_counts_once(learn):
    data = [[["a", "A"], ["b", "B"]] * 2]
    once, often = (learn("U:%x[0,0]\n" * n, data)[1].node_attributes.gains.copy() for n in (1, 20))
    assert once.tolist() == often.tolist()


def test_what_cannot_be_induced_is_refused(learn):
    with pytest.raises(crftool.Error, match="bins"):
        learn("U:%num[0,0]\n", planted(0, 5))
    with pytest.raises(crftool.Error, match="lower --min-gain"):
        learn(TESTS, planted(0, 5), min_gain=1000)


@pytest.mark.parametrize(
    ("name", "at", "value"),
    [("members", 0, -1), ("members", 0, 99), ("member_starts", 1, 0), ("member_starts", -1, 9999)],
)
def test_malformed_conjunctions_are_refused(learn, name, at, value):
    stored = learn(TESTS, planted(0, 30), rounds=1)[1].node_attributes.to_arrays()
    arrays = {key: array.copy() for key, array in stored.items()}
    arrays[name][at] = value
    with pytest.raises(ValueError, match="conjunctions"):
        Attributes.from_arrays(arrays)


def test_from_the_shell(tmp_path):
    (tmp_path / "t").write_text(TESTS + "B\n")
    train, model = write(tmp_path / "train", planted(0)), tmp_path / "model"
    run("learn", "--induce", "--per-round", 4, "--min-gain", 2, tmp_path / "t", train, model)
    tagged = run("tag", "-m", model, stdin=write(tmp_path / "test", planted(1)).read_bytes()).stdout
    assert all(row[-1] == row[-2] for row in map(bytes.split, tagged.splitlines()) if row)
    listing = run("inspect", model).stdout
    assert b"Ua:1 & Uc:1 & Ue:1" in listing
    assert b"gain" in listing


@pytest.mark.parametrize("template", ["atoms", "atoms-chunking", "atoms-ner"])
def test_the_bundled_atoms_carry_a_word_list_to_unseen_words(tmp_path, template):
    def sentence(word, label):
        return [["on", "T", "C", "O"], [word, "T", "C", label]]

    days = [sentence(word, "DAY") for word in ("Monday", "Tuesday", "Friday", "Sunday")]
    others = [sentence(word, "O") for word in ("Holiday", "Birthday", "Payday", "Doomsday")]
    train = write(tmp_path / "train", [[["-DOCSTART-", "T", "C", "O"]], *(days + others) * 3])
    model = crftool.learn(template, train, induce=True)
    assert model.tag(sentence("Thursday", "?")) == ["O", "DAY"]
    assert model.tag(sentence("Workday", "?")) == ["O", "O"]
