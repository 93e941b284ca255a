"""No output replaces a user's data, and a command that is stopped leaves no temporary file."""

import os
import signal
import subprocess
import time
from pathlib import Path

import pytest
from shell import COMMAND, ENVIRONMENT, ROOT, crftool

import crftool as api

FILES = {
    "a.jsonl": '{"text": "Ada left", "spans": [{"start": 0, "end": 3, "label": "PER"}]}\n',
    "b.jsonl": '{"text": "Oslo won", "spans": [{"start": 0, "end": 4, "label": "LOC"}]}\n',
    "train": "Ada B-PER\nleft O\n\n",
    "other": "Oslo B-LOC\nwon O\n\n",
    "brat/a.txt": "Ada left Oslo.\n",
    "brat/a.ann": "T1\tPER 0 3\tAda\n",
    "lists/names.txt": "Ada\n",
    "encoder/vocab.txt": "Ada\n",
    "plain": "U:%x[0,0]\nB\n",
    "with-classes": 'U:%class[0,0,"lists"]\nB\n',
    "with-list": 'U:%in[0,0,"lists/names.txt"]\nB\n',
}
COLUMNS = b"Ada\tB-PER\nleft\tO\n\n", b"Oslo\tB-LOC\nwon\tO\n\n"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(text)
    Path("model").symlink_to(ROOT / "tests/models/2/tokeniser.model")
    Path("segmenter").symlink_to(ROOT / "tests/models/2/segmenter.model")


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("convert --to columns a.jsonl b.jsonl", "-o FILE"),
        ("convert --to columns a.jsonl b.jsonl other", "-o FILE"),
        ("convert --to columns -o b.jsonl a.jsonl b.jsonl", "also an input"),
        ("convert --to columns -o brat/a.txt brat", "also an input"),
        ("convert --to columns -o new a.jsonl model", "model is a model"),
        ("convert -o other model", "not a model"),
        ("convert -o new model segmenter", "one at a time"),
        ("learn --dev brat --log brat/a.txt plain train new", "also an input"),
        ("learn --log brat/a.txt plain brat new", "also an input"),
        ("learn --log lists/names.txt with-classes train new", "also an input"),
        ("learn --log lists/names.txt with-list train new", "also an input"),
        ("learn --classes lists --log lists/names.txt plain train new", "also an input"),
        ("learn --encoder encoder --log encoder/vocab.txt plain train new", "also an input"),
        ("learn --classes lists plain train lists/names.txt", "also an input"),
        ("learn --log other plain train new", "not a log"),
        ("tag -m model -o brat/a.txt brat", "also an input"),
        ("segment split -m segmenter --scores other", "not a table of scores"),
    ],
)
def test_data_are_not_replaced(line, cause):
    before = contents()
    assert cause in crftool(*line.split(), status=2).stderr.decode()
    assert contents() == before


@pytest.mark.parametrize(
    ("template", "train", "options", "cause"),
    [
        ("plain", "brat", {"log": "brat/a.txt"}, "also an input"),
        ("plain", "train", {"dev": "brat", "log": "brat/a.ann"}, "also an input"),
        ("with-classes", "train", {"log": "lists/names.txt"}, "also an input"),
        (FILES["with-list"], "train", {"log": "lists/names.txt"}, "also an input"),
        ("plain", "train", {"classes": "lists", "log": "lists/names.txt"}, "also an input"),
        ("plain", "train", {"log": "other"}, "not a log"),
    ],
)
def test_python_replaces_no_data(template, train, options, cause):
    before = contents()
    with pytest.raises(api.UsageError, match=cause):
        api.learn(template, train, **options)
    assert contents() == before


@pytest.mark.parametrize(
    "line",
    [
        "learn --classes lists --log lists/log plain train lists/model",
        "learn --log brat/log.txt plain brat brat/model",
        "tag -m model -o brat/tagged.txt brat",
        "segment split -m segmenter --scores scores other",
    ],
)
def test_a_command_replaces_its_own_earlier_outputs(line):
    crftool(*line.split())
    written = contents().keys()
    crftool(*line.split())
    assert contents().keys() == written


def test_convert_joins_inputs_and_replaces_what_o_names():
    crftool("convert", "--to", "columns", "a.jsonl", "new")
    assert Path("new").read_bytes() == COLUMNS[0]
    crftool("convert", "--to", "columns", "-o", "new", "a.jsonl", "b.jsonl")
    assert Path("new").read_bytes() == b"".join(COLUMNS)
    joined = crftool("convert", "--to", "columns", "-o", "-", "b.jsonl", "a.jsonl").stdout
    assert joined == b"".join(COLUMNS[::-1])


def waiting(line, **how):
    """A command that has opened its output, and waits for more input."""
    process = subprocess.Popen(
        [*COMMAND, *line.split()], stdin=subprocess.PIPE, env=ENVIRONMENT, **how
    )
    process.stdin.write(b"Ada\nleft\n\n")
    process.stdin.flush()
    earlier = set()  # the file that tries the folder is soon gone
    while not earlier & (earlier := set(Path().glob("other.*.tmp"))):
        assert process.poll() is None
        time.sleep(0.1)
    return process


@pytest.mark.parametrize(
    ("line", "number"),
    [
        ("tag -m model -p 1 -o other", signal.SIGTERM),
        ("tag -m model -p 2 -o other", signal.SIGHUP),
        ("segment split -m segmenter --scores scores -o other", signal.SIGTERM),
    ],
)
def test_a_signal_leaves_no_temporary_file(line, number):
    before = contents()
    with waiting(line, preexec_fn=lambda: signal.signal(number, signal.SIG_DFL)) as process:
        process.send_signal(number)
        assert process.wait(120) == -number
    assert contents() == before


def test_a_signal_that_the_caller_ignores_stops_nothing():
    nohup = {"preexec_fn": lambda: signal.signal(signal.SIGHUP, signal.SIG_IGN)}
    with waiting("tag -m model -o other", **nohup) as process:
        process.send_signal(signal.SIGHUP)
    assert process.returncode == 0 and Path("other").read_text().startswith("Ada\t")
    assert not [name for name in os.listdir() if name.endswith(".tmp")]
