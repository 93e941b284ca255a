"""Runs exported taggers in Python, Node and Chromium, and compares their answers with crftool's.

A *job* is a model and some calls, each a function's name and its argument.
"""

import contextlib
import functools
import http.server
import json
import os
import queue
import shutil
import signal
import subprocess
import tempfile
import threading
import types
import warnings
from pathlib import Path

import pytest
from shell import TIMEOUT

from crftool.standalone.export import source_of

CALLER = """
export const answers = (tagger, calls) =>
  calls.map(([name, argument]) => tagger[name.replace("_text", "Text")](argument));
"""
IN_NODE = """
import { readFileSync } from "node:fs";
import { answers } from "./caller.mjs";
const found = [];
for (const [n, calls] of JSON.parse(readFileSync("calls.json")).entries()) {
  found.push(answers(await import(`./${n}.mjs`), calls));
}
console.log(JSON.stringify(found));
"""
IN_A_PAGE = """
const { answers } = await import("./caller.mjs");
const found = [];
for (const [n, calls] of (await (await fetch("calls.json")).json()).entries()) {
  found.push(answers(await import(`./${n}.mjs`), calls));
}
return found;
"""
PAGE = """<!doctype html><meta charset="utf-8"><body><script type="module">
const work = async () => { %s };
const result = await work().then((value) => ({ value }), (error) => ({ error: error.stack }));
await fetch("/", { method: "POST", body: JSON.stringify(result) });
</script>"""
CHROMIUM_FLAGS = """--headless --disable-gpu --disable-quic --no-first-run --disable-sync
    --disable-background-networking --disable-component-update --disable-dev-shm-usage"""


def program(name):
    if not (path := shutil.which(name)):
        pytest.skip(f"{name} is not on PATH")
    return path


def node(script, folder=None, stdin=None):
    """What it prints, as JSON."""
    command = [program("node"), "--input-type=module", "-e", script]
    done = subprocess.run(command, cwd=folder, input=stdin, capture_output=True, timeout=TIMEOUT)
    assert done.returncode == 0, done.stderr.decode(errors="replace")[-2000:]
    return json.loads(done.stdout)


def chromium(script, folder):
    """What the body of an async function returns, on a page that is served from the folder."""
    browser, results = program("chromium"), queue.Queue()

    class Handler(http.server.SimpleHTTPRequestHandler):
        def do_POST(self):
            results.put(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_error(410)

        def log_message(self, *_):
            pass

    Path(folder, "test.html").write_text(PAGE % script, "utf-8")
    handler = functools.partial(Handler, directory=folder)
    with (
        http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server,
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile,
        tempfile.TemporaryFile() as said,
    ):
        threading.Thread(target=server.serve_forever, daemon=True).start()
        flags = [*CHROMIUM_FLAGS.split(), f"--user-data-dir={profile}"]
        flags += ["--no-sandbox"] * (os.geteuid() == 0)  # or it would not start
        command = [browser, *flags, f"http://127.0.0.1:{server.server_port}/test.html"]
        process = subprocess.Popen(command, stdout=said, stderr=said, start_new_session=True)
        threading.Thread(target=lambda: results.put(process.wait()), daemon=True).start()
        try:
            result = results.get(timeout=TIMEOUT)
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            server.shutdown()
        said.seek(0)
        assert isinstance(result, dict), said.read().decode(errors="replace")[-2000:]
    assert "error" not in result, result["error"]
    return result["value"]


def module_of(model):
    """The export to Python of a `crftool.Model`, imported."""
    module = types.ModuleType("exported")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        exec(source_of(model._model, "python"), vars(module))
    return module


def answers(runtime, jobs):
    if runtime == "python":
        modules = ((module_of(model), calls) for model, calls in jobs)
        return [[getattr(one, name)(given) for name, given in calls] for one, calls in modules]
    program(runtime)
    with tempfile.TemporaryDirectory() as folder:
        for n, (model, _) in enumerate(jobs):
            Path(folder, f"{n}.mjs").write_text(source_of(model._model, "javascript"), "utf-8")
        Path(folder, "caller.mjs").write_text(CALLER)
        Path(folder, "calls.json").write_text(json.dumps([calls for _, calls in jobs]))
        return node(IN_NODE, folder) if runtime == "node" else chromium(IN_A_PAGE, folder)


def assert_agrees(runtime, *jobs):
    """All is the same, but that probabilities may differ by 0.001. Returns crftool's answers."""
    wanted = []
    for (model, calls), found in zip(jobs, answers(runtime, jobs), strict=True):
        for (name, given), answer in zip(calls, found, strict=True):
            wanted.append(expected := getattr(model, name)(given))
            if name == "tag_text" and runtime != "python":
                expected = [_in_utf16(span, given) for span in expected]
            assert_close(answer, expected, f"{name}({ascii(given)[:500]})")
    return wanted


def assert_close(found, expected, where=""):
    numbers = [], []
    assert _apart(found, numbers[0]) == _apart(expected, numbers[1]), where
    gaps = [abs(a - b) for a, b in zip(*numbers, strict=True)]
    assert all(gap <= 0.001 for gap in gaps), f"{where} is off by {max(gaps)}"


def _apart(value, probabilities):
    if isinstance(value, list):
        return [_apart(one, probabilities) for one in value]
    if not isinstance(value, dict):
        return probabilities.append(value) if isinstance(value, float) else value
    is_marginal = all(isinstance(one, int | float) for one in value.values())
    return {
        key: _apart(float(one) if is_marginal or key == "confidence" else one, probabilities)
        for key, one in sorted(value.items())
    }


def _in_utf16(span, text):
    def units(at):
        return len(text[:at].encode("utf-16-le", "surrogatepass")) // 2

    return span | {key: units(span[key]) for key in ("start_char", "end_char")}
