"""The features of sklearn-crfsuite's tutorial, and the addresses that usaddress is given."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from xml.etree import ElementTree

from experiments.common import read_sentences

Features = dict[str, str | float]


def features_of(rows: Sequence[Sequence[str]]) -> list[Features]:
    """From each token's word and part of speech, and those of its neighbours."""

    def described(row: Sequence[str], prefix: str = "") -> Features:
        word, tag = row[:2]
        own: Features = {
            "word.lower()": word.lower(),
            "word.isupper()": word.isupper(),
            "word.istitle()": word.istitle(),
            "postag": tag,
            "postag[:2]": tag[:2],
        }
        return {prefix + name: value for name, value in own.items()}

    return [
        {"bias": 1.0, "word[-3:]": row[0][-3:], "word[-2:]": row[0][-2:]}
        | {"word.isdigit()": row[0].isdigit()}
        | described(row)
        | (described(rows[at - 1], "-1:") if at else {"BOS": True})
        | (described(rows[at + 1], "+1:") if at + 1 < len(rows) else {"EOS": True})
        for at, row in enumerate(rows)
    ]


def labelled_dicts(path: Path) -> tuple[list[list[Features]], list[list[str]]]:
    sentences = read_sentences(path)
    return list(map(features_of, sentences)), [[row[-1] for row in rows] for rows in sentences]


def addresses(*paths: Path) -> list[str]:
    records = (record for path in paths for record in ElementTree.parse(path).getroot())
    return ["".join(record.itertext()).strip() for record in records]
