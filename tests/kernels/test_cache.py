"""The cache gives back only machine code that is whole, trusted and made for here."""

import importlib.machinery
import os
import sys
import tempfile
from pathlib import Path

import llvmlite
import numpy as np
import pytest

from crftool.kernels.runtime import cache, linking
from crftool.kernels.runtime.cache import KernelCache

pytestmark = pytest.mark.filterwarnings("error")
POSIX = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no owners or modes")


@pytest.fixture(autouse=True)
def homes(tmp_path, monkeypatch):
    (sources := tmp_path / "kernels").mkdir()
    (sources / "simd.py").write_text("LANES = 8")
    (sources / "__pycache__").write_text("")  # as in an installation that cannot be written
    monkeypatch.setattr(cache, "_KERNELS", str(sources))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "tmp"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)


def kept(name="one", code=b"code"):
    (own := KernelCache("cpu")).keep(name, code)
    assert KernelCache("cpu").find(name) == code
    return Path(own.folder, f"{name}.o")


@pytest.mark.parametrize(
    ("owner", "name", "value"),
    [
        (importlib.machinery, "EXTENSION_SUFFIXES", [".cpython-314t-x86_64-linux-gnu.so"]),
        (cache, "object", type("Larger", (), {"__slots__": ["a", "b"]})),
        (np, "__version__", "9"),
        (llvmlite, "__version__", "9"),
        (cache, "_numba_version", lambda: "9"),
    ],
)
def test_another_build_has_its_own_code(owner, name, value, monkeypatch):
    first = kept()
    with monkeypatch.context() as patch:
        patch.setattr(owner, name, value, raising=False)
        assert KernelCache("cpu").find("one") is None
        second = kept(code=b"other")
    assert KernelCache("cpu").find("one") == b"code"
    os.replace(second, first)
    assert KernelCache("cpu").find("one") is None


def test_another_processor_or_any_other_source_has_its_own_code(tmp_path):
    kept()
    assert KernelCache("other cpu").find("one") is None
    (tmp_path / "kernels/simd.py").write_text("LANES = 4")
    assert KernelCache("cpu").find("one") is None


@pytest.mark.parametrize(
    "damage", [lambda data: data[:-1], lambda data: data[:-1] + b"!", lambda data: b""]
)
def test_a_damaged_file_is_refused_and_replaced(damage):
    path = kept()
    path.write_bytes(damage(path.read_bytes()))
    assert KernelCache("cpu").find("one") is None
    assert kept() == path


def test_another_kernels_file_is_refused():
    os.replace(kept("two"), kept("one"))
    assert KernelCache("cpu").find("one") is None


def give_away(path):
    try:
        os.chown(path, 54321, -1)
    except PermissionError:
        pytest.skip("only root can give a file away")


def a_pipe(path):
    path.unlink()
    os.mkfifo(path)


@POSIX
@pytest.mark.parametrize("spoil", [give_away, lambda path: path.chmod(0o666), a_pipe])
def test_a_file_that_somebody_else_could_have_written_is_refused(spoil):
    spoil(path := kept())
    assert KernelCache("cpu").find("one") is None
    assert kept() == path


@POSIX
def test_somebody_elses_folder_is_left_alone(tmp_path):
    path = kept()
    give_away(path), give_away(path.parent)
    with pytest.warns(RuntimeWarning, match="other users could change it"):
        assert kept().is_relative_to(tmp_path / "tmp")


@POSIX
def test_any_user_can_read_what_was_compiled_and_none_can_change_it():
    usual = os.umask(0)
    try:
        path = kept()
    finally:
        os.umask(usual)
    assert [one.stat().st_mode & 0o777 for one in (path, path.parent)] == [0o644, 0o755]


def test_a_chosen_folder_that_cannot_be_made_gives_one_warning(tmp_path, monkeypatch):
    (tmp_path / "file").write_text("")
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "file" / "x"))
    for is_compiled in (False, True):
        with pytest.warns(RuntimeWarning) as warnings:
            own = KernelCache("cpu")
            for name in ("one", "two"):
                assert bool(own.find(name)) == is_compiled
                own.keep(name, b"code")
        [message] = [str(warning.message) for warning in warnings]
        assert str(tmp_path / "file" / "x") in message and "set NUMBA_CACHE_DIR" in message
        assert f"kept in {tmp_path / 'home'}" in message


def test_a_user_with_no_home_is_warned_only_when_compiling(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "kernels/simd.py"))
    with pytest.warns(RuntimeWarning, match="kept in .*crftool-of-"):
        KernelCache("cpu").keep("one", b"code")
    assert KernelCache("cpu").find("one") == b"code"
    (tmp_path / "blocked").write_text("")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "blocked"))
    with pytest.warns(RuntimeWarning, match="each run compiles"):
        KernelCache("cpu").keep("one", b"code")


def test_an_empty_chosen_folder_is_filled(tmp_path, monkeypatch):
    kept()
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "chosen"))
    assert KernelCache("cpu").find("one") is None
    assert kept().is_relative_to(tmp_path / "chosen")


@pytest.mark.skipif(sys.platform != "linux" or os.uname().machine != "x86_64", reason="x86 Linux")
def test_a_processor_is_known_by_its_kind_and_features_or_by_the_chosen_name(tmp_path, monkeypatch):
    def key(model=2, flags="sse avx2", speed=2000, last="flags"):
        fields = {"vendor_id": "AMD", "cpu family": 26, "model": model, "cpu MHz": speed}
        lines = [f"{name}\t: {value}\n" for name, value in (fields | {last: flags}).items()]
        (tmp_path / "cpuinfo").write_text("".join(lines) + "\nprocessor\t: 1\n")
        return cache.processor_key()

    monkeypatch.setattr(cache, "_CPU_INFO", tmp_path / "cpuinfo")
    monkeypatch.delenv("NUMBA_CPU_NAME", raising=False)
    monkeypatch.delenv("NUMBA_CPU_FEATURES", raising=False)
    assert key(model=3) != (usual := key()) != key(flags="sse")
    assert key(speed=3000) == usual
    assert key(last="Features") == linking.processor()  # as under an emulator
    monkeypatch.setenv("NUMBA_CPU_FEATURES", "-avx2")
    assert key() != usual
    monkeypatch.setenv("NUMBA_CPU_NAME", "x86-64-v2")
    assert key() == key(model=3, flags="sse")
