"""Token vectors are read from whatever NumPy writes."""

import io
import os

import numpy as np
import pytest

from crftool.corpus.token_vectors import TokenVectors
from crftool.errors import DataError

MATRIX = np.arange(12.0).reshape(4, 3)


@pytest.fixture(params=["file", "pipe"])
def opened(request, tmp_path):
    def from_file(data):
        (tmp_path / "vectors").write_bytes(data)
        return TokenVectors(tmp_path / "vectors")

    def from_pipe(data):
        reading, writing = os.pipe()
        with open(reading, "rb"):
            with open(writing, "wb") as pipe:
                pipe.write(data)
            return TokenVectors(f"/dev/fd/{reading}")

    if request.param == "pipe" and os.name == "nt":
        pytest.skip("Windows has no /dev/fd")
    return from_file if request.param == "file" else from_pipe


def written(array, version=None):
    np.lib.format.write_array(file := io.BytesIO(), array, version)
    return file.getvalue()


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("version", [(1, 0), (2, 0), (3, 0)])
def test_every_version_and_order(version, order, opened):
    vectors = opened(written(MATRIX.copy(order), version))
    assert np.array_equal(vectors[np.array([3, 0])], MATRIX[[3, 0]])


@pytest.mark.parametrize(
    "data",
    [
        b"",
        b"0.5 0.25 0.125\n",
        written(MATRIX)[:-1],
        written(MATRIX).replace(b"}", b"("),
        written(MATRIX.astype(object)),
    ],
    ids=["empty", "text", "cut", "broken header", "pickled"],
)
def test_anything_else_is_refused(data, opened):
    with pytest.raises(DataError, match=r"not a whole \.npy file|give real numbers"):
        opened(data)
