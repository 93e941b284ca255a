"""Each layout gives the same sentences: whole, in pieces, on a pipe, and after tagging."""

import os
import re
import subprocess

import pytest
from layouts import EVERY, LAYOUTS, SENTENCES, entity_model, pairs_of, webanno, without_warning
from shell import COMMAND, ENVIRONMENT
from texts import read, save, tag

from crftool.cluster.sharding import divide
from crftool.corpus import sources
from crftool.corpus.options import Purpose, ReadOptions
from crftool.errors import DataWarning
from crftool.evaluation.pairing import find_labels, read_tagged
from crftool.model.storage import save_model
from crftool.reading import batches
from crftool.reading.loader import read_corpus
from crftool.reading.opening import open_file


@without_warning
@pytest.mark.parametrize("name", EVERY)
def test_a_layout_gives_the_words_and_labels(name, tmp_path):
    content, options = EVERY[name]
    assert pairs_of(read(tmp_path, content, **options)) == SENTENCES
    windows = content.replace("\r\n", "\n").replace("\n", "\r\n").encode("utf-16")
    assert pairs_of(read(tmp_path, windows, **options)) == SENTENCES


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_layout_may_arrive_a_sentence_at_a_time(name, tmp_path, monkeypatch):
    monkeypatch.setattr(sources, "BLOCK_BYTES", 5)
    monkeypatch.setattr(batches, "BATCH_BYTES", 1)
    content, options = EVERY[name]
    assert pairs_of(read(tmp_path, content, **options)) == SENTENCES


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_later_section_is_read_as_the_opening_shows(name, tmp_path):
    content, options = EVERY[name]
    path = save(tmp_path, content + "\n" + content)
    parts = divide(path, ReadOptions(**options), Purpose(), len(content))
    found = [pairs_of(read_corpus([part.path], part.reading)) for part in parts]
    assert [sentence for part in found for sentence in part] == SENTENCES * 2


@pytest.mark.filterwarnings("ignore::crftool.errors.DataWarning")
@pytest.mark.parametrize("name", EVERY)
def test_a_model_tags_any_layout_and_eval_reads_that(name, tmp_path):
    model = entity_model()
    content, options = EVERY[name]
    truth = [[label for _, label in rows] for rows in SENTENCES]
    assert model.tag_many(save(tmp_path, content), **options) == truth
    output = {"label_column": "ne"} if name == "conllu plus" else {}
    tagged = tag(model._model, tmp_path, content, output=output, **options).decode()
    if output:
        assert tagged == content
        return
    is_aside = re.compile(r"#(?![\s\",]|ferry|win)|#+ [a-zA-Z]{3}|</?[sd]|.*\.1\t").match
    assert list(filter(is_aside, tagged.split("\n"))) == list(filter(is_aside, content.split("\n")))
    scores = find_labels(
        read_tagged(save(tmp_path, tagged), None, None, None, ReadOptions())[0], None
    ).scores()
    assert (scores.f1, scores.correct_sentences, scores.tokens) == (1, 5, 28)


def test_spans_that_cannot_be_chunks_are_reported(tmp_path):
    text = webanno().replace("\tPER[1]\t_\t_\t\n1-2", "\tTITLE[9]|PER[1]\t_\t_\t\n1-2")
    with pytest.warns(DataWarning, match="data:7: spans overlap here.* 1 span left out"):
        assert pairs_of(read(tmp_path, text)) == SENTENCES
    with pytest.warns(DataWarning, match="data:2: the brackets .* do not match"):
        assert pairs_of(read(tmp_path, "a (X*\nb *\n\nc *\n"))[0] == [("a", "(X*"), ("b", "*")]


def test_a_long_file_is_cut_where_its_column_ends_a_sentence(tmp_path, monkeypatch):
    monkeypatch.setattr(sources, "BLOCK_BYTES", 1 << 14)
    text = "".join(f"{n // 7} w{n % 11} O\n" for n in range(140_000))
    file = open_file(save(tmp_path, text), ReadOptions(), Purpose())
    found = list(file.batches(*file.opened()))
    assert len(found) > 3 and sum(len(batch.starts) - 1 for batch in found) == 20_000


@pytest.mark.parametrize(
    ("sent", "flags"),
    [
        (["# A corpus of sorts\n\n", "# id 1\nKell\n\n"], []),
        (["word\tpos\n", "Kell\tN\n\n"], []),
        (["#FORMAT=WebAnno TSV 3.3\n\n\n", "#Text=Kell\n1-1\t0-4\tKell\t\n\n"], []),
        (["7 Kell\n", "8 left\n"], ["--sentence-column", "0", "--word-column", "1"]),
        (["sentence,word\n", "a,Kell\n", "b,left\n"], []),
        (["-DOCSTART-\n\n", "Kell\n\n"], []),
    ],
)
def test_a_pipe_is_answered_as_soon_as_a_sentence_has_ended(sent, flags, tmp_path):
    model = entity_model()
    save_model(model._model, str(tmp_path / "m"))
    command = [*COMMAND, "tag", "-m", tmp_path / "m", "--format", "jsonl", *flags]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(["timeout", "60", *command], env=ENVIRONMENT, **pipes) as process:
        for text in sent:
            os.write(process.stdin.fileno(), text.encode())
        assert process.stdout.readline().startswith(b'{"tokens": ["Kell"]')
        process.stdin.close()
    assert process.returncode == 0
