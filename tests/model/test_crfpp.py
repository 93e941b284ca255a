"""Against the real CRF++: training, its models, its output, and the way back."""

import re
import struct
from typing import NamedTuple

import numpy as np
import pytest
from shell import ROOT, crftool, peer

NUMBER = re.compile(rb"\d\.\d{6}")
OBSERVED = {"chunking": "B01:%x[0,1]\n", "seg": "B01:%x[0,0]\n"}


class Example(NamedTuple):
    template: object
    train: object
    test: object


def example(corpora, name, folder, observed=False):
    """One of CRF++'s folders, or the sample with the bundled template, which is always there."""
    if name == "sample":
        data = ROOT / "data"
        return Example(ROOT / "templates/chunking.template", data / "test.txt", data / "train.txt")
    source, template = corpora(f"crfpp-examples/{name}"), folder / "template"
    template.write_text((source / "template").read_text() + "\n" + OBSERVED[name] * observed)
    return Example(template, source / "train.data", source / "test.data")


def figures(log):
    """The number of features, and the last objective."""
    features = re.search(rb"Number of features: +(\d+)", log)
    return int(features[1]), float(re.findall(rb"obj=(\S+)", log)[-1])


def labels(output):
    return np.array([line.split()[-1] for line in output.splitlines() if line])


def train_both(case, folder, *flags):
    """Their figures, ours, and each one's labels for the test set."""
    theirs = peer("crf_learn", "-p1", *flags, case.template, case.train, folder / "theirs")
    ours = crftool("learn", *flags, case.template, case.train, folder / "ours").stdout
    expected = labels(peer("crf_test", "-m", folder / "theirs", case.test))
    found = labels(crftool("tag", "-m", folder / "ours", case.test).stdout)
    result = figures(theirs), figures(ours), float(np.mean(expected == found))
    print(flags, "CRF++, crftool, same labels:", *result)
    return result


def assert_same_output(ours, theirs):
    assert theirs and NUMBER.sub(b"P", ours) == NUMBER.sub(b"P", theirs)
    found, expected = (np.array(NUMBER.findall(text), float) for text in (ours, theirs))
    assert np.abs(found - expected).max(initial=0) <= 1e-4


@pytest.mark.parametrize("observed", [False, True])
@pytest.mark.parametrize("freq", [1, 3])
@pytest.mark.parametrize("name", ["chunking", "seg"])
def test_training_matches(name, freq, observed, corpora, tmp_path):
    case = example(corpora, name, tmp_path, observed)
    theirs, ours, same = train_both(case, tmp_path, "-f", freq, "-e", "0.000001")
    assert ours[0] == theirs[0]
    assert ours[1] == pytest.approx(theirs[1], rel=1e-3)
    assert same >= 0.995


@pytest.mark.parametrize("name", ["chunking", "seg"])
def test_l1_training_matches(name, corpora, tmp_path):
    case = example(corpora, name, tmp_path)
    theirs, ours, _ = train_both(case, tmp_path, "-a", "CRF-L1", "-f3", "-e0.0000001")
    assert ours[0] == theirs[0]
    assert ours[1] == pytest.approx(theirs[1], rel=1e-3)
    # L1 has many optima, and its zeros make paths tie. What is unique is the distribution on the
    # training data.
    expected, found = (
        np.array([NUMBER.findall(row)[1:] for row in output.splitlines() if b"\t" in row], float)
        for output in (
            peer("crf_test", "-v2", "-m", tmp_path / "theirs", case.train),
            crftool("tag", "-v2", "-m", tmp_path / "ours", case.train).stdout,
        )
    )
    print("largest difference of a marginal:", np.abs(found - expected).max())
    assert np.abs(found - expected).max() < 0.01


@pytest.mark.parametrize("cost", [0.5, 2])
def test_l1_at_other_costs_goes_lower_than_crfpp(cost, corpora, tmp_path):
    """CRF++ stalls above the minimum of its own objective unless the cost is 1."""
    flags = ("-a", "CRF-L1", "-f3", "-c", cost, "-e0.0000001")
    theirs, ours, _ = train_both(example(corpora, "seg", tmp_path), tmp_path, *flags)
    assert ours[0] == theirs[0] and ours[1] < theirs[1]


def test_mira_matches(corpora, tmp_path):
    theirs, ours, same = train_both(example(corpora, "chunking", tmp_path), tmp_path, "-a", "MIRA")
    assert ours == pytest.approx(theirs, rel=1e-5) and same >= 0.995


