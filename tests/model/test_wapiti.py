"""Wapiti's patterns and models, against libwapiti and a model that Wapiti trained."""

import json
import os
import random
import re
import subprocess
import sys
from dataclasses import replace

import pytest
from expanding import expanded
from shell import crftool as run
from wapiti_patterns import random_patterns, random_sentences

import crftool
from crftool.corpus.corpus import Corpus
from crftool.errors import ModelError
from crftool.features.template import parse_template
from crftool.model.storage import parse_model
from crftool.tagging.scorer import Scorer

# In a process of its own, which it never tidies: freeing some models makes libwapiti abort.
PEER = """
import json, os, sys, wapiti
options, texts, target = json.load(sys.stdin)
model = wapiti.Model(nthread=1, **options)
if target:
    model.train(texts)
    model.save(target)
labels = [] if target else [model.label_sequence(text).decode().split() for text in texts]
print(json.dumps(labels), flush=True)
os._exit(0)
"""


def libwapiti(options, texts, target=None):
    """Trains on the texts and saves to `target`, or else labels them."""
    request = json.dumps([options, texts, target]).encode()
    return json.loads(subprocess.check_output([sys.executable, "-c", PEER], input=request))


def as_text(rows):
    return "\n".join(map(" ".join, rows))


def wapiti_model(path, rng, patterns, train, **options):
    """Has Wapiti list the observations, then gives them random weights so that no paths tie."""
    texts = [as_text([*row, rng.choice("XYZ")] for row in rows) for rows in train]
    libwapiti({"patterns": patterns, "maxiter": 1, **options}, texts, str(path))
    head, labels, rest = path.read_bytes().split(b"#qrk#")
    listed = rest[: rest.rindex(b",\n") + 2]
    observations = re.findall(rb"(?m)^\d+:(.*),$", listed)
    count = sum({b"u": 3, b"b": 9, b"*": 12}[name[:1]] for name in observations)
    weights = [f"{n}={rng.gauss(0, 1).hex()}\n" for n in range(count) if rng.random() < 0.8]
    head = re.sub(rb"\d+\n", b"%d\n" % len(weights), head, count=1)
    path.write_bytes(b"#qrk#".join([head, labels, listed]) + "".join(weights).encode())
    return set(observations)


def assert_same_labels(path, sentences):
    expected = libwapiti({"model": str(path)}, list(map(as_text, sentences)))
    model = crftool.load(path)
    assert model.tag_many(sentences) == list(map(model.tag, sentences)) == expected


@pytest.mark.parametrize("seed", range(30))
def test_random_patterns_and_words(tmp_path, seed):
    rng = random.Random(seed)
    patterns, sentences = random_patterns(rng, 2), random_sentences(rng, 60, 2)
    kind = ("crf", "memm", "maxent")[seed % 3]
    observations = wapiti_model(tmp_path / "m", rng, patterns, sentences[:40], type=kind)
    assert (tmp_path / "m").read_bytes().startswith(b"#mdl#%d#" % (2 - seed % 3))
    # Wapiti lists what a b line gives at first tokens too, so expand them all as u lines.
    template = parse_template(patterns.encode())
    template = replace(template, node_lines=template.node_lines + template.edge_lines)
    corpus = Corpus.of([[[cell.encode() for cell in row] for row in s] for s in sentences[:40]])
    assert {name for token in expanded(template, corpus) for name in token} == observations
    assert_same_labels(tmp_path / "m", sentences)


def test_long_sequences_with_many_columns_and_extra_ones(tmp_path):
    rng = random.Random(0)
    sentences = random_sentences(rng, 10, 40)
    wapiti_model(tmp_path / "m", rng, random_patterns(rng, 40), sentences)
    rows = [[*row, "extra", "more"] for rows in sentences for row in rows]
    assert_same_labels(tmp_path / "m", [rng.choices(rows, k=20_000)])


@pytest.mark.parametrize("all_unigrams", [False, True])
def test_a_model_without_patterns(tmp_path, all_unigrams):
    rng = random.Random(1)
    # In its maxent mode, Wapiti takes sequences of one token only.
    sentences = random_sentences(rng, 80, 4, 1 if all_unigrams else 9, starts="ub*")
    wapiti_model(tmp_path / "m", rng, None, sentences[:60], maxent=all_unigrams)
    assert_same_labels(tmp_path / "m", sentences)
    model = crftool.load(tmp_path / "m")
    model.save(tmp_path / "ours")
    assert crftool.load(tmp_path / "ours").tag_many(sentences) == model.tag_many(sentences)


