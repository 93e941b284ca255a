"""Attributes that come with the data: feature dicts, lists of strings, and CRFsuite's files."""

import gc
import gzip
import json
import tracemalloc

import numpy as np
import pytest
from feature_dicts import data_file, flat, sentences
from shell import crftool as run

import crftool
from crftool.corpus.item_lists import collect
from crftool.corpus.options import ReadOptions
from crftool.reading.loader import read_corpus

pytestmark = pytest.mark.filterwarnings("ignore::crftool.DataWarning")
X, Y = sentences()
ROWS = [
    [[item["word"], f"{item['size'] + 0.1:.3f}", label] for item, label in zip(*pair, strict=True)]
    for pair in zip(X, Y, strict=True)
]


def attributes_in(text, tmp_path, **reading):
    (path := tmp_path / "data").write_bytes(text)
    corpus = read_corpus([path], ReadOptions(**{"input": "attributes"} | reading))
    names, rows = (
        corpus.vocabulary,
        map(corpus.items.between, range(99), range(1, corpus.tokens + 1)),
    )
    return np.diff(corpus.starts).tolist(), [
        (corpus.cell(t, 0), {names[i]: v for i, v in zip(ids, [*values] or [1] * 9, strict=False)})
        for t, (_, ids, values) in enumerate(rows)
    ]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"sparse": True, "l1": 0.2},
        {"freq": 6},
        {"start_stop": True, "sparse": True},
        {"order": 2},
        {"family": "memm"},
        {"family": "hrf"},
        {"loss": "marginal"},
        {"beam": 2},
        {"label_parts": "-"},
        {"missing": "B-Y"},
        {"induce": True, "rounds": 2},
        *({"algorithm": name} for name in ("mira", "ap", "pa", "arow", "l2sgd", "cg", "iis-t")),
    ],
    ids=str,
)
def test_they_train_as_the_same_attributes_from_a_template_do(options):
    is_numeric, options = "induce" not in options, options | {"maxiter": 15}
    template = "Ubias\nUw:%x[0,0]\n" + "Un%num[0,1]\n" * is_numeric + "B\n"
    items = [
        [{"Ubias": True, "Uw": word, "Un1": float(size) * is_numeric} for word, size, _ in rows]
        for rows in ROWS
    ]
    ours, expected = crftool.learn(items, Y, **options), crftool.learn(template, ROWS, **options)
    assert ours.weights().features == pytest.approx(expected.weights().features, abs=0.002)
    assert ours.tag_many(items) == expected.tag_many(ROWS) == list(map(ours.tag, items))
    assert flat(ours.marginals(items[1])) == pytest.approx(
        flat(expected.marginals(ROWS[1])), abs=1e-3
    )


def test_a_file_a_generator_and_a_list_give_one_model(tmp_path):
    unique = [[item | {"tags": set(item["tags"])} for item in items] for items in X]
    (path := tmp_path / "data").write_text(data_file(unique, Y), encoding="utf-8")
    models = crftool.learn("attributes", path), crftool.learn(iter(unique), iter(Y))
    assert models[0].weights() == models[1].weights()
    assert models[0].tag_many(iter(unique)) == models[1].tag_many(path)
    assert crftool.learn(X, Y, dev=(X, Y), init=models[0]).tag_many(X) == models[0].tag_many(X)


def test_an_array_is_its_numbers_by_position():
    rng = np.random.default_rng(0)
    arrays = [[rng.normal(len(label), size=3) for label in labels] for labels in Y]
    blocks = [[{"a": "x", "v": {"w": v}, "z": 2} for v in rows] for rows in arrays]
    named = [
        [{"a": "x", **{f"v:w:{i}": n for i, n in enumerate(v)}, "z": 2} for v in rows]
        for rows in arrays
    ]
    model = crftool.learn(blocks, Y)
    assert model.weights() == crftool.learn(named, Y).weights()
    assert model.nbest(blocks[1], 3) == model.nbest(named[1], 3)
    assert ("2", "O") in crftool.learn(map(np.array, arrays), Y).weights().features


def test_a_generator_is_held_as_arrays():
    tracemalloc.start()
    held = collect([{"w": f"word{t}", "p": "N"} for t in range(50)] for _ in range(2000))
    corpus = held.corpus()
    gc.collect()
    size = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert corpus.tokens == 100_000 and size < 75 * corpus.tokens  # a dict alone takes 184


@pytest.mark.parametrize(
    ("sentence", "labels", "message"),
    [
        ([{}, {"a": None}], "AB", "sentence 1, token 1 .*the feature 'a' is None; give a string"),
        ([{"a": {"b": object()}}], "A", "sentence 1, token 0 .*the feature 'a:b' is <object"),
        ([{"a": 10**400}], "A", "sentence 1, token 0 .*'a' has the value inf"),
        ([{"a": np.array([1, np.nan])}], "A", "sentence 1, token 0 .*'a' has the value nan"),
        ([{"a": np.ones((2, 2))}], "A", r"sentence 1, token 0 .*shape \(2, 2\)"),
        ([{"a": np.ones(2)}, {"a": np.ones(3)}], "AB", "sentence 1, token 1 .*has 3 numbers"),
        ([{"a": [0.1, 0.2]}], "A", "sentence 1, token 0 .*0.1 in 'a' cannot name a feature.*NumPy"),
        (["word"], "A", "sentence 1, token 0 .*'word' is not a token's features"),
        ({"a": 1}, "A", "sentence 1 .*cannot be a sentence"),
        ([{}, {}], "A", r"sentence 1, token 1 .*\|x\| = 2, \|y\| = 1"),
        ([{}, {}], ["A", 3], "sentence 1, token 1 .*the label is 3"),
        ([{}], 3, "sentence 1 .*its labels are 3"),
    ],
)
def test_a_mistake_is_named_by_its_sentence_and_token(sentence, labels, message):
    with pytest.raises(crftool.DataError, match=message):
        crftool.learn([X[0], sentence], [Y[0], labels])


