"""Cuts a file of rows into batches, at the ends of sentences or of documents."""

from __future__ import annotations

import codecs
import itertools
import re
from collections.abc import Iterator

from crftool.corpus import limits
from crftool.corpus.batch import Batch, too_long
from crftool.corpus.cells import count_lines
from crftool.corpus.options import Purpose
from crftool.corpus.schema import UTF8
from crftool.corpus.sources import Source
from crftool.errors import BadRecord, DataError
from crftool.formats import Reader
from crftool.formats.columns.reader import ColumnReader
from crftool.formats.opening import Lookahead
from crftool.reading.bad_records import report

BATCH_BYTES = 1 << 18  # the least, except in a stream
# What stands before a file's first mark is one document, but with no mark each sentence is one.
# This is how far a stream is held back for a mark.
UNMARKED_BYTES = 1 << 22


def batches(
    blocks: Iterator[bytes],
    line: int,
    source: Source,
    reader: Reader,
    purpose: Purpose,
    is_marked: bool,
    skips_bad: bool,
) -> Iterator[Batch]:
    faults: list[BadRecord] = []
    empty_bytes, empty_line = 0, line
    encoding = source.encoding or (None if purpose.reads_bytes else UTF8)
    texts = _cut(blocks, source.name, line, reader, purpose, is_marked)
    for text, opens_document in _of_one_form(texts, reader):
        try:
            batch = reader.split(text, line)
        except BadRecord:
            if not skips_bad or reader.schema.sentence_column is not None:
                raise
            batch = reader.split(b"".join(_sound(text, line, reader, faults)), line)
        batch.schema = batch.schema._replace(source_encoding=encoding)
        batch.opens_document = opens_document
        line += len(batch.cells.filled) if batch.lines is None else count_lines(text)
        empty_bytes += len(text)
        if len(batch.rows):
            empty_bytes, empty_line = 0, line
        elif empty_bytes > limits.MOST_EMPTY_BYTES:
            raise no_token(source.name, empty_line)
        yield batch
    report(faults)


def _sound(text: bytes, line: int, reader: Reader, faults: list[BadRecord]) -> Iterator[bytes]:
    """Its sentences. A bad one leaves only blank lines, and any mark of a document."""
    ends = (blank.end() for blank in _blank_line(reader).finditer(text))
    for begin, end in itertools.pairwise(dict.fromkeys([0, *ends, len(text)])):
        try:
            reader.split(sentence := text[begin:end], line)
        except BadRecord as fault:
            faults.append(fault)
            is_mark = document_starts(reader).match
            sentence = b"".join(x if is_mark(x) else b"\n" for x in sentence.splitlines(True))
        line += count_lines(sentence)
        yield sentence


def _of_one_form(
    texts: Iterator[tuple[bytes, bool]], reader: Reader
) -> Iterator[tuple[bytes, bool]]:
    """A reader whose documents each name their own columns says where those change.

    A pipe is cut at each document, and where no blank line stands there the output gains one. So a
    file is cut there too.
    """
    divided = getattr(reader, "documents", lambda text: [text])
    for text, opens_document in texts:
        # `cat` leaves each file's mark at the start of a line. One byte is far quicker to seek.
        if codecs.BOM_UTF8[:1] in text and codecs.BOM_UTF8 in text:
            text = re.sub(rb"(?m)^\xef\xbb\xbf(?![ \t])", b"", text)
        cuts = [m.start() for m in document_starts(reader).finditer(text)] if opens_document else []
        cuts = [0, *(at for at in cuts if at and not text.endswith(b"\n\n", 0, at)), len(text)]
        for begin, end in itertools.pairwise(cuts):
            for part in divided(text[begin:end]):
                yield part, opens_document


def skip_blanks(ahead: Lookahead, name: str, separator: bytes | None = None) -> None:
    line = ahead.line
    if not ahead.skip_blanks(b" \t" + (separator or b""), limits.MOST_EMPTY_BYTES):
        raise no_token(name, line)


def no_token(name: str, line: int) -> DataError:
    return DataError(
        f"{name}:{line}: no token in the next {limits.mebibytes(limits.MOST_EMPTY_BYTES)}, which"
        " is the limit; remove the blank lines"
    )


def _cut(
    blocks: Iterator[bytes], name: str, line: int, reader: Reader, purpose: Purpose, by_marks: bool
) -> Iterator[tuple[bytes, bool]]:
    """Texts that divide no sentence, and whether each is a whole document, or several."""
    pending, end, open_lines = bytearray(), 0, 0  # where it could be cut, and the lines after that
    keeps_documents = purpose.is_stream and purpose.context == "document"
    by_marks &= keeps_documents
    waits = keeps_documents and purpose.model is not None and purpose.model.has_documents
    for block in blocks:
        marks = (
            [m.start() for m in document_starts(reader).finditer(block)] if keeps_documents else []
        )
        if marks and not by_marks:
            by_marks, before = True, len(pending) + marks[0]
            if before and not (waits and before < UNMARKED_BYTES):
                yield (text := bytes(pending) + block[: marks[0]]), False
                pending, block, line = bytearray(), block[marks[0] :], line + count_lines(text)
                marks, end = [at - marks[0] for at in marks], 0
        at = max(marks, default=-1) if by_marks else _last_break(block, reader)
        if at >= 0:
            end, open_lines = len(pending) + at, 0
        pending += block
        open_lines += block.count(b"\n", max(at, 0))
        waits &= len(pending) < UNMARKED_BYTES or by_marks
        is_due = by_marks or (
            not waits and len(pending) >= (1 if purpose.is_stream else BATCH_BYTES)
        )
        if (
            is_due
            and not by_marks
            and isinstance(reader, ColumnReader)
            and reader.schema.sentence_column is not None
        ):
            end += reader.last_break(bytes(pending[end:]), line + pending.count(b"\n", 0, end))
            open_lines = pending.count(b"\n", end)
        if is_due and end:
            text = bytes(memoryview(pending)[:end])
            del pending[:end]
            line, end = line + count_lines(text), 0
            yield text, by_marks
        if (
            open_lines > limits.MOST_SEQUENCE_LINES
            or len(pending) - end > limits.MOST_SEQUENCE_BYTES
        ):
            first = line + pending.count(b"\n", 0, end)
            raise too_long(f"{name}:{first}", by_marks)
    if pending:
        yield bytes(pending), by_marks


def _last_break(block: bytes, reader: Reader) -> int:
    """Where the last blank line, or row of empty cells, ends; or -1. A block is whole lines."""
    plain = block.rfind(b"\n\n")
    end = plain + 2 if plain >= 0 else -1
    for blank in _blank_line(reader).finditer(block, max(end, 0)):
        end = blank.end()
    return end


def _blank_line(reader: Reader) -> re.Pattern[bytes]:
    separator = (reader.schema.delimiter or " ").encode()
    filler = rb"[ \t]" if separator in b" \t" else rb'(?:[ \t%s]|""(?!"))' % re.escape(separator)
    return re.compile(rb"(?m)^%s*\n" % filler)


def document_starts(reader: Reader) -> re.Pattern[bytes]:
    """Finds where the lines begin that mark a document."""
    return re.compile(
        rb"(?m)^(?=(?:%s)?(?:%s))" % (codecs.BOM_UTF8, reader.document_mark or b"(?!)")
    )