def test_patterns_in_wapitis_maxent_mode(tmp_path):
    rng = random.Random(2)
    sentences = random_sentences(rng, 40, 2)
    wapiti_model(tmp_path / "m", rng, random_patterns(rng, 2, "u")[2:], sentences, maxent=True)
    assert_same_labels(tmp_path / "m", sentences)


def last_column(text):
    return [row.split()[-1] for row in text.splitlines() if row.strip()]


def test_wapitis_example_gives_all_its_labels(corpora, tmp_path):
    folder = corpora("wapiti-examples")
    expected = last_column((folder / "np.tagged").read_bytes())
    run("convert", folder / "np.model", tmp_path / "ours")
    for model in (folder / "np.model", tmp_path / "ours"):
        assert last_column(run("tag", "-m", model, folder / "nptest.txt").stdout) == expected
    assert b"8,022" in run("inspect", folder / "np.model").stdout
    refused = run("convert", "--to", "crfpp-text", folder / "np.model", tmp_path / "t", status=1)
    assert b"Wapiti" in refused.stderr


def test_wapitis_example_patterns_train_here(corpora):
    folder = corpora("wapiti-examples")
    model = crftool.learn(folder / "nppattern.txt", folder / "nptrain.txt", maxiter=40)
    labels = [label.encode() for row in model.tag_many(folder / "nptest.txt") for label in row]
    truth = last_column((folder / "nptest.txt").read_bytes())
    assert sum(map(bytes.__eq__, labels, truth)) > 0.94 * len(truth)


SMALL = (
    b'#mdl#2#3\n#rdr#2/0/0\n1:b,\n14:u:%m[0,0,"^."],\n#qrk#2\n1:X,\n1:Y,\n'
    b"#qrk#3\n1:b,\n3:u:a,\n3:u:,,\n1=0x1.8p-1\n4=-0x1p+1\n7=0x1.4p+3\n"
)


@pytest.mark.parametrize(
    "text",
    [
        SMALL,
        SMALL.replace(b"\n", b"\r\n"),
        SMALL.replace(b"#2#3", b"#3").replace(b"/0/0", b"/0"),
        SMALL.replace(b"0x1.8p-1", b"7.5e-01"),
    ],
)
def test_spellings_of_a_model(text):
    model = parse_model(memoryview(text), "m")
    assert model.node_attributes.names.tolist() == [b"u:a", b"u:,"]
    assert model.node_weights.to_dense().tolist() == [[-2, 0], [0, 10]]
    assert model.edge_weights.to_dense().tolist() == [[0, 0.75, 0, 0]]


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        (b"#qrk#3", b"#qrk#99999999999999", "too short"),
        (b"3:u:a", b"99999999999999999999999:u:a", "observations are cut short"),
        (b"7=", b"8=", "no observation"),
        (b"p+3", b"p+9999999999", "not a finite"),
        (b"0x1.4p+3", b"nan", "not a finite"),
        (b"#2#3", b"#2#2", "more weights"),
        (b"#2#3", b"#7#3", "header"),
        (b"u:,,", b"u:a,", "twice"),
        (b'"^."', b'"^*"', "repeats nothing"),
    ],
)
def test_damage_is_named(old, new, reason):
    with pytest.raises(ModelError, match=f"damaged: .*{reason}"):
        parse_model(memoryview(SMALL.replace(old, new)), "m")


def test_every_truncation_is_refused():
    for length in range(len(SMALL)):
        with pytest.raises(ModelError):
            parse_model(memoryview(SMALL[:length]), "m")


def test_fuzzed_models_are_refused_or_tag():
    rng, tagged = random.Random(0), 0
    for _ in range(int(os.environ.get("FUZZ_ROUNDS", 1500))):
        text, at = bytearray(SMALL), rng.randrange(len(SMALL))
        text[at : at + rng.randint(0, 1)] = rng.choices(b"0123459#:,=\n*ub-\0\xff", k=at % 2 + 1)
        try:
            model = parse_model(memoryview(bytes(text)), "m")
        except ModelError:
            continue
        corpus = Corpus.of([[[b"a"] * model.columns_needed] * 2])
        assert all(lattice.best_path().max() < 2 for _, lattice in Scorer(model).lattices(corpus))
        tagged += 1
    assert tagged > 20
