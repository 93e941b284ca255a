"""Training loses no work: not to a slip of the user's, a signal, a full disk or a closed pipe."""

import os
import re
import resource
import signal
import subprocess
import sys

import pytest
from shell import COMMAND, ENVIRONMENT, crftool
from test_learn_command import folder, objectives  # noqa: F401

from crftool.model.storage import load_model

pytestmark = pytest.mark.usefixtures("folder")

# Before each iteration is shown, waits for a line on standard input; "fail" raises.
STEPPED = """
import sys
from crftool.cli import checkpoints, main, progress
from crftool.errors import Error
checkpoints.INTERVAL, checkpoints.SAVING_SHARE = float(sys.argv.pop(1)), 1e9
show = progress.PlainLines.iteration
def step(*arguments):
    show(*arguments)
    if sys.stdin.readline() == "fail\\n":
        raise Error("a worker was lost")
progress.PlainLines.iteration = step
main.main()
"""


def paused_at_iteration_two(interval=1000):
    process = subprocess.Popen(
        [sys.executable, "-c", STEPPED, str(interval), "learn", "template", "train", "model"],
        stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.PIPE, env=ENVIRONMENT,
        preexec_fn=lambda: [signal.signal(n, signal.SIG_DFL) for n in (1, 2)],
    )  # fmt: skip
    process.stdin.write(b"\n\n")
    process.stdin.flush()
    line = next(line for line in process.stdout if line.startswith(b"iter=2"))
    return process, float(re.search(rb"obj=(\S+)", line)[1])


def contents():
    return {entry.name: open(entry, "rb").read() for entry in os.scandir()}


@pytest.fixture
def earlier():
    crftool("learn", "-m1", "template", "dev", "model")
    return contents()


@pytest.mark.parametrize(
    ("arguments", "status", "cause"),
    [
        ("train template new", 2, "template is a template"),
        ("train chunking new", 2, "chunking is a template"),
        ("template model train", 2, "model is a model"),
        ("model template train", 2, "model is a model"),
        ("template new train", 2, "order of the arguments"),
        ("template train dev", 2, "not a model"),
        ("template train ./train", 2, "also an input"),
        ("template train link", 2, "also an input"),
        ("template train template", 2, "also an input"),
        ("--init model template train model", 2, "also an input"),
        ("-t template train notes", 2, "notes.txt: this file is not a model"),
        ("--log train template train new", 2, "also an input"),
        ("--log model template train new", 2, "this is a model"),
        ("--log new template train new", 2, "two outputs"),
        ("--plot curve.bmp template train new", 2, ".png"),
        ("--plot nowhere/curve.png template train new", 1, "cannot write"),
        ("template train nowhere/model", 1, "cannot write"),
        ("template train .", 2, "folder"),
        ("template train -", 2, "standard input"),
        ("-C model train", 2, "not a model"),
    ],
)
def test_slips_are_refused_before_training(earlier, arguments, status, cause):
    os.symlink("train", "link")
    os.link("dev", "notes.txt")
    before = contents()
    done = crftool("learn", *arguments.split(), status=status)
    assert cause in done.stderr.decode() and done.stdout == b""
    assert contents() == before


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_signal_saves_the_weights_beside_the_earlier_model(earlier, number):
    process, objective = paused_at_iteration_two()
    process.send_signal(number)
    _, said = process.communicate()
    assert process.returncode == 128 + number and b"--init model.checkpoint" in said
    after = contents()
    assert after.pop("model.checkpoint") and after == earlier
    resumed = crftool("learn", "--init", "model.checkpoint", "template", "train", "model")
    assert objectives(resumed)[0] == pytest.approx(objective, rel=1e-6)


def test_a_kill_leaves_the_periodic_checkpoint_and_the_earlier_model(earlier):
    for name in ("model.checkpoint", "model.checkpoint2"):
        process, objective = paused_at_iteration_two(interval=0)
        process.kill()
        process.communicate()
        assert load_model(name).training["objective"] == pytest.approx(objective, abs=1e-5)
    assert contents()["model"] == earlier["model"]


def test_a_finished_run_removes_its_checkpoint():
    process, _ = paused_at_iteration_two(interval=0)
    assert os.path.exists("model.checkpoint")
    process.communicate()
    assert process.returncode == 0 and set(contents()) == {"template", "train", "dev", "model"}


def test_a_failure_midway_saves_the_weights():
    process, objective = paused_at_iteration_two()
    _, said = process.communicate(b"fail\n")
    assert process.returncode == 1 and b"worker was lost" in said and b"model.checkpoint" in said
    saved = load_model("model.checkpoint").training["objective"]
    assert saved == pytest.approx(objective, abs=1e-5) and not os.path.exists("model")


def test_a_full_disk_leaves_the_earlier_model_whole(earlier):
    done = subprocess.run(
        [*COMMAND, "learn", "template", "train", "model"], capture_output=True, env=ENVIRONMENT,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096)),
    )  # fmt: skip
    assert done.returncode == 1 and b"model: cannot write" in done.stderr
    assert contents() == earlier


def test_a_model_that_cannot_be_saved_goes_to_the_temporary_folder(tmp_path_factory, monkeypatch):
    monkeypatch.setitem(ENVIRONMENT, "TMPDIR", str(tmp_path_factory.mktemp("rescue")))
    process, _ = paused_at_iteration_two()
    for name in os.listdir():
        os.remove(name)
    os.rmdir(os.getcwd())
    os.chdir(ENVIRONMENT["TMPDIR"])
    _, said = process.communicate()
    assert process.returncode == 1
    assert load_model(re.search(r"--init (\S+)", said.decode())[1]).training["iterations"] > 2


@pytest.mark.parametrize("flags", [[], ["--log", "-"]])
def test_training_piped_to_head_still_saves(flags):
    reader, writer = os.pipe()
    os.close(reader)
    command = [*COMMAND, "learn", *flags, "template", "train", "model"]
    done = subprocess.run(command, stdout=writer, stderr=writer, env=ENVIRONMENT)
    os.close(writer)
    assert done.returncode == 0 and load_model("model").training["iterations"] > 2


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_log_that_fails_does_not_stop_training():
    done = crftool("learn", "--log", "/dev/full", "template", "train", "model", status=1)
    assert done.stderr.count(b"cannot write the log") == 1 and load_model("model")
