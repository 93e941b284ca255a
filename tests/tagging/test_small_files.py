"""Small files share a batch, and give what each gives alone."""

import os
import random
import threading

import pytest
from shell import ROOT

import crftool
from crftool.corpus.options import ReadOptions
from crftool.errors import DataError, collecting_warnings
from crftool.tagging import small_files
from crftool.tagging.decoder import DecodeOptions
from crftool.tagging.files import FileTagger, OutputOptions

WORDS = ["Brixt", "Olam", "Lagos", "in", "joined", "Zoë", ".", "Maria", "said"]
LINES = ["", "", "-DOCSTART- O\n", "-DOCSTART- O", "# sent_id = 4", "# newdoc"]


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    """Its documents are marked, so that it reads earlier mentions."""
    text = (ROOT / "data/entities/train.txt").read_text().replace("\n\n", "\n\n\0", 200).split("\0")
    marked = "".join("-DOCSTART- O\n\n" * (n % 9 == 0) + one for n, one in enumerate(text))
    (path := tmp_path_factory.mktemp("small") / "train").write_text(marked)
    return crftool.learn("ner", path, cost=10)._model


def columns(rng):
    width = rng.choice([" O", " O", " O", "", "\tO"])
    rows = (
        rng.choice(WORDS) + width if rng.random() < 0.7 else rng.choice(LINES) for _ in range(30)
    )
    return "\n".join(list(rows)[: rng.randrange(30)])


def prose(rng):
    return "".join(rng.choice(WORDS) + rng.choice("    \n") for _ in range(rng.randrange(20)))


def saved(folder, texts):
    for n, text in enumerate(texts):
        (folder / str(n)).write_text(text, "utf-8")
    return [str(folder / str(n)) for n in range(len(texts))]


@pytest.mark.parametrize("output", [("columns", 1), ("labels",), ("jsonl",), ("xml",)])
@pytest.mark.parametrize(
    ("make", "reading"), [(columns, {}), (prose, {"input": "text"}), (prose, {"record": "file"})]
)
def test_together_is_as_one_by_one(model, output, make, reading, tmp_path, monkeypatch):
    rng, sizes, join = random.Random(1), [], small_files.joined
    monkeypatch.setattr(small_files, "joined", lambda some: sizes.append(len(some)) or join(some))
    paths = saved(tmp_path, [make(rng) for _ in range(60)])

    def tagged(groups, threads=1):
        tagger = FileTagger(model, None, OutputOptions(*output), ReadOptions(**reading))
        names = dict(zip(paths, paths, strict=True))
        with collecting_warnings() as messages:
            texts = [text for some in groups for text in tagger.tag_files(some, threads, names)]
        return b"".join(texts), sorted(messages)

    def is_sound(path):
        try:
            return tagged([[path]])
        except DataError:
            return False

    paths = list(filter(is_sound, paths))
    assert tagged([paths]) == tagged([[path] for path in paths])
    assert len(paths) > 40 and max(sizes) > 3


def test_each_file_shows_where_its_own_word_is(model, tmp_path):
    rows = ["in IN O\nLagos NNP O\n", "1 in O\n2 Lagos O\n", "<s>\n1 IN O\n2 LAGOS O\n"]
    paths = saved(tmp_path, [rows[n] for n in (0, 0, 1, 0, 2, 0)])
    with collecting_warnings() as together:
        found = b"".join(FileTagger(model).tag_files(paths))
    with collecting_warnings() as alone:
        assert found == b"".join(x for path in paths for x in FileTagger(model).tag_files([path]))
    assert together == alone and "2:1: column 1 is read as the word" in alone[0]


@pytest.mark.parametrize("bad", ["Lagos B-NO\nin ?\n", "Lagos ?\nin\0\n"])
def test_a_fault_names_its_file_and_follows_the_output_before_it(model, bad, tmp_path):
    paths = saved(tmp_path, ["Lagos ?\nin ?\n"] * 3 + ["\n" + bad, "Lagos ?\nin ?\n"])
    tagger, texts = FileTagger(model, DecodeOptions(known_column=1, missing="?")), []
    with pytest.raises(DataError, match=r"3:[23]: "):
        for text in tagger.tag_files(paths):
            texts.append(text)
    assert b"".join(texts) == b"".join(tagger.tag_files(paths[:1])) * 3


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs a named pipe")
def test_files_are_answered_before_a_pipe_is_opened(model, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    texts = FileTagger(model).tag_files([*saved(tmp_path, ["in\nLagos\n"] * 2), str(pipe)])
    assert next(texts).count(b"Lagos") == 2
    threading.Thread(target=pipe.write_text, args=["in\nOslo\n"], daemon=True).start()
    assert b"Oslo" in b"".join(texts)
