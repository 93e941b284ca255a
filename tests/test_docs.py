"""Runs the manual. A page's `sh` and `python` blocks run in order, in one scratch folder."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import textwrap

import pytest
from shell import COMMAND, ENVIRONMENT, ROOT, crftool

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
BLOCK = re.compile(r"^ *```(\w*)\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)
BASH = ["bash", "-exo", "pipefail", "-c"]
# Pipelines of crftool commands, in which nothing else has a meaning to the shell.
PLAIN = re.compile(r"(crftool( [\w.,/+=-]+)+( \| |\n))+")


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def blocks(page):
    found = BLOCK.findall(page.read_text(encoding="utf-8"))
    return [(kind, textwrap.dedent(code)) for kind, code in found if kind in ("sh", "python")]


def run_here(code, folder):
    for line in code.splitlines():
        piped = b""
        for command in line.split(" | "):
            piped = crftool(*command.split()[1:], stdin=piped, cwd=folder).stdout


def script_of(page):
    """One Python program, so that its blocks share variables; shell blocks share files only."""
    run = "__import__('subprocess').run({!r}, check=True)\n"
    return "".join(
        code if kind == "python" else run.format([*BASH, code]) for kind, code in blocks(page)
    )


@pytest.mark.parametrize("page", list(filter(blocks, PAGES)), ids=name_of)
def test_the_commands_run(page, tmp_path):
    tools, folder = tmp_path / "bin", tmp_path / "clone"
    tools.mkdir()
    for name, command in {"crftool": COMMAND, "python": [sys.executable]}.items():
        (tools / name).write_text(f'#!/bin/sh\nexec {shlex.join(command)} "$@"\n')
        (tools / name).chmod(0o755)
    for name in ("data", "templates", "examples"):
        shutil.copytree(ROOT / name, folder / name)
    path = os.pathsep.join([str(tools), os.path.dirname(sys.executable), os.environ["PATH"]])
    # Under `make test`, make's own settings must not reach the manual's Makefiles.
    env = {name: value for name, value in ENVIRONMENT.items() if not name.startswith("MAKE")}

    def run(*command):
        done = subprocess.run(
            command, cwd=folder, env=env | {"PATH": path},
            stdin=subprocess.DEVNULL, capture_output=True, timeout=900,
        )  # fmt: skip
        said = done.stderr.decode(errors="replace")
        assert done.returncode == 0 and "Traceback" not in said, said[-3000:]

    if any(kind == "python" for kind, _ in blocks(page)):
        (folder / "page.py").write_text(script_of(page), encoding="utf-8")
        run(sys.executable, "page.py")
        return
    for _, code in blocks(page):
        if PLAIN.fullmatch(code):
            run_here(code, folder)
        else:
            run(*BASH, code)


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    prose = re.sub(r"`[^`\n]*`", "", BLOCK.sub("", page.read_text(encoding="utf-8")))
    targets = re.findall(r"\]\((?!\w+:)([^)#]+)[^)]*\)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []
