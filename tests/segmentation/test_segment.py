"""`crftool segment`, as a user runs it."""

import gzip
import json
import random
import signal
import subprocess
import unicodedata

import numpy as np
import pytest
from shell import COMMAND, ENVIRONMENT, ROOT, crftool
from stories import stories, text_of

from crftool.errors import Error
from crftool.model.formats.container import read_container, write_container
from crftool.segmentation import report, splitting
from crftool.segmentation.storage import load_segmenter

TRAIN, TRUTH = stories(200, 0), stories(60, 1)
RUNNING = TRUTH.replace(b"\n\n", b"\n")


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    path = tmp_path_factory.mktemp("segment") / "model"
    crftool("segment", "learn", "-p", 1, "-", path, stdin=TRAIN)
    return path


@pytest.fixture(scope="module")
def guess(model):
    return split(model, RUNNING)


def split(model, text, *flags):
    return crftool("segment", "split", "-m", model, *flags, stdin=text).stdout


def scores(folder, guess):
    (folder / "truth").write_bytes(TRUTH)
    return json.loads(
        crftool("segment", "eval", "--json", folder / "truth", "-", stdin=guess).stdout
    )


def test_split_finds_the_stories_and_changes_nothing_else(guess, tmp_path):
    assert guess.replace(b"\n\n", b"\n") == RUNNING
    found = scores(tmp_path, guess)
    assert found["pk"] < 0.05 < min(other["pk"] for other in found["baselines"].values())


@pytest.mark.parametrize("evidence", ["relevance", "cues", "overlap"])
def test_each_kind_of_evidence_beats_the_baselines_alone(tmp_path, evidence):
    flags = ["--no-chain", "--evidence", evidence]
    crftool("segment", "learn", *flags, "-", tmp_path / "model", stdin=TRAIN)
    found = scores(tmp_path, split(tmp_path / "model", RUNNING, "--scores", tmp_path / "scores"))
    assert found["pk"] < min(other["pk"] for other in found["baselines"].values())
    assert (b"relevance" in (tmp_path / "scores").read_bytes()) == (evidence == "relevance")


