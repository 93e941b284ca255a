"""Bad data get a message with the file, line, cause and remedy; limits are enforced quickly."""

import bz2
import gzip
import lzma
import resource
import subprocess
import sys
import warnings
import zlib

import pytest
from shell import COMMAND, ENVIRONMENT, crftool
from texts import CONLLU, SENTENCES, TEMPLATE, read, save, tag, train, written

from crftool.corpus import limits
from crftool.corpus.compression import expand
from crftool.corpus.options import ReadOptions
from crftool.errors import DataError, UsageError
from crftool.reading.loader import read_corpus

CLEAN = written()
BYTES = CLEAN.encode()
WORDS = "".join(f"w{i} N O\n" for i in range(9))
ERRORS = {
    "short row": (CLEAN.replace("left V", "left"), r":3: .* 2 columns, but others have 3.*left O"),
    "long row": (CLEAN.replace("left", "New York"), r":3: .* 4 columns.*columns with tabs"),
    "late row": ("a N O\n\n" * 100_000 + "b O\n", r":200001: .* 2 columns"),
    "ragged tabs": ("a b\tN\tO\nc\tN\tO\nd e\tO\nf\tN\tO\n", r":3: .* 2 columns"),
    "title": ("My corpus\n\n" + CLEAN, r":1: .*'My corpus'.*--skip-header"),
    "commas": (WORDS.replace(" ", ","), r":1: .* commas; give --delimiter ','"),
    "commas and spaces": (WORDS.replace(" ", ", "), r":1: .* commas"),
    "semicolons": (written(separator=";"), r":1: .* semicolons; give --delimiter ';'"),
    "running text": ("It is .\nSo it is .\nNo\nYes it is so .\n", r":2: .*one token on each line"),
    "probabilities": ("# 0.500000\na N O\nb N O\n", r":1: .*`tag -v`"),
    "empty": ("", r": the file is empty"),
    "blank": ("\ufeff \n\n-DOCSTART-\n", r": the file is empty"),
    "latin-1": (CLEAN.encode("latin-1"), r":1: '\\xe9' is not UTF-8; .*--encoding"),
    "utf-16 with no mark": (WORDS.encode("utf-16-le"), r":1: .*--encoding utf-16-le"),
    "binary": (b"a O\nb O\n\x01\0\0\0", r":3: a zero byte"),
    "stray zero": (WORDS.encode() * 9 + b"a N O\0\n" + WORDS.encode(), r":82: a zero byte"),
    "workbook": (b"PK\x03\x04\x14\0", r": .* export the sheet as CSV"),
    "cut gzip": (gzip.compress(BYTES)[:-5], r": the gzip data are cut short"),
    "cut bzip2": (bz2.compress(BYTES)[:-5], r": the bzip2 data are cut short"),
    "cut xz": (lzma.compress(BYTES)[:-5], r": the xz data are cut short"),
    "bad gzip": (gzip.compress(BYTES)[:-8] + b"checksum", r": the gzip data are damaged"),
    "cut utf-16": (CLEAN.encode("utf-16")[:-1], r":20: .* not valid utf-16"),
    "conllu field": (
        CONLLU.replace("\tCase=Acc", ""),
        r":6: CoNLL-U has 10 fields, but this row has 9",
    ),
    "conllu id": (CONLLU.replace("3.1", "x"), r":8: 'x' is not a CoNLL-U ID"),
    "long line": ("a O\n" + "b" * (limits.MOST_LINE_BYTES + 1) + "\n", r":2: .* limit of 1 MiB"),
    "wide row": ("a " * (limits.MOST_COLUMNS + 1), r":1: .* 10,001 columns, and the limit"),
    "long sentence": ("a\n\n" + "a\n" * (limits.MOST_SEQUENCE_LINES + 1) + "\n", r":3: .* limit"),
    "no label": ("a\tN\tO\nb\tN\t\n", r":2: the label is empty.*--missing"),
    "many labels": ("".join(f"a N w{i}\n\n" for i in range(1001)), r":1: .* 1,001 .*--label-col"),
}
WARNINGS = {
    "one label": (WORDS, r":1: every token has the label 'O'.*--label-column"),
    "case": (CLEAN.replace("won V O", "won V o"), r":15: the label 'o' differs from 'O' only in"),
    "header": ("Wort Art Klasse\n" + CLEAN.replace("-", ""), r":1: .* seen only.*--skip-header"),
    "likely header": ("Wort Art Klasse\n" + CLEAN, r":1: .* taken for a header.*--skip-header"),
    "stray label": (CLEAN.replace("won V O", "won V -"), r":15: '-' is read as a label.*--missing"),
    "wrong column": ("".join(f"w{i} O l{i // 2 * 2 + (i < 9) * i % 2}\n" for i in range(50)),
                     r":1: .* labels for 50 different words.*--label-column"),
    "labels first": ("".join(f"{'BIO'[i % 3]} N w{i}\n" for i in range(50)), r":1: .* wrong col"),
    "no breaks": ("a N B\nb V O\n" * 500, r":1: no sentence break in 1,000 tokens.*blank line"),
}  # fmt: skip


def training_warnings(corpus, template=TEMPLATE):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        train(corpus, template)
    return [str(warning.message) for warning in caught]


@pytest.mark.parametrize("name", ERRORS)
def test_an_error_names_the_place_and_the_cause(name, tmp_path):
    content, message = ERRORS[name]
    with pytest.raises(DataError, match="data" + message):
        train(read(tmp_path, content))


@pytest.mark.parametrize("name", WARNINGS)
def test_an_oddity_gets_one_warning_and_training_goes_on(name, tmp_path):
    content, message = WARNINGS[name]
    with pytest.warns(UserWarning, match="data" + message) as caught:
        train(read(tmp_path, content))
    assert len(caught) == 1


