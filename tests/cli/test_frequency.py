"""What -f counts: tokens in a bundled template, and lines in a user's, as CRF++ does."""

import collections

import pytest
from shell import ROOT, crftool

from crftool.model.storage import load_model


def attributes(path):
    return {name.decode() for name in load_model(str(path)).node_attributes.names.tolist()}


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
    crftool("learn", "-q", "-f", 2, "--dense", "--l1", 0, template, "data", "model", cwd=tmp_path)
    found = attributes(tmp_path / "model")
    assert found == {one for one, count in counts.items() if count >= 2}
    assert ("Uinside:ana|A" in found) == (name == "ner" and not is_bundled)  # twice at one token
