"""Files and pipes as blocks of whole lines. A fault comes after all the lines before it."""

from __future__ import annotations

import codecs
import itertools
import os
import re
import select
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from crftool.corpus import limits
from crftool.corpus.cells import count_lines
from crftool.corpus.compression import BLOCK_BYTES, SIGNATURES, expand
from crftool.corpus.encodings import NAME_IT, codec_name, composed, is_utf8
from crftool.corpus.schema import UTF8
from crftool.errors import DataError, NotText, quoted

# UTF-32's first, since one of them begins as UTF-16's does.
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: UTF8,
}
NOT_TEXT = {
    b"PK\x03\x04": "a zip archive or a workbook; unpack it, or export the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Office file; export the sheet as CSV",
    b"\x28\xb5\x2f\xfd": "compressed with zstd; pipe it in through `zstd -dc`",
    b"%PDF-1.": "a PDF; extract its text, as with pdftotext",
    **dict.fromkeys([b"\x89PNG", b"\xff\xd8\xff", b"GIF87a", b"GIF89a"], "an image; leave it out"),
}
PARQUET = b"PAR1\x15"  # the last byte begins its first header, and no text


class Section(NamedTuple):
    """Bytes of a file that is neither compressed nor UTF-16, from the start of a sentence."""

    begin: int
    end: int
    first_line: int


class Source:
    """One input. Each block comes as soon as it has arrived.

    Where a byte order mark or the user names the encoding, blocks are converted to UTF-8. Otherwise
    they are as they came, and `as_utf8` holds them to it.
    """

    def __init__(self, path: str, encoding: str | None = None, section: Section | None = None):
        self.path = os.fspath(path)
        self.name = "<stdin>" if self.path == "-" else self.path
        self.encoding = codec_name(encoding) if encoding else None
        self.holds_text = False  # running text, whose lines may be far longer than rows
        self.ends_in_break = True  # or else its last line has been given one
        self._section = section
        self._line = section.first_line if section else 1  # the first that has not been given out
        self._blocks: Iterator[bytes] | None = None

    @property
    def is_parquet(self) -> bool:
        head, self._blocks = _peek(self.unpacked(), [PARQUET])
        return head.startswith(PARQUET)

    def unpacked(self) -> Iterator[bytes]:
        """Its bytes. A source that is read again is opened again."""
        blocks, self._blocks = self._blocks, None
        if blocks is None:
            head, blocks = _peek(self._read(), SIGNATURES)
            for signature, kind in SIGNATURES.items():
                if head.startswith(signature):
                    blocks = expand(blocks, kind, self.name)
        return blocks

    def __iter__(self) -> Iterator[bytes]:
        try:
            yield from self._whole_lines(_with_newlines(self._decode(self.unpacked())))
        except UnicodeError as error:
            raise _not_valid(f"{self.name}:{self._line}", error, self.encoding) from None

    def whole(self) -> bytes:
        text = bytearray()
        for block in self:
            text += block
            if len(text) > limits.MOST_TEXT_BYTES:
                raise DataError(
                    f"{self.name}: larger than the limit of"
                    f" {limits.mebibytes(limits.MOST_TEXT_BYTES)}; check the name, or split it"
                )
        return bytes(text)

    def _read(self) -> Iterator[bytes]:
        try:
            with open(0 if self.path == "-" else self.path, "rb", 0, closefd=self.path != "-") as f:
                if self._section:
                    f.seek(self._section.begin)
                    while block := f.read(min(BLOCK_BYTES, self._section.end - f.tell())):
                        yield block
                    return
                while (block := f.read(BLOCK_BYTES)) != b"":
                    if block is None:  # another process has made the pipe non-blocking
                        select.select([f], [], [])
                        continue
                    # A pipe gives little at a time: take all that it has ready, but never wait.
                    while len(block) < BLOCK_BYTES and _is_ready(f.fileno()):
                        if not (more := f.read(BLOCK_BYTES - len(block))):
                            yield block
                            return
                        block += more
                    yield block
        except OSError as error:
            remedy = "name the files in it" if os.path.isdir(self.path) else "check the name"
            raise DataError(f"{self.name}: cannot read: {error.strerror}; {remedy}") from None

    def _decode(self, blocks: Iterator[bytes]) -> Iterator[bytes]:
        head, blocks = _peek(blocks, [*MARKS, *NOT_TEXT])
        for signature, what in NOT_TEXT.items():
            if head.startswith(signature):
                raise NotText(f"{self.name}: this is not text, but {what}")
        if mark := next((mark for mark in MARKS if head.startswith(mark)), None):
            self.encoding = MARKS[mark]
            blocks = itertools.chain([next(blocks)[len(mark) :]], blocks)
        if not self.encoding:
            yield from blocks
            return
        decoder = codecs.getincrementaldecoder(self.encoding)()
        try:
            yield from (decoder.decode(block).encode() for block in blocks)
            yield decoder.decode(b"", final=True).encode()
        except UnicodeDecodeError as error:  # the ? ends a line that waits after its CR
            yield error.object[: error.start].decode(self.encoding, "replace").encode() + b"?"
            raise

    def _whole_lines(self, blocks: Iterator[bytes]) -> Iterator[bytes]:
        rest, most = bytearray(), 0
        for block in filter(None, blocks):
            if not most and not block.isspace():
                most = limits.MOST_RECORD_BYTES if self.holds_text else limits.MOST_LINE_BYTES
                if block.lstrip().startswith((b"<", b"{", b"[")):  # a whole file may be one line
                    most = limits.MOST_WHOLE_BYTES
            block, zero, _ = block.partition(b"\0")
            # In slices, so that a line over the limit cannot hide inside one.
            for at in range(0, len(block), size := most or limits.MOST_RECORD_BYTES):
                part = block[at : at + size]
                end = part.rfind(b"\n") + 1
                if len(rest) + (part.find(b"\n") if end else len(part)) > size:
                    raise DataError(
                        f"{self.name}:{self._line}: this line is longer than the limit of"
                        f" {limits.mebibytes(size)}; break it into lines"
                    )
                if end:
                    text, rest = b"".join([rest, memoryview(part)[:end]]), bytearray()
                    self._line += count_lines(part)
                    yield text
                rest += part[end:]
            if zero:
                raise NotText(
                    f"{self.name}:{self._line}: a zero byte, so this is not UTF-8 text; for UTF-16"
                    " with no byte order mark, give --encoding utf-16-le or utf-16-be. Otherwise"
                    " check the order of the arguments, and unpack a tar archive first"
                )
        if rest := rest.rstrip(b"\x1a"):  # DOS ends a file with Ctrl-Z
            text, rest, self.ends_in_break = b"".join([rest, b"\n"]), bytearray(), False
            yield text


