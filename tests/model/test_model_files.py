"""Model files: what they keep, what is refused, and what is never overwritten."""

import gzip
import struct
from dataclasses import replace

import numpy as np
import pytest
from model_kinds import KINDS, SENTENCES, TRAINED, model_file, model_path
from shell import crftool as run

import crftool
from crftool.errors import ModelError
from crftool.model.formats.container import HEADER, read_container, write_container
from crftool.model.storage import is_model, load_model, parse_model, save_model

ROWS = [line.split() for line in SENTENCES.split("\n\n")[1].splitlines()]


def parse(data):
    return parse_model(memoryview(data), "m")


@pytest.mark.parametrize("kind", KINDS)
def test_conversion_keeps_the_probabilities(kind, tmp_path):
    source = model_path(kind, tmp_path)
    save_model(load_model(str(source)), str(tmp_path / "copy"))
    assert crftool.load(tmp_path / "copy").nbest(ROWS, 9) == crftool.load(source).nbest(ROWS, 9)
    if kind in TRAINED:
        assert (tmp_path / "copy").read_bytes() == source.read_bytes()


@pytest.mark.parametrize("kind", ["plain", "crfpp-binary", "crfpp-text", "wapiti"])
def test_every_truncation_is_refused(kind):
    data = model_file(kind)
    for size in {*range(0, len(data), 7), *range(len(data) - 30, len(data))}:
        with pytest.raises(ModelError, match=r"^m: .*(damaged|not a model)"):
            parse(data[:size])


def test_every_changed_byte_is_refused():
    data = model_file("plain")
    for at in range(len(data)):
        with pytest.raises(ModelError):
            parse(data[:at] + bytes([data[at] ^ 1 << at % 8]) + data[at + 1 :])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: data[:-9], b"bytes where there should be"),
        (lambda data: data[:-1] + b"\1", b"checksum is wrong; copy or train it again"),
        (lambda data: data[:8] + struct.pack("<I", 99) + data[12:], b"version 99"),
        (lambda data: b"", b"an empty file"),
        (lambda data: b"lCRF" + data[4:], b"CRFsuite"),
        (gzip.compress, b"unpack the model"),
        (lambda data: b"version: 3\nservices:\n", b"not a model of crftool, CRF++ or Wapiti"),
    ],
)
def test_a_bad_model_is_named_with_the_cause(change, message, tmp_path):
    (tmp_path / "bad").write_bytes(change(model_file("plain")))
    done = run("tag", "-m", "bad", stdin=SENTENCES.encode(), status=1, cwd=tmp_path)
    assert b"error: bad: " in done.stderr and message in done.stderr and not done.stdout


@pytest.mark.parametrize(
    ("kind", "section", "value"),
    [
        ("plain", "node.slots", 10**6),
        ("plain", "node.slots", -2),
        ("plain", "edge.name_lengths", 2),
        ("plain", "node.weights", np.nan),
        ("plain", "edge.weights", -np.inf),
        ("induced", "node.weight_counts", 200),
        ("induced", "node.weight_columns", 3),
        ("induced", "node.weight_columns", -1),
        ("hrf", "states.label", 3),
        ("hrf", "states.node_column", -1),
        ("hrf", "states.node_column", 6),
        ("hrf", "states.edge_column", 13),
        ("induced", "node.members", 10**6),
        ("induced", "node.member_starts", -1),
    ],
)
def test_a_right_checksum_does_not_excuse_a_wrong_index(kind, section, value, tmp_path):
    description, arrays = read_container(memoryview(model_file(kind)))
    arrays[section] = arrays[section].copy()
    arrays[section][0] = value
    write_container(str(tmp_path / "m"), description, arrays)
    with pytest.raises(ModelError, match="damaged"):
        load_model(str(tmp_path / "m"))


