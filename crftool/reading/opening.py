"""Opens a file, and finds its reader from the flags, the model and the file's own opening."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from crftool import formats
from crftool.corpus import limits
from crftool.corpus.batch import Batch
from crftool.corpus.cells import DOCUMENT_MARK
from crftool.corpus.options import Purpose, ReadOptions
from crftool.corpus.roles import SENTENCE_NAME
from crftool.corpus.schema import RECORD_FORMATS
from crftool.corpus.sources import Source, as_utf8
from crftool.corpus.text.records import RecordFile
from crftool.errors import UsageError
from crftool.files import expanded, files_in
from crftool.formats.columns import headers, numbering
from crftool.formats.opening import LOOK_BYTES, Header, Lookahead, Opening
from crftool.options import flag
from crftool.reading.bad_records import sound
from crftool.reading.batches import batches, no_token, skip_blanks


def data_files(paths: Iterable[str], options: ReadOptions, any_folder: bool = False) -> list[str]:
    """Those to open. brat has two for each document. Folders of it, or of text, may be named."""
    paths = expanded(paths)
    if options.input != "brat" and not any(p.endswith(".ann") or os.path.isdir(p) for p in paths):
        return paths
    if options.input != "text":
        paths = formats.module("brat").annotation_files(paths, options.input == "brat")
    if options.input != "text" and not any_folder:
        return paths
    return [one for path in paths for one in (files_in(path) if os.path.isdir(path) else [path])]


def open_file(path: str, options: ReadOptions, purpose: Purpose) -> RowFile | RecordFile:
    """A later section of rows is read as the opening of its file shows."""
    section = options.section
    is_later = section is not None and section.begin > 0
    source = Source(path, options.encoding, section if options.input == "text" else None)
    source.holds_text = options.input in RECORD_FORMATS
    ahead = Lookahead(iter(source), section.first_line if section and source.holds_text else 1)
    separator, header = options.separator, Header()
    blank = Opening(source.name, b"", 1, options, purpose, separator, header)
    if options.input == "parquet" or (options.input is None and source.is_parquet):
        return _record_file("parquet", source, ahead, blank)
    # Excel's own way of naming the delimiter.
    is_sheet = options.input == "table" or not source.holds_text
    named = re.fullmatch(rb"sep=([,;|\t])\n", ahead.first(1)) if is_sheet else None
    if named and separator in (None, named[1]):
        separator = ahead.take(1)[4:5]
    if options.skip_header and not (is_later and source.holds_text):
        skip_blanks(ahead, source.name, separator)
        header = headers.named_by(ahead.take(1).strip(b" \n"), separator)
    if options.input not in ("text", "words"):  # whose empty lines are records
        skip_blanks(ahead, source.name)
    blank = blank._replace(line=ahead.line, separator=separator, header=header)
    if form := _record_format(ahead, blank):
        return _record_file(form, source, ahead, blank)
    return RowFile(source, ahead, blank)


def _record_format(ahead: Lookahead, blank: Opening) -> str | None:
    options, purpose = blank.options, blank.purpose
    if (form := options.input) is None and not purpose.attributes:
        form = None if options.delimiter else formats.record_format(ahead, blank.name)
        has_rows = options.sentence_column is not None or options.word_column is not None
        is_named = options.text_field and ahead.first(1)  # an empty file has no header
        if not form and (is_named or (not has_rows and _is_table(ahead, blank))):
            form = "table"
    is_tagged = form == "words" and not purpose.is_stream
    if form not in RECORD_FORMATS or (
        is_tagged and re.match(rb"(?:\S+(?:\t[BIMES])+\n){2}", ahead.first(200))
    ):
        return None  # the second is what `tag` wrote for words
    return form


def _is_table(ahead: Lookahead, blank: Opening) -> bool:
    """With a sentence on each row. Most files of columns need not import that module."""
    first = next(ahead.lines(), b"")
    is_plain = re.fullmatch(rb"\S+(?: +[^\sa-z]+)*|[^\s,;|]+(?:\t[^\sa-z]+)+", first.strip())
    may_be = not is_plain or re.search(rb"\S[,;|]|^tokens$", first) or ".csv" in blank.name
    return bool(may_be) and bool(formats.module("table.form").find_form(ahead, blank))


def _record_file(form: str, source: Source, ahead: Lookahead, opening: Opening) -> RecordFile:
    options, purpose, name = opening.options, opening.purpose, source.name
    if purpose.attributes:
        raise UsageError(
            f"{name}: this is text, but with no template only attributes can be read;"
            " make those from it, or train with a template such as `ner`"
        )
    for option in ("sentence_column", "word_column", *["delimiter"] * (form != "table")):
        if getattr(options, option) is not None:
            raise UsageError(f"{name}: this is {form}, not columns; leave out {flag(option)}")
    found = formats.module(formats.RECORD_READERS[form][0]).read(source, ahead, opening)
    batches = found.batches
    if not purpose.reads_spans and form != "text":
        batches = ([r._replace(spans=None) if r.spans else r for r in some] for some in batches)
    elif found.units:
        from crftool.corpus.text.fit_unit import if_they_fit, in_code_points

        batches = (
            in_code_points(found, options.offsets, purpose.is_stream)
            if purpose.needs_labels
            else ([if_they_fit(record, options.offsets) for record in some] for some in batches)
        )
    batches = sound(batches, found.name_in_messages, options.skip_bad)
    return RecordFile(form, source, found._replace(batches=batches))


class RowFile(NamedTuple):
    """A file with a token a line."""

    source: Source
    ahead: Lookahead
    blank: Opening  # with no text yet

    def leading_marks(self) -> Iterator[Batch]:
        """Takes each lone -DOCSTART- before the first row: a co-process awaits its answer."""
        ahead, section = self.ahead, self.blank.options.section
        while self.blank.purpose.is_stream and not self.blank.purpose.attributes:
            lines = ahead.lines()
            if not (mark := next(lines, b"")).startswith(DOCUMENT_MARK) or next(lines, b"").strip():
                return
            opening = self.blank._replace(line=ahead.line, text=ahead.first(len(mark) + 2))
            if (reader := formats.row_reader(opening)).schema.columns:
                return  # as to CRF++, it is a row
            ahead.take(len(opening.text))
            if not section:  # which is read from its own start
                yield reader.split(opening.text, opening.line)
            skip_blanks(ahead, opening.name)

    def opened(self) -> tuple[Opening, formats.Reader]:
        """With the shortest opening that has a row. Nothing is taken from the file."""
        ahead, opening = self.ahead, self.blank._replace(line=self.ahead.line)
        options, purpose = opening.options, opening.purpose
        if not (opening.header.is_sure or purpose.attributes or options.input == "crfpp"):
            is_table = re.search(r"\.[ct]sv(\.\w{2,3})?$", opening.name, re.IGNORECASE)
            stream = purpose if purpose.is_stream and not is_table else None
            lines = ahead.lines()
            if stream and options.sentence_column is not None:  # whose second row ends a sentence
                lines = iter(ahead.first(1).split(b"\n")) if ahead.first(1)[:1] != b"#" else lines
            found = headers.find_header(lines, opening.line, opening.separator, stream)
            opening = opening._replace(header=found if found.is_sure else opening.header)
        opening = opening._replace(separator=opening.separator or opening.header.separator)
        for size in _sizes(ahead, opening):
            opening = opening._replace(text=ahead.first(size))
            reader = formats.row_reader(opening)
            if reader.schema.columns or len(opening.text) < size:
                break
        else:
            raise no_token(opening.name, opening.line)
        if options.sentence_column is not None and reader.schema.format != "columns":
            raise UsageError(
                f"{opening.name}: in this format, {reader.schema.format}, blank lines end the"
                " sentences; leave out --sentence-column, or give --input columns"
            )
        return opening, reader

    def batches(
        self, opening: Opening, reader: formats.Reader, is_marked: bool = False
    ) -> Iterator[Batch]:
        """In order. Some may hold no token. `is_marked` if a mark has been given already."""
        source, blocks, line = self.source, self.ahead.rest(), opening.line
        if section := opening.options.section:
            source = Source(source.path, source.encoding, section)
            line, blocks = _from_line(source, section.first_line, self.blank.line)
        if not (source.encoding or opening.purpose.reads_bytes):
            blocks = as_utf8(blocks, source.name, line)
        skips_bad = opening.options.skip_bad
        return batches(blocks, line, source, reader, opening.purpose, is_marked, skips_bad)


def _from_line(source: Source, first: int, wanted: int) -> tuple[int, Iterator[bytes]]:
    """The first section of a file has the lines that were dropped from its start."""
    ahead = Lookahead(iter(source), first)
    while ahead.line < wanted and ahead.take(1):
        pass
    return ahead.line, ahead.rest()


def _sizes(ahead: Lookahead, opening: Opening) -> Iterator[int]:
    """Of ever longer openings. A stream's first ones end where a sentence does."""
    if opening.purpose.is_stream:
        yield from _sentence_ends(ahead, opening)
    size = LOOK_BYTES
    while size <= limits.MOST_EMPTY_BYTES:
        yield size
        size *= 2


def _sentence_ends(ahead: Lookahead, opening: Opening) -> Iterator[int]:
    header, given, size = opening.header, opening.options.sentence_column, 0
    lines, filler = ahead.lines(), b' \t"' + (opening.separator or b"")
    names = [name.lower() for name in header.names]
    named = next((n for n, name in enumerate(names) if SENTENCE_NAME.fullmatch(name)), None)
    key = str(given).strip().lower()
    column = int(key) if key.isdecimal() else names.index(key) if key in names else named

    def values() -> Iterator[bytes]:
        """Of that column, as far as a blank line that has two rows above it."""
        nonlocal size
        rows = 0
        for number, line in enumerate(lines, opening.line):
            size += len(line) + 1
            if not line.strip(filler):
                if rows > 1:
                    return
            elif number > header.line and not line.startswith((b"#", b"<", DOCUMENT_MARK)):
                rows += 1
                yield "".join(headers.cells_of(line, opening.separator)[column:][:1]).encode()

    if column is not None:
        numbering.counts_rows(values(), column == named)
        yield max(size, 1)  # there may be no line at all
    for line in lines:
        size += len(line) + 1
        if not line.strip(filler.replace(b'"', b"")) or (opening.separator and line == b'""'):
            yield size
