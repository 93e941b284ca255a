"""Compressed input streams, and no part of it is dropped in silence."""

import bz2
import gzip
import lzma

import pytest

from crftool.corpus.compression import expand
from crftool.errors import DataError

pytestmark = pytest.mark.parametrize(
    ("kind", "pack"), [("gzip", gzip.compress), ("bzip2", bz2.compress), ("xz", lzma.compress)]
)


def test_a_damaged_second_stream_is_an_error(kind, pack):
    packed = pack(b"one\n") + b"?" + pack(b"two\n")[1:]
    with pytest.raises(DataError, match=f"data: the {kind} data are damaged"):
        list(expand(iter([packed]), kind, "data"))


def test_text_is_given_before_more_is_read(kind, pack):
    blocks = iter([pack(b"one\n"), b"not yet sent"])
    assert next(expand(blocks, kind, "data")) == b"one\n"
    assert list(blocks) == [b"not yet sent"]
