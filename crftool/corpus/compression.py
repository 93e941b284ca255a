"""gzip, bzip2 and xz, told by their content and expanded a block at a time.

`bz2.open` and `lzma.open` would silently drop a damaged second stream, and xz's streams after
padding. So this drives the decompressors themselves.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from crftool.corpus import limits
from crftool.errors import DataError

BLOCK_BYTES = 1 << 19
XZ_MEMORY = 1 << 28  # `xz -9` needs a quarter of this
# "BZh" could begin a word, so bzip2's takes in the mark of its first block, or of its end.
SIGNATURES = {
    b"\x1f\x8b": "gzip",
    b"\xfd7zXZ\0": "xz",
    **{
        b"BZh%d%s" % (level, mark): "bzip2"
        for level in range(1, 10)
        for mark in (b"1AY&SY", b"\x17rE8P\x90")
    },
}


def expand(blocks: Iterator[bytes], kind: str, name: str) -> Iterator[bytes]:
    """The content of one or more streams that follow each other, as `cat a.gz b.gz` gives."""
    stream: Any = None
    read = written = 0
    for data in _in_steps(blocks):
        read += len(data)
        while stream is not None or (data := data.lstrip(b"\0")):  # tapes pad with zeros
            if stream is None:
                stream, failure = _decompressor(kind)
            try:
                text = stream.decompress(data, BLOCK_BYTES)
            except failure as error:
                raise DataError(
                    f"{name}: the {kind} data are damaged ({error}); fetch or compress it again"
                ) from None
            written += len(text)
            if written > max(limits.FREE_EXPANSION_BYTES, read * limits.MOST_EXPANSION):
                raise DataError(
                    f"{name}: expands to over {limits.MOST_EXPANSION} times its size, which real"
                    f" text does not; if it is sound, pipe it in through `{kind} -dc`"
                )
            if text:
                yield text
            if stream.eof:
                data, stream = stream.unused_data, None
            elif not (data := getattr(stream, "unconsumed_tail", b"")) and not text:
                break
    if stream is not None:
        raise DataError(f"{name}: the {kind} data are cut short; fetch or compress it again")


def _in_steps(blocks: Iterator[bytes]) -> Iterator[bytes]:
    """Bytes count as read before they are expanded, so a whole block would excuse too much text.

    The cuts are at fixed offsets of the stream, since a pipe's reads may have any size.
    """
    step = limits.FREE_EXPANSION_BYTES // limits.MOST_EXPANSION
    offset = 0
    for block in blocks:
        while data := block[: step - offset % step]:
            yield data
            block = block[len(data) :]
            offset += len(data)


def _decompressor(kind: str) -> tuple[Any, type[Exception]]:
    """A decompressor for one stream, and what it raises for bad data."""
    if kind == "gzip":
        import zlib

        return zlib.decompressobj(zlib.MAX_WBITS | 16), zlib.error
    if kind == "bzip2":
        import bz2

        return bz2.BZ2Decompressor(), OSError
    import lzma

    return lzma.LZMADecompressor(lzma.FORMAT_XZ, XZ_MEMORY), lzma.LZMAError
