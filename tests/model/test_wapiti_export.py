"""A model that is written for Wapiti labels the same there, or is refused."""

import random
import unicodedata

import pytest
from shell import crftool as run
from test_wapiti import as_text, libwapiti, wapiti_model
from wapiti_patterns import random_patterns, random_sentences

import crftool

pytestmark = pytest.mark.filterwarnings("ignore::crftool.errors.DataWarning")

CRFPP = "U0:%x[-5..5,0]\nU1:%x[0,0]/%x[1,1]\nU a b:%x[0,1]\nB\nB1:%x[-1,1]\n"


def labelled(rng, count=60):
    sentences = random_sentences(rng, count, 2)
    return [[[*row, rng.choice("XYZ")] for row in rows] for rows in sentences]


def assert_same_in_wapiti(model, sentences, path):
    model.save(path, to="wapiti")
    expected = model.tag_many(sentences)
    assert libwapiti({"model": str(path)}, list(map(as_text, sentences))) == expected
    assert crftool.load(path).tag_many(sentences) == expected


@pytest.mark.parametrize("seed", range(8))
def test_random_patterns_trained_here(seed, tmp_path):
    rng = random.Random(seed)
    options = [{}, {"family": "memm"}, {"sparse": True}, {"start_stop": True}][seed % 4]
    model = crftool.learn(random_patterns(rng, 2), (data := labelled(rng))[:40], **options)
    assert_same_in_wapiti(model, data, tmp_path / "m")


@pytest.mark.parametrize("options", [{}, {"start_stop": True}, {"l1": 0.01}])
def test_a_crfpp_template_is_translated(options, tmp_path):
    data = labelled(random.Random(0))
    assert_same_in_wapiti(crftool.learn(CRFPP, data[:40], **options), data, tmp_path / "m")


def test_a_bundled_template_is_written_with_the_columns_that_it_read(tmp_path):
    data = [[[n, *row] for n, row in enumerate(rows, 1)] for rows in labelled(random.Random(0))]
    data = [[list(map(str, row)) for row in rows] for rows in data]
    model = crftool.learn("chunking", data[:40], word_column=1)
    model.save(tmp_path / "m", to="wapiti")
    assert libwapiti({"model": str(tmp_path / "m")}, list(map(as_text, data))) == model.tag_many(
        data
    )
    model.save(tmp_path / "text", to="crfpp-text")
    assert crftool.load(tmp_path / "text").tag_many(data) == model.tag_many(data)


@pytest.mark.parametrize("kind", ["crf", "memm", "maxent", "patternless"])
def test_wapitis_own_models_go_there_and_back(kind, tmp_path):
    rng = random.Random(3)
    data = random_sentences(rng, 40, 2, starts="ub*")
    options = {} if kind == "patternless" else {"type": kind}
    wapiti_model(
        tmp_path / "theirs", rng, random_patterns(rng, 2) if options else None, data, **options
    )
    crftool.load(tmp_path / "theirs").save(tmp_path / "ours")
    assert_same_in_wapiti(crftool.load(tmp_path / "ours"), data, tmp_path / "back")
    assert (tmp_path / "back").read_bytes()[:7] == (tmp_path / "theirs").read_bytes()[:7]


@pytest.mark.parametrize(
    ("template", "options", "word", "reason"),
    [
        ("ner", {}, "a", "uses %lower"),
        ("U:%x[-6,0]\nB\n", {}, "a", "--dialect wapiti"),
        ("U#:%x[0,0]\nB\n", {}, "a", "holds #"),
        ("U:%x[0,0]\nB\n", {"order": 2}, "a", "--order 2"),
        ("U:%x[0,0]\nB\n", {"family": "hmm"}, "a", "family"),
        ("U:%x[0,0]\nB\n", {}, "a b", "holds a space"),
        ("U:%x[-1,0]\nB\n", {}, "_x-1", "would both be"),
        ("u:%X[0,0]\nb\n", {}, "e\u0301", "decomposed"),
    ],
)
def test_what_wapiti_cannot_express_is_refused(template, options, word, reason, tmp_path):
    model = crftool.learn(template, [[[word, "X"], ["c", "Y"]]], **options)
    with pytest.raises(crftool.ModelError, match=f"Wapiti cannot express .*{reason}"):
        model.save(tmp_path / "m", to="wapiti")
    assert not (tmp_path / "m").exists()


def test_accents_are_written_as_they_were_trained_on(tmp_path):
    words = [unicodedata.normalize("NFD", word) for word in ("Zoé", "thé", "où")]
    rows = list(map(list, zip(words, "XYZ", strict=True)))
    model = crftool.learn("U:%x[0,0]\n", [rows])
    model.save(tmp_path / "m", to="wapiti")
    assert libwapiti({"model": str(tmp_path / "m")}, ["\n".join(words)]) == [list("XYZ")]
    mixed = crftool.learn("U:%x[0,0]\n", [[*rows, ["café", "X"]]])
    for to in ("wapiti", "crfpp-text"):
        with pytest.raises(crftool.ModelError, match="some accents composed and some not"):
            mixed.save(tmp_path / "m", to=to)


def test_training_goes_on_from_a_wapiti_model_in_its_dialect(tmp_path):
    data, patterns = labelled(random.Random(0)), "U0:%x[-1,0]\nB\n"
    libwapiti({"patterns": patterns, "maxiter": 20}, list(map(as_text, data)), str(tmp_path / "w"))
    (tmp_path / "patterns").write_text(patterns)
    (tmp_path / "data").write_text("\n\n".join(map(as_text, data)))
    run("learn", "--init", "w", "-m0", "patterns", "data", "m", cwd=tmp_path)
    ours, theirs = (crftool.load(tmp_path / name).marginals(data[0]) for name in "mw")
    assert ours == [pytest.approx(token, abs=1e-5) for token in theirs]
    assert b"in crftool's format" in run("convert", "m", "m.wapiti", cwd=tmp_path).stderr
    assert not run("convert", "--to", "wapiti", "m", "m.wapiti", cwd=tmp_path).stderr
    assert (tmp_path / "m.wapiti").read_bytes().startswith(b"#mdl#2#")
