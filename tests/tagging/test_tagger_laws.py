"""The tagger's scores are the sums of the weights of a token's attributes, for every macro; and its
labels and probabilities are those of enumeration, for every family and state space.

The attributes here are the names that training's expansion spells out, which the tagger never uses.
"""

import itertools
import random
from dataclasses import replace

import enumeration
import numpy as np
import pytest
from lattices import state_space
from model_kinds import KINDS, model_file
from random_models import (
    WAPITI,
    WORDS,
    random_corpus,
    random_model,
    random_template,
    sums_of,
    write_lists,
)
from texts import spans

from crftool.corpus.corpus import Corpus
from crftool.corpus.label_scheme import IOB2
from crftool.corpus.schema import LEGACY, Schema
from crftool.features import mentions
from crftool.features.template_files import read_template, template_from_text
from crftool.kernels.runtime.jit import _Bound
from crftool.model.bioes import bioes_space
from crftool.model.states import StateSpace
from crftool.model.storage import parse_model
from crftool.tagging import lexicon, plan, scorer
from crftool.tagging.decoder import DecodeOptions
from crftool.tagging.scorer import Scorer, Workspace
from crftool.tagging.tagger import Tagger

pytestmark = pytest.mark.filterwarnings("ignore::crftool.DataWarning")


def scores_of(own, corpus, workspace=None, step=1000):
    scores, workspace = own.node_scores(corpus), workspace or Workspace()
    bounds = [*range(0, corpus.sentences, step), corpus.sentences]
    parts = [scores(workspace, *some).copy() for some in itertools.pairwise(bounds)]
    return np.vstack(parts)[:, : own.model.node_weights.width]


