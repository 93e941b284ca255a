"""What people try before they have read about the input format."""

import pytest
from shell import crftool as run

import crftool

SENTENCES = [[["New York", "B-LOC"], ["is", "O"], ["big", "O"]]]


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    path = tmp_path_factory.mktemp("first") / "model"
    crftool.learn("U:%x[0,0]\nB\n", SENTENCES, cost=10).save(path)
    return path


def test_a_sentence_on_one_line_gets_a_warning(model):
    assert b"its own row" in run("tag", "-m", model, stdin=b"Oslo is big .\n").stderr
    assert not run("tag", "-m", model, stdin=b"Oslo B-LOC\n").stderr


def test_a_lone_column_with_spaces_gets_a_remedy_that_works(model):
    text = b"New York\nis\nbig\n"
    assert b"--delimiter tab" in run("tag", "-m", model, stdin=text).stderr
    done = run("tag", "-m", model, "--delimiter", "tab", stdin=text)
    assert done.stdout == b"New York\tB-LOC\nis\tO\nbig\tO\n\n"


def test_options_for_files_are_refused_for_lists(model):
    with pytest.raises(crftool.UsageError, match="for files"):
        crftool.learn("ner", SENTENCES, skip_header=True)
    with pytest.raises(crftool.UsageError, match="for files"):
        crftool.load(model).tag_many([["a,b"]], delimiter=",")
