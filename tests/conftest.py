import os
from pathlib import Path

import pytest

# As the command does. NumPy's idle threads would spin, and take a core from the other worker.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(scope="session")
def corpora():
    """corpora("conll2000/train.txt") is that path, or skips the test if it is absent."""

    def find(name):
        path = Path(os.environ.get("CORPORA", "corpora"), name).resolve()
        if not path.exists():
            pytest.skip(f"{name} is not under CORPORA")
        return path

    return find
