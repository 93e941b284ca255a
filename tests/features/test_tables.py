"""--classes and --vectors, and their macros."""

import bz2
import gzip
import json
import lzma
import shutil
import unicodedata

import numpy as np
import pytest
from shell import ROOT
from shell import crftool as command

import crftool
from crftool.corpus.schema import LEGACY
from crftool.corpus.strings import Strings
from crftool.features.table_files import read_classes, read_vectors

pytestmark = pytest.mark.filterwarnings("ignore:.*no B line")

PATHS = {"Oslo": "0110", "Málaga": "0110", "ran": "1000", "the": "0010", "#": "1111", "10": "0001"}
BROWN = "".join(f"{bits}\t{word}\t7\n" for word, bits in PATHS.items())
FORMS = {
    "brown": BROWN.encode(),
    "gzip": gzip.compress(BROWN.encode()),
    "bzip2": bz2.compress(BROWN.encode()),
    "xz": lzma.compress(BROWN.encode()),
    "windows": (BROWN + "\n").replace("\n", "\r\n").encode("utf-16"),
    "latin-1": BROWN.encode("latin-1"),
    "decomposed": unicodedata.normalize("NFD", BROWN).encode(),
    "spaces": BROWN.replace("\t", " ").encode(),
    "no counts": BROWN.replace("\t7", "").encode(),
    "word first": "".join(f"{word}\t{bits}\n" for word, bits in PATHS.items()).encode(),
    "spacy": json.dumps({w: int(bits[::-1], 2) for w, bits in PATHS.items()} | {"a": 0}).encode(),
    "json": gzip.compress(json.dumps(PATHS, indent=1).encode()),
}


def written(folder, content, name="table"):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return str(folder / name)


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_classes(form, tmp_path):
    table = read_classes(written(tmp_path, FORMS[form]), "latin-1" if form == "latin-1" else None)
    assert {word: table.class_of(word.encode()).decode() for word in PATHS} == PATHS
    assert len(table) == len(PATHS) and table.has_paths and table.class_of(b"a") is None


def test_a_word_is_sought_in_other_letter_cases(tmp_path):
    entries = "Turkey land\nturkey bird\nUS land\nus we\nÉire land\nrun go\nNATO pact\nJAPAN noise"
    table = read_classes(written(tmp_path, entries + "\nJapan land"))
    expected = {"turkey": b"bird", "TURKEY": b"land", "US": b"land", "Us": b"we", "éire": b"land"}
    expected |= {"RUN": b"go", "NATO": b"pact", "JAPAN": b"land", "walk": None}
    assert {word: table.class_of(word.encode()) for word in expected} == expected
    for codec, encoding in (("utf-8", "utf-8"), ("latin-1", LEGACY)):
        found = table.find(Strings.of(word.encode(codec) for word in expected), encoding)
        assert found.tolist() == [table.find_one(word.encode()) for word in expected]
    assert not table.has_paths


@pytest.mark.parametrize(
    ("read", "content", "message"),
    [
        (read_classes, BROWN + "\n0101\tcat\n", ":8: .* has 2 fields, and not 3"),
        (read_classes, BROWN + "012\tcat\t3\n", ":7: .* does not start with a path of bits"),
        (read_classes, BROWN + "01\tcat\tmany\n", ":7: .* does not end in a count"),
        (read_classes, "a\tX\nb\nc\tY\n", ":2: 'b' has 1 field, and not 2"),
        (read_classes, "a\tX\n\tY\nc\tY\n", ":2: .* has an empty field"),
        (read_classes, "a 0.1 0.2 0.3 0.4 0.5\n", ":1: .* use --vectors"),
        (read_classes, '{"a": 1,\n"b": }', ":2: this is not valid JSON"),
        (read_classes, '{"a": 1,\n\n"b": [2]}', ":3: the class of 'b' is '\\[2\\]'"),
        (read_classes, '{"a": 0}', "has no entries"),
        (read_classes, "", "has no entries"),
        (read_vectors, "", "has no entries"),
        (read_vectors, "a 1 2 3\nb 1 2 3\n\nc 1 2\n", ":4: .* has 2 numbers after its word"),
        (read_vectors, "a 1 2 3\nb 1 2 3 4\nc 1 2 3\n", ":2: .* has 4 numbers after its word"),
        (read_vectors, "2 3\na 1 2 3\nb\n", ":3: 'b' has 0 numbers after its word, and not 3"),
        (read_vectors, "a 1 2 3\nb 1 nan 3\n", ":2: .* has 'nan', which is not a number"),
        (read_vectors, "a 1 2 3\nb 1 2,5 3\n", ":2: .* has '2,5', which is not a number"),
        (read_vectors, "a X\nb Y\n", ":1: .* use --classes"),
        (read_vectors, b"1 2\na " + np.ones(2, "f4").tobytes(), "word2vec's text format"),
    ],
)
def test_a_bad_line_is_named(read, content, message, tmp_path):
    with pytest.raises(crftool.DataError, match=message):
        read(written(tmp_path, content))


