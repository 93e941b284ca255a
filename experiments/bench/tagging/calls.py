"""Jobs that are timed inside a process, by `timed.py`. Each run has a new process."""

from __future__ import annotations

import json
import subprocess
import sys
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path

from experiments.bench.tagging.bench import OURS, Bench, Rows, Version, compared, note

TIMED = Path(__file__).with_name("timed.py")
Figures = dict[str, float]


def timed(version: Version, job: str, *arguments: object) -> Callable[[], Figures]:
    return lambda: json.loads(version.python(TIMED, job, *arguments).output)


def best(
    bench: Bench, jobs: Mapping[str, Callable[[], Figures]], times: int = 1
) -> dict[str, Figures]:
    """For each thing that is timed, the least seconds of each program that does it."""
    found: dict[str, Figures] = {}
    for name, runs in bench.in_turn(jobs, times).items():
        for key in runs[0]:
            found.setdefault(key, {})[name] = min(run[key] for run in runs)
    return found


def per_second(count: float, seconds: Figures) -> Figures:
    return {name: count / one for name, one in seconds.items()}


def chinese(bench: Bench) -> Rows:
    """The text is so short that meeting each character for the first time takes half the run."""
    yield from _chinese(bench, bench.input("chinese"), "Chinese words, from raw lines")
    yield from _chinese(bench, bench.input("chinese-copies"), "The same, 25 times over")


def _chinese(bench: Bench, text: Path, title: str) -> Rows:
    jobs = {v.name: timed(v, "words", v.model("chinese"), text) for v in bench.versions}
    if not (model := bench.base.models / "kytea").exists():
        module = "experiments.bench.tagging.kytea_model"
        subprocess.run([sys.executable, "-m", module, bench.input("kytea"), model], check=False)
    if model.exists():
        jobs["Vaporetto"] = timed(bench.ours, "vaporetto", model, text)
    else:
        yield note(title, "no model for Vaporetto could be had, since KyTea did not train one")
    seconds = best(bench, jobs, times=2)["pass"]
    characters = len("".join(text.read_text("utf-8").split()))
    yield from compared(title, per_second(characters / 1e6, seconds), "{:.2f} million characters/s")
    each = seconds[OURS] / characters
    yield note(f"{title}: a character", f"{1e9 * each:,.0f} ns, {bench.hertz * each:,.0f} cycles")


def addresses(bench: Bench) -> Rows:
    text = bench.input("addresses")
    jobs = {v.name: timed(v, "addresses", v.model("addresses"), text) for v in bench.versions}
    jobs["fastaddress"] = timed(bench.ours, "fastaddress", text)
    count = len(text.read_text("utf-8").splitlines())
    for title, seconds in best(bench, jobs).items():
        yield from compared(f"Addresses by {title}", per_second(count, seconds), "{:,.0f}/s")


def usaddress(bench: Bench) -> Rows:
    text = bench.input("addresses")
    jobs = {v.name: timed(v, "usaddress", "crftool", text) for v in bench.versions}
    jobs["python-crfsuite"] = timed(bench.ours, "usaddress", "crfsuite", text)
    count = len(text.read_text("utf-8").splitlines())
    for title, seconds in best(bench, jobs).items():
        yield from compared(title, {n: 1e6 * s / count for n, s in seconds.items()}, "{:.0f} µs")


def threads(bench: Bench) -> Rows:
    job = partial(timed, bench.ours, "threads", bench.ours.model("ner"), bench.input("raw"))
    for method, seconds in best(bench, {OURS: job(2), "one thread": job(1)}).items():
        title = f"Two Python threads with one `ner`, by `{method}`"
        yield from compared(title, per_second(1e-6, seconds), "{:.2f} million words/s")


def new_words(bench: Bench) -> Rows:
    peaks = timed(bench.ours, "new_words", bench.ours.model("ner"))()
    figures = {OURS: peaks["50"], "after 5 million": peaks["5"], "after 25 million": peaks["25"]}
    return compared("Peak memory after 50 million new words", figures, "{:.0f} MiB")
