"""The command on all of Brown. A time is the least of its runs, less that of one sentence."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import NamedTuple

from experiments.bench import tools
from experiments.bench.tagging.bench import MODELS, OURS, Bench, Rows, Version, compared, note
from experiments.bench.workloads import crfsuite_items
from experiments.common import Finished, corpus, measure


class Job(NamedTuple):
    run: Callable[..., Finished]  # takes the files
    files: list[Path]
    first: Path  # one sentence


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    peak_mib: float


def costs(bench: Bench, jobs: Mapping[str, Job]) -> dict[str, Cost]:
    def both(job: Job) -> tuple[Finished, Finished]:
        return job.run(job.first), job.run(*job.files)

    def cost(pairs: list[tuple[Finished, Finished]]) -> Cost:
        starts, wholes = zip(*pairs, strict=True)
        return Cost(
            min(run.seconds for run in wholes) - min(run.seconds for run in starts),
            min(run.cpu_seconds for run in wholes) - min(run.cpu_seconds for run in starts),
            min(run.peak_mib for run in wholes),
        )

    for job in jobs.values():
        job.run(job.first)  # fills the cache of kernels
    runs = bench.in_turn({name: partial(both, job) for name, job in jobs.items()})
    return {name: cost(pairs) for name, pairs in runs.items()}


def on(run: Callable[..., Finished], text: Path) -> Job:
    return Job(run, [text], text.with_name(f"{text.name}.first"))


def tag(version: Version, model: Path, *flags: str, threads: int = 1) -> Callable[..., Finished]:
    return partial(version.crftool, "tag", "-m", model, "-p", threads, "-o", os.devnull, *flags)


def own_models(bench: Bench, model: str, text: str, *flags: str) -> dict[str, Job]:
    return {v.name: on(tag(v, v.model(model), *flags), bench.input(text)) for v in bench.versions}


def tokens_in(path: Path) -> int:
    with path.open("rb") as file:
        return sum(line != b"\n" for line in file)


def rates(bench: Bench, title: str, jobs: Mapping[str, Job]) -> Rows:
    """Raw text counts as having Brown's own tokens."""
    found, brown = costs(bench, jobs), tokens_in(bench.input("words"))
    own = [version.name for version in bench.versions]
    speeds = {
        name: (brown if name in own else tokens_in(job.files[0])) / found[name].cpu_seconds / 1e6
        for name, job in jobs.items()
    }
    yield from compared(title, speeds, "{:.2f} million tokens/s")
    each = 1e-6 / speeds[OURS]
    yield note(f"{title}: a token", f"{1e9 * each:,.0f} ns, {bench.hertz * each:,.0f} cycles")
    peaks = {name: found[name].peak_mib for name in own}
    yield from compared(f"{title}: peak memory", peaks, "{:.0f} MiB")


def entities(bench: Bench) -> Rows:
    return rates(bench, "`ner`, columns", own_models(bench, "ner", "words"))


def parts_of_speech(bench: Bench) -> Rows:
    return rates(bench, "`pos`, columns", own_models(bench, "pos", "words"))


def raw_text(bench: Bench) -> Rows:
    jobs = own_models(bench, "ner", "raw", "--text", "--format=jsonl")
    return rates(bench, "`ner`, raw text to `jsonl`", jobs)


def beyond_ascii(bench: Bench) -> Rows:
    return rates(bench, "`ner`, every word in Cyrillic", own_models(bench, "ner", "cyrillic"))


def old_model(bench: Bench) -> Rows:
    model, words = bench.base.model("ner"), bench.input("words")
    jobs = {version.name: on(tag(version, model), words) for version in bench.versions}
    return rates(bench, "`ner`, the base's dense model", jobs)


def chunks(bench: Bench) -> Rows:
    jobs = own_models(bench, "chunking", "tagged")
    if bench.has_peers:
        jobs |= {"`crf_test`": crf_test(bench), "python-crfsuite": crfsuite(bench)}
    return rates(bench, "CRF++'s chunking template", jobs)


def crf_test(bench: Bench) -> Job:
    """It is given the base's weights, which spares its quarter of an hour."""
    if not (model := bench.base.models / "crfpp").exists():
        files = (corpus(name).resolve() for name in MODELS["chunking"][1:])
        bench.base.crftool("learn", "-q", "-t", *files, source := model.with_name("exported"))
        measure([tools.CRF_LEARN, "-C", f"{source}.txt", model])
    command = tools.CRF_TEST, "-m", model, "-o", os.devnull
    return on(lambda path: measure([*command, path]), bench.input("peers"))


def crfsuite(bench: Bench) -> Job:
    """Its attributes are expanded beforehand. A model is as slow after two iterations as ever."""
    template, train = map(corpus, MODELS["chunking"][1:])
    items, model = bench.base.models / "items", bench.base.models / "crfsuite"
    if not model.exists():
        for end in ("", ".first"):
            crfsuite_items(template, bench.input(f"peers{end}"), Path(f"{items}{end}"))
        data = crfsuite_items(template, train, items.with_name("train.items"))
        measure([*tools.CRFSUITE, "learn", data, model, "max_iterations=2"])
    return on(lambda path: measure([*tools.CRFSUITE, "tag", path, model]), items)


def small_files(bench: Bench) -> Rows:
    files = sorted(bench.input("files").iterdir())
    jobs = {v.name: Job(tag(v, v.model("ner")), files, files[0]) for v in bench.versions}
    each = {name: 1e3 * cost.cpu_seconds / len(files) for name, cost in costs(bench, jobs).items()}
    return compared("A thousand files of three sentences, each", each, "{:.2f} ms")


def threads(bench: Bench) -> Rows:
    kinds = {"columns": ["words"], "raw text to `jsonl`": ["raw", "--text", "--format=jsonl"]}
    for title, (text, *flags) in kinds.items():
        run = partial(tag, bench.ours, bench.ours.model("ner"), *flags)
        counts = {OURS: 2, "one thread": 1}
        jobs = {name: on(run(threads=n), bench.input(text)) for name, n in counts.items()}
        millions = tokens_in(bench.input("words")) / 1e6
        speeds = {name: millions / cost.seconds for name, cost in costs(bench, jobs).items()}
        yield from compared(f"Two threads, `ner`, {title}", speeds, "{:.2f} million tokens/s")