def test_mira_is_as_accurate_where_the_runs_part(corpora, tmp_path):
    """One different choice between equally good paths changes every later step."""
    case = example(corpora, "seg", tmp_path)
    theirs, ours, _ = train_both(case, tmp_path, "-a", "MIRA")
    assert ours[0] == theirs[0]
    truth = labels(case.test.read_bytes())
    expected, found = (
        np.mean(labels(crftool("tag", "-m", tmp_path / model, case.test).stdout) == truth)
        for model in ("theirs", "ours")
    )
    assert found >= expected - 0.01


@pytest.fixture(scope="module", params=["sample", "chunking", "seg"])
def trained(request, corpora, tmp_path_factory):
    """A model that CRF++ trained, and some text for it."""
    folder = tmp_path_factory.mktemp(request.param)
    case = example(corpora, request.param, folder, observed=True)
    peer("crf_learn", "-p1", "-t", case.template, case.train, folder / "model")
    (folder / "test").write_bytes(b"\n\n".join(case.test.read_bytes().split(b"\n\n")[:80]) + b"\n")
    return folder / "model", folder / "test"


@pytest.mark.parametrize("flags", ["-v0", "-v1", "-v2", "-n5", "-n5 -v2", "-c 0.4 -v1"])
def test_its_model_gives_its_output(flags, trained):
    model, test = trained
    arguments = (*flags.split(), "-m", model, test)
    assert_same_output(crftool("tag", *arguments).stdout, peer("crf_test", *arguments))


def test_its_model_in_every_form(trained, tmp_path):
    model, test = trained
    text, windows, scaled, native = (model.with_suffix(".txt"), *(tmp_path / n for n in "abc"))
    windows.write_bytes(text.read_bytes().replace(b"\n", b"\r\n"))
    data = model.read_bytes()
    scaled.write_bytes(data[:8] + struct.pack("<d", 3.0) + data[16:])
    crftool("learn", "-C", text, native)
    expected = peer("crf_test", "-v1", "-m", scaled, test)  # it ignores the stored cost factor
    for path in (text, windows, scaled, native):
        assert_same_output(crftool("tag", "-v1", "-m", path, test).stdout, expected)


def test_its_model_comes_back_as_it_was(trained, tmp_path):
    model, test = trained
    crftool("convert", "--to", "crfpp-text", model, tmp_path / "text")
    peer("crf_learn", "-C", tmp_path / "text", tmp_path / "back")
    outputs = [peer("crf_test", "-v2", "-m", path, test) for path in (model, tmp_path / "back")]
    assert outputs[0] and outputs[0] == outputs[1]


@pytest.mark.parametrize(
    ("name", "flags"),
    [("chunking", []), ("seg", []), ("sample", ["--l1", 0.3]), ("sample", ["--start-stop"])],
)
def test_our_text_model_tags_the_same_in_crf_test(name, flags, corpora, tmp_path):
    case, ours = example(corpora, name, tmp_path, observed=True), tmp_path / "ours"
    crftool("learn", "-t", *flags, case.template, case.train, ours)
    peer("crf_learn", "-C", f"{ours}.txt", tmp_path / "theirs")
    expected = peer("crf_test", "-v1", "-m", tmp_path / "theirs", case.test)
    assert_same_output(crftool("tag", "-v1", "-m", ours, case.test).stdout, expected)


@pytest.mark.parametrize(
    "template",
    [
        b"U0:%x[0,0] %x[-1,0]\nU1:%x[0,0] \nU2:%x[1,0]\r\nB\r\n",  # all are part of the features
        b"U:%x[0,0]\nU:%x[-1,0]\nU:%x[0,0]\n",  # shared weights, and no transitions
        b"B:%x[0,0]\nU\n",
    ],
)
def test_odd_templates_and_legacy_bytes(template, tmp_path):
    text = "el O\nniño B\nrió I\nayer O\n\nniño B\nel O\n\nrió B\nayer I\nniño O\nel B\n\n"
    (tmp_path / "template").write_bytes(template)
    (data := tmp_path / "data").write_bytes(text.encode("latin-1"))
    peer("crf_learn", "-t", tmp_path / "template", data, tmp_path / "m")
    expected = peer("crf_test", "-v2", "-m", tmp_path / "m", data)
    for name in ("m", "m.txt"):
        assert_same_output(crftool("tag", "-v2", "-m", tmp_path / name, data).stdout, expected)
