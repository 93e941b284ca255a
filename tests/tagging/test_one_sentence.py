"""The short way through one sentence gives what the way through a Corpus gives."""

import json
import pickle
import random
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest
from feature_dicts import flat
from model_kinds import KINDS, SENTENCES, model_path
from shell import ROOT
from shell import crftool as run

import crftool
from crftool.tagging.sentences import OneSentence

WORDS = ["the", "dog", "big", "sat", "Dogs", "café", "cafe\u0301", "İ", "", "a b", "\0", "1-A"]
MACROS = """U0:%x[-3..3,0]
U1:%prefix[1,%lower[0,0],2]/%shape[-1,0]
U2:%re[0,0,"o"]%x[0,1]
U3:%suffix[0,%re[0,0,"^d.*"],1]
U4:%lower[1,%shape[-1,0]]
U5:%first[0,0,1]
U6:%header[0]
U7:%in[-1..0,%lower[0,0],"list"]%in[0,%re[0,0,"^[a-d].*"],"list"]
U8:%shape[0,%in[0,0,"list"]]
Ubias
B
B1:%shape[0,0]
"""


def random_rows(count):
    rng = random.Random(0)
    lengths = [1, 2, 300, *(rng.randint(1, 9) for _ in range(count))]
    return [[[rng.choice(WORDS), rng.choice("012"), str(t)] for t in range(n)] for n in lengths]


def assert_same(model, sentences, **options):
    assert [model.tag(rows, **options) for rows in sentences] == model.tag_many(
        sentences, **options
    )
    for rows, expected in zip(sentences, model.marginals_many(sentences, **options), strict=True):
        assert flat(model.marginals(rows, **options)) == pytest.approx(flat(expected), abs=1e-5)


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_model(kind, tmp_path, monkeypatch):
    model, sentences = crftool.load(model_path(kind, tmp_path)), random_rows(12)
    assert_same(model, sentences)
    assert_same(model, sentences, cost_factor=0.5, decode="posterior")
    if kind != "tree":  # and it is the short way that was taken
        monkeypatch.setattr(model, "_job", None)
        assert model.tag(sentences[1]) and model.nbest(sentences[1], 2)
        monkeypatch.undo()
    assert pickle.loads(pickle.dumps(model)).tag(sentences[1]) == model.tag_many(sentences)[1]


@pytest.mark.filterwarnings("ignore::crftool.DataWarning")
@pytest.mark.parametrize("template", [MACROS, MACROS.replace("B1", "#"), "ner", "pos", "B\n"])
def test_every_kind_of_macro(template, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "list").write_text("dogs\nbig dog\nthe big dog\ncafé\na b\n", encoding="utf-8")
    rng, sentences = random.Random(1), random_rows(30)
    labelled = [[[*row, rng.choice(["B-X", "I-X", "O"])] for row in rows] for rows in sentences]
    model = crftool.learn(template, labelled, maxiter=5, start_stop=True)
    assert_same(model, sentences)
    assert_same(model, sentences, constrain="bio")


@pytest.mark.parametrize("kind", ["rich", "plain"])
def test_unusual_rows_get_the_same_answers_and_messages(kind, tmp_path, monkeypatch):
    cases = [[], [["dog", 1], ("sat", 1.0)], [[b"dog", "1"]], [["dog", True]], [["\udce9", "1"]]]
    cases += [["dog"], [["dog", "1"], ["sat"]], [["dog", "x"]], [["dog", ["1"]]], "dog", None]
    cases += [[{"dog", "1"}], [["a", "1", *"long sentence"]]]

    def outcome(rows):
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            try:
                return crftool.load(path).tag(rows), [str(one.message) for one in said]
            except crftool.Error as error:
                return str(error)

    path = model_path(kind, tmp_path)
    found = list(map(outcome, cases))
    monkeypatch.setattr(OneSentence, "labels", lambda *_: None)
    monkeypatch.setattr(OneSentence, "decode", lambda *_: None)
    assert found == list(map(outcome, cases))


def test_threads_share_a_model(tmp_path):
    model, sentences = crftool.load(model_path("plain", tmp_path)), random_rows(400)
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(model.tag, sentences)) == model.tag_many(sentences)


def test_spans_are_those_of_jsonl(tmp_path):
    (model := crftool.learn("chunking", ROOT / "data/train.txt")).save(tmp_path / "model")
    rows = [["The", "DT"], ["cafe\u0301", "NN"], ["closed", "VBD"], [".", "."]]
    text = "".join(" ".join(row) + "\n" for row in rows).encode()
    printed = run("tag", "-m", tmp_path / "model", "--format", "jsonl", stdin=text).stdout
    assert model.spans(rows) == json.loads(printed)["spans"] and model.spans([]) == []
    assert [span["text"] for span in model.spans(rows)] == ["The cafe\u0301", "closed"]


def test_weights_give_the_scores(tmp_path):
    model = crftool.load(model_path("seen", tmp_path))
    rows, (features, transitions, others) = (
        [line.split() for line in SENTENCES.split("\n")[:2]],
        model.weights(),
    )

    def score(first, second):
        names = ["U0:the", "U1:_B-1/1"], ["U0:cat", "U1:the/2"]
        own = sum(
            features.get((a, y), 0)
            for y, some in zip((first, second), names, strict=True)
            for a in some
        )
        return own + transitions[first, second] + others.get(("B1:2", first, second), 0)

    (best, p), *rest = model.nbest(rows, 9)
    for path, q in rest:
        assert q / p == pytest.approx(2.718281828 ** (score(*path) - score(*best)), rel=1e-4)
