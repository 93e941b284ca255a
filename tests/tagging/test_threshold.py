"""--threshold, against an enumeration of every labelling."""

import collections
import itertools
import json
import random
from dataclasses import replace

import numpy as np
import pytest
from lattices import sparse, state_space
from random_models import random_model
from runtimes import assert_agrees
from shell import ROOT
from shell import crftool as run

import crftool
from crftool.corpus.corpus import Corpus
from crftool.corpus.label_scheme import IOB2, LabelScheme
from crftool.features.template import parse_template
from crftool.model.bioes import bioes_space
from crftool.model.pruning import NO_LINKS, PrunedSpace
from crftool.model.states import StateSpace
from crftool.tagging.scorer import Scorer

TRAIN, TEST = ROOT / "data/entities/train.txt", ROOT / "data/entities/test.txt"
CHUNKS, IOB1 = "B-X B-Y I-X I-Y O", IOB2._replace(name="IOB1")
# The labels, their scheme, and the states if they are not just those.
KINDS = {
    "iob2": (CHUNKS, IOB2, None),
    "iob1": (CHUNKS, IOB1, None),
    "iob1-without-b": ("I-X I-Y O", IOB1, None),
    "io": ("O X Y", LabelScheme("IO"), None),
    "bioes": ("B-X E-X I-X O S-X", LabelScheme("BIOES"), None),
    "no-outside": ("B-X B-Y I-X", IOB2, None),
    "learnt-as-bioes": (CHUNKS, IOB2, "bioes"),
    "iob1-learnt-as-bioes": ("B-X I-X O", IOB1, "bioes"),
    "hidden": ("B-X I-X O", IOB2, "hidden-2"),
    "second-order": ("B-X I-X O", IOB2, "second-3"),
    "pruned": (CHUNKS, IOB2, "beam"),
    "memm": (CHUNKS, IOB2, None),
}
SENTENCES = [[f"w{n}" for n in random.Random(k).choices(range(9), k=k % 4 + 1)] for k in range(16)]
THRESHOLDS = [0.001, 0.05, 0.2, 0.5, 0.9]


def corpus_of(sentences):
    return Corpus.of([[[word.encode()] for word in words] for words in sentences])


def model_of(kind, scale=1.0, threshold=None):
    names, scheme, states = KINDS[kind]
    labels = names.encode().split()
    if states == "bioes":
        space = bioes_space(labels, scheme)
    elif states == "beam":
        space = PrunedSpace.of(sparse(np.ones((5, 5))), NO_LINKS, None, 1, 3)
    else:
        space = state_space(states) if states else StateSpace.plain(len(labels))
    template = parse_template(b"U0:%x[0,0]\nU1:%x[-1,0]\nB\n" + b"B1:%x[0,0]" * (len(kind) % 2))
    model = random_model(template, corpus_of(SENTENCES), space, 2, labels, scale)
    family, schema = "memm" if kind == "memm" else "crf", model.schema._replace(schemes=(scheme,))
    return crftool.Model(replace(model, schema=schema, family=family, threshold=threshold))


def chunks(labels):
    """By conlleval's rules."""
    found, before = [], ("O", "")
    for at, label in enumerate(labels):
        role, kind = label.split("-") if "-" in label else ("O" if label == "O" else "I", label)
        if role in "IE" and before[0] in "BI" and before[1] == kind:
            found[-1] = found[-1][0], at + 1, kind
        elif role != "O":
            found.append((at, at + 1, kind))
        before = role, kind
    return found


def labellings(model, words):
    """The probability of each, from the scores of every path."""
    own = model._model
    [(_, lattice)] = Scorer(own).lattices(corpus_of([words]))
    shown = lattice.candidates
    shown = [own.space.label] * len(words) if shown is None else shown
    paths = list(itertools.product(range(lattice.states), repeat=len(words)))
    states, tokens = np.array(paths), np.arange(len(words))
    scores = lattice.node[tokens, states].sum(axis=1, dtype=float)
    steps = lattice.edge[lattice.graph.edge_class[1:], states[:, :-1], states[:, 1:]]
    weights = np.exp((scores := scores + steps.sum(axis=1, dtype=float)) - scores.max())
    found = collections.Counter()
    for path, chance in zip(paths, weights / weights.sum(), strict=True):
        found[tuple(model.labels[shown[t][state]] for t, state in enumerate(path))] += chance
    return found


