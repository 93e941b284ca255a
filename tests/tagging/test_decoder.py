"""Constraints, label probabilities and span confidences, against enumeration of every path."""

import itertools
import json
import re
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from texts import settled, spans

from crftool.corpus.corpus import Corpus
from crftool.corpus.fit_scheme import schemes_of
from crftool.corpus.predictions import labellings
from crftool.errors import DataError, UsageError
from crftool.features.template import parse_template
from crftool.formats.jsonl import write
from crftool.model.states import StateSpace
from crftool.model.weights import WeightTable
from crftool.tagging.constraints import WellFormed
from crftool.tagging.decoder import DecodeOptions
from crftool.tagging.tagger import Tagger
from crftool.training.learn import learn
from crftool.training.monitor import Monitor
from crftool.training.options import Options

TRAINING = {
    "IOB1": "I-x I-x B-x O I-y B-y O I-x",
    "IOB2": "B-x I-x B-x O B-y I-y",
    "BIOES": "B-x I-x E-x S-x O S-y",
    "BILOU": "B-x I-x L-x U-x O U-y",
}
GRAMMARS = {
    "IOB1": r"(O |I-(.) ([BI]-\2 )*)*",
    "IOB2": r"(O |B-(.) (I-\2 )*)*",
    "BIOES": r"(O |S-. |B-(.) (I-\2 )*E-\2 )*",
    "BILOU": r"(O |U-. |B-(.) (I-\2 )*L-\2 )*",
}
WORDS = "abc"


def corpus_of(*sentences):
    return Corpus.of([[[cell.encode() for cell in row] for row in rows] for rows in sentences])


def trained(labels):
    rows = [(WORDS[i % 3], label) for i, label in enumerate(labels.split())]
    template = parse_template(b"U:%x[0,0]\nB:%x[0,0]\n")
    return learn(template, settled(corpus_of(rows)), Options(thread=1), Monitor())


def random_model(scheme, hidden, scale, seed):
    """With `hidden`, two labels get a second state."""
    model = trained(TRAINING[scheme])
    shown = np.array([*range(len(model.labels)), *([0, 2] if hidden else [])], np.int32)
    space = replace(StateSpace.plain(len(shown)), label=shown)
    random = np.random.default_rng(seed)
    node, edge = (random.normal(0, scale, (3, len(shown) ** n)).astype(np.float32) for n in (1, 2))
    return replace(
        model,
        space=space,
        node_weights=WeightTable.dense(node),
        edge_weights=WeightTable.dense(edge),
    )


def enumerate_labellings(model, rows, grammar=None, known=False):
    """Each allowed label sequence's probability, from the weights alone."""
    states, names = model.space.states, [label.decode() for label in model.labels]
    node = dict(
        zip(model.node_attributes.names.tolist(), model.node_weights.to_dense(), strict=True)
    )
    edge = dict(
        zip(model.edge_attributes.names.tolist(), model.edge_weights.to_dense(), strict=True)
    )
    paths = np.array(list(itertools.product(range(states), repeat=len(rows))))
    scores = np.zeros(len(paths))
    for t, (word, _) in enumerate(rows):
        scores += node[f"U:{word}".encode()][paths[:, t]]
        if t:
            scores += edge[f"B:{word}".encode()][paths[:, t - 1] * states + paths[:, t]]
    allowed = []
    for path, score in zip(model.space.label[paths].tolist(), scores, strict=True):
        labels = tuple(names[label] for label in path)
        keeps = all(row[1] in ("?", label) for row, label in zip(rows, labels, strict=True))
        if (keeps or not known) and (not grammar or re.fullmatch(grammar, " ".join(labels) + " ")):
            allowed.append((labels, score))
    log_z, chances = np.logaddexp.reduce([score for _, score in allowed]), Counter()
    for labels, score in allowed:
        chances[labels] += np.exp(score - log_z)
    return chances


def jsonl(decoder, corpus):
    found = labellings(decoder.decode(corpus), corpus.starts, decoder.names, decoder.chunkers)
    return b"".join(write(one, corpus) for one in found).decode()


def records(model, sentences, **options):
    decoder = Tagger(model, DecodeOptions(marginals=True, spans=True, **options))
    corpus = corpus_of(*sentences)
    return [json.loads(line) for line in jsonl(decoder, corpus).splitlines()]


def marginal(chances, t, label):
    return sum(p for labels, p in chances.items() if labels[t] == label)


SENTENCES = [
    [("a", "?"), ("b", "?"), ("c", "I-x"), ("a", "?")],
    [("c", "?")],
    [("b", "O"), ("b", "?"), ("a", "?")],
]


