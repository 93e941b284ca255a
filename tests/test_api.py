"""The Python API, as docs/guides/python.md promises it."""

import inspect
import io
import json
import subprocess
import sys
import unicodedata
from concurrent.futures import ThreadPoolExecutor

import pytest
import shell

import crftool
from crftool.cli.learn import command
from crftool.options import declared
from crftool.training.options import Options

TRAIN, TEST = shell.ROOT / "data/train.txt", shell.ROOT / "data/test.txt"
WORDS = "U:%x[0,0]\nB\n"


def sentences_of(text):
    return [[row.split() for row in rows.splitlines()] for rows in text.strip().split("\n\n")]


@pytest.fixture(scope="module")
def model():
    return crftool.learn("chunking", TRAIN, cost=4.0)


def test_lists_files_and_the_command_give_the_same_model(model, tmp_path, capfd):
    from_lists = crftool.learn("chunking", iter(sentences_of(TRAIN.read_text())), cost=4.0)
    model.save(tmp_path / "ours")
    assert capfd.readouterr() == ("", "")
    shell.crftool("learn", "-c4", "chunking", TRAIN, tmp_path / "theirs")
    assert (tmp_path / "ours").read_bytes() == (tmp_path / "theirs").read_bytes()
    test = sentences_of(TEST.read_text())
    assert from_lists.marginals(test[0]) == model.marginals(test[0])
    tagged = sentences_of(shell.crftool("tag", "-m", tmp_path / "ours", TEST).stdout.decode())
    expected = [[row[-1] for row in rows] for rows in tagged]
    assert crftool.load(tmp_path / "theirs").tag_many(TEST) == expected
    assert model.tag_many(test) == [model.tag(rows) for rows in test] == expected
    assert crftool.evaluate([[row[-1] for row in rows] for rows in test], expected).f1 > 0.85


def test_the_keywords_are_the_long_flags():
    keywords = inspect.signature(crftool.learn).parameters
    flags = {option.name for option in command.params}
    only_flags = {"paths", "textmodel", "convert", "plot", "quiet", "version"}
    assert flags - only_flags == set(keywords) - {"template", "train"}
    assert all(keywords[field.name].default == field.default for field, _ in declared(Options))


def test_marginals_are_the_sums_of_all_labellings(model):
    rows = [["He", "PRP"], ["reckons", "VBZ"]]
    ranked = model.nbest(rows, 10_000)
    assert len(ranked) == len(model.labels) ** 2 and ranked[0][0] == model.tag(rows)
    for t, marginals in enumerate(model.marginals(rows)):
        sums = {name: sum(p for labels, p in ranked if labels[t] == name) for name in model.labels}
        assert marginals == pytest.approx(sums, abs=1e-5)


def test_empty_sentences_keep_their_places(model):
    rows = [["He", "PRP"]]
    assert model.tag_many([[], rows, []]) == [[], ["B-NP"], []]
    assert model.tag([]) == model.marginals([]) == model.tag_many([]) == []


def test_bare_words_numbers_and_accents():
    decomposed = unicodedata.normalize("NFD", "café")
    data = [[[decomposed, "é"], [7, "number"], ["New York", "place"], ["a", "O"], ["b", "O"]]] * 3
    model = crftool.learn("U:%x[0,0]\nB\n", data, cost=100)
    assert model.tag_many([["café"], [decomposed], ["7"], ["New York"]]) == [
        ["é"], ["é"], ["number"], ["place"],
    ]  # fmt: skip


def test_legacy_text_is_converted_when_declared(tmp_path):
    (tmp_path / "train").write_bytes("東京 地\nは O\n\n大阪 地\nも O\n".encode("euc-jp"))
    model = crftool.learn(WORDS, tmp_path / "train", encoding="euc-jp", dev=tmp_path / "train")
    assert model.tag(["大阪", "は"]) == ["地", "O"]


def test_threads_share_a_model(model):
    sentences = sentences_of(TEST.read_text()) * 2

    def work(rows):
        return model.tag(rows, constrain="bio"), model.marginals(rows), model.nbest(rows, 3)

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(work, sentences)) == list(map(work, sentences))


def test_the_log_may_be_a_stream():
    log = io.StringIO()
    crftool.learn(WORDS, TRAIN, maxiter=2, log=log)
    assert [json.loads(line)["iteration"] for line in log.getvalue().splitlines()] == [0, 1, 2]


def test_mistakes_raise_our_errors(model, tmp_path):
    data = tmp_path / "data"
    data.write_text("a X\nb Y\n")
    mistakes = {
        "cannot be a sentence": lambda: model.tag("He reckons"),
        "cannot be a row": lambda: model.tag([{"word": "He"}]),
        "cannot be a cell": lambda: model.tag([["He", None]]),
        "the model reads 2": lambda: model.tag(["He"]),
        "same number": lambda: model.tag([["He", "PRP"], ["is"]]),
        "unknown --decode": lambda: model.tag([["He", "PRP"]], decode="best"),
        "no sentences": lambda: crftool.learn(WORDS, [[]]),
        "as files": lambda: crftool.learn(WORDS, [[["a", "X"]]], scheduler="local"),
        "--cost": lambda: crftool.learn(WORDS, data, cost=-1),
        "also an input": lambda: crftool.learn(WORDS, data, log=data),
        "not be replaced": lambda: model.save(data),
        "not a model": lambda: crftool.load(data),
    }
    for cause, mistake in mistakes.items():
        with pytest.raises(crftool.Error, match=cause):
            mistake()
    assert data.read_text() == "a X\nb Y\n"


def test_importing_the_package_is_light_and_shows_only_public_names():
    code = "import crftool.cli.main, sys; assert 'numpy' not in sys.modules; from crftool import *"
    subprocess.run([sys.executable, "-c", code], env=shell.ENVIRONMENT, check=True)
    assert not hasattr(crftool, "Decoder")


def test_a_peers_model_sees_a_files_exact_bytes(tmp_path):
    template, data, path = tmp_path / "template", tmp_path / "data", tmp_path / "model"
    template.write_text(WORDS)
    data.write_bytes("e\u0301 apart\n\n\u00e9 joined\n\n".encode())
    shell.peer("crf_learn", template, data, path)
    assert crftool.load(path).tag_many(data) == [["apart"], ["joined"]]


def test_a_keyword_of_none_is_its_default_and_an_unknown_one_is_refused():
    assert crftool.learn("chunking", TEST, shrinking_size=None, maxiter=1).labels
    with pytest.raises(TypeError, match="unexpected keyword argument 'costs'"):
        crftool.learn("chunking", TEST, costs=1)