def test_the_model_depends_on_neither_threads_nor_the_form_of_the_files(model, tmp_path):
    middle = TRAIN.index(b"\n\n", len(TRAIN) // 2)
    (tmp_path / "a").write_bytes(gzip.compress(TRAIN[:middle].replace(b"\n", b" \r\n")))
    (tmp_path / "b").write_bytes(
        unicodedata.normalize("NFD", TRAIN[middle + 2 :].decode()).encode()
    )
    crftool("segment", "learn", "-p", 3, "a", "b", "model", cwd=tmp_path)
    assert (tmp_path / "model").read_bytes() == model.read_bytes()


@pytest.mark.parametrize(
    "text",
    [
        TRUTH,
        b"\n \t\n" + RUNNING.rstrip(),
        RUNNING.replace(b"\n", b"\r\n"),
        RUNNING.decode().encode("utf-16"),
        RUNNING.decode().encode("utf-8-sig"),
        gzip.compress(RUNNING),
    ],
    ids=["breaks", "blanks", "crlf", "utf-16", "mark", "gzip"],
)
def test_other_forms_of_the_text_give_the_same_result(model, guess, text):
    assert split(model, text) == guess


def test_spaces_accents_and_legacy_bytes_come_back_as_they_were(model, guess):
    def untidy(text):
        spaced = text.decode().replace(" ", " \t").replace(".\n", ".  \n").replace("Bul", "  Bul")
        return unicodedata.normalize("NFD", spaced).encode()

    assert split(model, untidy(RUNNING)) == untidy(guess)
    legacy = RUNNING.decode().encode("latin-1")
    assert split(model, legacy, "--encoding", "latin-1") == guess.decode().encode("latin-1")
    assert b"--encoding" in crftool("segment", "split", "-m", model, stdin=legacy, status=1).stderr


def test_legacy_text_needs_its_encoding_named(tmp_path):
    train, running = (text.decode().encode("latin-1") for text in (TRAIN, RUNNING))
    command = "segment", "learn", "-q", "-", tmp_path / "model"
    assert b"--encoding" in crftool(*command, stdin=train, status=1).stderr
    assert not crftool(*command, "--encoding", "latin-1", stdin=train).stderr
    command = "segment", "split", "-m", tmp_path / "model"
    assert b"--encoding" in crftool(*command, stdin=running, status=1).stderr
    found = crftool(*command, "--encoding", "latin-1", stdin=running).stdout
    assert found.replace(b"\n\n", b"\n") == running


@pytest.mark.parametrize("text", [b"", b"One.\n", b"...\n"])
def test_short_texts(model, text):
    assert split(model, text) == text


def test_the_threshold(model):
    assert split(model, RUNNING, "--threshold", 1) == RUNNING
    assert split(model, RUNNING, "--threshold", 0) == RUNNING.replace(b"\n", b"\n\n")[:-1]


def test_windows_give_the_probabilities_of_the_whole_text(model, tmp_path, monkeypatch):
    monkeypatch.setattr(splitting, "MOST_SENTENCES", 17)
    (tmp_path / "text").write_bytes(RUNNING)
    segmenter = load_segmenter(str(model))
    stretches = list(splitting.Splitter(segmenter, str(tmp_path / "text")).stretches())
    assert len(stretches) > 15
    found = np.concatenate([stretch.probabilities for stretch in stretches])
    np.testing.assert_allclose(found[1:], segmenter.judge(text_of(RUNNING))[0][1:], atol=1e-4)


def test_split_answers_before_its_input_ends(model, guess):
    lines = RUNNING.splitlines(True)
    command = [*COMMAND, "segment", "split", "-m", str(model)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(["timeout", "120", *command], env=ENVIRONMENT, **pipes) as process:
        process.stdin.write(b"".join(lines[:60]))
        process.stdin.flush()
        early = b"".join(process.stdout.readline() for _ in range(30))
        process.stdin.write(b"".join(lines[60:]))
        process.stdin.close()
        assert early + process.stdout.read() == guess


def test_inspect_shows_the_planted_triggers_and_cue(model):
    summary = json.loads(crftool("inspect", "--json", model).stdout)
    assert len(summary["triggers"]) == 20
    assert all(pair["factor"] > 1 for pair in summary["triggers"])
    assert all(p["trigger"][0] == p["word"][0] or "café" in p.values() for p in summary["triggers"])
    assert "=bulletin" in summary["cues"][0]["tests"]
    text = crftool("inspect", model).stdout
    assert b"Strongest triggers" in text and b"=bulletin" in text


def test_eval_plots_the_probabilities_where_they_are_given(model, tmp_path):
    (tmp_path / "truth").write_bytes(TRUTH)
    split(model, RUNNING, "-o", tmp_path / "guess", "--scores", tmp_path / "scores")
    for flags in ([], ["--scores", "scores"]):
        done = crftool("segment", "eval", "--plot", "p.svg", *flags, "truth", "guess", cwd=tmp_path)
        assert ("probability" in (tmp_path / "p.svg").read_text()) == bool(flags)
    assert [line.split()[0] for line in done.stdout.splitlines()[2:]] == [
        *(b"guess", b"random", b"all", b"none", b"even")
    ]


@pytest.mark.parametrize(
    ("command", "stdin", "status", "message"),
    [
        ("segment learn - new", b"", 1, "no sentences"),
        ("segment learn - new", b"One.\nTwo.\n", 1, "only one story"),
        ("segment learn - new", b"One.\n\nTwo.\n", 1, "every story is a single line"),
        ("segment learn - new", b"a\nb\n\nc\nd\n", 1, "train on more"),
        ("segment learn model text", b"", 2, "not a model"),
        ("segment learn text text", b"", 2, "also an input"),
        ("segment learn --evidence luck text new", b"", 2, "relevance,cues,overlap"),
        ("segment split -m model -o text text", b"", 2, "also an input"),
        ("segment split -m model --threshold nan text", b"", 2, "from 0 to 1"),
        ("segment split -m text", b"", 1, "not a model"),
        ("segment eval text -", b"One two.\nFive.\n", 1, "<stdin>:2: this is not text:3"),
        ("segment eval text -", b"One\ntwo.\nThree.\n", 1, "<stdin>:2: this is not text:1"),
        ("segment eval text -", b"One two.\n", 1, "text:3: <stdin> ends before"),
        ("segment eval --scores text text text", b"", 2, "without --plot"),
        ("segment eval --plot p.png --scores - text text", b"1\n2\n", 1, ":2: '2' is not a prob"),
        ("segment eval --plot p.png --scores - text text", b"1\n", 1, "for 2 sentences"),
        ("tag -m model text", b"", 1, "segment split"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_mistakes_are_explained(model, tmp_path, command, stdin, status, message):
    (tmp_path / "text").write_bytes(b"One two.\n\nThree.\n")
    (tmp_path / "model").symlink_to(model)
    done = crftool(*command.split(), stdin=stdin, status=status, cwd=tmp_path)
    assert message in done.stderr.decode()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["model", "text"]


def test_split_refuses_a_taggers_model(tmp_path):
    crftool("learn", "-m", 1, "chunking", ROOT / "data/test.txt", tmp_path / "model")
    assert b"crftool tag" in crftool("segment", "split", "-m", tmp_path / "model", status=1).stderr


def test_an_interrupted_run_leaves_a_checkpoint_that_splits(tmp_path):
    # The signal is sent from inside the run, so that it comes at a known moment.
    script = (
        "import signal; from crftool.cli import main, progress\n"
        "progress.Display.iteration = lambda *_: signal.raise_signal(signal.SIGTERM)\n"
        "main.main()"
    )
    command = [COMMAND[0], "-c", script, "segment", "learn", "-", "model"]
    done = subprocess.run(command, input=TRAIN, cwd=tmp_path, env=ENVIRONMENT, capture_output=True)
    assert done.returncode == 128 + signal.SIGTERM and b"model.checkpoint" in done.stderr
    assert not (tmp_path / "model").exists()
    assert scores(tmp_path, split(tmp_path / "model.checkpoint", RUNNING))["pk"] < 0.2


@pytest.mark.filterwarnings("error")
def test_a_tampered_file_is_refused_or_runs_safely(model, tmp_path):
    generator, text, refused = random.Random(0), text_of(stories(3, 2)), 0
    for _ in range(200):
        description, arrays = read_container(memoryview(model.read_bytes()))
        name = generator.choice([name for name in arrays if name.startswith("segmenter.")])
        array = arrays[name] = arrays[name].copy()
        fault = generator.randrange(4)
        if fault == 0:
            arrays[name] = array[: generator.choice([0, 1, len(array) - 1])]
        elif fault == 1:
            key = generator.choice(list(description["segmenter"]))
            description["segmenter"][key] = generator.choice([None, 7, "cues", [], {}, [[]]])
        else:
            array.view(np.uint8)[generator.randrange(array.nbytes)] = generator.choice(
                [0, 127, 255]
            )
        write_container(str(tmp_path / "model"), description, arrays)
        try:
            segmenter = load_segmenter(str(tmp_path / "model"))
            assert np.isfinite(segmenter.judge(text).probabilities).all()
            json.dumps(report.summary(segmenter, 3), allow_nan=False)
        except Error:
            refused += 1
    assert 100 < refused < 200
