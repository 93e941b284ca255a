"""The parts of the segmenter, against direct computation."""

import math
from collections import Counter

import numpy as np
import pytest
import segeval
from stories import TOPICS, stories, text_of

from crftool.kernels.arrays import offsets
from crftool.machine import Pool
from crftool.segmentation.adaptive import HISTORY, AdaptiveModel
from crftool.segmentation.lexicon import StoryLexicon
from crftool.segmentation.overlap import BLOCKS, MEASURES, overlap_measures
from crftool.segmentation.scores import baselines, score
from crftool.segmentation.triggers import choose_pairs, learn_adaptive_model
from crftool.segmentation.trigram import Trigram

TRAIN, TEST = text_of(stories(150, 0)), text_of(stories(14, 1))
LEXICON = StoryLexicon.count(TRAIN)
SIZE, WORDS = len(LEXICON), LEXICON.ids(TEST)


@pytest.fixture(scope="module")
def trigram():
    return Trigram.count(LEXICON.ids(TRAIN), TRAIN.starts, SIZE)


def distribution(trigram, context):
    return trigram.probabilities(np.arange(SIZE), np.tile(context, (SIZE, 1)))


def random_triggers(trigram):
    random = np.random.default_rng(0)
    pairs = np.unique(random.integers(SIZE * SIZE, size=600))
    return AdaptiveModel(trigram, pairs, random.normal(size=len(pairs)).astype(np.float32))


def test_the_trigram_is_kneser_ney(trigram):
    def triples(text):
        for sentence in np.split(LEXICON.ids(text), text.starts[1:-1]):
            padded = [-1, -1, *sentence.tolist()]
            yield from zip(padded, padded[1:], padded[2:], strict=False)

    three = Counter(triples(TRAIN))
    two = Counter(triple[1:] for triple in three)
    one = Counter(pair[1] for pair in two)

    def smoothed(counts, key, lower):
        sizes = Counter(counts.values())
        discount = min(sizes[1] / (sizes[1] + 2 * sizes[2]), 0.9)
        seen = [count for other, count in counts.items() if other[:-1] == key[:-1]]
        kept = max(counts[key] - discount, 0)
        return (kept + discount * len(seen) * lower) / sum(seen) if seen else lower

    expected = [
        smoothed(three, key, smoothed(two, key[1:], (one[key[2]] + 0.5) / (len(two) + SIZE / 2)))
        for key in list(triples(TEST))[:60]
    ]
    contexts = trigram.contexts(WORDS, TEST.starts)
    np.testing.assert_allclose(trigram.probabilities(WORDS, contexts)[:60], expected, rtol=1e-5)
    for context in contexts[:200]:
        assert distribution(trigram, context).sum() == pytest.approx(1, abs=1e-5)


def test_the_adaptive_model_and_its_gradient_equal_sums_over_the_vocabulary(trigram):
    assert len(WORDS) > 2 * HISTORY
    model, contexts = random_triggers(trigram), trigram.contexts(WORDS, TEST.starts)
    sources, targets = np.divmod(model.pairs, SIZE)
    ratios, slope = [], np.zeros(len(sources))
    for i, word in enumerate(WORDS):
        active = np.isin(sources, WORDS[max(i - HISTORY, 0) : i])
        scores = np.bincount(targets, model.weights * active, SIZE)
        p = np.exp(scores) * distribution(trigram, contexts[i])
        ratios.append(scores[word] - math.log(p.sum()))
        slope += active * (p[targets] / p.sum() - (targets == word))
    gradient = np.zeros(len(slope))
    np.testing.assert_allclose(model.log_ratios(WORDS, contexts, gradient), ratios, atol=1e-5)
    np.testing.assert_allclose(gradient, slope, atol=1e-4)
    steepest, losses = abs(slope).argmax(), []
    for step in (0.01, -0.02):
        model.weights[steepest] += step
        losses.append(-model.log_ratios(WORDS, contexts).sum())
    assert (losses[0] - losses[1]) / 0.02 == pytest.approx(gradient[steepest], rel=1e-3)


def test_the_pairs_chosen_are_those_of_one_topic():
    topic_of = {word.encode(): i for i, topic in enumerate(TOPICS) for word in topic}
    topics = np.array([topic_of.get(word, -1) for word in LEXICON.words.names.tolist()])
    sources, targets = np.divmod(choose_pairs(TRAIN, LEXICON), SIZE)
    different = sources != targets
    assert different.sum() > 10 * len(TOPICS)
    assert (topics[sources] == topics[targets])[different].all()


def test_triggers_lower_perplexity_and_relevance_falls_at_a_break():
    model, other = (learn_adaptive_model(TRAIN, LEXICON, Pool(threads)) for threads in (1, 3))
    assert np.array_equal(model.weights, other.weights)
    text = text_of(stories(60, 2))
    found = model.likelihoods(LEXICON.ids(text), text.starts)
    assert found.adaptive.sum() > found.static.sum()
    assert found.relevance[text.opens].mean() < found.relevance[~text.opens].mean() - 0.1


def test_overlap_is_the_cosine_of_weighted_blocks():
    vectors = np.zeros((TEST.sentences, SIZE))
    vectors[TEST.sentence_of, WORDS] = LEXICON.rarity[WORDS]
    assert WORDS.min() > 0
    measures = overlap_measures(TEST, LEXICON)
    assert tuple(measures) == MEASURES
    for before, after in BLOCKS:
        for i in range(1, TEST.sentences):
            left, right = vectors[max(i - before, 0) : i].sum(0), vectors[i : i + after].sum(0)
            cosine = left @ right / np.linalg.norm(left) / np.linalg.norm(right)
            assert measures[f"overlap{before}:{after}"][i] == pytest.approx(cosine, abs=1e-4)


def test_words_lose_their_case_and_the_punctuation_around_them():
    text = text_of("“Émile's <U.S.>, 1,200 -- Acme’s\n".encode())
    assert [text.words[form].decode() for form in text.forms] == [
        *("émile", "u.s", "<number>", "--", "acme")
    ]


@pytest.mark.parametrize("seed", range(10))
def test_pk_equals_segevals(seed):
    random = np.random.default_rng(seed)
    lengths, (truth, guess) = random.integers(1, 30, 80), random.random((2, 80)) < 0.2
    truth[0] = guess[0] = True
    masses = [
        np.diff(offsets(lengths)[np.append(opens, True)]).tolist() for opens in (guess, truth)
    ]
    assert score(truth, guess, lengths).pk == pytest.approx(float(segeval.pk(*masses)))


def test_precision_recall_and_the_baselines():
    truth, lengths = np.arange(12) % 3 == 0, np.full(12, 4)
    assert score(truth, np.isin(range(12), [0, 3, 7]), lengths)[2:] == (1 / 2, 1 / 3, 2 / 5)
    found = baselines(truth, lengths)
    assert [found[name].stories for name in ("random", "all", "none", "even")] == [4, 12, 1, 4]
    assert (found["even"].pk, found["all"].recall, found["all"].precision) == (0, 1, 3 / 11)
    assert found["none"].pk == 3 * 6 / 42