def test_dicts_and_columns_are_not_mixed_up():
    model = crftool.learn(X, Y)
    for mistake, message in [
        (lambda: crftool.learn("ner", X), r"crftool.learn\(X, y\)"),
        (lambda: crftool.learn("attributes", ROWS), r"crftool.learn\(X, y\)"),
        (lambda: crftool.learn(X, Y, family="hmm"), "has no lines"),
        (lambda: crftool.learn(X, Y, induce=True), "attributes that have values"),
        (lambda: crftool.learn(X, Y, label_column=1), "no columns"),
        (lambda: crftool.learn(X, Y, delimiter=","), "`delimiter` is for files"),
        (lambda: crftool.learn(X, Y, dev=X), "is a pair"),
        (lambda: crftool.learn([], []), "no sentences"),
        (lambda: model.tag(X[0], known_column=0), "`known_column` is for files"),
        (lambda: model.tag_many(X, known_column=0), "`known_column` is for files"),
        (lambda: model.tag(["bare", "words"]), "token 0 .*not a token's features"),
    ]:
        with pytest.raises(crftool.Error, match=message):
            mistake()


def test_the_data_format(tmp_path):
    text = b"\nA\ta\\:b:2\tc\\\\:-1e1\t\td\\e\tw=New York\tf:\tg:0\t\n:\n \n\n\tx\nB\\:1\t#"
    expected = [
        (b"A", {b"a:b": 2, b"c\\": -10, b"d\\e": 1, b"w=New York": 1, b"f": 1}),
        (b":", {}),
        (b"", {b"x": 1}),
        (b"B:1", {b"#": 1}),
    ]
    for saved in (
        text,
        text.replace(b"\n", b"\r\n"),
        gzip.compress(text),
        text.decode().encode("utf-16"),
    ):
        assert attributes_in(saved, tmp_path) == ([2, 2], expected)
    decomposed = "e\u0301".encode()
    assert attributes_in(b"A\t" + decomposed, tmp_path)[1] == [(b"A", {decomposed: 1})]


@pytest.mark.parametrize(
    ("text", "reading", "message"),
    [
        (b"A\ta\n\nB\tw=http://x\n", {}, r"data:3: in 'w=http://x', .*write \\: for a colon"),
        (b"A\ta\nB\tb:nan\n", {}, "data:2: .*not a number"),
        (b"@weight:2\nA\ta\n", {}, "data:1: crftool cannot weight"),
        (b"He PRP B-NP\n", {}, "data:1: .*has no tab"),
        (b"A\ta\n", {"word_column": 1}, "leave out --word-column"),
    ],
)
def test_a_bad_file(text, reading, message, tmp_path):
    with pytest.raises(crftool.Error, match=message):
        attributes_in(text, tmp_path, **reading)


def test_a_large_file_is_the_same_in_pieces_and_with_late_values(tmp_path):
    (path := tmp_path / "data").write_text("A\tw=a\tb\nB\tc\n\n" * 150_000 + "A\tb:0.5\n")
    items = read_corpus([path], ReadOptions("attributes")).items
    assert items.lengths().tolist() == [2, 1] * 150_000 + [1]
    assert items.values.tolist() == [1] * 450_000 + [0.5]


def test_from_the_shell(tmp_path):
    (tmp_path / "data").write_text(text := data_file(X, Y), encoding="utf-8")

    def say(*words, **more):
        done = run(*words, cwd=tmp_path, **more)
        return (done.stdout + done.stderr).decode()

    assert "read CRFsuite's attributes: 40 sentences" in say("learn", "attributes", "data", "m")
    expected = crftool.load(tmp_path / "m").tag_many(tmp_path / "data")
    pairs = zip(Y, expected, strict=True)
    tagged = "".join("".join(map("{}\t{}\n".format, *pair)) + "\n" for pair in pairs)
    assert say("tag", "-m", "m", stdin=text.encode()) == tagged
    labels = say("tag", "-m", "m", "--format", "labels", "data").encode()
    scores = say("eval", "--json", "--input", "attributes", "--truth", "data", stdin=labels)
    assert json.loads(scores)["f1"] == crftool.evaluate(Y, expected).f1
    assert json.loads(say("check", "--json", "data"))["format"] == "attributes"
    assert say("features", "attributes", stdin=b"A\ta\\:b:2\tc\n") == "A\ta:b=2\tc\n\n"
    assert "the template `attributes`" in say("learn", "ner", "data", "m", status=1)
    assert "knows none of the first attributes" in say("tag", "-m", "m", stdin=b"He\tPRP\n")
    assert "no words" in say("eval", "--train", "data", stdin=tagged.encode(), status=2)
