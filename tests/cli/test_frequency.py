"""What -f counts: tokens in a bundled template, and lines in a user's, as CRF++ does."""

import collections
import re

import pytest
from shell import ROOT, crftool

from crftool.model.storage import load_model


def attributes(path):
    return {name.decode() for name in load_model(str(path)).node_attributes.names.tolist()}


def further_words(data):
    """Each attribute of `ner`'s Ubefore and Uafter, with the places that it is read from."""
    found = collections.defaultdict(set)
    for number, sentence in enumerate(data.strip().split("\n\n")):
        words = [row.split()[0] for row in sentence.strip().split("\n")]
        for at in (at for at, word in enumerate(words) if word[0].isupper()):
            for row in (at + step for step in (-4, -3, -2, 2, 3, 4)):
                beyond = min(row, 0) or max(row + 1 - len(words), 0)
                word = f"_B{beyond:+}" if beyond else words[row].lower()
                name = f"{'Ubefore' if row < at else 'Uafter'}:{word}|A"
                found[name].add((number, beyond, at if beyond else row))
    return found


def documents(count):
    """Each has two words of its own, which later tokens read in every way that there is."""
    later = [f"{word} Then Salem Oak Elm Ash" for word in ("so", "and", "but", "yet", "now")]
    lines = [
        line
        for letter in "ABC"[:count]
        for line in ("-DOCSTART-", f"QUORRIMAX{letter} Salem Oak Elm Ash zelvor{letter}", *later)
    ]
    return "".join(
        "".join(f"{word} NN I-NP {'B-LOC' if word == 'Salem' else 'O'}\n" for word in line.split())
        + "\n"
        for line in lines
    )


@pytest.mark.parametrize(
    "arguments",
    ["ner", "--family hmm ner", "--scheduler local -p 2 ner", "atoms-ner", "own.template"],
)
def test_a_word_counts_once_however_many_tokens_read_it(arguments, tmp_path):
    (tmp_path / "own.template").write_text(
        "Uo:%opening[%lower[0,0]]\nUh:%header[0]\nUf:%first[0,0,%x[-1,0]]\n"
        "Ue:%earlier[0,0,%x[-2,0]]|%earlier[0,0,%x[-1,0]]\nUn:%lower[0,%first[0,0,%x[1,0]]]\n"
    )
    (tmp_path / "data").write_text(documents(3) + documents(1))
    flags = ["--dense", "--l1", 0] * ("hmm" not in arguments)
    for least, kept in ((1, "abc"), (2, "a"), (3, "")):
        crftool("learn", "-q", "-f", least, *flags, *arguments.split(), "data", "m", cwd=tmp_path)
        text = " ".join(attributes(tmp_path / "m")).lower()
        for word in ("quorrimax", "zelvor"):
            assert {*re.findall(word + "([abc])", text)} == {*kept}, (least, word)


@pytest.mark.parametrize("flags", ["", "--family hmm", "--scheduler local -p 2", "--classes table"])
def test_a_name_that_is_seen_once_is_dropped(flags, case, tmp_path):
    run = case("freq-keeps-single-words")
    (tmp_path / "table").write_text("Salem town\nOak tree\n")
    for least, kept in ((1, {"quorrimax", "salem"}), (2, {"salem"}), (4, {"salem"})):
        run(f"learn -q -f {least} {flags} fields train.xml model")
        found = attributes(tmp_path / "model")
        assert {word for word in ("quorrimax", "salem") if f"Uown:{word}" in found} == kept


@pytest.mark.parametrize("name", ["fields", "ner"])
@pytest.mark.parametrize("is_bundled", [True, False])
def test_the_counts_are_those_of_the_listed_features(name, is_bundled, tmp_path):
    rows = (ROOT / "data/entities/train.txt").read_text().split("\n\n")[:30]
    (tmp_path / "data").write_text("\n\n".join([*rows, "Bananas B-LOC\n"]))
    template = name if is_bundled else ROOT / f"templates/{name}.template"
    counts = collections.Counter()
    for line in crftool("features", template, "data", cwd=tmp_path).stdout.decode().splitlines():
        own = [one for one in line.split("\t")[1:] if one.startswith("U")]
        counts.update(set(own) if is_bundled else own)
    if name == "ner" and is_bundled:
        further = further_words((tmp_path / "data").read_text())
        assert further.keys() == {one for one in counts if one.startswith(("Ubefore", "Uafter"))}
        counts = {**counts, **{one: len(cells) for one, cells in further.items()}}
    crftool("learn", "-q", "-f", 2, "--dense", "--l1", 0, template, "data", "model", cwd=tmp_path)
    found = attributes(tmp_path / "model")
    assert found == {one for one, count in counts.items() if count >= 2}
    assert ("Uinside:ana|A" in found) == (name == "ner" and not is_bundled)  # twice at one token
