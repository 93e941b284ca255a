"""What the user says about the data, and what they are read for."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from crftool.corpus.encodings import codec_name
from crftool.corpus.label_scheme import NAMES
from crftool.corpus.labels import Marks
from crftool.corpus.schema import RECORD_FORMATS, Schema, is_delimiter
from crftool.corpus.sources import Section
from crftool.corpus.tag_names import names_given
from crftool.corpus.text.tokeniser import RULES, check_rule
from crftool.corpus.text.units import UNITS
from crftool.errors import UsageError, quoted
from crftool.options import check_ranges, option

DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
WIDE_ROW = 5  # cells; narrower rows that differ in width are more likely a slip
DIALECTS = ("crfpp", "wapiti")  # whose rules a template follows, and so its data
INPUTS = ("columns", "conllu", "crfpp", "attributes", *RECORD_FORMATS)
RECORDS = "line", "paragraph", "file"
SCHEMES = tuple(name.lower() for name in NAMES)


@dataclass(frozen=True, kw_only=True)
class LabelOptions:
    scheme: str | None = option(None, "How labels mark chunks.", choices=SCHEMES, usual="found")
    outside: str | None = option(None, "The label that stands for O.", metavar="LABEL")

    def __post_init__(self) -> None:
        check_ranges(self)
        if self.scheme == "tokens" and self.outside is not None:
            raise UsageError(
                "--scheme tokens marks no chunks, so none has an --outside; leave it out"
            )


@dataclass(frozen=True)
class ReadOptions(LabelOptions):
    input: str | None = option(None, "The format.", choices=INPUTS, usual="by content")
    encoding: str | None = option(None, "The data's encoding.", metavar="NAME", usual="utf-8")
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
    text_field: str | None = option(None, "The key or column of the text.", metavar="NAME")
    record: str | None = option(None, "A record of raw text.", choices=RECORDS, usual="line")
    offsets: str | None = option(
        None,
        "What the offsets of spans count: code-points or utf16; add ,lf if CRLF counts as one.",
        metavar="UNIT",
        usual="found",
    )
    label_names: str | Sequence[str] | None = option(
        None, "The names of integer tags, from 0; or a file of them.", metavar="A,B,..."
    )
    skip_bad: bool = option(False, "Leave out the records that cannot be read.")
    section: Section | None = None  # None for the whole file

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.record is not None:
            if self.input not in (None, "text"):
                raise UsageError(
                    f"--record is for raw text, and --input is {self.input}; leave one out"
                )
            object.__setattr__(self, "input", "text")
        if self.input == "text" and self.text_field is not None:
            raise UsageError(
                "raw text has no keys or columns for --text-field to name; for JSON or a table,"
                " leave out --text, --record and --input text"
            )
        if self.input == "conllu" and self.separator not in (None, b"\t"):
            raise UsageError("--input conllu has tabs between its fields; leave out --delimiter")
        if self.encoding is not None:
            codec_name(self.encoding)
        if self.offsets is not None and self.offsets not in UNITS:
            raise UsageError(f"--offsets is {quoted(self.offsets)}; give {' or '.join(UNITS)}")
        if self.label_names is not None:  # read once, since it may be a pipe
            object.__setattr__(self, "label_names", names_given(self.label_names))
        try:
            check_rule(RULES[0] if self.tokens is None else self.tokens)
        except ValueError as error:
            raise UsageError(
                f"--tokens {error}; give {', '.join(RULES)}, or a regular expression that matches"
                " each token, such as '\\w+|\\S'"
            ) from None
        if self.separator is not None and not is_delimiter(self.separator.decode()):
            raise UsageError(
                f"--delimiter is {quoted(self.delimiter or '')}; give tab, space,"
                " or one ASCII punctuation mark such as ',' or ';'"
            )

    def check_tokens_used(self, is_text: bool, where: str) -> None:
        """Where no model is made that could keep the rule."""
        if self.tokens is not None and not is_text:
            raise UsageError(
                f"{where}: --tokens cuts running text, but these are tokens already; leave it out,"
                " or say what they are with --input"
            )

    @property
    def separator(self) -> bytes | None:
        if self.delimiter is None:
            return None
        mark = DELIMITER_NAMES.get(self.delimiter.lower(), self.delimiter)
        return mark.encode(errors="backslashreplace")


class Purpose(NamedTuple):
    """What data are read for. It follows from a template or a model, and never from the data."""

    reads: frozenset[int] = frozenset()  # the template's columns
    is_positional: bool = False  # they are counted as CRF++ counts them, and not from the word
    reads_bytes: bool = False  # so the text need not be UTF-8
    attributes: bool | None = False  # whether the data must be those; None if they may be
    context: str = "sentence"  # what a sentence is read with: its "past", or its "document"
    label_column: str | None = None  # as the user gave it
    marks: Marks = Marks()
    uneven_from: int | None = None  # rows may differ in width, if all have this many columns
    last_cells: int = 0  # of an uneven row, those that are counted from its end: its labels
    model: Schema | None = None  # of the model that will tag them, or that training starts from
    adapts: bool = False  # that model, whose spelling of spans and whose tokeniser then stay
    model_label_column: str | None = None  # as the user gave it for that model
    labels: frozenset[bytes] = frozenset()  # that model's
    is_stream: bool = False  # each sentence is answered before the next is read
    keeps_records: bool = False  # even one that a tool has refused, or that has no text
    needs_labels: bool = True  # or else a record's own spans are passed over if they are bad
    keeps_text: bool = False  # in which the tokens stand; CoNLL-U gives that only if it is asked
    has_task: bool = False  # the template learns tokens or lemmas, and not the data's labels
    output_keys: tuple[str, ...] = ()  # if there are any, each record passes on its other keys

    @classmethod
    def without_template(
        cls, label_column: str | None, dialect: str | None, labels: int
    ) -> Purpose:
        """For rows that end in so many labels. Wide ones may be uneven; by Wapiti's rules, any."""
        # A named column is counted from the start, but predictions still end a row.
        if label_column is not None:
            return cls(last_cells=labels - 1, label_column=label_column)
        return cls(uneven_from=1 + labels if dialect == "wapiti" else WIDE_ROW, last_cells=labels)

    @staticmethod
    def shared(purposes: list[Purpose]) -> Purpose:
        """One that serves the templates of all these, which are otherwise alike."""
        widths = [one.uneven_from or 0 for one in purposes]
        return purposes[0]._replace(
            reads=frozenset(column for one in purposes for column in one.reads),
            is_positional=any(one.is_positional for one in purposes),
            reads_bytes=all(one.reads_bytes for one in purposes),
            context=max((x.context for x in purposes), key=["sentence", "past", "document"].index),
            uneven_from=max(widths) if all(widths) else None,
            last_cells=min(one.last_cells for one in purposes),
        )

    @property
    def reads_spans(self) -> bool:
        """`eval` scores the tokens that `tag` shows, so no two true spans may share one."""
        return self.needs_labels or "tokens" in self.output_keys

    @property
    def columns(self) -> int:
        """The fewest that a row must have, less any labels."""
        return max(self.reads, default=0) + 1
