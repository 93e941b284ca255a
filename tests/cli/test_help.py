"""`-h` can be read at a glance."""

import re

import pytest
from shell import crftool

from crftool.cli.help import FEW
from crftool.cli.main import COMMANDS
from crftool.cli.main import crftool as group


@pytest.mark.parametrize("name", COMMANDS)
def test_every_flag_stands_once_in_a_short_group(name):
    text = crftool(name, "-h").stdout.decode()
    groups = [part for part in text.split("\n\n") if re.match(r"\w[\w ]+:\n  -", part)]
    flags = [re.findall(r"(?m)^  (?:-\w, )?(--[\w-]+)", part) for part in groups]
    own = [flag for option in group.get_command(None, name).params for flag in option.opts]
    assert sorted(flag for some in flags for flag in some) == sorted(
        ["--help", *(flag for flag in own if flag.startswith("--"))]
    )
    assert max(map(len, flags)) <= 1.5 * FEW
    assert "Example" in text and "..\n" not in text.partition("\n")[2] and ">=" not in text
    assert max(map(len, text.splitlines())) <= 80
