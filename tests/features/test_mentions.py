"""%earlier and %opening, which look back within a document, however the text arrives."""

import gc
import random
import subprocess

import numpy as np
import pytest
from expanding import corpus_of, expanded
from shell import COMMAND, ENVIRONMENT

import crftool
from crftool.cluster.sharding import divide
from crftool.corpus import sources
from crftool.corpus.options import Purpose, ReadOptions
from crftool.features import mentions
from crftool.features.macros import Macros
from crftool.features.template import parse_template
from crftool.tagging.decoder import DecodeOptions
from crftool.tagging.files import FileTagger, OutputOptions
from crftool.training.options import Options
from crftool.training.problem import extract

MARK = "-DOCSTART- O\n\n"


@pytest.mark.parametrize("seed", range(5))
def test_the_macros_give_what_they_are_said_to(seed, monkeypatch):
    monkeypatch.setattr(mentions, "REACH", 20)
    draw = random.Random(seed)
    sentences = [draw.choices("abcAB", k=draw.randint(1, 5)) for _ in range(40)]
    firsts = sorted(draw.sample(range(40), 4))
    tokens = [(s, word) for s, words in enumerate(sentences) for word in words]
    places = iter(range(len(tokens)))
    text = " | ".join(", ".join(f"{w} {next(places)}" for w in words) for words in sentences)
    template = parse_template(b"Ue%earlier[0,%lower[0,0],1]\nUo%opening[1]\n")
    for t, found in enumerate(expanded(template, corpus_of(text, firsts))):
        sentence, word = tokens[t]
        first = max((s for s in firsts if s <= sentence), default=sentence)
        before = [n for n in range(t) if first <= tokens[n][0] < sentence]
        same = [n for n in before if tokens[n][1].lower() == word.lower() and t - n <= 20]
        opening = [n for n in before if tokens[n][0] == first]
        assert found == [b"Ue%d" % n for n in same[::-1][:3]] + [b"Uo%d" % n for n in opening[:3]]


def story(draw, length):
    """Only the first sentence tells whether the name is a person's."""
    name, (cue, kind) = f"N{draw.random()}", draw.choice([("Mr", "PER"), ("in", "LOC")])
    later = [f"so O\n{name} B-{kind}\n\n" if n % 4 else "well O\n\n" for n in range(length)]
    return [f"{draw.random()} O\nand O\nthen O\n{cue} O\n{name} B-{kind}\n\n", *later]


def stories(seed, count, length=6):
    draw = random.Random(seed)
    return [text for _ in range(count) for text in (MARK, *story(draw, length))]


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mentions")
    (folder / "train").write_text("".join(stories(0, 80, length=3)))
    crftool.learn("ner", folder / "train").save(folder / "model")
    return folder / "model"


def test_a_co_process_remembers_the_document_and_answers_each_sentence(model):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([*COMMAND, "tag", "-m", model], env=ENVIRONMENT, **pipes) as process:
        for text in stories(1, 10, length=3):
            process.stdin.write(text)
            process.stdin.flush()
            rows = [line.split() for line in iter(process.stdout.readline, "\n")]
            assert len(rows) == text.count("\n") - 1
            assert all(row[-1] == row[-2] for row in rows)
        process.stdin.close()


@pytest.mark.parametrize("block", [7, 300, 1 << 19])
@pytest.mark.parametrize("numbered", [False, True])
def test_pieces_of_any_size_give_the_probabilities_of_the_whole(
    model, block, numbered, tmp_path, monkeypatch
):
    text = "".join([*stories(2, 1)[1:], *stories(3, 2, length=40), MARK, *stories(4, 2)])
    if numbered:
        text = "\n".join(f"1 {row}" if row and row[0] != "-" else row for row in text.split("\n"))
    (path := tmp_path / "text").write_text(text)
    monkeypatch.setattr(mentions, "REACH", 25)
    loaded, reading = crftool.load(model), {"word_column": int(numbered)}
    whole = [max(p.values()) for one in loaded.marginals_many(path, **reading) for p in one]
    monkeypatch.setattr(sources, "BLOCK_BYTES", block)
    settings = DecodeOptions(), OutputOptions(verbose=1), ReadOptions(**reading)
    printed = b"".join(FileTagger(loaded._model, *settings).tag_files([str(path)], 2)).decode()
    rows = [row for row in printed.split("\n") if "/" in row and "DOCSTART" not in row]
    assert [float(row.rpartition("/")[2]) for row in rows] == pytest.approx(whole, abs=2e-6)


def test_without_marks_each_sentence_stands_alone(model, tmp_path):
    (path := tmp_path / "text").write_text("".join(texts := stories(5, 1)[1:]))
    loaded = crftool.load(model)
    alone = [loaded.marginals([row.split()[0] for row in t.strip().split("\n")]) for t in texts]
    found = [
        [list(p.values()) for one in each for p in one]
        for each in (alone, loaded.marginals_many(path))
    ]
    assert np.allclose(*found, atol=1e-6)


@pytest.mark.parametrize("block", [300, 1 << 19])
def test_a_piece_is_freed_without_the_collector(model, block, tmp_path, monkeypatch):
    (path := tmp_path / "text").write_text("".join(stories(7, 3, length=20)))
    monkeypatch.setattr(sources, "BLOCK_BYTES", block)
    tagger = FileTagger(crftool.load(model)._model)
    gc.collect()
    gc.disable()
    try:
        assert list(tagger.tag_files([str(path)]))
        assert not [one for one in gc.get_objects() if type(one) is Macros]
    finally:
        gc.enable()


def test_training_sees_a_third_of_the_sentences_without_their_past():
    corpus = corpus_of(" | ".join(f"w{n} A, same B" for n in range(600)), [0])
    template = parse_template(b"U:%earlier[0,0,0]\nU:%opening[0]\n")
    _, (matrix, _) = extract(template, corpus, Options())
    lengths = matrix.lengths()[7::2]
    assert set(lengths) == {0, 3 + 2} and 0.28 < np.mean(lengths == 0) < 0.39


@pytest.mark.parametrize("end", ["\n", "\r\n"])
def test_a_cluster_divides_a_file_between_its_documents(end, tmp_path):
    text = "".join(stories(6, 30)).replace(MARK, "# newdoc\n").replace("\n", end).encode()
    (path := tmp_path / "text").write_bytes(text)
    reading = ReadOptions(), Purpose(context="past")
    sections = [part.reading.section for part in divide(str(path), *reading, 900)]
    assert len(sections) > 3 and all(text.startswith(b"# newdoc", one.begin) for one in sections)
    assert [one.first_line for one in sections] == [
        text.count(b"\n", 0, s.begin) + 1 for s in sections
    ]
    path.write_bytes(text.replace(b"# newdoc", b""))
    assert len(divide(str(path), *reading, 900)) > 3
