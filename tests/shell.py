"""Runs crftool and its peers as a user would."""

import os
import subprocess
import sys
from pathlib import Path

import forking

ROOT = Path(__file__).resolve().parent.parent
COMMAND = [sys.executable, "-m", "crftool"]
ENVIRONMENT = {**os.environ, "PYTHONPATH": str(ROOT)}


def crftool(*arguments, stdin=b"", status=0, cwd=None, env=None):
    """The finished process, with `stdout` and `stderr` as bytes."""
    words = list(map(str, arguments))
    if forking.IS_POSSIBLE and not env and "--scheduler" not in words:
        done = forking.run(words, stdin, cwd, ENVIRONMENT, timeout=600)
    else:
        how = {"cwd": cwd, "env": ENVIRONMENT | (env or {}), "timeout": 600}
        done = subprocess.run([*COMMAND, *words], input=stdin, capture_output=True, **how)
    assert b"Traceback" not in done.stderr, done.stderr.decode(errors="replace")
    assert done.returncode == status, done.stderr.decode(errors="replace")
    return done


def peer(name, *arguments):
    """The standard output of crf_learn or crf_test, which exit 0 even when they fail."""
    command = [Path(sys.executable).with_name(name), *map(str, arguments)]
    return subprocess.run(command, capture_output=True, check=True, timeout=600).stdout
