"""The generators of the 2001 experiments, and the paper's claims on a sample of each."""

import numpy as np
import pytest

from experiments import label_bias, mixed_order, pos


def test_letters_are_emitted_with_the_papers_noise():
    words = np.array(label_bias.sample(np.random.default_rng(0), 20_000))
    shares = [np.mean(words[:, 2, 0] == letter) for letter in "riob"]
    assert shares == pytest.approx([1 / 32, 1 / 32, 1 / 32, 29 / 32], abs=0.006)


def test_the_crf_reaches_the_bayes_rate_and_the_memm_guesses(tmp_path):
    found = label_bias.errors(0, tmp_path)
    for name, rate in (("CRF", 1 / 16), ("MEMM", 1 / 2)):
        assert found[name][1] == pytest.approx(rate, abs=3 * np.sqrt(rate * (1 - rate) / 500))


def test_samples_follow_their_source():
    source = mixed_order.Source(np.random.default_rng(0), 0.7)
    labels = np.searchsorted(mixed_order.LABELS, source.sample()[1])
    counts = np.zeros((5, 5, 5))
    np.add.at(counts, (labels[:, 1:-1], labels[:, :-2], labels[:, 2:]), 1)
    common = counts.sum(axis=2) > 500
    shares = counts[common] / counts[common].sum(axis=1, keepdims=True)
    assert common.sum() > 5
    assert shares == pytest.approx(source.transitions[common], abs=0.07)


def test_on_a_first_order_source_the_crf_matches_the_hmm_and_beats_the_memm(tmp_path):
    hmm, memm, crf = mixed_order.errors(0, 0.0, tmp_path)
    assert crf == pytest.approx(hmm, abs=0.3)
    assert crf < memm


def test_a_missing_corpus_is_named(tmp_path, monkeypatch):
    monkeypatch.setenv("CORPORA", str(tmp_path))
    monkeypatch.setenv("BUILD", str(tmp_path))
    with pytest.raises(SystemExit, match=r"brown/train\.txt is missing"):
        pos.main("brown")
