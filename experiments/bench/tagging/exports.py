"""Exported taggers, each in a new process that has nothing of crftool's."""

from __future__ import annotations

import importlib.metadata
import json
import py_compile
import re
import shutil
import statistics
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

from experiments.bench.tagging.bench import OURS, Bench, Rows, compared, note
from experiments.bench.tagging.calls import Figures, best
from experiments.common import corpus, measure

HERE = Path(__file__).parent
ADDRESS, SENTENCE = "12 Elm St, Springfield IL 62704", "Ada Lovelace flew to Oslo."
# It imports nothing before the clock starts that the code would need.
FIRST_ANSWER = "import time; start = time.perf_counter(); {}; print(time.perf_counter() - start)"


def exported(bench: Bench, name: str) -> Path:
    """Its name, less the ending of a language. Python's is compiled, as pip would compile it."""
    (folder := bench.out / "exports").mkdir(exist_ok=True)
    for to, ending in (("python", "py"), ("javascript", "mjs")):
        target = folder / f"{name}.{ending}"
        bench.ours.crftool("convert", "--to", to, bench.ours.model(name), target)
    py_compile.compile(str(folder / f"{name}.py"), doraise=True)
    shutil.copy(folder / f"{name}.py", folder / f"{name}_source.py")
    return folder / name


def python(export: Path, *arguments: object) -> str:
    return measure(["env", "-C", export.parent, sys.executable, "-B", *arguments]).output


def first_answers(bench: Bench, export: Path, text: str, peer: str, title: str) -> Rows:
    def timed(code: str) -> Callable[[], float]:
        return lambda: 1e3 * float(python(export, "-c", FIRST_ANSWER.format(code)))

    own, source = (f"import {export.name}{x} as m; m.tag_text({text!r})" for x in ("", "_source"))
    runs = bench.in_turn({OURS: timed(own), "source": timed(source), peer: timed(peer)}, times=5)
    ours, uncompiled, theirs = map(statistics.median, runs.values())
    name = f"`{peer.partition(';')[0]}`"
    yield from compared(title, {OURS: ours, name: theirs}, "{:.1f} ms")
    yield from compared("The same, with no bytecode", {OURS: uncompiled, name: theirs}, "{:.1f} ms")


def in_node(export: Path, texts: Path) -> Callable[[], Figures]:
    command = "node", HERE / "timed.mjs", export.with_suffix(".mjs"), texts
    return lambda: json.loads(measure(command).output)


def installed_mb(name: str) -> float:
    """Of a package and all that it requires, as their wheels have them."""
    names, sizes = [name], {}
    for one in names:
        found = importlib.metadata.distribution(one)
        sizes[found.name] = sum(file.size or 0 for file in found.files or ())
        names += (re.split(r"[^\w.-]", x)[0] for x in found.requires or () if ";" not in x)
    return sum(sizes.values()) / 1e6


def addresses(bench: Bench) -> Rows:
    export, texts = exported(bench, "addresses"), bench.input("addresses")
    peer = importlib.metadata.distribution("usaddress").locate_file("usaddress/usaddr.crfsuite")
    theirs = Path(str(peer)).stat().st_size / 1e3
    for ending in (".py", ".mjs"):
        sizes = {OURS: export.with_suffix(ending).stat().st_size / 1e3, "usaddress's model": theirs}
        yield from compared(f"Addresses, exported as `{ending}`", sizes, "{:.0f} kB")
    sizes = {OURS: export.with_suffix(".py").stat().st_size / 1e6}
    sizes |= {
        "usaddress": installed_mb("usaddress"),
        "crftool's libraries": installed_mb("crftool"),
    }
    yield from compared("Addresses in Python: installed", sizes, "{:.1f} MB")
    code, title = f"import usaddress; usaddress.parse({ADDRESS!r})", "import and first answer"
    yield from first_answers(bench, export, ADDRESS, code, f"Addresses in Python: {title}")

    def calls(*function: str) -> Figures:
        return json.loads(python(export, HERE / "timed_calls.py", *function, texts))

    jobs: dict[str, Callable[[], Figures]] = {
        "`tag_text` in Python": partial(calls, export.name, "tag_text"),
        "`tag` in Python, which has no confidences": partial(calls, export.name, "tag"),
        "`tagText` in Node": in_node(export, texts),
        "`usaddress.parse`": partial(calls, "usaddress", "parse"),
    }
    count = len(texts.read_text("utf-8").splitlines())
    for which, seconds in best(bench, jobs).items():
        *ours, (peers, theirs) = ((name, 1e6 * one / count) for name, one in seconds.items())
        for name, own in ours:
            yield from compared(
                f"An address by {name}, {which}", {OURS: own, peers: theirs}, "{:.0f} µs"
            )


def entities(bench: Bench) -> Rows:
    export = exported(bench, "ner")
    for ending in (".py", ".mjs"):
        size = export.with_suffix(ending).stat().st_size / 1e6
        yield note(f"`ner`, exported as `{ending}`", f"{size:.2f} MB")
    title = "`ner` in Python: import and first answer"
    yield from first_answers(bench, export, SENTENCE, "import numpy", title)
    documents = corpus("conll2003/eng.testb").read_text("utf-8").split("-DOCSTART-")[1:]
    lines = (" ".join(re.findall(r"(?m)^\S+", document)[1:]) + "\n" for document in documents)
    (news := export.with_name("news")).write_text("".join(lines), "utf-8")
    brown = bench.input("raw")
    counts = {news: len(news.read_text("utf-8").split())}
    counts[brown] = len(bench.input("words").read_text("utf-8").split())

    def in_python() -> Figures:
        return json.loads(python(export, HERE / "timed_calls.py", "ner", "tag_text", news))

    for title, texts, job in (
        ("Node, on Brown's sentences", brown, in_node(export, brown)),
        ("Node, on the documents of testb", news, in_node(export, news)),
        ("Python, on the documents of testb", news, in_python),
    ):
        for which, seconds in best(bench, {OURS: job}).items():
            yield note(
                f"`ner` in {title}, {which}", f"{counts[texts] / seconds[OURS]:,.0f} tokens/s"
            )
