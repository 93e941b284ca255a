"""Runs crftool and its peers as a user would."""

import contextlib
import gc
import os
import signal
import subprocess
import sys
import tempfile
import threading
import warnings
from pathlib import Path
from unittest import mock

import pytest

from crftool.cli.main import main
from crftool.kernels.runtime import loader

ROOT = Path(__file__).resolve().parent.parent
COMMAND = [sys.executable, "-m", "crftool"]
ENVIRONMENT = {**os.environ, "PYTHONPATH": str(ROOT)}
TIMEOUT = 600
COMPILING = b"crftool: compiling kernels for this machine; later runs reuse them\n"
HIDDEN_BY_PYTHON = DeprecationWarning, PendingDeprecationWarning, ImportWarning, ResourceWarning


def crftool(*arguments, stdin=b"", status=0, cwd=None, env=None):
    """The finished command, with `stdout` and `stderr` as bytes.

    Whether it compiles kernels depends on what ran before on this machine. So the line that says
    so is taken out of `stderr`, and `has_compiled` tells whether it was there.

    It runs in this process, since starting another takes longer than most commands do. To test
    start-up, give an `env`, even an empty one, and it gets a process of its own.
    """
    words = list(map(str, arguments))
    if env is None and not _needs_a_process(words):
        done = _run_here(words, stdin, cwd or ".")
    else:
        how = {"cwd": cwd, "env": ENVIRONMENT | (env or {}), "timeout": TIMEOUT}
        done = subprocess.run([*COMMAND, *words], input=stdin, capture_output=True, **how)
    done.has_compiled, done.stderr = (
        COMPILING in done.stderr,
        done.stderr.replace(COMPILING, b"", 1),
    )
    assert b"Traceback" not in done.stderr, done.stderr.decode(errors="replace")
    assert done.returncode == status, done.stderr.decode(errors="replace")
    return done


def peer(name, *arguments):
    """The standard output of crf_learn or crf_test, which exit 0 even when they fail."""
    command = [Path(sys.executable).with_name(name), *map(str, arguments)]
    return subprocess.run(command, capture_output=True, check=True, timeout=TIMEOUT).stdout


def _needs_a_process(words):
    return (
        sys.platform == "win32"
        or threading.current_thread() is not threading.main_thread()
        or "--scheduler" in words  # pytest would take Dask's logs, and any traceback in them
        or any(word.startswith(("/dev/std", "/dev/fd/")) for word in words)  # these must be pipes
    )


def _run_here(words, stdin, cwd):
    threads = set(threading.enumerate())
    with tempfile.TemporaryFile() as output, tempfile.TemporaryFile() as errors:
        with (
            _pipe_of(stdin) as source,
            _standard_streams(source, output, errors),
            _as_at_start_up(words, cwd),
        ):
            with pytest.raises(SystemExit) as stop:
                main()
            if stdin and stop.value.code:  # a thread left reading would take the next one's input
                for thread in set(threading.enumerate()) - threads:
                    thread.join(0.1)
        output.seek(0)
        errors.seek(0)
        return subprocess.CompletedProcess(words, stop.value.code, output.read(), errors.read())


@contextlib.contextmanager
def _pipe_of(data):
    def write():
        with contextlib.suppress(BrokenPipeError), open(writer, "wb") as pipe:
            pipe.write(data)

    reader, writer = os.pipe()
    threading.Thread(target=write, daemon=True).start()
    with open(reader, "rb") as pipe:
        yield pipe


@contextlib.contextmanager
def _standard_streams(*files):
    """crftool uses the descriptors themselves, so click's CliRunner would not do."""
    with contextlib.ExitStack() as stack:
        for number, name in enumerate(["stdin", "stdout", "stderr"]):
            stack.callback(os.close, saved := os.dup(number))
            stack.callback(os.dup2, saved, number)
            os.dup2(files[number].fileno(), number)
            mode = "w" if number else "r"
            text = stack.enter_context(
                open(number, mode, 1, "utf-8", "backslashreplace", closefd=False)
            )
            stack.enter_context(mock.patch.object(sys, name, text))
        yield


@contextlib.contextmanager
def _as_at_start_up(words, cwd):
    """Sets aside what pytest has changed in this process, and then undoes what the command did."""
    handlers = {number: signal.getsignal(number) for number in signal.valid_signals()}
    thresholds = gc.get_threshold()
    with (
        pytest.MonkeyPatch.context() as patch,
        mock.patch.dict(os.environ, ENVIRONMENT, clear=True),
        warnings.catch_warnings(),
    ):
        patch.chdir(cwd)
        patch.setattr(sys, "argv", ["crftool", *words])
        patch.setattr(sys, "unraisablehook", sys.__unraisablehook__)
        patch.setattr(threading, "excepthook", threading.__excepthook__)
        patch.setattr(loader, "on_compile", loader.on_compile)
        warnings.resetwarnings()
        for category in HIDDEN_BY_PYTHON:
            warnings.simplefilter("ignore", category)
        signal.signal(signal.SIGALRM, lambda *_: pytest.fail(f"no end after {TIMEOUT} seconds"))
        signal.alarm(TIMEOUT)
        try:
            yield
        finally:
            signal.alarm(0)
            for number, handler in handlers.items():
                if signal.getsignal(number) != handler:
                    signal.signal(number, handler)
            gc.unfreeze()
            gc.set_threshold(*thresholds)
