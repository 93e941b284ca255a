"""Compilation in other processes, and what happens when it fails."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from shell import COMMAND, COMPILING, ENVIRONMENT, ROOT, crftool

from crftool.kernels.runtime import loader

ONE_KERNEL = """
import numpy as np
from crftool.kernels.inference.lattice import forbid_from
for width in (8, 16):
    scores = np.zeros((1, width), np.float32)
    forbid_from(scores, 3)
    print(int((scores == 0).sum()))
"""
WHY = COMPILING.decode()
IN_THE_COMPILER = "import sys\nif 'compiler' in ' '.join(sys.orig_argv[:3]):\n    "
FAULTS = {
    "a private name has gone": "import numba.core.base as base; del base.BaseContext.make_tuple",
    "the convention has changed": (
        "from crftool.kernels.runtime import jit; jit._ENTRY = lambda address: lambda *arguments: 0"
    ),
    "it crashes": "import os; os.abort()",
}


def environment(folder, customised=""):
    (folder / "sitecustomize.py").write_text(customised)
    path = os.pathsep.join([str(ROOT), str(folder)])
    return {"NUMBA_CACHE_DIR": str(folder / "cache"), "PYTHONPATH": path, "CRFTOOL_PLAIN_NUMBA": ""}


def one_kernel(env, warnings="always"):
    command = [sys.executable, "-W", warnings, "-c", ONE_KERNEL]
    done = subprocess.run(command, env=ENVIRONMENT | env, capture_output=True, text=True)
    assert done.stdout.split() == ["3", "3"], done.stderr
    return done.stderr


def test_python_says_why_it_waits_and_only_then(tmp_path):
    env = environment(tmp_path)
    assert [one_kernel(env, warnings="error") for _ in range(2)] == [WHY, ""]


def test_llvm_links_what_cannot_be_mapped(tmp_path):
    refusal = "from crftool.kernels.runtime import mapping; mapping._EXPECTED = None"
    assert one_kernel(environment(tmp_path, refusal)) == WHY
    assert not [*tmp_path.rglob("*.nbi")]


@pytest.mark.parametrize("fault", FAULTS)
def test_plain_numba_steps_in_with_one_warning(fault, tmp_path):
    said = one_kernel(environment(tmp_path, IN_THE_COMPILER + FAULTS[fault]))
    assert said.count("RuntimeWarning: the kernel loader does not work here") == 1
    assert [*tmp_path.rglob("*forbid_from*.nbi")] and not [*tmp_path.rglob("*.o")]


def test_a_compiler_that_is_killed_is_started_again(tmp_path):
    mark = repr(str(tmp_path / "killed"))
    once = f"import os; os.path.exists({mark}) or os.mkdir({mark}) or os._exit(9)"
    assert one_kernel(environment(tmp_path, IN_THE_COMPILER + once)) == WHY
    assert (tmp_path / "killed").exists() and [*tmp_path.rglob("*forbid_from.o")]


def test_plain_numba_replaces_its_damaged_index(tmp_path):
    env = environment(tmp_path) | {"CRFTOOL_PLAIN_NUMBA": "1"}
    one_kernel(env)
    [index] = tmp_path.rglob("*forbid_from*.nbi")
    index.write_bytes(b"")
    assert one_kernel(env) == "" and index.stat().st_size


def test_plain_numba_steps_in_where_linking_fails(tmp_path):
    fault = "import llvmlite.binding as llvm; del llvm.ObjectFileRef"
    assert "ObjectFileRef" in one_kernel(environment(tmp_path, fault))


def test_a_python_that_chatters_and_has_no_typed_pointers_compiles(tmp_path):
    env = environment(tmp_path, IN_THE_COMPILER + "print('hello', end='')")
    assert one_kernel(env | {"LLVMLITE_ENABLE_IR_LAYER_TYPED_POINTERS": "0"}) == WHY
    assert [*tmp_path.rglob("*forbid_from.o")]


def test_a_failed_compilation_is_a_message(tmp_path):
    (tmp_path / "numba.py").write_text("raise ImportError('Numba needs another NumPy')")
    done = crftool("check", ROOT / "data/train.txt", env=environment(tmp_path), status=1)
    last = done.stderr.decode().splitlines()[-1]
    assert last.startswith("crftool: error: cannot compile") and "needs another NumPy" in last


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize("name", ["SIGTERM", "SIGKILL"])
def test_no_compiler_outlives_the_command(name, tmp_path):
    def running(number):
        try:
            return Path(f"/proc/{number}/stat").read_text().rpartition(") ")[2][0] != "Z"
        except OSError:
            return False

    env = ENVIRONMENT | environment(tmp_path)
    with subprocess.Popen([*COMMAND, "compile"], env=env, stderr=subprocess.DEVNULL) as command:
        while not [*tmp_path.rglob("*.o")]:
            assert command.poll() is None
            time.sleep(0.05)
        lists = Path(f"/proc/{command.pid}/task").glob("*/children")
        compilers = [number for path in lists for number in path.read_text().split()]
        command.send_signal(getattr(signal, name))
    assert compilers
    deadline = time.monotonic() + 10  # all the kernels would take far longer
    while any(map(running, compilers)):
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_the_groups_name_kernels():
    symbols = {kernel.symbol for kernel in loader.all_kernels()}
    assert {symbol for group in loader.GROUPS for symbol in loader._symbols(group)} <= symbols


def test_compile_leaves_nothing_to_compile():
    done = crftool("compile")
    assert b"warning" not in done.stderr
    folder = Path(done.stdout.decode().partition(" ready in ")[2].strip())
    symbols = {kernel.symbol for kernel in loader.all_kernels()}
    assert len(symbols) > 80 and {path.stem for path in folder.glob("*.o")} == symbols
