"""Reads a list of names for --list, in all the spellings that a text may give them."""

from __future__ import annotations

import glob
import itertools
import os
import re
from collections.abc import Iterator

from crftool.corpus.sources import Source, read_text
from crftool.corpus.text.tokeniser import Tokeniser
from crftool.errors import DataError, quoted
from crftool.features.wordlists import WordList

_COLUMNS_OR_JSON = re.compile(r"""\S[^\t]*\t\s*\S.*|[\[{]\s*(["'{].*)?""")
_CELLS = re.compile(r'("[^"]*"|[^",;]*[^\s\d",;])[,;]\S.*')  # but not 2,4-D or Smith, John
_QUOTED = re.compile(r'^"([^"]*)"$')
_TURKISH = str.maketrans("iı", "İI"), str.maketrans("İI", "iı")


def lists_in(path: str) -> list[str]:
    if not os.path.isdir(path):
        return [path]
    if not (names := sorted(glob.glob("*.txt", root_dir=path))):
        raise DataError(f"{path}: this folder has no list named *.txt; name the lists themselves")
    return [os.path.join(path, name) for name in names]


def read_names(path: str, encoding: str | None, tokeniser: Tokeniser) -> WordList:
    """Each as it is written, and as the data would have cut it."""
    from crftool.corpus.text.token_offsets import TokenOffsets

    shown, text = Source(path).name, read_text(path, encoding).decode()
    numbered = enumerate(map(str.strip, text.split("\n")), 1)
    lines = {number: line for number, line in numbered if line and not line.startswith("# ")}
    if not lines:
        raise DataError(f"{shown}: this list has no names; put one on each line")
    are_rows = all(map(_CELLS.fullmatch, lines.values()))
    for number, line in lines.items():
        if are_rows or _COLUMNS_OR_JSON.fullmatch(line):
            raise DataError(
                f"{shown}:{number}: {quoted(line)} is not just a name; put one name on each line,"
                " and give --list a file for each type"
            )
    # A spreadsheet quotes a name that has a comma.
    names = [form for line in lines.values() for form in _spellings(_QUOTED.sub(r"\1", line))]
    cut = TokenOffsets.cut(names, tokeniser)
    words, bounds = cut.words(), itertools.pairwise(cut.first_tokens.tolist())
    return WordList.of("\n".join([*names, *(" ".join(words[a:b]) for a, b in bounds)]).encode())


def _spellings(name: str) -> Iterator[str]:
    """Itself, and those that lower case does not make the same, as with STRASSE and İZMİR."""
    yield name
    if "'" in name or not name.isascii():
        forms = [name.replace("'", "’"), name.replace("’", "'"), name.upper()]
        if re.search("[İıĞğŞş]", name):
            forms += name.translate(_TURKISH[0]).upper(), name.translate(_TURKISH[1])
        yield from (form for form in forms if form.lower() != name.lower())
