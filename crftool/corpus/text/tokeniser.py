"""How running text is cut into tokens. `cutter` applies the named rules."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from crftool.corpus.patterns import Pattern, SlowPattern
from crftool.errors import DataError, quoted
from crftool.kernels.arrays import Longs

RULES = "words", "whitespace", "subwords", "characters"
WORDS, WHITESPACE, SUBWORDS, CHARACTERS = RULES
_pattern = functools.lru_cache(16)(Pattern)


def check_rule(rule: str) -> None:
    """Raises ValueError with the cause."""
    if rule in RULES:
        return
    if not rule or rule.replace("-", "").isalnum():  # as a pattern it would match only itself
        raise ValueError(f"{quoted(rule)} is no rule")
    try:
        _pattern(rule)
    except ValueError as error:
        raise ValueError(f"{quoted(rule)} is malformed: {error}") from None


class Tokeniser(NamedTuple):
    rule: str = WORDS  # one of RULES, or a pattern that matches each token
    # The next two refine WORDS, so that it cuts as some columns were cut.
    joiners: str = ""  # marks that stay inside a word
    known: frozenset[str] = frozenset()  # abbreviations and clitics, such as Mr. and n't
    cuts_sentences: bool = False
    keeps_breaks: bool = True  # that a pattern matches; a model of format 2 never saw them

    def with_rule(self, rule: str | None) -> Tokeniser:
        return self if rule is None else self._replace(rule=rule, keeps_breaks=True)

    @property
    def glue(self) -> str:
        """What stands between tokens, where their text is not known."""
        return "" if self.rule == CHARACTERS else " "

    @property
    def joiners_in_use(self) -> str:
        return self.joiners if self.rule in (WORDS, SUBWORDS) else ""

    @property
    def has_breaks(self) -> bool:
        """Whether a token may be a line break."""
        return self.keeps_breaks and self.rule not in RULES

    @property
    def title(self) -> str:
        return self.rule if self.rule in RULES else f"the pattern {quoted(self.rule)}"

    def matches(self, text: str, starts: Sequence[int]) -> tuple[Longs, Longs]:
        """Where a pattern's tokens begin and end. The text is records, each ended by a newline."""
        find = _pattern(self.rule).matches
        try:
            spans = [
                (begin + match.start(), begin + match.end())
                for begin, end in itertools.pairwise(starts)
                for match in find(text[begin : end - 1])
                if match[0].strip() or (self.keeps_breaks and "\n" in match[0])
            ]
        except SlowPattern as error:
            raise DataError(f"--tokens {quoted(self.rule)}: {error}") from None
        begins, ends = np.array(spans, np.int64).reshape(-1, 2).T.copy()
        return begins, ends

    def to_json(self) -> dict[str, Any]:
        return self._asdict() | {"known": sorted(self.known)}

    @staticmethod
    def from_json(stored: Any) -> Tokeniser:
        """Raises ValueError."""
        kinds = dict(zip(Tokeniser._fields, (str, str, list, bool, bool), strict=True))
        stored = {"keeps_breaks": False} | stored if isinstance(stored, dict) else {}
        if any(type(stored.get(k)) is not kinds[k] for k in kinds):
            raise ValueError("its tokeniser is malformed")
        check_rule(stored["rule"])
        known = frozenset(map(str, stored["known"]))
        return Tokeniser(**{key: stored[key] for key in kinds})._replace(known=known)
