"""A file that is overwritten in place gives the old answers or an error, and never a crash."""

import pickle
import subprocess
import zlib

import numpy as np
import pytest
from shell import COMMAND, ENVIRONMENT

import crftool
from crftool.corpus.held_files import HeldFile, StoredArray
from crftool.corpus.token_vectors import TokenVectors
from crftool.model import storage
from crftool.model.formats.checksum import PART_BYTES, crc32

pytestmark = pytest.mark.filterwarnings("ignore::crftool.DataWarning")

TEMPLATE = "U:%x[0,0]\nB\n"
WORDS = [f"w{n}" for n in range(4000, 4006)]
RIGHT = [f"L{n % 3}" for n in range(4000, 4006)]


def trained(words, shift=0, **options):
    rows = [[[f"w{n}", f"L{(n + shift) % 3}"]] for n in range(words)]
    return crftool.learn(TEMPLATE, rows, maxiter=5, **options)


@pytest.fixture(scope="module")
def models():
    return trained(5000), trained(5, 1), trained(9000, 1)


@pytest.mark.parametrize("to", ["crftool", "crfsuite"])
@pytest.mark.parametrize("other", [1, 2], ids=["smaller", "larger"])
def test_a_running_tag_keeps_its_model(to, other, models, tmp_path):
    models[0].save(path := tmp_path / "model", to=to)
    models[other].save(tmp_path / "other", to=to)
    is_bare, pipe = to == "crftool", subprocess.PIPE
    text = "".join(f"{word}\n\n" if is_bare else f"?\tU\\:{word}\n\n" for word in WORDS).encode()
    command = [*COMMAND, "tag", "-m", path, "--format", "labels"]
    with subprocess.Popen(command, env=ENVIRONMENT, stdin=pipe, stdout=pipe) as process:
        process.stdin.write(text), process.stdin.flush()
        before = b"".join(process.stdout.readline() for _ in 2 * WORDS)
        path.write_bytes((tmp_path / "other").read_bytes())
        after = process.communicate(text)[0]
    assert process.returncode == 0 and before == after and after.decode().split() == RIGHT


def test_a_loaded_model_can_be_saved_over_its_own_file(models, tmp_path):
    models[0].save(path := tmp_path / "model")
    model = crftool.load(path)
    path.write_bytes(b"")
    model.save(path)
    assert [crftool.load(path).tag([word])[0] for word in WORDS] == RIGHT


@pytest.mark.skipif(storage.os.name == "nt", reason="Windows reads the whole file")
def test_vectors_that_stay_in_the_file(tmp_path, monkeypatch):
    monkeypatch.setattr(storage, "SMALL_BULK", 0)
    lines = (f"w{n} {n % 3 == 0:d} {n % 3 == 1:d} {n % 3 == 2:d}\n" for n in range(5000))
    (tmp_path / "vectors").write_text("".join(lines))
    trained(300, vectors=tmp_path / "vectors").save(path := tmp_path / "model")
    whole, renamed_over = path.read_bytes(), crftool.load(path)
    copy = pickle.loads(pickle.dumps(renamed_over))
    renamed_over.save(path)
    assert path.read_bytes() == whole
    copied_over = crftool.load(path)
    path.write_bytes(whole[:1000])
    for model in (renamed_over, copy):
        assert model.tag_many([[word] for word in WORDS]) == [[label] for label in RIGHT]
    for use in (lambda: copied_over.tag(WORDS), lambda: copied_over.tag_many([WORDS])):
        with pytest.raises(crftool.ModelError, match="model: the file changed while it was in use"):
            use()


def test_token_vectors_that_change_are_an_error(tmp_path):
    np.save(path := tmp_path / "vectors.npy", np.ones((2000, 4)))
    vectors = TokenVectors(path)
    np.save(path, np.zeros((2001, 4)))
    with pytest.raises(crftool.DataError, match="changed while it was in use"):
        vectors[np.array([5])]


@pytest.mark.parametrize("which", [[], [3], [0, 1, 2], [9, 0, 4, 5, 4, 7], range(10)])
@pytest.mark.parametrize("lacking", ["nothing", "preadv"])
def test_stored_rows_are_those_of_the_array(which, lacking, tmp_path, monkeypatch):
    monkeypatch.delattr(f"os.{lacking}", raising=False)
    array, which = np.arange(30, dtype=">f2").reshape(10, 3), np.array(which, np.int32)
    (tmp_path / "file").write_bytes(b"head" + array.tobytes())
    with open(tmp_path / "file", "rb") as file:
        held = HeldFile(file.fileno(), "file", crftool.DataError)
    assert np.array_equal(StoredArray(held, 4, array.dtype, array.shape)[which], array[which])


@pytest.mark.parametrize("size", [0, 2 * PART_BYTES, 3 * PART_BYTES + 17])
def test_the_checksum_is_zlibs(size):
    data = np.random.default_rng(size).bytes(size)
    assert crc32(memoryview(data)) == zlib.crc32(data)