@pytest.fixture
def template_of(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_lists(tmp_path)
    return lambda text, dialect=None: template_from_text(text.encode(), dialect=dialect)


def assert_scores(template, corpus, seed, monkeypatch):
    """Whatever the tagger remembers, and wherever its windows fall, to the last bit."""
    model = random_model(template, corpus, StateSpace.plain([2, 9, 30][seed % 3]), seed)
    own, workspace = Scorer(model), Workspace()
    found = scores_of(own, corpus, workspace)
    assert found == pytest.approx(sums_of(model, corpus), abs=1e-4)
    assert np.array_equal(found, scores_of(own, corpus, workspace, step=1))
    monkeypatch.setattr(scorer, "WINDOW", 7)
    for name in ("ROW_BYTES", "FACT_BYTES", "MOST_ENTRIES"):
        monkeypatch.setattr(lexicon, name, 0)
    assert np.array_equal(found, scores_of(Scorer(model), corpus, step=5))
    # Conjunctions and pruned lattices are given the attributes themselves.
    own = Scorer(model)
    own.plan = plan.Plan(template, template.node_lines, folds=False)
    assert scores_of(own, corpus) == pytest.approx(found, abs=1e-4)


@pytest.mark.parametrize("seed", range(60))
def test_the_scores_of_any_template(seed, template_of, monkeypatch):
    rng = random.Random(seed)
    template = template_of(random_template(rng))
    template = template.with_start_stop() if seed % 4 == 0 else template
    corpus = random_corpus(rng, words=WORDS if seed % 3 else WORDS[:10])
    if seed % 2:  # so that the past is often out of reach
        for module in (mentions, plan):
            monkeypatch.setattr(module, "REACH", 12)
    assert_scores(
        template,
        corpus.with_schema(encoding=LEGACY) if seed % 7 == 0 else corpus,
        seed,
        monkeypatch,
    )


@pytest.mark.parametrize("name", ["ner", "pos", "chunking", "fields", "characters", "wapiti"])
def test_the_scores_of_the_bundled_templates_and_of_wapitis(name, template_of, monkeypatch):
    template = template_of(WAPITI, "wapiti") if name == "wapiti" else read_template(name)
    corpus = replace(random_corpus(random.Random(0), 60, 40), documents=np.array([2, 58]))
    assert_scores(template, corpus, len(name), monkeypatch)
    assert len(Scorer(random_model(template, corpus, StateSpace.plain(2), 0)).plan.others) == (
        name == "wapiti"
    )


@pytest.mark.parametrize("seed", range(6))
def test_the_kernels_stay_in_bounds(seed, template_of, monkeypatch):
    """In plain Python, with windows that are full of sentences of one token, or cut a long one."""
    rng = random.Random(seed)
    template = template_of(random_template(rng)) if seed else read_template("ner")
    corpus = replace(random_corpus(rng, 30, 1 + seed % 2), documents=np.array([0, 25]))
    model = random_model(template, corpus, StateSpace.plain(3 + 30 * (seed == 1)), seed)
    for module, name, size in (
        (scorer, "WINDOW", 8),
        (plan, "REACH", 9),
        (lexicon, "ROW_BYTES", 0),
    ):
        monkeypatch.setattr(module, name, size)
    options = DecodeOptions(marginals=True)
    expected = Tagger(model, options).labels(corpus)
    monkeypatch.setattr(_Bound, "__call__", lambda one, *n: one.kernel.function(*one.first, *n))
    assert np.array_equal(Tagger(model, options).labels(corpus), expected)


def test_the_scores_of_every_letter_that_has_a_case(template_of, monkeypatch):
    every = map(chr, itertools.chain(range(0xD800), range(0xE000, 0x1F000)))
    letters = [c for c in every if {c.lower(), c.title()} != {c} or c.isupper() or ord(c) % 97 == 0]
    with open("classes", "w", encoding="utf-8") as file:
        file.writelines(f"{c}{c.lower()}aa {ord(c)}\n" for c in letters[::2] if c.isalpha())
    template = template_of(
        'U0:%lower[0,0]\nU1:%shape[0,%lower[0,0]]\nU2:%class[0,0,"classes"]\nU3:%re[0,0,"(?i)[^a-z]\\b"]'
    )
    rows = [[f"{c}{c}{end}".encode()] for c in letters for end in ("AA", "aa", "")]
    model = random_model(template, corpus := Corpus.of([rows]), StateSpace.plain(2), 0)
    assert np.allclose(scores_of(Scorer(model), corpus), sums_of(model, corpus), atol=1e-5)


def chances_of(model, corpus):
    """For each sentence: the labels of its best path, and the probability of each labelling."""
    nodes, edges = sums_of(model, corpus), sums_of(model, corpus, edges=True)
    for begin, end in itertools.pairwise(corpus.starts):
        parents = (
            np.arange(end - begin) - 1 if corpus.parents is None else corpus.parents[begin:end]
        )
        one = enumeration.score_sentence(
            model.space, nodes[None, begin:end], edges[None, begin:end], parents
        )
        one = enumeration.locally_normalised(one) if model.family == "memm" else one
        scores, chances = enumeration.path_scores(one)[0], {}
        total = enumeration.log_sum(scores.ravel(), 0)
        for path in np.argwhere(scores > total - 30):
            labels = tuple(model.space.label[path].tolist())
            chances[labels] = chances.get(labels, 0) + np.exp(scores[tuple(path)] - total)
        best = np.argwhere(scores > scores.max() - 1e-4)
        yield {tuple(model.space.label[path].tolist()) for path in best}, chances


def assert_as_enumerated(model, corpus):
    tagger = Tagger(model)
    parts = list(
        tagger.with_options(replace(tagger.options, marginals=True, spans=True)).decode(corpus)
    )
    labels, paths, marginals, sure = (
        np.concatenate([getattr(part, name) for part in parts])
        for name in ("labels", "probabilities", "marginals", "span_probabilities")
    )
    assert np.array_equal(tagger.labels(corpus), labels)
    expected, names = [], tagger.names
    for s, (best, chances) in enumerate(chances_of(model, corpus)):
        own = tuple(labels[tokens := slice(*corpus.starts[s : s + 2])].tolist())
        assert own in best and paths[s] == pytest.approx(chances[own], abs=1e-4)
        table = sum(p * np.eye(len(names))[list(path)] for path, p in chances.items())
        assert marginals[tokens] == pytest.approx(table, abs=1e-4)
        if tagger.chunkers and corpus.parents is None:
            found = {path: spans([names[label] for label in path]) for path in chances}
            expected += [
                sum(p for path, p in chances.items() if one in found[path]) for one in found[own]
            ]
    assert sure == pytest.approx(expected, abs=1e-4)


CHUNKS = [b"B-x", b"I-x", b"O", b"B-y", b"I-y"]
SPACES = ["plain-1", "plain-5", "plain-17", "bioes-IOB1", "bioes-IOB2", "second-3", "hidden-2"]
SPACES += ["linked-2", "states-ends", "states-dead", "parts-plain-5", "parts-second-3"]


@pytest.mark.parametrize("shape", ["chain", "edges", "tree", "memm", "extreme"])
@pytest.mark.parametrize("name", SPACES)
def test_the_answers_of_every_family_and_state_space(name, shape, template_of):
    rng, is_bioes = random.Random(name), name.startswith("bioes")
    scheme = IOB2._replace(name=name[6:]) if is_bioes else IOB2
    space = bioes_space(CHUNKS, scheme) if is_bioes else state_space(name)
    if shape == "tree" and (is_bioes or name.startswith("states") or space.order == 2):
        shape = "chain"  # these are spaces of chains
    template = template_of(
        "U0:%x[-1..0,0]\nU1:%shape[0,0]%shape[1,0]\nB\n" + "B1:%x[0,1]" * (shape == "edges")
    )
    lengths = [2, 3, 3, 4 if space.states < 12 else 3] * 2 + [1] * (name != "states-ends")
    corpus = Corpus.of(
        [[[rng.choice(WORDS[:6]), b"%d" % rng.randrange(2)] for _ in range(n)] for n in lengths]
    )
    labels = CHUNKS[:count] if (count := space.label.max() + 1) <= len(CHUNKS) else None
    model = random_model(
        template, corpus, space, len(name), labels, 60 if shape == "extreme" else 1
    )
    model = replace(model, family="memm" if shape == "memm" else "crf")
    if is_bioes:
        model.schema = Schema(schemes=(scheme,))
    if shape == "tree":
        parents = [rng.randrange(-1, t) if t else -1 for n in lengths for t in range(n)]
        corpus.parents, model.parent_column = np.array(parents, np.int32), 1
    assert_as_enumerated(model, corpus)


@pytest.mark.parametrize("states", [16, 57, 130])
@pytest.mark.parametrize("forbidden", [0, 0.7])
def test_passing_over_states_changes_no_path_even_in_a_tie(states, forbidden, template_of):
    random_, space = np.random.default_rng(states), StateSpace.plain(states)
    space.edge_column[0][(random_.random((states, states)) < forbidden) > np.eye(states)] = -1
    corpus = random_corpus(random.Random(states))
    model = random_model(template_of("U:%x[-1..0,0]\nB"), corpus, space, 0, scale=2)
    for table in model.tables:
        table.values[:] = table.values.round()
    tagger = Tagger(model)
    expected = [lattice.best_path() for _, lattice in tagger.scorer.lattices(corpus)]
    assert tagger.is_chain and np.array_equal(tagger.labels(corpus), np.concatenate(expected))


@pytest.mark.parametrize("kind", KINDS)
def test_a_sentence_has_the_same_answers_alone_and_among_others(kind):
    model, rng = parse_model(memoryview(model_file(kind)), kind), random.Random(kind)
    words = [b"the", b"dog", b"big", b"sat", b"Cats"]
    rows = [[[rng.choice(words), b"1", b"%d" % t] for t in range(n)] for n in (3, 1, 40, 5)]
    tagger = Tagger(model, DecodeOptions(marginals=True))
    [whole], alone = (
        tagger.decode(Corpus.of(rows)),
        [next(tagger.decode(Corpus.of([r]))) for r in rows],
    )
    assert whole.labels.tolist() == [label for part in alone for label in part.labels]
    assert whole.marginals == pytest.approx(np.vstack([part.marginals for part in alone]), abs=1e-6)
