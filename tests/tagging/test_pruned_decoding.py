"""Decoding a pruned model: constraints always hold, and a full beam gives the exact answers."""

import itertools
import re

import numpy as np
import pytest
from test_decoder import GRAMMARS, SENTENCES, TRAINING, WORDS, corpus_of, records
from texts import settled

from crftool.errors import DataError, UsageError
from crftool.features.template import parse_template
from crftool.training.learn import learn
from crftool.training.monitor import Monitor
from crftool.training.options import Options

KNOWN = {"known_column": 1, "missing": "?"}


def random_model(scheme, seed, **options):
    rows = [(WORDS[i % 3], label) for i, label in enumerate(TRAINING[scheme].split())]
    template = parse_template(b"U:%x[0,0]\nB\nB1:%x[0,0]\n")
    options = Options(thread=1, maxiter=0, label_parts="-", **{"beam": 2} | options)
    model, random = (
        learn(template, settled(corpus_of(rows)), options, Monitor()),
        np.random.default_rng(seed),
    )
    for table in model.tables:
        table.values[:] = random.normal(0, 2, table.size)
    return model


def numbers_apart(record):
    spans = [span.pop("confidence") for span in record["spans"]]
    return [record.pop("probability"), *record.pop("confidences"), *spans]


@pytest.mark.parametrize(
    "decoding",
    [{"nbest": 7}, {"decode": "posterior"}, {"decode": "filter"}, {"cost_factor": 0.3}],
    ids=str,
)
@pytest.mark.parametrize("known", [{}, KNOWN], ids=["free", "known"])
@pytest.mark.parametrize("constrain", [None, "bio"])
@pytest.mark.parametrize("scheme", TRAINING)
def test_with_nothing_pruned_every_decoder_gives_the_exact_result(
    scheme, constrain, known, decoding
):
    model = random_model(scheme, 1)
    options = known | decoding | ({} if "filter" in decoding.values() else {"constrain": constrain})
    ours, exact = (
        records(model, SENTENCES, beam=8, **options),
        records(model.expanded(), SENTENCES, **options),
    )
    for found, expected in zip(ours, exact, strict=True):
        assert numbers_apart(found) == pytest.approx(numbers_apart(expected), abs=1e-4)
        assert found == expected


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("beam", [1, 2])
@pytest.mark.parametrize("scheme", TRAINING)
def test_the_narrowest_beam_meets_any_constraints_that_can_be_met(scheme, beam, order):
    random, outcomes = np.random.default_rng(beam), set()
    for seed in range(8):
        model = random_model(scheme, seed, order=order)
        names = [label.decode() for label in model.labels]
        sound = [
            p
            for p in itertools.product(names, repeat=4)
            if re.fullmatch(GRAMMARS[scheme], " ".join(p) + " ")
        ]
        for _ in range(12):
            known = [str(random.choice(names)) if random.random() < 0.4 else "?" for _ in range(4)]
            rows = list(zip(random.choice(list(WORDS), 4), known, strict=True))
            allowed = {
                p for p in sound if all(k in ("?", one) for k, one in zip(known, p, strict=True))
            }
            outcomes.add(bool(allowed))
            if not allowed:
                with pytest.raises(DataError, match=r"<data>:\d: no labelling"):
                    records(model, [rows], beam=beam, constrain="bio", **KNOWN)
                continue
            found = records(model, [rows], beam=beam, constrain="bio", nbest=100, **KNOWN)
            assert found and {tuple(record["labels"]) for record in found} <= allowed
            assert sum(record["probability"] for record in found) == pytest.approx(1, abs=1e-4)
    assert outcomes == {False, True}


@pytest.mark.parametrize("order", [1, 2])
def test_probabilities_are_shares_of_the_kept_paths(order):
    model, rows = random_model("BIOES", 3, order=order), SENTENCES[0]
    everything = {
        tuple(r["labels"]): r["probability"] for r in records(model, [rows], beam=64, nbest=2000)
    }
    kept = records(model, [rows], beam=3, nbest=2000)
    assert len(everything) == len(model.labels) ** 4 > 3**4 >= len(kept) > 1
    total = sum(everything[tuple(record["labels"])] for record in kept)
    for record in kept:
        assert record["probability"] == pytest.approx(
            everything[tuple(record["labels"])] / total, abs=1e-4
        )
        marginals = [
            sum(r["probability"] for r in kept if r["labels"][t] == label)
            for t, label in enumerate(record["labels"])
        ]
        assert record["confidences"] == pytest.approx(marginals, abs=1e-4)


def test_an_exact_model_takes_no_beam():
    with pytest.raises(UsageError, match="--beam is for a model that prunes"):
        records(random_model("IOB2", 0, beam=0), SENTENCES, beam=4)