@pytest.mark.parametrize("scale", [1, 60])
@pytest.mark.parametrize("hidden", [False, True])
@pytest.mark.parametrize("known", [False, True])
@pytest.mark.parametrize("constrain", [None, "bio"])
@pytest.mark.parametrize("scheme", TRAINING)
def test_ranked_labellings_marginals_and_spans(scheme, constrain, known, hidden, scale):
    model = random_model(scheme, hidden, scale, seed=len(scheme) + known)
    options = {"known_column": 1, "missing": "?"} if known else {}
    found = records(model, SENTENCES, nbest=6, constrain=constrain, **options)
    for rows in SENTENCES:
        chances = enumerate_labellings(model, rows, constrain and GRAMMARS[scheme], known)
        ours = [record for record in found if len(record["tokens"]) == len(rows)]
        best = [(labels, p) for labels, p in chances.most_common(6) if p > 1e-200]
        assert [tuple(record["labels"]) for record in ours[: len(best)]] == [b for b, _ in best]
        assert [record["rank"] for record in ours] == list(range(len(ours)))
        chunks = Counter()
        for labels, p in chances.items():
            chunks.update(dict.fromkeys(spans(labels), p) if p > 1e-12 else {})
        for record in ours:
            labels = tuple(record["labels"])
            assert labels in chances
            assert record["probability"] == pytest.approx(chances[labels], abs=1e-4)
            expected = [marginal(chances, t, label) for t, label in enumerate(labels)]
            assert record["confidences"] == pytest.approx(expected, abs=1e-4)
            places = [(span["start"], span["end"], span["type"]) for span in record["spans"]]
            assert places == spans(labels)
            confidences = [span["confidence"] for span in record["spans"]]
            assert confidences == pytest.approx([chunks[place] for place in places], abs=1e-4)


@pytest.mark.parametrize("hidden", [False, True])
@pytest.mark.parametrize("constrain", [None, "bio"])
@pytest.mark.parametrize("scheme", TRAINING)
def test_posterior_decoding_gets_most_labels_right(scheme, constrain, hidden):
    model, rows = random_model(scheme, hidden, 1, seed=5), SENTENCES[0]
    chances = enumerate_labellings(model, rows, constrain and GRAMMARS[scheme])
    table = [{n.decode(): marginal(chances, t, n.decode()) for n in model.labels} for t in range(4)]
    best = max(chances, key=lambda labels: sum(map(dict.get, table, labels)))
    [record] = records(replace(model, loss="marginal"), [rows], constrain=constrain)
    assert tuple(record["labels"]) == best
    assert record["probability"] == pytest.approx(chances[best], abs=1e-5)


def test_viterbi_over_hidden_states_gives_the_probability_of_the_labels():
    model = random_model("IOB2", True, 1, seed=3)
    for rows, record in zip(SENTENCES, records(model, SENTENCES), strict=True):
        expected = enumerate_labellings(model, rows)[tuple(record["labels"])]
        assert record["probability"] == pytest.approx(expected, abs=1e-5)


def test_span_confidences_in_a_very_long_sentence_are_those_of_a_short_one():
    model = random_model("IOB2", False, 2, seed=1)
    piece = [("a", "O"), ("b", "?"), ("c", "I-x"), ("a", "?"), ("a", "O")]
    short, long = records(model, [piece, piece * 10_000], known_column=1, missing="?")
    expected = [span["confidence"] for span in short["spans"]]
    assert 0 < min(expected) < 0.99
    assert [s["confidence"] for s in long["spans"]] == pytest.approx(expected * 10_000, abs=1e-5)


@pytest.mark.parametrize("scheme", TRAINING)
def test_the_scheme_is_told_with_or_without_a_record(scheme):
    model = trained(f"{TRAINING[scheme]} O " * 5)
    assert model.schema.scheme.name == WellFormed(model, model.schema.schemes).scheme == scheme
    assert WellFormed(model, schemes_of(model.labels)).scheme == scheme


def test_gaps_in_the_training_labels_do_not_look_like_iob1():
    corpus = corpus_of([("a", label) for label in ["?", "I", "O", "?", "I", "O", "B", "I"]])
    assert (
        settled(corpus, parse_template(b"B\n"), Options(missing="?")).schema.scheme.name == "IOB2"
    )


@pytest.mark.parametrize(
    ("known", "message"),
    [
        ("? O I-x ?", r"<data>:5: no labelling .* known labels and is well formed in IOB2"),
        ("I-x ? ? ?", "<data>:3: no labelling"),
        ("? ? B-y I-x", "<data>:6: no labelling"),
        ("? B-z ? ?", "<data>:4: 'B-z' in column 1 is not a label.*--missing"),
    ],
)
def test_unmeetable_constraints_name_the_line(known, message):
    sentences = [[("a", "?")], [("a", label) for label in known.split()]]
    with pytest.raises(DataError, match=message):
        records(trained(TRAINING["IOB2"]), sentences, constrain="bio", known_column=1, missing="?")


def test_options_that_cannot_work_are_refused():
    with pytest.raises(UsageError, match="needs labels in IOB1"):
        Tagger(trained("NN VB"), DecodeOptions(constrain="bio"))
    with pytest.raises(UsageError, match="--known-column"):
        DecodeOptions(missing="?")
    with pytest.raises(UsageError, match="never looks ahead"):
        DecodeOptions(decode="filter", constrain="bio")
    with pytest.raises(DataError, match="has 2 columns"):
        records(trained("NN VB"), SENTENCES, known_column=2)


def test_json_is_escaped():
    words = ['"\\', "\x1b[31m", "\x9b\u2028", "é東"]
    decoder = Tagger(trained("NN VB"), DecodeOptions(marginals=True, spans=True))
    corpus = Corpus.of([[[word.encode()] for word in words] + [[b"\xff"]]])
    line = jsonl(decoder, corpus)
    assert line[:-1].isprintable() and "é東" in line
    assert json.loads(line)["tokens"] == [*words, "\\xff"]
    assert json.loads(line)["spans"] == []
