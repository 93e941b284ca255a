"""What the user says about files that do not explain themselves."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from crftool.corpus.corpus import Format
from crftool.corpus.encodings import codec_name
from crftool.corpus.text.tokeniser import RULES, Habits, check_rule
from crftool.errors import UsageError, quoted
from crftool.options import check_ranges, option

DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
WIDE_ROW = 5  # cells; narrower rows that differ in width are more likely a slip
DIALECTS = ("crfpp", "wapiti")  # whose rules a template follows, and so its data
TEXT_INPUTS = ("jsonl", "xml", "brat", "words", "text")
INPUTS = ("columns", "conllu", "crfpp", "attributes", *TEXT_INPUTS)


class Section(NamedTuple):
    """Bytes of a file that is neither compressed nor UTF-16, from the start of a sentence."""

    begin: int
    end: int
    first_line: int


@dataclass(frozen=True)
class ReadOptions:
    input: str | None = option(None, "The format.", choices=INPUTS, usual="by content")
    encoding: str | None = option(None, "The data's encoding, such as euc-jp.", metavar="NAME")
    delimiter: str | None = option(None, "What separates columns: tab, ',' or ';'.", metavar="CHAR")
    skip_header: bool = option(False, "Ignore the first line of each file.")
    word_column: int | str | None = option(
        None, "The word, for bundled templates.", metavar="N", usual="found"
    )
    sentence_column: int | str | None = option(
        None, "A new value there begins a sentence.", metavar="N"
    )
    tokens: str | None = option(
        None,
        f"How running text is cut: {', '.join(RULES)}, or a pattern for a token.",
        metavar="RULE",
        usual="by the data",
    )
    section: Section | None = None  # None for the whole file

    def __post_init__(self) -> None:
        check_ranges(self)
        if self.input == "conllu" and self.separator not in (None, b"\t"):
            raise UsageError("--input conllu has tabs between its fields; leave out --delimiter")
        if self.encoding is not None:
            codec_name(self.encoding)
        try:
            check_rule(RULES[0] if self.tokens is None else self.tokens)
        except ValueError as error:
            raise UsageError(
                f"--tokens {error}; give {', '.join(RULES)}, or a regular expression that matches"
                " each token, such as '\\w+|\\S'"
            ) from None
        mark = self.separator
        if mark is not None and (len(mark) != 1 or mark.isalnum() or mark in b'"\r\n\0'):
            raise UsageError(
                f"--delimiter is {quoted(self.delimiter or '')}; give tab, space,"
                " or one ASCII punctuation mark such as ',' or ';'"
            )

    def check_tokens_used(self, form: Format, where: str) -> None:
        """Where no model is made that could keep the rule."""
        if self.tokens is not None and not form.tokeniser:
            raise UsageError(
                f"{where}: --tokens cuts running text, but these are tokens already; leave it out,"
                " or say what they are with --input"
            )

    @property
    def separator(self) -> bytes | None:
        if self.delimiter is None:
            return None
        return DELIMITER_NAMES.get(self.delimiter.lower(), self.delimiter).encode(errors="replace")


@dataclass(frozen=True)
class Needs:
    """What the reader's caller asks of the pieces."""

    promptly: bool = False  # each comes as soon as a sentence has ended, however small
    documents: bool = False  # none divides a document
    lone_openings: bool = False  # before a file's first mark, each sentence is a document
    uneven_from: int | None = None  # rows may differ in width, if all have this many columns
    last_cells: int = 0  # of an uneven row, those that are counted from its end: its labels
    as_crfpp: bool = False  # a user's template will read them, and counts columns as CRF++ does
    may_be_wapitis: bool = False  # --dialect wapiti would allow uneven rows
    keeps_quotes: bool = False  # as a model does that learnt them as text
    label_column: str | None = None  # as the user gave it, or as a model learnt it
    attributes: bool | None = False  # whether the data must be those; None if they may be
    fallback: str | None = None  # the encoding of undeclared text that is not UTF-8
    habits: Callable[[], Habits] | None = None  # for running text; else those that suit it
    earlier_habits: Habits | None = None  # or these, unless other files show theirs
    tokens: Callable[[], Sequence[str]] = tuple  # what it is cut into, if it has these in order
    reads_only_word: bool = False  # so running text may stand beside rows of any width
    keeps_text: bool = False  # in the corpus
    check_rows: Callable[[str, bytes], None] | None = None  # given a file's name and first lines

    @classmethod
    def without_template(cls, label_column: str | None, dialect: str | None, labels: int) -> Needs:
        """For rows that end in so many labels. Wide ones may be uneven; by Wapiti's rules, any."""
        # A named column is counted from the start, but predictions still end a row.
        if label_column is not None:
            return cls(last_cells=labels - 1, label_column=label_column)
        least = 1 + labels if dialect == "wapiti" else WIDE_ROW
        return cls(uneven_from=least, last_cells=labels, may_be_wapitis=dialect is None)