def test_sound_data_get_no_warning_unless_the_template_has_no_b_line(tmp_path):
    assert training_warnings(read(tmp_path, CLEAN)) == []
    (warning,) = training_warnings(read(tmp_path, CLEAN), "U:%x[0,0]\n")
    assert "no B line" in warning


def test_commas_that_are_tokens_are_not_taken_for_delimiters(tmp_path):
    assert read(tmp_path, "1,000\n2,5\n,\n3,000\n").tokens == 4
    assert read(tmp_path, ", O\n, O\n, O\n").tokens == 3
    assert read(tmp_path, "猫\t名詞,一般\tB\n" * 3).columns == 3
    assert read(tmp_path, "a,b\n" * 3, delimiter="space").columns == 1


def test_the_wrong_delimiter_is_named(tmp_path):
    with pytest.raises(DataError, match="give --delimiter ';'"):
        read(tmp_path, WORDS.replace(" ", ";"), delimiter=",")


def test_a_line_break_in_a_cell_is_refused(tmp_path):
    with pytest.raises(DataError, match=r"data:2: .* cannot hold a line break"):
        read(tmp_path, 'a,O\n"b\nc",O\nd,O\n', delimiter=",")


def test_files_that_cannot_be_read_together(tmp_path):
    three, two = save(tmp_path, CLEAN, "three"), save(tmp_path, "\na O\n", "two")
    with pytest.raises(DataError, match=r"two:2: this file has 2 columns, but .*three has 3"):
        read_corpus([three, two])
    with pytest.raises(DataError, match="absent: cannot read: No such file"):
        read_corpus([three, tmp_path / "absent"])
    with pytest.raises(DataError, match="name the files in it"):
        read_corpus([tmp_path])


@pytest.mark.parametrize("delimiter", ["", "ab", '"', "、", "\n"])
def test_an_impossible_delimiter_is_bad_usage(delimiter):
    with pytest.raises(UsageError, match="--delimiter"):
        ReadOptions(delimiter=delimiter)


def test_too_few_columns_for_the_model(tmp_path):
    with pytest.raises(DataError, match=r"data:2: this row has 1 column.* reads 2"):
        tag(train(read(tmp_path, CLEAN)), tmp_path, "\nleft\n")


def test_input_at_the_limits_is_accepted(tmp_path):
    assert read(tmp_path, "b" * limits.MOST_LINE_BYTES + "\n").tokens == 1
    assert read(tmp_path, "a " * limits.MOST_COLUMNS).columns == limits.MOST_COLUMNS
    assert read(tmp_path, "a\n" * limits.MOST_SEQUENCE_LINES).sentences == 1
    output = tag(train(read(tmp_path, CLEAN)), tmp_path, written([SENTENCES[0] * 50_000]))
    assert output.count(b"\tB-PER\tB-PER\n") == 50_000


def test_the_command_exits_1_for_bad_data_and_writes_no_model(tmp_path):
    template = save(tmp_path, TEMPLATE, "template")
    done = crftool("learn", template, "-", tmp_path / "model", stdin=b"a N O\nb O\n", status=1)
    assert b"<stdin>:2: this row has 2 columns" in done.stderr
    assert not (tmp_path / "model").exists()


@pytest.mark.parametrize("first_read", [10, 65_536, 150_000, 400_000])
def test_the_expansion_limit_holds_however_the_reads_fall(first_read):
    packer = zlib.compressobj(6, wbits=31)
    header = packer.flush(zlib.Z_FULL_FLUSH)
    block = packer.compress(b"word N O\nword N B\n\n" * 50_000) + packer.flush(zlib.Z_FULL_FLUSH)
    packed = header + block * 300
    written = 0
    with pytest.raises(DataError, match="expands to over"):
        for text in expand(iter([packed[:first_read], packed[first_read:]]), "gzip", "data"):
            written += len(text)
    assert 63 << 20 < written <= 64 << 20


def capped():
    resource.setrlimit(resource.RLIMIT_AS, (768 << 20, 768 << 20))
    resource.setrlimit(resource.RLIMIT_CPU, (20, 20))


@pytest.mark.skipif(sys.platform != "linux", reason="needs resource limits that are enforced")
@pytest.mark.parametrize(
    ("unit", "level", "message"),
    [
        (b"a", 6, b"this line is longer"),
        (b"\0", 6, b"a zero byte"),
        (b"\n", 6, b"no token in the next"),
        (b"a N O\n", 6, b"the sentence that starts here"),
        (b"word N O\nword N B\n\n", 6, b"expands to over"),
        (b"a b c d e f g h O\n\n", 0, b"more memory"),  # stored, so it is merely endless
    ],
)
def test_compressed_input_without_end_is_refused_under_a_cap(unit, level, message, tmp_path):
    read(tmp_path, written(separator="\t"), delimiter="tab")  # compiles the kernels, uncapped
    command = [*COMMAND, "learn", save(tmp_path, TEMPLATE, "template"), "-", tmp_path / "model"]
    packer = zlib.compressobj(level, wbits=31)
    with subprocess.Popen(
        command, 0, stdin=subprocess.PIPE, stderr=subprocess.PIPE, env=ENVIRONMENT,
        preexec_fn=capped,
    ) as process:  # fmt: skip
        header = packer.flush(zlib.Z_FULL_FLUSH)
        block = packer.compress(unit * ((1 << 20) // len(unit))) + packer.flush(zlib.Z_FULL_FLUSH)
        with pytest.raises(BrokenPipeError):
            process.stdin.write(header)
            while True:
                process.stdin.write(block)
        assert message in process.stderr.read()
    assert process.returncode == 1
