"""Seeded fuzzing of the data reader. FUZZ_ROUNDS sets how long it goes on."""

import bz2
import contextlib
import csv
import gzip
import io
import lzma
import os
import random

import numpy as np
import pytest
from shell import ROOT
from texts import CONLLU, read, save, sentences_of, tag, train, written

import crftool
from crftool.corpus import cells, sources
from crftool.corpus.options import Purpose, ReadOptions
from crftool.errors import Error
from crftool.evaluation.pairing import find_labels, read_tagged
from crftool.kernels.text import splitting as kernels
from crftool.lint.report import report
from crftool.reading import batches
from crftool.reading.loader import load

pytestmark = pytest.mark.filterwarnings("ignore::crftool.errors.DataWarning")

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", "300"))
SEEDS = [
    written().encode(),
    written(separator="\t").replace("left", "New York").encode(),
    written(separator=",").encode("latin-1"),
    ("-DOCSTART- O\n\n" + written()).encode("utf-16"),
    CONLLU.encode(),
]
SPLINTERS = [
    *(bytes([byte]) for byte in b' \t\n\r",;#\0\xff\xc3'),
    *(b"\n\n", b'""', b"\xef\xbb\xbf", b"e\xcc\x81", b"\n-DOCSTART-\n", b"\n# newdoc\n", b"1-2"),
    *(b"\n#", b"\n<s>\n", b"(", b"*)", b"[1]", b"|", b"=", b"\nword label\n", b"\t\n"),
]


def damaged(rng, data):
    data = bytearray(data)
    for _ in range(rng.choice([0, 1, 1, 2, 8])):
        at = rng.choice([0, len(data), *[rng.randint(0, len(data))] * 8])
        patch = rng.choice([b"", rng.choice(SPLINTERS), rng.choice(SPLINTERS), rng.randbytes(2)])
        data[at : at + rng.choice([0, 0, 1, 5, 400])] = patch
    return bytes(data)


def small_pieces(rng, monkeypatch):
    monkeypatch.setattr(sources, "BLOCK_BYTES", rng.choice([16, 50, 1 << 19]))
    monkeypatch.setattr(batches, "BATCH_BYTES", rng.choice([1, 1 << 18]))


def test_damaged_files_give_a_sound_corpus_or_a_message(tmp_path, monkeypatch):
    corpus = read(tmp_path, written())
    models = [train(corpus, "U:%x[0,0]\nB\n"), train(corpus, "U:%first[0,0,0]\nB\n")]
    models.append(train(corpus))
    models[-1].origin = "wapiti"
    accepted = refused = 0
    for seed in range(ROUNDS):
        rng = random.Random(seed)
        small_pieces(rng, monkeypatch)
        data = damaged(rng, rng.choice(SEEDS))
        if rng.random() < 0.15:
            pack = rng.choice([gzip.compress, bz2.compress, lambda x: lzma.compress(x, preset=0)])
            data = damaged(rng, pack(data))
        options = {
            "delimiter": rng.choice([None, None, None, ",", "tab", "space"]),
            "encoding": rng.choice([None] * 6 + ["latin-1", "sjis", "utf-16", "iso2022-jp"]),
            "skip_header": rng.random() < 0.1,
        }
        try:
            output = {"format": rng.choice(["columns", "columns", "labels", "jsonl"])}
            tag(rng.choice(models), tmp_path, data, output=output, **options)
            corpus = read(tmp_path, data, **options)
        except Error as error:
            assert str(error).startswith(str(tmp_path / "data")), seed
            assert str(error).isprintable(), seed
            refused += 1
            continue
        accepted += 1
        assert 0 <= corpus.ids.min() <= corpus.ids.max() < len(corpus.vocabulary), seed
        assert (corpus.starts[0], corpus.starts[-1]) == (0, corpus.tokens), seed
        assert (np.diff(corpus.starts) > 0).all() and (np.diff(corpus.lines) > 0).all(), seed
        assert (corpus.documents < corpus.sentences).all(), seed
    assert min(accepted, refused) > ROUNDS / 10


