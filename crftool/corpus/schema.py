"""How data are read. It is decided once, kept in the model, and sent to a cluster's workers."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

from crftool.corpus.label_scheme import NAMES, LabelScheme
from crftool.corpus.text.tokeniser import Tokeniser
from crftool.errors import UsageError, count_columns

UTF8, ASCII = "utf-8", "ascii"
LEGACY = "legacy"  # bytes that are not UTF-8, which CRF++'s and Wapiti's macros take as they are
EXPORTS = ("jsonl", "xml", "brat", "pubtator", "bioc", "table", "parquet", "word/tag")
RECORD_FORMATS = (*EXPORTS, "words", "text")
NAMED_BY_FILE = "text", "brat"  # whose records have no keys to be known by
FLAG, NAME, NUMBERING, CONTENT = "flag", "name", "numbering", "content"


class Schema(NamedTuple):
    format: str = "columns"
    # The text
    encoding: str | None = UTF8  # of the cells; or LEGACY; None for a peer's model
    source_encoding: str | None = None  # of the files; None if their bytes passed unchanged
    accents: str | None = None  # in the files: "composed", "decomposed" or "mixed"
    # The lines
    delimiter: str | None = None  # None for runs of white space
    is_quoted: bool = False  # though tabs separate the cells
    has_comments: bool = True  # or else no line that could be a row is one
    has_documents: bool = True
    has_spaces: bool = False  # inside some word
    # The columns
    columns: int = 0  # with those of the labels; 0 if it is not known
    column_names: tuple[str, ...] = ()  # of the first ones, from a header or the format
    word_column: int = 0  # what bundled templates read
    word_found_by: str | None = None  # FLAG, NAME, NUMBERING before it, or its CONTENT
    sentence_column: int | None = None
    label_columns: tuple[int, ...] = ()
    # The labels
    span_columns: tuple[int, ...] = ()  # those that are still in WebAnno's notation
    span_encoding: str | None = None  # "brackets" or "webanno", if labels were made from that
    blank_columns: tuple[int, ...] = ()  # those where _ means that no label is given
    tag_names: tuple[str, ...] = ()  # of integer tags, from 0
    schemes: tuple[LabelScheme, ...] = ()  # for each label column
    # Running text
    is_cut: bool = False  # whether the tokeniser made these tokens, or was fitted to them
    tokeniser: Tokeniser | None = None

    @property
    def is_conllu(self) -> bool:
        """Or CoNLL-U Plus. In both, `tag` writes over a column, and adds none."""
        return self.format in ("conllu", "conllu-plus")

    @property
    def has_records(self) -> bool:
        """Of running text, or of its tokens, and no rows."""
        return self.format in RECORD_FORMATS

    @property
    def named_word(self) -> int | None:
        """The word's column, if the user or the file has said."""
        return self.word_column if self.word_found_by in (FLAG, NAME) else None

    @property
    def scheme(self) -> LabelScheme:
        """That of the whole label. One of several columns has none."""
        return self.schemes[0] if len(self.schemes) == 1 else LabelScheme()

    @property
    def label_names(self) -> list[str]:
        """Of the label columns in CoNLL-U."""
        return list(map(self.name_of, self.label_columns)) if self.is_conllu else []

    @property
    def misc(self) -> int | None:
        """The column of CoNLL-U's MISC."""
        return self.named("misc") if self.is_conllu else None

    def name_of(self, column: int) -> str:
        """Its number, if it has no name."""
        return "".join(self.column_names[column : column + 1]) or str(column)

    def named(self, name: str) -> int | None:
        """In any letter case. `Entity.value` is `Entity` or `value` too, if no other is."""
        keys, name = [one.lower() for one in self.column_names], name.lower()
        partly = [n for n, key in enumerate(keys) if name in re.split("[.:]", key)]
        return keys.index(name) if name in keys else partly[0] if len(partly) == 1 else None

    def column(self, given: int | str, flag: str, columns: int, file: str) -> int:
        """One of so many columns, given by its number or by its name."""
        if self.format == ATTRIBUTES.format:
            raise UsageError(f"{file} has attributes, and no columns; leave out {flag}")
        text = str(given).strip()
        found = int(text) if text.isdecimal() else self.named(text) if text else None
        if found is not None and found < columns:
            return found
        names = ", ".join(filter(None, self.column_names[:columns]))
        raise UsageError(
            f"{flag} is {text or 'missing a column'}, but {file} has {count_columns(columns)};"
            f" give a number from 0 to {columns - 1}{names and f', or one of {names}'}"
        )

    def to_json(self) -> dict[str, Any]:
        schemes = [scheme._asdict() for scheme in self.schemes]
        tokeniser = self.tokeniser and self.tokeniser.to_json()
        return self._asdict() | {"schemes": schemes, "tokeniser": tokeniser}

    @staticmethod
    def from_json(stored: dict[str, Any]) -> Schema:
        """Raises ValueError, with the reason."""
        stored = {"tag_names": []} | stored
        values = {name: stored[name] for name in Schema._fields}
        values["schemes"] = [_checked(LabelScheme(**one)) for one in values["schemes"]]
        if values["tokeniser"] is not None:
            values["tokeniser"] = Tokeniser.from_json(values["tokeniser"])
        schema = _checked(Schema._make(tuple(v) if type(v) is list else v for v in values.values()))
        if any(one.name not in NAMES for one in schema.schemes):
            raise ValueError("its labels are in an unknown scheme")
        if len(schema.schemes) != max(len(schema.label_columns), 1):
            raise ValueError("its schemes do not fit its label columns")
        if schema.delimiter is not None and not is_delimiter(schema.delimiter):
            raise ValueError("its delimiter is malformed")
        return schema


# Data that are attributes already have two columns: the label, and the first attribute.
ATTRIBUTES = Schema("attributes", columns=2, word_column=1, word_found_by=NAME, label_columns=(0,))
# ID is left out, so that column 0 is the word, as it is everywhere.
CONLLU_COLUMNS = ("form", "lemma", "upos", "xpos", "feats", "head", "deprel", "deps", "misc")
CONLLU = Schema(
    "conllu", columns=9, column_names=CONLLU_COLUMNS, word_found_by=NAME, label_columns=(2,)
)
NEVER_EMPTY = ("lemma", "upos", "xpos", "deprel")  # there _ means that no value is given


def is_delimiter(mark: str) -> bool:
    return len(mark) == 1 and mark.isascii() and not mark.isalnum() and mark not in '"\r\n\0'


def _checked(record: Any) -> Any:
    """Each field of a stored record must have its declared type, and no number is negative."""

    def fits(value: Any, declared: str) -> bool:
        if items := re.fullmatch(r"tuple\[(\w+), \.\.\.\]", declared):
            return type(value) is tuple and all(fits(item, items[1]) for item in value)
        kind = "None" if value is None else type(value).__name__
        return kind in declared.split(" | ") and (kind != "int" or 0 <= value < 2**31)

    for name, declared in type(record).__annotations__.items():
        if not fits(getattr(record, name), declared.__forward_arg__):
            raise ValueError(f"its {name} has the wrong type, or is negative")
    return record
