"""Files and pipes as plain text: expanded, decoded, and with every line ended by a newline."""

from __future__ import annotations

import codecs
import itertools
import os
import select
import stat
from collections.abc import Iterable, Iterator

from crftool.corpus import limits
from crftool.corpus.cells import count_lines
from crftool.corpus.compression import BLOCK_BYTES, SIGNATURES, expand
from crftool.corpus.encodings import UTF8, codec_name, composed, is_surely_utf8, is_utf8
from crftool.corpus.options import Section
from crftool.errors import DataError, quoted, warn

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
}


class Source:
    """One input. Iterating gives blocks of whole lines, each as soon as it has arrived."""

    def __init__(
        self,
        path: str,
        encoding: str | None = None,
        fallback: str | None = None,
        section: Section | None = None,
    ) -> None:
        """`encoding` is declared by the user. `fallback` is for text that proves not UTF-8."""
        self.path = os.fspath(path)
        self.name = "<stdin>" if self.path == "-" else self.path
        # What the blocks were converted to UTF-8 from. None while bytes pass unchanged.
        self.encoding = codec_name(encoding) if encoding else None
        self.is_pipe = False  # or a terminal; known once reading has begun
        self.holds_text = False  # running text, whose lines may be far longer than rows
        self._fallback = fallback
        self._section = section
        self._line = section.first_line if section else 1  # the first that has not been given out

    def __iter__(self) -> Iterator[bytes]:
        head, blocks = _peek(self._read(), SIGNATURES)
        for signature, kind in SIGNATURES.items():
            if head.startswith(signature):
                blocks = expand(blocks, kind, self.name)
        return self._whole_lines(_with_newlines(self._decode(blocks), self.is_pipe))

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
                self.is_pipe = not stat.S_ISREG(os.fstat(f.fileno()).st_mode)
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
        head, blocks = _peek(blocks, MARKS)
        for signature, what in NOT_TEXT.items():
            if head.startswith(signature):
                raise DataError(f"{self.name}: this is not text, but {what}")
        if mark := next((mark for mark in MARKS if head.startswith(mark)), None):
            self.encoding = MARKS[mark]
            blocks = itertools.chain([next(blocks)[len(mark) :]], blocks)
        elif self.encoding in (None, "utf-16") and b"\0" in head:
            self.encoding = _unmarked_utf16(head) or self.encoding
        decoder, plain = None, True
        for block in blocks:
            if plain and not block.isascii():
                plain = False
                self._check_encoding(block)
            if self.encoding:
                decoder = decoder or codecs.getincrementaldecoder(self.encoding)()
                block = self._convert(decoder, block, final=False)
            yield block
        if decoder:
            yield self._convert(decoder, b"", final=True)

    def _check_encoding(self, block: bytes) -> None:
        """Looks at the first block that is not ASCII."""
        if self.encoding is None and self._fallback and not is_utf8(block, final=False):
            self.encoding = self._fallback
            warn(
                f"{self.name}: not UTF-8, so read as {self.encoding}, like the model's training"
                " data; give --encoding to confirm or correct that"
            )
        elif self.encoding not in (None, UTF8) and is_surely_utf8(block):
            warn(f"{self.name}: read as {self.encoding}, but looks like UTF-8; check --encoding")

    def _convert(self, decoder: codecs.IncrementalDecoder, block: bytes, final: bool) -> bytes:
        try:
            return decoder.decode(block, final).encode()
        except UnicodeError as error:
            line, fault = self._line, "the text"
            if isinstance(error, UnicodeDecodeError):
                before = error.object[: error.start].decode(self.encoding or UTF8, "replace")
                line += before.count("\n") or before.count("\r")
                fault = quoted(error.object[error.start : error.end])
            raise DataError(
                f"{self.name}:{line}: {fault} is not valid {self.encoding};"
                " give the file's real encoding with --encoding, or mend the line"
            ) from None

    def _whole_lines(self, blocks: Iterator[bytes]) -> Iterator[bytes]:
        rest, most = b"", 0
        for block in filter(None, blocks):
            if not most:
                is_text = self.holds_text or block.lstrip().startswith((b"<", b"{", b"["))
                most = limits.MOST_RECORD_BYTES if is_text else limits.MOST_LINE_BYTES
            if (zero := block.find(b"\0")) >= 0:
                line = self._line + block.count(b"\n", 0, zero)
                raise DataError(
                    f"{self.name}:{line}: a zero byte, so this is not text; check the order of the"
                    " arguments, and unpack a tar archive first"
                )
            # In slices, so that a line over the limit cannot hide inside one.
            for at in range(0, len(block), most):
                text = rest + block[at : at + most]
                end = text.rfind(b"\n") + 1
                if (text.find(b"\n") if end else len(text)) > most:
                    raise DataError(
                        f"{self.name}:{self._line}: this line is longer than the limit of"
                        f" {limits.mebibytes(most)}; break it into lines"
                    )
                rest = text[end:]
                if end:
                    self._line += count_lines(text)
                    yield text[:end]
        if rest := rest.rstrip(b"\x1a"):  # DOS ends a file with Ctrl-Z
            yield rest + b"\n"


def read_text(path: str, encoding: str | None = None) -> bytes:
    """A whole file, such as a template or word list: composed UTF-8, or else its own bytes.

    `encoding` is used only if the file is not UTF-8, since it describes the data, and the
    template beside them need not share it.
    """
    source = Source(path)
    text = source.whole()
    for name in (UTF8, codec_name(encoding or UTF8)):
        try:
            return composed(text.decode(name)).encode()
        except UnicodeError as error:
            line = text.count(b"\n", 0, getattr(error, "start", 0)) + 1
    if encoding:
        raise DataError(f"{source.name}:{line}: neither UTF-8 nor {encoding}; save it as UTF-8")
    return text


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


def _unmarked_utf16(head: bytes) -> str | None:
    """UTF-16 with no mark shows in its line ends and spaces, whose other byte is zero."""
    head = head[: min(len(head) & ~1, 1 << 14)]
    if head.count(0) < max(2, len(head) // 50):
        return None  # a stray zero byte in ordinary text
    counts = {}
    for name in ("utf-16-le", "utf-16-be"):
        text = head.decode(name, "replace")
        if "\0" not in text and "\ufffd" not in text[:-1]:
            counts[name] = sum(map(text.count, "\n\r\t "))
    best = max(counts, key=lambda name: counts[name], default=None)
    return best if best and counts[best] else None


def _with_newlines(blocks: Iterator[bytes], is_pipe: bool) -> Iterator[bytes]:
    """CR, CRLF and the CRCRLF that Python's csv module writes on Windows all become LF."""
    held, may_wait, after_return = b"", not is_pipe, False
    for block in filter(None, blocks):
        if after_return:
            block = block.removeprefix(b"\n")
        block, held = held + block, b""
        # A CR waits to see if an LF follows, unless that could stall a co-process that sends none.
        may_wait = may_wait or b"\n" in block
        if may_wait and block.endswith(b"\r"):
            keep = 2 if block.endswith(b"\r\r") else 1
            block, held = block[:-keep], block[-keep:]
        after_return = not may_wait and block.endswith(b"\r")
        if b"\r" in block:
            block = block.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        yield block
    yield b"\n" * len(held)
