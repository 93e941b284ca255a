"""Writes the texts into a new folder. Only one repeats, which flatters any cache."""

from __future__ import annotations

import re
import string
import sys
import tempfile
from pathlib import Path

import crftool
from experiments.bench.feature_dicts import addresses
from experiments.common import as_written, corpus, read_sentences, write_sentences

FILES, SENTENCES_IN_A_FILE = 1000, 3
PEERS_SHARE = 10  # they are slow, and remember nothing, so they get one sentence in so many
CYRILLIC = "".join(map(chr, [*range(0x430, 0x430 + 26), *range(0x410, 0x410 + 26)]))


def with_penn_tags(sentences: list[list[str]]) -> list[list[tuple[str, str]]]:
    """A chunker of CoNLL-2000 would not know Brown's own tags."""
    train = [[row[:2] for row in rows] for rows in read_sentences(corpus("conll2000/train.txt"))]
    tags = crftool.learn("pos", train[::4]).tag_many([[[w] for w in one] for one in sentences])
    return [list(zip(*pair, strict=True)) for pair in zip(sentences, tags, strict=True)]


def write_all(out: Path) -> None:
    """Beside each text is its first sentence, by which the start-up is timed."""

    def lines(name: str, texts: list[str]) -> None:
        (out / name).write_text("".join(f"{text}\n" for text in texts), "utf-8")
        (out / f"{name}.first").write_text(f"{texts[0]}\n", "utf-8")

    def columns(name: str, sentences: list[list[str]]) -> None:
        lines(name, ["".join(f"{row}\n" for row in rows) for rows in sentences])

    halves = (read_sentences(corpus(f"brown/{half}.txt")) for half in ("test", "train"))
    brown = [[row[0] for row in rows] for half in halves for rows in half]
    columns("words", brown)
    letters = str.maketrans(string.ascii_letters, CYRILLIC)
    columns("cyrillic", [[word.translate(letters) for word in words] for words in brown])
    lines("raw", list(map(as_written, brown)))
    tagged = with_penn_tags(brown)
    columns("tagged", [list(map(" ".join, rows)) for rows in tagged])
    # CRFsuite's command wants a label, and crf_test ignores one.
    columns("peers", [[f"{w} {t} O" for w, t in rows] for rows in tagged[::PEERS_SHARE]])
    (out / "files").mkdir()
    for number in range(FILES):
        own = brown[number * SENTENCES_IN_A_FILE :][:SENTENCES_IN_A_FILE]
        write_sentences(out / f"files/{number:04}", ([[w] for w in words] for words in own))

    lines("addresses", addresses(corpus("addresses/train.xml"), corpus("addresses/test.xml")))
    test, dev = (
        corpus(f"ud-chinese/zh_gsdsimp-ud-{part}.conllu").read_text("utf-8")
        for part in ("test", "dev")
    )
    lines("chinese", chinese := re.findall(r"(?m)^# text = (.*)", test + dev))
    lines("chinese-copies", chinese * 25)
    forms = (re.findall(r"(?m)^\d+\t([^\t]*)", block) for block in dev.strip().split("\n\n"))
    # KyTea gives these marks a meaning.
    lines("kytea", [re.sub(r"[/&\\]", r"\\\g<0>", " ".join(words)) for words in forms])


if __name__ == "__main__":
    target = Path(sys.argv[1])
    write_all(partial := Path(tempfile.mkdtemp(dir=target.parent)))
    partial.rename(target)