@pytest.mark.parametrize("scale", [1.0, 3.0, 200.0])
@pytest.mark.parametrize("kind", KINDS)
def test_the_spans_are_those_that_enumeration_gives(kind, scale):
    model, gap, count = model_of(kind, scale), kind == "io", 0
    for words in SENTENCES:
        chances = collections.Counter()
        for labels, chance in labellings(model, words).items():
            chances.update(dict.fromkeys(chunks(labels), chance))
        for threshold in THRESHOLDS:
            wanted = []
            for (a, b, x), chance in chances.most_common():
                are_apart = (
                    b + gap * (x == y) <= c or d + gap * (x == y) <= a for c, d, y in wanted
                )
                wanted += [(a, b, x)] * bool(chance >= threshold and all(are_apart))
            spans = model.spans(words, threshold=threshold)
            assert [(s["start"], s["end"], s["type"]) for s in spans] == sorted(wanted)
            confidences = [chances[span] for span in sorted(wanted)]
            assert [s["confidence"] for s in spans] == pytest.approx(confidences, abs=1e-4)
            assert chunks(model.tag(words, threshold=threshold)) == sorted(wanted)
            count += len(wanted)
    assert count > 20
    together = model.tag_many(SENTENCES, threshold=0.05)
    assert together == [model.tag(words, threshold=0.05) for words in SENTENCES]


@pytest.mark.parametrize("kind", ["iob2", "no-outside", "learnt-as-bioes", "hidden"])
def test_a_labelling_has_its_own_probability_even_if_that_is_zero(tmp_path, kind):
    model_of(kind).save(tmp_path / "model")
    text = "\n".join(map(" ".join, SENTENCES)).encode()
    flags = "--text", "--format", "jsonl", "--threshold", 0.4
    for line in run("tag", "-m", tmp_path / "model", *flags, stdin=text).stdout.splitlines():
        record = json.loads(line)
        wanted = labellings(model_of(kind), record["tokens"])[tuple(record["labels"])]
        assert record["probability"] == pytest.approx(wanted, abs=1e-5)


@pytest.mark.parametrize("runtime", ["python", "node", "chromium"])
def test_an_export_keeps_the_threshold(runtime):
    long = [random.Random(seed).choices([f"w{n}" for n in range(9)], k=30) for seed in range(5)]
    calls = [*itertools.product(["tag", "spans", "marginals"], SENTENCES + long)]
    calls += [("tag_text", " ".join(words)) for words in long]
    settings = itertools.product(KINDS.keys() - {"memm"}, [(1.0, 0.02), (3.0, 0.3), (200.0, 0.7)])
    assert_agrees(runtime, *((model_of(kind, *rest), calls) for kind, rest in settings))


@pytest.fixture(scope="module")
def models(tmp_path_factory):
    """A folder with one model that has no threshold, and one that has."""
    folder = tmp_path_factory.mktemp("threshold")
    run("learn", "-c", 0.01, "ner", TRAIN, folder / "plain")
    run("learn", "-c", 0.01, "--threshold", 0.1, "ner", TRAIN, folder / "kept")
    return folder


@pytest.mark.parametrize(
    "flags",
    [[], ["-v2"], ["--constrain", "bio"], ["--least-sure", 3]]
    + [["--format", name] for name in ("labels", "jsonl", "spans", "xml")],
)
def test_every_format_has_it_from_the_flag_or_the_model(models, flags):
    def tagged(name, *more):
        return run("tag", "-m", models / name, *flags, *more, TEST).stdout

    assert tagged("kept") == tagged("plain", "--threshold", 0.1) != tagged("plain")
    assert tagged("kept", "--threshold", 0.9) == tagged("plain", "--threshold", 0.9)
    assert tagged("kept", "--decode", "viterbi") == tagged("plain")


def test_python_has_it_in_every_call(models):
    plain, kept = crftool.load(models / "plain"), crftool.load(models / "kept")
    words = ["Zork", "Blarg", "met", "Quux", "of", "Fnord", "Inc", "."]
    assert (plain.threshold, kept.threshold) == (None, 0.1)
    calls = {"tag": words, "spans": words, "tag_many": [words], "spans_many": [words]}
    for name, given in (calls | {"tag_text": " ".join(words)}).items():
        usual = getattr(plain, name)(given)
        assert getattr(kept, name)(given) == getattr(plain, name)(given, threshold=0.1) != usual
    assert kept.nbest(words, 3) == plain.nbest(words, 3)
    assert kept.marginals(words)[2] == pytest.approx(plain.marginals(words)[2], abs=1e-6)


def test_known_labels_set_the_models_threshold_aside(models):
    rows = [["They", "B-LOC"], ["met", "?"], ["Zork", "O"]]
    labels = crftool.load(models / "kept").tag(rows, known_column=1, missing="?")
    assert labels[::2] == ["B-LOC", "O"]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--threshold", 0], "it must be a number"),
        (["--threshold", 1.5], "it must be a number"),
        (["--threshold", "nan"], "it must be a number"),
        (["--threshold", 0.5, "-n", 2], "cannot be used with --nbest"),
        (["--threshold", 0.5, "--decode", "viterbi"], "cannot be used with --decode"),
        (["--threshold", 0.5, "--known-column", 1], "cannot be used with --known-column"),
        (["--threshold", 0.5, "--scheme", "tokens"], "these labels mark none"),
    ],
)
def test_what_cannot_work_is_refused(models, flags, cause):
    assert cause in run("tag", "-m", models / "plain", *flags, TEST, status=2).stderr.decode()
