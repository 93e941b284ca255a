import shlex
import shutil

import pytest
from shell import ROOT, crftool


@pytest.fixture
def case(tmp_path):
    """case("name") gives a function that runs a command line in a copy of that folder."""

    def enter(name):
        shutil.copytree(ROOT / "tests/cases" / name, tmp_path, dirs_exist_ok=True)

        def run(line, stdin="", status=0):
            done = crftool(*shlex.split(line), stdin=stdin.encode(), status=status, cwd=tmp_path)
            return done.stdout.decode(), done.stderr.decode()

        return run

    return enter