@pytest.mark.parametrize("header", ["", "5000 6\n"], ids=["glove", "word2vec"])
def test_vectors_are_kept_to_a_byte_whatever_their_units(header, tmp_path):
    units = np.logspace(-3, 6, 6)
    vectors = np.random.default_rng(0).normal(size=(5000, 6)) * units + 9 * units
    words = [*(f"w{n}" for n in range(4997)), ". . .", "a\xa0b", "#"]
    lines = (f"{w} {' '.join(map(repr, v))} \n" for w, v in zip(words, vectors.tolist()))  # noqa: B905
    table = read_vectors(written(tmp_path, gzip.compress((header + "".join(lines)).encode())))
    found = table.vectors(table.find(Strings.of(word.encode() for word in words), None))
    assert abs((found - vectors) / units).max() < 0.02


def test_a_file_with_fewer_vectors_than_it_promises_gets_a_warning(tmp_path):
    with pytest.warns(crftool.DataWarning, match="promises 9 words, but there are 2"):
        assert read_vectors(written(tmp_path, "9 2\na 1 2\nb 3 4\n")).size == 2


def word(kind, number):
    """Nothing in its spelling tells its kind."""
    return f"w{3 * number + kind:04}"[::-1]


def sentences(first):
    """No word of one call with `first` occurs in another's."""
    rng = np.random.default_rng(first)
    kinds = rng.integers(3, size=(60, 5))
    return [[[word(k, first + rng.integers(40)), f"L{k}"] for k in row] for row in kinds]


@pytest.fixture
def folder(tmp_path):
    rng = np.random.default_rng(0)
    entries = [(kind, word(kind, number)) for kind in range(3) for number in range(400)]
    paths = (f"{kind:04b}{rng.integers(512):09b}\t{name}\t1\n" for kind, name in entries)
    written(tmp_path, gzip.compress("".join(paths).encode()), "my paths#1.gz")
    written(tmp_path, "".join(f"{name}\t{'xyz'[kind]}\n" for kind, name in entries), "flat")
    numbers = (np.tile(np.eye(4)[kind] * 9, 10) + rng.normal(size=40) for kind, _ in entries)
    rows = (f"{name} {' '.join(map(str, row))}\n" for (_, name), row in zip(entries, numbers))  # noqa: B905
    written(tmp_path, "".join(rows), "vectors")
    for name, first in (("train", 0), ("test", 100)):
        text = "\n".join("".join(f"{w} {y}\n" for w, y in rows) for rows in sentences(first))
        written(tmp_path, text + "\nelse L0\n" * (not first), name)
    return tmp_path


@pytest.mark.parametrize(
    ("template", "flags"),
    [
        ("U:%x[0,0]\nB\n", ["--classes", "my paths#1.gz"]),
        ("*:%X[0,0]\n", ["--classes", "flat", "--classes", "my paths#1.gz"]),
        ("U:%x[0,0]\nB", ["--vectors", "vectors", "--sparse", "--start-stop"]),
        ('U:%class[0,0,"flat"]\n', []),
        ('U:%vector[0,%lower[0,0],"vectors"]\n', []),
    ],
)
def test_unseen_words_are_labelled_by_a_table_that_the_model_holds(template, flags, folder):
    written(folder, template, "t")
    said = command("learn", *flags, "t", "train", "model", cwd=folder).stderr
    assert b"has 1,200 words, and covers 99.7% of the tokens and 99.1% of the distinct" in said
    for name in ("my paths#1.gz", "flat", "vectors", "t"):
        (folder / name).unlink()
    rows = command("tag", "-m", "model", "test", cwd=folder).stdout.split()
    assert rows[1::3] == rows[2::3] and len(rows) == 900
    model = crftool.load(folder / "model")
    for rows in sentences(100)[:5]:
        words, labels = map(list, zip(*rows, strict=True))
        assert model.tag([w.upper() for w in words]) == labels
        for one, many in zip(model.marginals(words), model.marginals_many([words])[0], strict=True):
            assert one == pytest.approx(many, abs=1e-5)


