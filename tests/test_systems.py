"""Ordinary work, written so that it runs on Windows and macOS as it does on Linux."""

import json
import os
import shutil
import subprocess

import numpy as np
import pytest
from shell import COMMAND, ENVIRONMENT, ROOT
from shell import crftool as command

import crftool
from crftool import files
from crftool.cluster.sharding import file_size

TRAIN, TEST = ROOT / "data/train.txt", ROOT / "data/test.txt"


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    path = tmp_path_factory.mktemp("systems") / "módel 漢"
    command("learn", "--log", f"{path}.log", "-t", "chunking", TRAIN, path)
    return path


def test_files_are_written_whole_and_with_plain_line_ends(model, tmp_path):
    for _ in range(2):
        command("tag", "-m", model, "-o", tmp_path / "out", TEST)
    assert os.listdir(tmp_path) == ["out"] and len(os.listdir(model.parent)) == 3
    tagged, report = command("tag", "-m", model, TEST).stdout, command("eval", tmp_path / "out")
    assert tagged == (tmp_path / "out").read_bytes()
    assert b"\r" not in tagged + report.stdout + model.with_suffix(".log").read_bytes()
    assert json.loads(command("eval", "--json", stdin=tagged).stdout)["accuracy"] > 0.9
    command("tag", "-m", model, "-o", os.devnull, TEST)


def test_no_open_file_is_removed_or_renamed(tmp_path, monkeypatch):
    """Windows' rule, on any system."""
    opened = {}

    def recording(path, *how):
        opened[path] = open(path, *how)  # noqa: SIM115
        return opened[path]

    def strict(function):
        def checked(path, *rest):
            assert opened[path].closed
            return function(path, *rest)

        return checked

    monkeypatch.setattr(files, "open", recording, raising=False)
    monkeypatch.setattr(os, "unlink", strict(os.unlink))
    monkeypatch.setattr(os, "replace", strict(os.replace))
    monkeypatch.delattr(os, "O_NONBLOCK", raising=False)
    files.check_output(path := str(tmp_path / "out"))
    with files.replacing(path) as file:
        file.write(b"four")
    monkeypatch.delattr(files, "open")
    assert os.listdir(tmp_path) == ["out"] and file_size(path) == 4


def test_a_model_on_standard_input(model, tmp_path):
    command("convert", "-", tmp_path / "copy", stdin=model.read_bytes())
    assert (tmp_path / "copy").read_bytes() == model.read_bytes()
    summary = json.loads(command("inspect", "--json", "-", stdin=model.read_bytes()).stdout)
    assert summary["bytes"] == model.stat().st_size
    command("tag", "-m", "-", stdin=model.read_bytes(), status=2)


def test_a_model_in_use_is_trained_again(model, tmp_path):
    shutil.copy(model, path := tmp_path / "model")
    held = crftool.load(path)
    command("learn", "-m", 1, "--init", path, "chunking", TRAIN, tmp_path / "next")
    command("learn", "pos", TRAIN, path)
    assert held.tag_many(TEST) == crftool.load(model).tag_many(TEST)


def test_any_script_passes_through_pipes(tmp_path):
    data = "Łódź B-漢\r\nспит O\r\n".encode()
    command("learn", "ner", "-", tmp_path / "model", stdin=data)
    tagged = command("tag", "-m", tmp_path / "model", stdin=data).stdout
    assert tagged.decode() == "Łódź\tB-漢\tB-漢\nспит\tO\tO\n\n"
    assert "Łódź" in command("check", stdin=data).stdout.decode()


def test_a_reader_that_leaves_is_no_failure(model):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    line = [*COMMAND, "tag", "-v2", "-m", model, *[TEST] * 50]
    with subprocess.Popen(line, env=ENVIRONMENT, **pipes) as process:
        process.stdout.readline(), process.stdout.close()
        assert b"error" not in process.stderr.read().lower()
    assert process.returncode == 0


def test_token_vectors_from_a_file(tmp_path):
    np.save(path := tmp_path / "vectors.npy", np.array([[9.0, 1], [2, 0]]))
    trained = crftool.learn("ner", [[["Oslo", "B-LOC"]], [["sleeps", "O"]]], token_vectors=path)
    np.save(tmp_path / "new.npy", np.array([[8.0, 1]]))
    os.replace(tmp_path / "new.npy", path)
    assert trained.tag(["Quito"], token_vectors=path) == ["B-LOC"]


@pytest.mark.skipif(os.name != "nt", reason="other systems' shells expand them")
def test_wildcards(model):
    both = command("tag", "-m", model, TEST, TRAIN).stdout
    assert command("tag", "-m", model, ROOT / "data" / "t*.txt").stdout == both
    command("tag", "-m", model, "-o", model, model.parent / "*", status=2)
