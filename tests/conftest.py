import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def corpora():
    """corpora("conll2000/train.txt") is that path, or skips the test if it is absent."""

    def find(name):
        path = Path(os.environ.get("CORPORA", "corpora"), name).resolve()
        if not path.exists():
            pytest.skip(f"{name} is not under CORPORA")
        return path

    return find
