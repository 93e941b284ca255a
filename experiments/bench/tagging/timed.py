"""`timed.py JOB ARGUMENT...` prints a job's figures as JSON.

It runs under either version of crftool, so it imports nothing else from this tree.
"""

from __future__ import annotations

import gc
import json
import os
import resource
import sys
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import crftool

Figures = dict[str, float]
LATER_PASSES = 2
THREADS_LINES, LINES_IN_A_CALL = 10_000, 500


def lines_of(path: str) -> list[str]:
    return Path(path).read_text("utf-8").splitlines()


def seconds(work: Callable[[], object], clock: Callable[[], float] = time.process_time) -> float:
    start = clock()
    work()
    return clock() - start


def each(function: Callable[[Any], object], texts: Iterable[Any]) -> Callable[[], object]:
    return lambda: list(map(function, texts))


def passes(title: str, work: Callable[[], object]) -> Figures:
    first, *later = (seconds(work) for _ in range(1 + LATER_PASSES))
    return {f"{title}, first pass": first, f"{title}, later passes": min(later)}


def words(model: str, text: str) -> Figures:
    """The text is too short to time from outside. Each command opens the model anew."""
    from crftool.cli.main import crftool as command

    def tag(path: str) -> float:
        flags = ["tag", "-m", model, "-p", "1", "--text", "--format=words", "-o", os.devnull]
        return seconds(lambda: command.main([*flags, path], standalone_mode=False))

    gc.set_threshold(100_000)  # as the command does
    start = min(tag(f"{text}.first") for _ in range(3))
    return {"pass": tag(text) - start}


def vaporetto(model: str, text: str) -> Figures:
    from vaporetto import Vaporetto

    tokenizer = Vaporetto.create_from_kytea_model(Path(model).read_bytes())
    return {"pass": seconds(each(tokenizer.tokenize_to_string, lines_of(text)))}


def addresses(path: str, text: str) -> Figures:
    texts, found = lines_of(text), {}
    crftool.load(path).tag_text(texts[0])  # links the kernels
    found |= passes("`tag_text`", each(crftool.load(path).tag_text, texts))
    if hasattr(crftool.Model, "tag_text_many"):
        crftool.load(path).tag_text_many(texts)
        found |= passes("`tag_text_many`", partial(crftool.load(path).tag_text_many, texts))
    return found


def fastaddress(text: str) -> Figures:
    from fastaddress import parse_with_confidence

    texts = lines_of(text)
    parse_with_confidence(texts[0])  # loads its model
    found = passes("`tag_text`", each(parse_with_confidence, texts))
    return found | {key.replace("tag_text", "tag_text_many"): found[key] for key in found}


def usaddress(engine: str, text: str) -> Figures:
    if engine == "crftool":
        from crftool import crfsuite

        crfsuite.install()
    from usaddress import TAGGER, parse

    def with_probability(text: str) -> float:
        parse(text)
        return TAGGER.probability(TAGGER.tag())

    texts = lines_of(text)
    with_probability(texts[0])
    works = {"`usaddress.parse`": parse, "That, then `tag` and `probability`": with_probability}
    return {
        title: min(seconds(each(work, texts)) for _ in range(LATER_PASSES))
        for title, work in works.items()
    }


def threads(path: str, text: str, count: str) -> Figures:
    """The seconds for a word, by the clock on the wall."""
    lines = lines_of(text)[:THREADS_LINES]
    rows = [[[word] for word in line.split()] for line in lines]

    def timed(method: str, items: list[Any]) -> float:
        calls = [items[at : at + LINES_IN_A_CALL] for at in range(0, len(items), LINES_IN_A_CALL)]
        getattr(crftool.load(path), method)(calls[0])  # links the kernels
        (tag := getattr(crftool.load(path), method))(items[:1])
        with ThreadPoolExecutor(int(count)) as pool:
            spent = seconds(lambda: list(pool.map(tag, calls)), time.perf_counter)
        return spent / sum(map(len, rows))

    inputs = {"tag_many": rows, "tag_text_many": lines}
    return {name: timed(name, inputs[name]) for name in inputs if hasattr(crftool.Model, name)}


def new_words(path: str) -> Figures:
    """Peak MiB after each million tokens. No word comes twice."""
    from_digits = str.maketrans("0123456789", "ghiklmnoru")
    model, found, unit = crftool.load(path), {}, 2**20 if sys.platform == "darwin" else 2**10
    for start in range(0, 50_000_000, 10_000):
        numbers = (range(at, at + 20) for at in range(start, start + 10_000, 20))
        model.tag_text_many(" ".join(map("{:x}".format, n)).translate(from_digits) for n in numbers)
        found[str(start // 10**6 + 1)] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit
    return found


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](*sys.argv[2:])))
