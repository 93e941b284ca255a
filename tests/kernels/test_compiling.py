"""The machine code: what it is made of, where it is kept, and that any processor will do."""

import platform
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from shell import COMPILING, ENVIRONMENT, ROOT, crftool

from crftool.kernels import matrix

TRAIN, TEST = ROOT / "data/train.txt", ROOT / "data/test.txt"
ASSEMBLY = """
import importlib, sys
from crftool.kernels.runtime import compiler, linking
compiler.skip_needless_work()
module = importlib.import_module("crftool.kernels." + sys.argv[1])
for name in sys.argv[2:]:
    print(linking.target_machine().emit_assembly(compiler.compile_kernel(getattr(module, name))))
"""
HOT = {
    "inference.chain": ["edge_potentials", "add_marginals"],
    "weights": ["score", "fold"],
    "learning.vectors": ["remember", "find_direction", "take_step"],
    "learning.sdca_chain": ["run"],
    "learning.proximal": ["recentre"],
}


@pytest.mark.skipif(platform.machine() != "x86_64", reason="reads x86 assembly")
@pytest.mark.parametrize("module", HOT)
def test_hot_loops_use_vector_instructions(module):
    haswell = {"NUMBA_OPT": "0", "NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": ""}
    command = [sys.executable, "-c", ASSEMBLY, module, *HOT[module]]
    assembly = subprocess.check_output(command, env=ENVIRONMENT | haswell, text=True)
    for name in HOT[module]:
        body = re.search(rf"^crftool\.kernels\.{module}\.{name}:.*?func_end", assembly, re.M | re.S)
        assert re.search(r"vfmadd\d+ps.*%ymm", body[0]), name
        assert not re.search(r"call.*(helper|crftool|_ZN)", body[0]), f"{name} calls a helper"


def probabilities(output):
    return np.array([float(number) for number in re.findall(rb"\d\.\d{6}", output)])


def test_a_read_only_installation_on_a_plain_processor(tmp_path):
    site, cache = tmp_path / "site", tmp_path / "cache"
    shutil.copytree(
        ROOT / "crftool", site / "crftool", ignore=shutil.ignore_patterns("__pycache__")
    )
    # Permissions do not bind root, but nobody can make a folder where a file is in the way.
    (site / "crftool/kernels/__pycache__").write_text("")
    installed = sorted(site.rglob("*"))
    generic = {
        "PYTHONPATH": str(site),
        "PYTHONDONTWRITEBYTECODE": "1",
        "XDG_CACHE_HOME": str(cache),
        "NUMBA_CACHE_DIR": "",
        "NUMBA_CPU_NAME": "generic",
    }

    def run(*arguments):
        return crftool(*arguments, cwd=tmp_path, env=generic)

    template = ROOT / "templates/chunking.template"
    # The first run, by the installed command, must also ignore the Python files of the user.
    (trap := tmp_path / "numba.py").write_text("raise SystemExit('the file of the user ran')")
    command = [Path(sys.executable).with_name("crftool"), "learn", "-e1e-7", template, TRAIN]
    first = subprocess.run(
        [*command, "generic.model"], cwd=tmp_path, env=ENVIRONMENT | generic, capture_output=True
    )
    assert COMPILING in first.stderr and first.returncode == 0, first.stderr
    trap.unlink()
    assert not [*cache.rglob("*write_columns*"), *cache.rglob("*dual*")]
    tagged = run("tag", "-v2", "-m", "generic.model", TEST)
    (tmp_path / "words").write_text("U:%x[0,0]\nB\n")
    other_labels = run("learn", "--label-column", 1, "-a", "CRF-L1", "words", TRAIN, "other.model")
    assert not other_labels.has_compiled and not run("tag", "-m", "other.model", TEST).has_compiled
    assert sorted(site.rglob("*")) == installed

    crftool("learn", "-e1e-7", template, TRAIN, tmp_path / "native.model")
    native = crftool("tag", "-v2", "-m", tmp_path / "native.model", TEST)
    assert probabilities(tagged.stdout) == pytest.approx(probabilities(native.stdout), abs=5e-3)

    (damaged,) = cache.rglob("*.split_fields.o")
    damaged.write_bytes(damaged.read_bytes()[:-100])
    again = run("tag", "-v2", "-m", "generic.model", TEST)
    assert again.has_compiled
    assert again.stdout == tagged.stdout


def test_a_first_tag_compiles_nothing_for_training(tmp_path):
    crftool("learn", "chunking", TRAIN, tmp_path / "model")
    first = crftool("tag", "-m", tmp_path / "model", TEST, env={"NUMBA_CACHE_DIR": str(tmp_path)})
    assert first.stdout == crftool("tag", "-m", tmp_path / "model", TEST).stdout
    compiled = [path.name for path in tmp_path.rglob("*.o")]
    assert 0 < len(compiled) <= 14
    assert not [name for name in compiled if "learning" in name or "marginals" in name]


def test_short_runs_do_not_import_numba(tmp_path):
    crftool("learn", "chunking", TRAIN, tmp_path / "model")
    listing = {"PYTHONPROFILEIMPORTTIME": "1"}
    imports = crftool("tag", "-m", tmp_path / "model", TEST, env=listing).stderr
    assert b"numpy" in imports
    assert b"numba" not in imports
    assert b"numpy" not in crftool("--help", env=listing).stderr


@pytest.mark.parametrize("ids", [np.zeros(4, np.int64), np.zeros(8, np.int32)[::2], [0]])
def test_a_kernel_refuses_the_wrong_kind_of_array(ids):
    with pytest.raises(TypeError, match="ids must be contiguous 1-d int32"):
        matrix.count_ids(ids, np.zeros(1, np.int64))
