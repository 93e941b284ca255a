"""The first release, whose time on CoNLL-2000 is the unit of the targets."""

from __future__ import annotations

import subprocess
from pathlib import Path

from experiments.common import CRFTOOL, folder

COMMIT = "a2cf355"
CHECKOUT = Path(__file__).parents[2]


def first_release() -> list[object]:
    """Its command line, which needs absolute paths. It is unpacked and warmed if need be."""
    home = folder(f"targets/{COMMIT}").resolve()
    # From a folder of its own, or `python -m` would find this checkout first.
    place = ["env", "-C", str(home), f"PYTHONPATH={home}", f"NUMBA_CACHE_DIR={home / 'kernels'}"]
    if not (home / "warm.model").exists():
        archive = subprocess.check_output(["git", "archive", COMMIT], cwd=CHECKOUT)
        subprocess.run(["tar", "-x"], input=archive, cwd=home, check=True)
        learn = ["learn", "-q", "chunking", "data/train.txt", "warm.model"]
        subprocess.run([*place, *CRFTOOL, *learn], check=True)
    return [*place, *CRFTOOL]