def decoded(text: bytes, name: str, first_line: int = 1, encoding: str = UTF8) -> str:
    try:
        return text.decode(encoding)
    except UnicodeDecodeError as error:
        line = first_line + text[: error.start].decode(encoding, "replace").count("\n")
        raise _not_valid(f"{name}:{line}", error, encoding) from None


def as_utf8(blocks: Iterable[bytes], name: str, line: int = 1) -> Iterator[bytes]:
    """The blocks, as far as they are that."""
    for block in blocks:
        try:
            if not block.isascii():
                block.decode()
        except UnicodeDecodeError as error:
            yield (sound := block[: block.rfind(b"\n", 0, error.start) + 1])
            raise _not_valid(f"{name}:{line + count_lines(sound)}", error, UTF8) from None
        line += count_lines(block)
        yield block


def beside_data(text: bytes, name: str, encoding: str | None, first_line: int = 1) -> bytes:
    """A template, list or table in composed UTF-8.

    `encoding` is the user's name for that of the data. These files are often shared between
    corpora, so one that is in UTF-8 stays so.
    """
    own = UTF8 if encoding is None or is_utf8(text) else codec_name(encoding)
    return composed(decoded(text, name, first_line, own)).encode()


def read_text(path: str, encoding: str | None = None) -> bytes:
    source = Source(path)
    return beside_data(source.whole(), source.name, encoding)


def _not_valid(where: str, error: UnicodeError, encoding: str | None) -> DataError:
    fault = "the text"
    if isinstance(error, UnicodeDecodeError):
        fault = quoted(error.object[error.start : error.start + 1])
    own = "UTF-8" if encoding == UTF8 else f"valid {encoding}"
    return DataError(f"{where}: {fault} is not {own}; {NAME_IT}, or mend the line")


def _is_ready(descriptor: int) -> bool:
    try:
        return bool(select.select([descriptor], [], [], 0)[0])
    except (OSError, ValueError):  # a system that cannot tell, or a very high descriptor
        return False


def _peek(blocks: Iterator[bytes], signatures: Iterable[bytes]) -> tuple[bytes, Iterator[bytes]]:
    """The first block, and all of them. Waits for more only while a signature may be under way."""
    head = b""
    for block in blocks:
        head += block
        if not any(len(head) < len(known) and known.startswith(head) for known in signatures):
            break
    return head, itertools.chain([head], blocks)


def _with_newlines(blocks: Iterator[bytes]) -> Iterator[bytes]:
    """CR, CRLF and the CRCRLF that Python's csv module writes on Windows all become LF.

    io.IncrementalNewlineDecoder knows no CRCRLF, and would stall a co-process that sends only CR.
    Here a CR waits for what follows it, unless the first line ended in a lone one.
    """
    held, first_end, after_return = b"", None, False
    for block in filter(None, blocks):
        block, held = held + block, b""
        first_end = first_end or re.search(rb"(\n)|\r[^\r\n]|\r\r\r", block)
        if first_end and not first_end[1]:
            block, after_return = block.removeprefix(b"\n" * after_return), block.endswith(b"\r")
        elif b"\r" in block:
            held = b"\r" * (block.endswith(b"\r") + block.endswith(b"\r\r"))
            block = block.removesuffix(held).replace(b"\r\r\n", b"\r\n")
        yield block.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in block else block
    yield b"\n" * len(held)