def random_sentences(rng, alphabet):
    def cell():
        return "".join(rng.choices(alphabet, k=rng.randint(1, 4))).strip() or "x"

    columns = rng.randint(2, 4)
    return [
        [tuple(cell() for _ in range(columns)) for _ in range(rng.randint(1, 4))]
        for _ in range(rng.randint(1, 5))
    ]


def test_whatever_the_csv_module_writes_is_read_back(tmp_path, monkeypatch):
    for seed in range(ROUNDS):
        rng = random.Random(seed)
        small_pieces(rng, monkeypatch)
        sentences, out = random_sentences(rng, 'ab ,;""é#'), io.StringIO()
        delimiter, quoting = rng.choice(",;\t|"), rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
        writer = csv.writer(out, delimiter=delimiter, quoting=quoting)
        for sentence in sentences:
            writer.writerows([*sentence, [""] * rng.randint(0, 3)])
        assert sentences_of(read(tmp_path, out.getvalue(), delimiter=delimiter)) == sentences, seed


def test_any_spacing_and_line_end_is_read_back(tmp_path, monkeypatch):
    for seed in range(ROUNDS):
        rng = random.Random(seed)
        small_pieces(rng, monkeypatch)
        sentences, end = random_sentences(rng, 'ab#"é猫'), rng.choice(["\n", "\r\n", "\r"])
        text = ""
        for sentence in sentences:
            for row in [*sentence, *[()] * rng.randint(1, 3)]:
                text += rng.choice(["", "", " ", "\t"])
                text += "".join(cell + rng.choice([" ", "\t", " \t  "]) for cell in row) + end
        data = text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"]))
        assert sentences_of(read(tmp_path, data)) == sentences, seed


def test_the_splitting_kernels_stay_inside_their_arrays(monkeypatch):
    """As plain Python they are bounds-checked; compiled they are not."""
    monkeypatch.setattr(cells, "split_fields", kernels.split_fields.function)
    monkeypatch.setattr(cells, "split_cells", kernels.split_cells.function)
    for seed in range(ROUNDS):
        rng = random.Random(seed)
        text = bytes(rng.choices(b'a \t\n"",', k=rng.randint(0, 20))) + b"\n"
        lines = text.split(b"\n")[:-1]
        split = cells.on_whitespace(text)
        assert [split.line(i) for i in range(len(lines))] == [line.split() for line in lines]
        delimiter = rng.choice([b",", b"\t"])
        spans = cells.on_delimiter(text, delimiter, True, rng.random() < 0.5).spans
        assert ((spans.begins >= 0) & (spans.begins <= spans.ends) & (spans.ends < len(text))).all()


def test_damaged_published_layouts_give_a_report_and_a_score_or_a_message(tmp_path, monkeypatch):
    files = sorted(x for x in (ROOT / "tests/cases").glob("*/*.*") if "templ" not in x.name)
    model = crftool.learn("pos", ROOT / "tests/cases/row-numbers-read-as-words/train.tsv")._model
    scored = 0
    for seed in range(ROUNDS):
        rng = random.Random(seed)
        small_pieces(rng, monkeypatch)
        data = damaged(rng, rng.choice(files).read_bytes())
        options = {
            "input": rng.choice([None] * 9 + ["columns", "conllu", "crfpp"]),
            "delimiter": rng.choice([None] * 6 + [",", "tab"]),
            "skip_header": rng.random() < 0.1,
            "sentence_column": rng.choice([None] * 9 + [0, 1]),
        }
        column = rng.choice([None] * 4 + ["0", "2", "name"])
        with contextlib.suppress(Error):
            purpose = Purpose.without_template(column, None, 1)._replace(attributes=None)
            report(
                load([save(tmp_path, data)], ReadOptions(**options), purpose).corpus, purpose, []
            )
        with contextlib.suppress(Error):
            decoding = {"nbest": rng.choice([0, 0, 0, 2])}
            tagged = save(tmp_path, tag(model, tmp_path, data, decoding, **options), "tagged")
            truth = rng.choice([None, str(tmp_path / "data")])
            find_labels(*read_tagged(tagged, truth, column, None, ReadOptions()), column).scores()
            scored += 1
    assert scored > ROUNDS / 10
