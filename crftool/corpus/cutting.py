"""Cuts a file into pieces at the ends of sentences, or of documents."""

from __future__ import annotations

import codecs
import itertools
import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from crftool.corpus import limits
from crftool.corpus.cells import DOCUMENT_MARK, count_lines
from crftool.corpus.formats import AnyFormat
from crftool.corpus.formats.asides import DOCUMENT
from crftool.corpus.formats.quoting import is_fully_quoted
from crftool.corpus.formats.running import is_undecided, text_file
from crftool.corpus.formats.setting import Setting
from crftool.corpus.options import TEXT_INPUTS, Needs, ReadOptions, Section
from crftool.corpus.piece import Piece, too_long
from crftool.corpus.sources import Source
from crftool.errors import DataError, collecting_warnings
from crftool.files import expanded

if TYPE_CHECKING:
    from crftool.corpus.text.cutter import TextFile

PIECE_BYTES = 1 << 18  # the least, unless pieces are wanted promptly
# What stands before a file's first mark is one document, but with no mark each sentence is one.
# This is how far to look for a mark. A pipe is not waited for, as it may be a co-process's.
UNMARKED_BYTES = 1 << 22
OPENS_DOCUMENT = rb'[ \t"]*%s(?![^\s",;|])|%s' % (DOCUMENT_MARK, DOCUMENT)  # at a line's start
OPENING_BYTES = 1 << 16  # with no blank line, before a column is sought that marks the sentences


def pieces(path: str, options: ReadOptions, needs: Needs | None = None) -> Iterator[Piece]:
    """The file's pieces, in order. Some may hold no token."""
    needs = needs or Needs()
    if isinstance(found := contents(path, options, needs), Iterator):
        return found
    from crftool.corpus.text.cutter import Cutter, usual_habits

    file = found if needs.habits else found.held()
    return Cutter(needs.habits or partial(usual_habits, [file]), options.tokens).all_pieces(file)


def contents(path: str, options: ReadOptions, needs: Needs) -> Iterator[Piece] | TextFile:
    """Its pieces, if it has a token a line."""
    section = options.section
    if section and section.begin and options.input not in TEXT_INPUTS:
        opening = replace(options, section=Section(0, section.begin, 1))
        source, _, blocks, line, setting = _opened(path, opening, needs)
        with collecting_warnings():  # it is read as the file's opening shows
            reader = AnyFormat(setting)
            next((one for one in _split(source, blocks, line, setting, reader) if len(one.rows)), 0)
        source = Source(path, options.encoding, needs.fallback, section)
        return _split(source, iter(source), section.first_line, setting, reader)
    source, head, blocks, line, setting = _opened(path, options, needs)
    if text := text_file(source, head, blocks, line, setting):
        return text
    if needs.check_rows and options.input is None and setting.separator is None:
        needs.check_rows(source.name, head)
    return _split(source, blocks, line, setting, AnyFormat(setting))


def data_files(paths: Iterable[str], options: ReadOptions) -> list[str]:
    """Those to open. brat has two for each document, and its folders may be named."""
    paths = expanded(paths)
    if options.input != "brat" and not any(p.endswith(".ann") or os.path.isdir(p) for p in paths):
        return paths
    from crftool.corpus.formats.brat import annotation_files

    return annotation_files(paths, options.input == "brat")


def _split(
    source: Source, blocks: Iterator[bytes], line: int, setting: Setting, reader: AnyFormat
) -> Iterator[Piece]:
    empty_bytes, empty_line = 0, line
    for text, opens_document in _cut(blocks, source, line, setting, reader):
        # `cat` leaves each file's mark at the start of a line. One byte is far quicker to seek.
        if codecs.BOM_UTF8[:1] in text and codecs.BOM_UTF8 in text:
            text = re.sub(rb"(?m)^\xef\xbb\xbf(?![ \t])", b"", text)
        piece = reader.split(text, line)
        piece.encoding, piece.opens_document = source.encoding, opens_document
        line += len(piece.cells.filled)
        empty_bytes += len(text)
        if len(piece.rows):
            empty_bytes, empty_line = 0, line
        elif empty_bytes > limits.MOST_EMPTY_BYTES:
            raise DataError(
                f"{source.name}:{empty_line}: no token in the next"
                f" {limits.mebibytes(limits.MOST_EMPTY_BYTES)}, which is the limit;"
                " remove the blank lines"
            )
        yield piece