@pytest.mark.filterwarnings("ignore:.*--word-column")
@pytest.mark.parametrize("template", ["pos", "Ubias\n"])
def test_the_added_lines_read_the_word_wherever_it_is(template, folder):
    train, test = ([[["x", *row] for row in rows] for rows in sentences(n)] for n in (0, 100))
    tables = {"classes": folder / "flat", "vectors": [folder / "vectors"]}
    model = crftool.learn(template, train, word_column=1, **tables)
    assert model.tag_many(test) == [[row[-1] for row in rows] for rows in test]


def test_features_shows_what_the_macros_give(tmp_path):
    written(tmp_path, BROWN, "c")
    written(tmp_path, "oslo 1 -2\nran 3 2\n", "v")
    written(tmp_path, 'Uc:%prefix[-1..0,%class[0,0,"c"],2]\nUv:%vector[1,0,"v"]\n', "t")
    shown = command("features", "t", stdin=b"a\nOslo\nran\n", cwd=tmp_path).stdout.decode()
    assert [line.split("\t")[1:] for line in shown.strip().split("\n")] == [
        ["Uc[-1]:_B-1", "Uv:0=1", "Uv:1=-2"],
        ["Uc[0]:01", "Uv:0=3", "Uv:1=2"],
        ["Uc[-1]:01", "Uc[0]:10"],
    ]


def test_features_takes_the_flags(tmp_path):
    shown = command("features", "--classes", written(tmp_path, BROWN), "pos", stdin=b"ran\n").stdout
    assert b"\tUclass1[0]:1000\t" in shown


def test_a_vector_is_checked_when_it_is_used(folder):
    crftool.learn("Ubias\n", folder / "train", vectors=folder / "vectors").save(folder / "m")
    data = bytearray((folder / "m").read_bytes())
    assert len(data) < 1200 * (40 + 16) + 20_000
    data[-1000] ^= 1
    model = crftool.load(written(folder, bytes(data)))
    with pytest.raises(crftool.ModelError, match="damaged: a word vector's checksum"):
        model.tag([word(kind, number) for kind in range(3) for number in range(400)])
    with pytest.raises(crftool.ModelError, match="checksum is wrong"):
        crftool.load(
            written(folder, bytes(data).replace(b'"unchecked": 5', b'"unchecked": 6'), "n")
        )


@pytest.mark.parametrize(
    ("template", "options", "message"),
    [
        ('B:%vector[0,0,"vectors"]\n', {}, "only macro of a U line"),
        ('U:%x[0,0]%vector[0,0,"vectors"]\n', {}, "only macro of a U line"),
        ('U:%lower[0,%vector[0,0,"vectors"]]\n', {}, "put it outermost"),
        ('U:%vector[0,0,"vectors"]\nU:%vector[1,0,"vectors"]\n', {}, "a name of its own"),
        ('U:%class[0,0,"flat"]\nU:%in[0,0,"flat"]\n', {}, "another kind of file"),
        ('U:%class[0,0,"lost"]\n', {}, "there is no table"),
        ('U:%class[0,1,"flat"]\n', {}, "column 1 holds the labels"),
        ('U:%vector[0,0,"vectors"]\n', {"algorithm": "ap"}, ":1: %vector cannot be used with -a"),
    ],
)
def test_macros_that_cannot_work_are_refused(template, options, message, folder):
    with pytest.raises(crftool.Error, match=message):
        crftool.learn(written(folder, template, "t"), folder / "train", **options)


def test_a_table_for_other_words_gets_a_warning(folder):
    with pytest.warns(crftool.DataWarning, match="covers 0.0% of the tokens.*check its language"):
        crftool.learn("pos", folder / "train", vectors=written(folder, "zebra 1 2\nyak 2 1\n"))
    with pytest.raises(crftool.UsageError, match="these data are attributes"):
        crftool.learn([[["a"]]], [["A"]], classes=folder / "flat")


def test_a_folder_of_word_lists_is_a_table(tmp_path):
    written(tmp_path, "# Towns\nyork\nnew york\nada\n", "towns.txt")
    written(tmp_path, "ada\n", "names.txt")
    table = read_classes(str(tmp_path))
    found = [table.class_of(word) for word in (b"Ada", b"New", b"york", b"Towns")]
    assert found == [b"names/towns", b"towns+", b"towns/towns+", None]


def test_a_copy_of_ner_finds_the_bundled_lists(tmp_path):
    shutil.copy(ROOT / "templates/ner.template", tmp_path / "own")
    shown = [command("features", t, stdin=b"Peru\n", cwd=tmp_path).stdout for t in ("own", "ner")]
    assert shown[0] == shown[1] and b"Ulists[0]:countries" in shown[0]
