"""Prepares the free corpora under CORPORA, from NLTK's copies. Files that exist are left alone.

python -m experiments.corpora [NAME...]
"""

from __future__ import annotations

import bisect
import html
import itertools
import os
import re
import sys
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import nltk

FEWEST_SENTENCES = 4
MOST_NUMBERS = 0.2  # as a share of the words; a story with more is a table
OPENING = 200  # characters; a story that opens as an earlier one does is a repeat
_BROWN_SUFFIXES = re.compile(r"(-TL|-HL|-NC)+")
# A stop after a capital is an abbreviation's, as in U.S.
_SENTENCE_END = re.compile(r'(?:(?<=[a-z0-9)>][.?!])|(?<=[.?!]")) (?=[A-Z"<])')


def columns(sentences: Iterable[Iterable[tuple[str, str]]]) -> str:
    return "".join("".join(f"{word} {tag}\n" for word, tag in rows) + "\n" for rows in sentences)


def unchanged(reader: Any, names: tuple[str, ...]) -> list[str]:
    return [reader.raw(name) for name in names]


def brown(reader: Any, names: tuple[str, ...]) -> list[str]:
    """Alternate files, so that both halves hold every genre."""
    halves = (reader.tagged_sents(reader.fileids()[first::2]) for first in (0, 1))
    return [columns([(w, brown_tag(t)) for w, t in rows] for rows in half) for half in halves]


def brown_tag(tag: str) -> str:
    """Without the marks of titles, headlines, citations, contractions and negation."""
    tag = _BROWN_SUFFIXES.sub("", tag.upper().split("+")[0])
    return "FW" if tag.startswith("FW-") else tag.rstrip("*") or tag


def ptb_sample(reader: Any, names: tuple[str, ...]) -> list[str]:
    sentences = list(reader.tagged_sents())
    ends = list(itertools.accumulate(map(len, sentences)))
    half = bisect.bisect(ends, ends[-1] / 2) + 1
    return [columns(sentences[:half]), columns(sentences[half:])]


def reuters(reader: Any, names: tuple[str, ...]) -> list[str]:
    seen: set[str] = set()

    def stories(part: str) -> Iterator[str]:
        files = [name for name in reader.fileids() if name.startswith(part)]
        for name in sorted(files, key=lambda name: int(name.partition("/")[2])):
            sentences = story_sentences(reader.raw(name))
            words = " ".join(sentences).split()
            numbers = sum(word[0].isdigit() for word in words)
            if len(sentences) < FEWEST_SENTENCES or numbers > MOST_NUMBERS * len(words):
                continue
            if (opening := " ".join(words)[:OPENING]) not in seen:
                seen.add(opening)
                yield "".join(sentence + "\n" for sentence in sentences)

    return ["\n".join(stories(part)) for part in ("training/", "test/")]


def story_sentences(story: str) -> list[str]:
    """The first line is the headline."""
    body = " ".join(html.unescape(story.partition("\n")[2]).split())
    return _SENTENCE_END.split(body)


class Recipe(NamedTuple):
    package: str  # NLTK's name
    convert: Callable[[Any, tuple[str, ...]], list[str]]
    files: tuple[str, ...] = ("train.txt", "test.txt")


RECIPES = {
    "brown": Recipe("brown", brown),
    "conll2000": Recipe("conll2000", unchanged),
    "conll2002": Recipe("conll2002", unchanged, ("esp.train", "esp.testa", "esp.testb")),
    "ptb-sample": Recipe("dependency_treebank", ptb_sample),
    "reuters": Recipe("reuters", reuters),
}


def fetch(package: str) -> Any:
    """NLTK's reader, after a download only if no folder of NLTK_DATA has the corpus."""
    reader = getattr(nltk.corpus, package)
    try:
        reader.ensure_loaded()
    except LookupError:
        target = os.environ.get("NLTK_DATA", "").split(os.pathsep)[0] or None
        if not nltk.download(package, download_dir=target, quiet=True):
            sys.exit(
                f"cannot download {package}: check the network, or put NLTK's {package}.zip in the"
                " folder corpora/ of NLTK_DATA"
            )
    return reader


def prepare(name: str, root: Path) -> None:
    recipe = RECIPES[name]
    paths = [root / name / file for file in recipe.files]
    if all(path.exists() for path in paths):
        print(f"{root / name} is there already")
        return
    for path, text in zip(paths, recipe.convert(fetch(recipe.package), recipe.files), strict=True):
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            partial = path.with_name(path.name + ".partial")
            partial.write_bytes(text.encode())
            partial.replace(path)
            print(f"wrote {path}")


def main(names: list[str]) -> None:
    for name in set(names) - set(RECIPES):
        sys.exit(
            f"no recipe for {name}: choose from {', '.join(RECIPES)},"
            " or see docs/reference/corpora.md"
        )
    try:
        for name in names or RECIPES:
            prepare(name, Path(os.environ.get("CORPORA", "corpora")))
    except OSError as error:
        sys.exit(f"{error}; CORPORA and NLTK_DATA must be folders that can be written")


if __name__ == "__main__":
    main(sys.argv[1:])
