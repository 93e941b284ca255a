"""The package works away from its checkout. Nothing is downloaded: dependencies are this run's."""

import os
import shutil
import subprocess
import sys

import pytest
from shell import ROOT

SOURCES = ("crftool", "templates", "pyproject.toml", "README.md", ".gitignore")
IDENTITY = ("-c", "user.name=test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=0")


def run(*command, **keywords):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **keywords)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def copy_of_the_project(folder):
    folder.mkdir()
    for name in SOURCES:
        if (ROOT / name).is_dir():
            shutil.copytree(
                ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__")
            )
        else:
            shutil.copy(ROOT / name, folder)
    return folder


def wheel(project):
    """Through a source distribution, so that one is known to be complete too."""
    run(sys.executable, "-m", "build", "--no-isolation", cwd=project)
    return next((project / "dist").glob("*.whl"))


def git_url(project):
    if not shutil.which("git"):
        pytest.skip("git is not installed")
    outside = {name: value for name, value in os.environ.items() if not name.startswith("GIT_")}
    for command in (["init", "-q"], ["add", "."], [*IDENTITY, "commit", "-qm", "All"]):
        run("git", *command, cwd=project, env=outside)
    return f"git+{project.as_uri()}"


@pytest.mark.parametrize("source", [wheel, git_url])
def test_an_installed_copy_trains_and_tags(source, tmp_path):
    project, site = copy_of_the_project(tmp_path / "project"), tmp_path / "site"
    offline = ("--no-deps", "--no-index", "--no-build-isolation", "--no-compile", "--no-cache-dir")
    run(sys.executable, "-m", "pip", "install", *offline, "--target", site, source(project))
    shutil.rmtree(project)
    away = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    where = run(sys.executable, "-c", "import crftool; print(crftool.__file__)", **away)
    assert where.startswith(str(site)) and (site / "crftool/py.typed").exists()
    command = site / "bin/crftool"
    run(command, "learn", "chunking", ROOT / "data/train.txt", "model", **away)
    tagged = run(command, "tag", "-m", "model", input="The DT\nferry NN\nleft VBD\n", **away)
    assert tagged.split()[2::3] == ["B-NP", "I-NP", "B-VP"]
    for language in ("python", "javascript"):  # whose runtimes must be in the package
        run(command, "convert", "--to", language, "model", language, **away)
    assert run(sys.executable, "-m", "crftool", "--version", **away).startswith("crftool ")
