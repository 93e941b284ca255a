"""A user's regular expression, which cannot hang.

Neither library can do it alone. Python's `re` says what a pattern means, and so what stored models
mean, but cannot be stopped. `regex` has a time limit, but reads some patterns differently, and
would slow both the start and every search. So `re` gets the texts on which its worst case is
short, and `regex` gets the rest, respelt to mean the same. Neither has a public parser.
"""

from __future__ import annotations

import math
import re
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from functools import cache
from typing import Any

import numpy as np

from crftool.errors import DataError, quoted
from crftool.lazy import cached_property

MOST_STEPS = 1e7  # of `re` at its worst: some hundredths of a second
MOST_COPIES = 100_000  # that counted repeats may ask for: both libraries make every one
SECONDS = 0.25  # and for each character, far more than a sound pattern takes:
TO_SEARCH, TO_FIND_ALL = 1e-6, 1e-5
CODE_POINTS = 0x110000

_ESCAPE = r"\\N\{[^}]*\}|\\[0-7]{3}|\\0[0-7]?|\\x..|\\u.{4}|\\U.{8}"
_TOKEN = r"""(?sx)
    (?P<set> (?P<opening> \[ (?:\^|(?!\^)) )
      (?P<members> (?:\\.|[^\\]) (?:\\.|[^\]\\])* ) \] )
    | (?P<escape> ESCAPE | (?P<reference> \\[1-9][0-9]? | \(\?P=\w+\) ) | \\. )
    | (?P<comment> \(\?\# (?:\\.|[^)\\])* \) )
    | (?P<flags> \(\? (?P<on>[aiLmstux]*) (?:-(?P<off>[imsx]+))? [:)] )
    | (?P<group> \( (?:\? (?:P<\w+>|<?[=!]|>|\(\w+\)) )? )
    | (?P<repeat> (?:[*+?]|\{(?:[0-9]+|[0-9]*,[0-9]*)\}) [?+]? )
    | .""".replace("ESCAPE", _ESCAPE)
_MEMBER = rf"{_ESCAPE}|\\[0-7]{{1,2}}|\\.|."
_OPERATORS = {*".^$|)", r"\A", r"\Z", r"\z"}
# To `regex`, accents are word characters and fractions are not, and four separators are no spaces.
_CLASSES = {"w": r"\p{L}\p{N}_", "s": r"\s\x1c-\x1f", "d": r"\p{Nd}"}
_ASCII_CLASSES = {"w": "A-Za-z0-9_", "s": r"\t-\r\x20", "d": "0-9"}


class SlowPattern(DataError):
    @classmethod
    def on(cls, text: str | bytes) -> SlowPattern:
        return cls(
            f"the pattern takes too long on {quoted(text)}; rewrite it so that no text can match"
            " in many ways, as one does with (a+)+"
        )


class Pattern:
    """Of text or of bytes."""

    def __init__(self, source: str | bytes) -> None:
        """Raises ValueError with the cause."""
        self.source = source if isinstance(source, str) else source.decode("latin-1")
        self._flags = "" if isinstance(source, str) else "a"
        try:
            self._plain = _compiled(source, self.source)
        except (re.error, OverflowError, RecursionError) as error:
            raise ValueError(str(error)) from None
        if _copies(self.source) > MOST_COPIES + len(source):
            raise ValueError(f"its counted repeats ask for over {MOST_COPIES:,} matches in a row")
        self._longest = _longest_safe_text(self.source)

    def search(self, text: Any) -> Any:
        if len(text) <= self._longest:
            return self._plain.search(text)
        return _in_time(self._limited.search, text, TO_SEARCH)

    def matches(self, text: str) -> list[Any]:
        if len(text) <= self._longest:
            return list(self._plain.finditer(text))
        find = self._limited.finditer
        return _in_time(lambda text, **how: list(find(text, **how)), text, TO_FIND_ALL)

    @cached_property
    def atoms(self) -> list[re.Pattern[str]] | None:
        """Its tests of one character, if it cannot tell apart two that pass the same ones.

        A pattern that refers back to a group can, and gives None. It must be of text.
        """
        found: dict[str, None] = {}
        for token, flags in tokens_of(self.source):
            text = {r"\b": r"\w", r"\B": r"\w", "^": "\n", "$": "\n", ".": "\n"}.get(
                token[0], token[0]
            )
            if token["reference"]:
                return None
            if not (token["flags"] or token["group"] or token["repeat"] or text in _OPERATORS):
                own = "".join(sorted({*flags} & {*"ai"}))
                found[f"(?{own}:{re.escape(text) if len(text) == 1 else text})"] = None
        return [_compiled(source, source) for source in found]

    @cached_property
    def _limited(self) -> Any:
        import regex

        # Its second version has sets within sets, and would fold one letter into two.
        source = "(?V1)(?-f)" + "".join(_respelt(self.source, self._flags))
        try:
            return regex.compile(source.encode("latin-1") if self._flags else source)
        except (regex.error, RecursionError) as error:
            raise SlowPattern(f"the pattern cannot be timed ({error}); simplify it") from None


def _compiled(source: Any, text: str) -> re.Pattern[Any]:
    if not re.search(r"\[\[|--|&&|~~|\|\|", text):
        return re.compile(source)
    with warnings.catch_warnings():  # of what a future Python may do with these
        warnings.simplefilter("ignore")
        return re.compile(source)


def _in_time(find: Callable[..., Any], text: Any, rate: float) -> Any:
    """The library's clock counts the time of all threads, so another's work earns a new try."""
    allowed = limit = SECONDS + rate * len(text)
    while True:
        began = time.thread_time()
        try:
            return find(text, timeout=limit, concurrent=False)
        except (TimeoutError, MemoryError) as failure:
            if time.thread_time() - began > allowed / 2 or isinstance(failure, MemoryError):
                raise SlowPattern.on(text) from None
            limit *= 2


def tokens_of(source: str, flags: str = "") -> Iterator[tuple[re.Match[str], str]]:
    """Of a valid pattern, each with the flags in force. Comments are left out."""
    scopes, at, read = [flags], 0, re.compile(_TOKEN).match
    while token := read(source, at):
        at = token.end()
        if "x" in scopes[-1] and token[0] in "# \t\n\r\v\f":
            at = (source.find("\n", at) + 1 or len(source)) if token[0] == "#" else at
            continue
        if token["flags"]:
            off = (token["off"] or "") + "a" * ("u" in token["on"])
            own = "".join({*scopes[-1], *token["on"]} - {*off})
            scopes[len(scopes) - token[0].endswith(")") :] = [own]
        elif token["group"] or token[0] == ")":
            scopes = [*scopes, scopes[-1]] if token["group"] else scopes[:-1]
        if not token["comment"]:
            yield token, scopes[-1]


def _copies(source: str) -> int:
    """How many tokens it would have with the least count of each repeat written out."""
    groups, last = [0], 0
    for token, _ in tokens_of(source):
        if token["group"] or (token["flags"] and token[0].endswith(":")):
            groups.append(0)
        elif token["repeat"]:
            least = re.match(r"\{([0-9]+)", token[0])
            groups[-1] += last * max(int(least[1]) - 1, 0) if least else 0
        else:
            last = max(groups.pop(), 1) if token[0] == ")" else 1
            groups[-1] += last
    return groups[0]


def _longest_safe_text(source: str) -> float:
    """A search of n characters takes at most about ways * n ** power steps."""
    ways, power, bars, groups, last = 1, 1, 0, 1, ""  # a search tries every start
    for token, _ in tokens_of(source):
        text = token[0]
        if text[0] == "?":
            ways *= 2
        elif token["repeat"] and last == ")":  # it may be exponential
            return -1
        elif token["repeat"] or token["reference"]:
            power += text[0] != "{" or "," in text or len(text) > 4
        bars, groups, last = bars + (text == "|"), groups + (text == ")"), text
    # Alternatives multiply most when they are spread evenly over the groups.
    choices = math.log(ways) + groups * math.log1p(bars / groups)
    return math.floor(math.exp((math.log(MOST_STEPS) - choices) / power)) - 1


def _respelt(source: str, flags: str) -> Iterator[str]:
    for token, own in tokens_of(source, flags):
        text, classes = token[0], _ASCII_CLASSES if "a" in own else _CLASSES
        if token["reference"]:
            yield f"(?:{text})"  # a comment may have parted it from a digit
        elif text in (r"\b", r"\B"):
            edge = "(?-i:(?<={0})(?!{0})|(?<!{0})(?={0}))".format(_member(r"\w", classes))
            on_nothing = "" if re.match(r"\B", "") else r"|\A\Z"  # it does since Python 3.14
            yield edge if text == r"\b" else f"(?!{edge}{on_nothing})"
        elif token["flags"] or token["group"] or token["repeat"] or text in _OPERATORS:
            yield text
        elif "i" in own and not flags:  # bytes have only ASCII's pairs
            yield _either_case(text, "a" in own)
        elif token["set"]:
            members = re.findall(rf"(?s)({_MEMBER})(?:-({_MEMBER}))?", token["members"])
            ranges = ("-".join(_member(end, classes) for end in ends if end) for ends in members)
            yield f"{token['opening']}{''.join(ranges)}]"
        else:
            yield f"(?:{_member(text, classes)})"


@cache
def _either_case(atom: str, is_ascii: bool) -> str:
    """The libraries pair some letters differently, such as Turkish's, so `re` lists its own."""
    runs = runs_matched(re.escape(atom) if len(atom) == 1 else atom, "i" + "a" * is_ascii)
    spelt = "".join(f"{re.escape(chr(begin))}-{re.escape(chr(end - 1))}" for begin, end in runs)
    return f"(?-i:[{spelt}])" if spelt else "(?!)"


def runs_matched(atom: str, flags: str) -> list[tuple[int, int]]:
    """The ranges of code points that pass a test of one character."""
    every = np.arange(CODE_POINTS, dtype="<u4").tobytes().decode("utf-32-le", "surrogatepass")
    source = f"(?{flags}){atom}+" if flags else f"{atom}+"
    return [run.span() for run in _compiled(source, source).finditer(every)]


def _member(text: str, classes: Mapping[str, str]) -> str:
    """A character or an escape. Marks are escaped, since `regex` has operators among them."""
    if members := classes.get(text[1:].lower()):
        return f"[{'^' * text.isupper()}{members}]"
    return re.escape(text) if len(text) == 1 else text
