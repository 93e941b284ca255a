"""Cuts a file into pieces at the ends of sentences, or of documents."""

from __future__ import annotations

import codecs
import itertools
import re
from collections.abc import Iterator

from crftool.corpus import limits
from crftool.corpus.cells import DOCUMENT_MARK, count_lines
from crftool.corpus.formats import readers
from crftool.corpus.formats.conllu import NEW_DOCUMENT
from crftool.corpus.options import Needs, ReadOptions
from crftool.corpus.piece import Piece, too_long
from crftool.corpus.sources import Source
from crftool.errors import DataError

PIECE_BYTES = 1 << 18  # the least, unless pieces are wanted promptly
# What stands before a file's first mark is one document, but with no mark each sentence is one.
# This is how far to look for a mark. A pipe is not waited for, as it may be a co-process's.
UNMARKED_BYTES = 1 << 22


def pieces(path: str, options: ReadOptions, needs: Needs | None = None) -> Iterator[Piece]:
    """The file's pieces, in order. Some may hold no token."""
    needs = needs or Needs()
    source = Source(path, options.encoding, needs.fallback, options.section)
    blocks, line, separator = _below_header(source, options)
    candidates = readers(source.name, separator, needs.uneven_from)
    empty_bytes, empty_line = 0, line
    for text, opens_document in _cut(blocks, source, line, separator, needs):
        if codecs.BOM_UTF8 in text:  # `cat` leaves each file's mark at the start of a line
            text = re.sub(rb"(?m)^\xef\xbb\xbf(?![ \t])", b"", text)
        if len(candidates) > 1 and not text.isspace():  # the first text decides
            candidates = [next(reader for reader in candidates if reader.claims(text))]
        piece = candidates[-1].split(text, line)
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


def _below_header(
    source: Source, options: ReadOptions
) -> tuple[Iterator[bytes], int, bytes | None]:
    """The blocks that are data, the number of their first line, and the separator."""
    blocks, line, separator = iter(source), 1, options.separator
    if options.section and options.section.begin:
        return blocks, options.section.first_line, separator
    head = next(blocks, b"")
    # Excel's own way of naming the delimiter.
    if (named := re.match(rb"sep=([,;|\t])\n", head)) and separator in (None, named[1]):
        head, line, separator = head[named.end() :], 2, named[1]
    if options.skip_header:
        filler = b" \t\n" + (separator or b"")
        while not head.strip(filler) and len(head) <= limits.MOST_EMPTY_BYTES:
            if (block := next(blocks, None)) is None:
                break
            head += block
        end = head.find(b"\n", len(head) - len(head.lstrip(filler))) + 1
        head, line = head[end:], line + head.count(b"\n", 0, end)
    return itertools.chain([head], blocks), line, separator


def _cut(
    blocks: Iterator[bytes], source: Source, line: int, separator: bytes | None, needs: Needs
) -> Iterator[tuple[bytes, bool]]:
    """Texts that divide no sentence, and whether each is known to begin a document."""
    pending = bytearray()
    end = 0  # where `pending` could be cut
    open_lines = 0  # the lines after that
    by_marks = False
    for block in blocks:
        at = _last_document(block) if needs.documents else -1
        by_marks = by_marks or at >= 0
        if not by_marks:
            at = _last_break(block, separator)
        if at >= 0:
            end, open_lines = len(pending) + at, 0
        pending += block
        open_lines += block.count(b"\n", max(at, 0))
        least = 1 if needs.promptly else PIECE_BYTES
        if needs.documents and not by_marks and not source.is_pipe:
            least = UNMARKED_BYTES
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
    mark = rb'(?m)^(?:[ \t"]*%s(?![^\s",;|])|%s(?= id\b|\s*$))' % (DOCUMENT_MARK, NEW_DOCUMENT)
    return max((found.start() for found in re.finditer(mark, block)), default=-1)