def test_an_unknown_family_is_too_new(tmp_path):
    description, arrays = read_container(memoryview(model_file("plain")))
    write_container(str(tmp_path / "m"), description | {"family": "semi-markov"}, arrays)
    with pytest.raises(ModelError, match=r"too new: .*semi-markov.*upgrade"):
        load_model(str(tmp_path / "m"))


def test_a_cycle_in_a_trie_is_refused():
    cells = np.zeros((400, 2), np.int32)
    cells[0] = 1, 0
    cells[10] = -1, 10  # a key ends under base 10, which is reached only from itself
    cells[10 + ord("U") + 1] = 10, 10
    strings = b"".join(struct.pack("<I", len(s)) + s for s in (b"A\0", b"U\0"))
    head = struct.pack("<IidIII", 100, 0, 1.0, 1, 0, cells.nbytes) + strings
    with pytest.raises(ModelError, match="index of features is broken"):
        parse(head + cells.tobytes() + bytes(4))


def test_the_documented_header_and_alignment():
    data = model_file("plain")
    magic, version, _, size, description = HEADER.unpack_from(data)
    assert (magic, version, size, HEADER.size) == (b"\x89CRFTOOL", 3, len(data), 32)
    assert (32 + description) % 64 == 0


def test_weights_that_could_not_be_loaded_are_not_saved(tmp_path):
    model, path = parse(model_file("plain")), model_path("plain", tmp_path)
    with pytest.raises(ModelError, match="not finite"):
        save_model(
            replace(
                model,
                node_weights=model.node_weights._replace(values=model.node_weights.values * np.nan),
            ),
            str(path),
        )
    assert path.read_bytes() == model_file("plain")


def test_an_infinite_objective_does_not_lose_the_model(tmp_path):
    model = replace(parse(model_file("plain")), training={"objective": np.float32("inf")})
    save_model(model, str(tmp_path / "m"))
    assert load_model(str(tmp_path / "m")).training == {"objective": "inf"}


def test_convert_replaces_only_models(tmp_path):
    source, other = model_path("crfpp-binary", tmp_path), model_path("memm", tmp_path)
    notes, link = tmp_path / "notes", tmp_path / "link"
    notes.write_text("version: 100\nof my notes\n")
    link.symlink_to(source)
    assert b"not a model" in run("convert", source, notes, status=2).stderr
    assert b"also an input" in run("convert", source, link, status=2).stderr
    assert not is_model(str(notes)) and source.read_bytes() == model_file("crfpp-binary")
    run("convert", "-", other, stdin=source.read_bytes())
    assert load_model(str(other)).origin == "crfpp"


@pytest.mark.parametrize(
    ("kind", "reason"),
    [
        ("rich", "%suffix"),
        ("memm", "family is memm"),
        ("hmm", "family is hmm"),
        ("hrf", "family is hrf"),
        ("second-order", "--order 2"),
        ("states", "--states"),
        ("induced", "conjunctions"),
        ("tree", "trees"),
        ("wapiti", "Wapiti"),
    ],
)
def test_export_is_refused_with_the_reason(kind, reason, tmp_path):
    with pytest.raises(ModelError, match=rf"CRF\+\+ cannot express this model: .*{reason}"):
        save_model(parse(model_file(kind)), str(tmp_path / "out"), "crfpp-text")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("line", "flags", "reason"),
    [
        ("U:%x[0,1]", ["--label-column", 0], b"labels were in column 0"),
        ("U:%x[0,0] %x[0,1]", [], b"'U:the 1' holds a space"),
        ("U:%x[9,0]", [], b"row 9"),
    ],
)
def test_export_refuses_what_crfpp_would_misread(line, flags, reason, tmp_path):
    (tmp_path / "template").write_text(f"{line}\nB\n")
    run("learn", *flags, "template", "-", "m", stdin=SENTENCES.encode(), cwd=tmp_path)
    done = run("convert", "--to", "crfpp-text", "m", "out", status=1, cwd=tmp_path)
    assert reason in done.stderr and not (tmp_path / "out").exists()