def _opened(
    path: str, options: ReadOptions, needs: Needs
) -> tuple[Source, bytes, Iterator[bytes], int, Setting]:
    """With the first block of data, all the blocks, and the number of their first line."""
    source = Source(path, options.encoding, needs.fallback, options.section)
    source.holds_text = options.input in TEXT_INPUTS
    blocks, separator, header = iter(source), options.separator, b""
    head, line = next(blocks, b""), options.section.first_line if options.section else 1
    may_be_text = options.input is None and options.delimiter is None
    while may_be_text and is_undecided(head) and (block := next(blocks, None)):
        head += block
    # Excel's own way of naming the delimiter.
    named = None if source.holds_text else re.match(rb"sep=([,;|\t])\n", head)
    if named and separator in (None, named[1]):
        head, line, separator = head[named.end() :], 2, named[1]
    if options.skip_header and not (options.section and options.section.begin):
        filler = b" \t\n" + (separator or b"")
        while not head.strip(filler) and len(head) <= limits.MOST_EMPTY_BYTES:
            if (block := next(blocks, None)) is None:
                break
            head += block
        end = head.find(b"\n", len(head) - len(head.lstrip(filler))) + 1
        header = head[: max(end - 1, 0)].rpartition(b"\n")[2].strip(b" ")
        head, line = head[end:], line + head.count(b"\n", 0, end)
    if not (separator or needs.keeps_quotes or options.input == "crfpp") and is_fully_quoted(head):
        separator = b"\t"
    setting = Setting(source.name, options, needs, separator, header)
    return source, head, itertools.chain([head], blocks), line, setting


def _cut(
    blocks: Iterator[bytes], source: Source, line: int, setting: Setting, reader: AnyFormat
) -> Iterator[tuple[bytes, bool]]:
    """Texts that divide no sentence, and whether each is known to begin a document."""
    needs, pending = setting.needs, bytearray()
    end = 0  # where `pending` could be cut
    open_lines = 0  # the lines after that
    by_marks = False
    # In a file with no blank lines, a column may tell where sentences end.
    is_told, looks = setting.options.sentence_column is not None, True
    for block in blocks:
        at = _last_document(block) if needs.documents else -1
        by_marks = by_marks or at >= 0
        if not by_marks:
            at = _last_break(block, setting.separator)
        if at >= 0:
            end, open_lines = len(pending) + at, 0
        pending += block
        open_lines += block.count(b"\n", max(at, 0))
        least = 1 if needs.promptly else PIECE_BYTES
        if needs.documents and not by_marks and not source.is_pipe:
            least = UNMARKED_BYTES
        is_due = looks and len(pending) >= max(least, 1 if is_told else OPENING_BYTES)
        if is_due and not (end or by_marks):
            end, least = max(reader.last_break(bytes(pending), line), 0), 1
            open_lines = pending.count(b"\n", end)
            looks = is_told or end > 0 or reader.has_sentence_column
        if end >= least:
            text = bytes(pending[:end])
            del pending[:end]
            line, end = line + count_lines(text), 0
            yield text, by_marks
        if (
            open_lines > limits.MOST_SEQUENCE_LINES
            or len(pending) - end > limits.MOST_SEQUENCE_BYTES
        ):
            first = line + pending.count(b"\n", 0, end)
            raise too_long(f"{source.name}:{first}", by_marks)
    if pending:
        yield bytes(pending), by_marks


def _last_break(block: bytes, separator: bytes | None) -> int:
    """Where the last blank line, or row of empty cells, ends; or -1. A block is whole lines."""
    plain = block.rfind(b"\n\n")
    end = plain + 2 if plain >= 0 else -1
    filler = rb"[ \t]"
    if separator not in (None, b" "):
        filler = rb'(?:[ \t%s]|""(?!"))' % re.escape(separator or b"")
    for blank in re.compile(rb"(?m)^%s*\n" % filler).finditer(block, max(end, 0)):
        end = blank.end()
    return end


def _last_document(block: bytes) -> int:
    """Where the last line that marks a document begins, or -1."""
    marks = re.finditer(rb"(?m)^(?:%s)" % OPENS_DOCUMENT, block)
    return max((found.start() for found in marks), default=-1)
