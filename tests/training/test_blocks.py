"""Dense blocks: --token-vectors, and long arrays in feature dicts."""

import json
import pickle
import re

import numpy as np
import pycrfsuite
import pytest
from fitting import WORDS, is_near, plain, run, tagged, text_of
from shell import crftool as command

import crftool
import crftool.crfsuite
from crftool.corpus.blocks import Block
from crftool.corpus.item_lists import collect
from crftool.training.data.standardising import Standardiser

pytestmark = pytest.mark.filterwarnings("ignore:.*no B line")

SIZE = 37  # not a multiple of the kernels' four
CLOSE = {"eta": 1e-7}


def vectors_for(sentences, size=SIZE, seed=0):
    """Noisy hints of the labels, with a strong direction in common."""
    labels = np.array([int(row[-1][1:]) for rows in sentences for row in rows])
    rng = np.random.default_rng(seed)
    means = np.random.default_rng(9).normal(size=(99, size))
    shared = rng.normal(size=(len(labels), 1))
    return (0.4 * means[labels] + rng.normal(size=(len(labels), size)) + shared).astype("f4")


def as_learnt(vectors):
    """Scaled, and rounded to bfloat16."""
    scaled = Standardiser.of(Block(b"", vectors, np.arange(len(vectors)))).apply(vectors)
    return ((scaled.view("u4") + 0x8000) & 0xFFFF0000).view("f4")


def in_columns(sentences, vectors):
    """With the template line that reads them."""
    rows = iter(vectors.tolist())
    data = [[[*row[:-1], *map(repr, next(rows)), row[-1]] for row in one] for one in sentences]
    return f"Uv:%num[0,4..{3 + vectors.shape[1]}]\n", data


def probabilities(model, sentences, **vectors):
    found = model.marginals_many(sentences, **vectors)
    return np.array([list(token.values()) for sentence in found for token in sentence])


@pytest.mark.parametrize(
    ("labels", "options"),
    [
        (5, {}),
        (12, {}),
        (30, {"l1": 0.3}),
        (5, {"order": 2}),
        (5, {"family": "memm"}),
        (5, {"parent_column": 3}),
        (5, {"algorithm": "cg"}),
        (5, {"loss": "exponential", "maxiter": 400}),
        (5, {"missing": "L01"}),
        (12, {"label_parts": "0"}),
    ],
    ids=str,
)
def test_a_block_is_learnt_as_its_scaled_numbers_would_be_in_columns(labels, options):
    data = tagged(400, labels)
    vectors = vectors_for(data)
    line, wide = in_columns(data, as_learnt(vectors))
    ours = plain(WORDS, data, token_vectors=vectors, **CLOSE | options)
    theirs = plain(WORDS + line, wide, **CLOSE | options)
    assert ours.objective == pytest.approx(theirs.objective, rel=3e-4)
    found = probabilities(ours.model, data, token_vectors=vectors)
    assert abs(found - probabilities(theirs.model, wide)).max() < 0.03


@pytest.mark.parametrize(
    "options", [{}, {"sparse": True}, {"l1": 0.3}, {"order": 2}, {"parent_column": 3}], ids=str
)
def test_the_ascent_reaches_the_optimum_on_any_number_of_threads(options):
    data = tagged(30_000, 9)
    given = options | {"token_vectors": vectors_for(data, 150)}
    one, two = (run(WORDS, data, thread=threads, **given) for threads in (1, 2))
    assert one.rounds and not one.gradients and one.passes < 60
    assert is_near(one.objective, plain(WORDS, data, thread=2, eta=1e-5, **given).objective)
    assert one.objective == two.objective


@pytest.mark.parametrize("options", [{}, {"sparse": True, "order": 2}], ids=str)
def test_a_pruned_lattice_learns_from_a_block(options):
    data, test = tagged(3000, 20), tagged(1000, 20, seed=1)
    truth = [row[-1] for rows in test for row in rows]

    def accuracy(**settings):
        model = crftool.learn("U:%x[0,1]\nB\n", data, token_vectors=vectors_for(data), **settings)
        found = model.tag_many(test, token_vectors=vectors_for(test, seed=1))
        return np.mean(np.concatenate(found) == truth)

    assert accuracy(beam=6, **options) > accuracy() - 0.04 > 0.7


def test_units_and_offsets_change_nothing():
    data = tagged(600)
    vectors = vectors_for(data).astype(float)
    moved = vectors * np.logspace(-4, 5, SIZE) + np.logspace(-3, 7, SIZE)
    models = [crftool.learn(WORDS, data, token_vectors=v, **CLOSE) for v in (vectors, moved)]
    found = [probabilities(m, data, token_vectors=v) for m, v in zip(models, (vectors, moved))]  # noqa: B905
    assert abs(found[0] - found[1]).max() < 0.01


@pytest.mark.parametrize("kind", ["one column", "zeros", "one-hot"])
def test_plain_shapes_of_vectors(kind):
    data = tagged(300, 2)
    labels = np.array([int(row[-1][1:]) for rows in data for row in rows])
    vectors = {
        "one column": 2000 + labels[:, None],
        "zeros": np.zeros((len(labels), 5)),
        "one-hot": np.eye(50, dtype=bool)[labels],
    }[kind]
    model = crftool.learn("Ubias\n", data, token_vectors=vectors)
    found = set(zip(np.concatenate(model.tag_many(data, token_vectors=vectors)), labels))  # noqa: B905
    assert len(found) == 2 and len({label for label, _ in found}) == 2 - (kind == "zeros")


@pytest.fixture(scope="module")
def job(tmp_path_factory):
    folder, data = tmp_path_factory.mktemp("vectors"), tagged(500)
    vectors = vectors_for(data)
    (folder / "train").write_text("-DOCSTART- x 0 0 O\n\n" + text_of(data))
    (folder / "t").write_text(WORDS)
    np.save(folder / "v.npy", vectors)
    command("learn", "--token-vectors", "v.npy", "t", "train", "model", cwd=folder)
    return folder, data, vectors


def test_files_and_arrays_of_every_form_give_one_model(job):
    folder, data, vectors = job
    model, ends = crftool.load(folder / "model"), np.cumsum(list(map(len, data)))
    np.save(folder / "fortran.npy", np.asfortranarray(vectors).astype(">f8"))
    by_sentence = np.split(vectors, ends[:-1])
    for given in (vectors, vectors.tolist(), by_sentence, folder / "fortran.npy"):
        learnt = crftool.learn(WORDS, data, token_vectors=given).weights().features
        assert learnt == pytest.approx(model.weights().features, abs=1e-3)
    expected = model.tag_many(data, token_vectors=by_sentence)
    printed = command("tag", "-m", "model", "--token-vectors", "v.npy", "train", cwd=folder).stdout
    assert [row.split()[-1] for row in printed.decode().split("\n") if row][1:] == [
        label for labels in expected for label in labels
    ]
    copy, own = pickle.loads(pickle.dumps(model)), {"token_vectors": by_sentence[3]}
    assert copy.tag(data[3], **own) == copy.nbest(data[3], 1, **own)[0][0] == expected[3]
    assert len(model.marginals(data[3], **own)) == len(data[3])


def test_a_start_and_pruning_keep_the_block(job):
    folder, data, vectors = job
    model, given = crftool.load(folder / "model"), {"token_vectors": vectors * 1}
    again = crftool.learn(WORDS, data, init=model, maxiter=0, **given)
    assert (
        abs(probabilities(again, data, **given) - probabilities(model, data, **given)).max() < 1e-4
    )
    model.save(folder / "small", prune=0.2)
    kept = crftool.load(folder / "small").weights().features
    assert sum(name.startswith("token-vectors:") for name, _ in kept) == (SIZE + 1) * 5 < len(kept)


def test_dev_tune_and_audit_use_the_vectors(job):
    folder, data, _ = job
    np.save(folder / "clear.npy", np.eye(5)[[int(row[-1][1:]) for rows in data for row in rows]])
    (folder / "bare").write_text("Ubias\n")
    flags = "--token-vectors", "clear.npy", "bare", "train"
    dev = "--dev", "train", "--dev-token-vectors", "clear.npy"
    assert b"dev=1.00000" in command("learn", *dev, *flags, "m", cwd=folder).stdout
    for more in ((), dev):
        assert b" 100.00 " in command("tune", "-c1", *more, *flags, cwd=folder).stdout
    assert b"0 labels disputed" in command("audit", *flags, cwd=folder).stderr
    facts = json.loads(command("inspect", "--json", "m", cwd=folder).stdout)
    assert facts["token_vectors"] == 5


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("learn --token-vectors short.npy t train m", 1, "are 498 rows, but {} tokens in train"),
        ("tag -m model --token-vectors short.npy train", 1, "are 498 rows, but {} tokens in train"),
        ("tag -m model --token-vectors narrow.npy train", 1, "3 numbers each, but .* on 37"),
        ("tag -m model train", 2, "give those of these data with --token-vectors"),
        ("learn --token-vectors nan.npy t train m", 1, r"nan.npy: row 7 \(counting from 0\) holds"),
        ("learn --token-vectors train t train m", 1, "train: this is not a whole .npy file"),
        ("learn --token-vectors cut.npy t train m", 1, "cut.npy: this is not a whole .npy file"),
        ("learn --token-vectors v.npy --dev train t train m", 2, "with --dev-token-vectors"),
        ("learn --token-vectors v.npy t train v.npy", 2, "also an input"),
    ],
)
def test_mistakes_are_named(job, arguments, status, message):
    folder, _, vectors = job
    np.save(folder / "short.npy", vectors[:498])
    np.save(folder / "narrow.npy", vectors[:, :3])
    np.save(folder / "nan.npy", np.where(np.arange(len(vectors))[:, None] == 7, np.nan, vectors))
    (folder / "cut.npy").write_bytes((folder / "v.npy").read_bytes()[:-9])
    done = command(*arguments.split(), status=status, cwd=folder)
    assert re.search(message.format(len(vectors)), done.stderr.decode()) and not done.stdout


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda v: v[:, 0], {}, "its shape is"),
        (lambda v: v.astype(str), {}, "give real numbers"),
        (lambda v: [v[:1], v[1:]], {}, "but its token_vectors have 1 row"),
        (lambda v: [v[:1], v[1:, :3]], {}, "cannot be read as numbers"),
        (lambda v: v, {"algorithm": "pa"}, "--token-vectors cannot be used with -a pa"),
        (lambda v: v, {"induce": True}, "cannot be used with --induce"),
    ],
)
def test_mistakes_from_python(job, change, options, message):
    _, data, vectors = job
    with pytest.raises(crftool.Error, match=message):
        crftool.learn(WORDS, data, token_vectors=change(vectors), **options)


def as_dicts(data, vectors, spelled_out=False):
    """Every seventh token has no array."""
    rows = enumerate(vectors)

    def features(row):
        number, array = next(rows)
        value = {str(i): x for i, x in enumerate(array.tolist())} if spelled_out else array
        return {"tag": row[1], "short": array[:2]} | ({"v": value} if number % 7 else {})

    return [list(map(features, one)) for one in data], [[row[-1] for row in one] for one in data]


def test_long_arrays_in_dicts_are_a_block_with_plain_weights(job, tmp_path):
    _, data, vectors = job
    (X, y), (named, _) = as_dicts(data, vectors), as_dicts(data, vectors, spelled_out=True)
    corpus = collect(X, y).corpus()
    assert len(corpus.items.ids) == 3 * corpus.tokens and len(corpus.blocks) == 1
    model = crftool.learn(X, y)
    found = probabilities(model, X)
    assert abs(found - probabilities(model, named)).max() < 1e-4
    assert model.marginals(X[0])[-1] == pytest.approx(model.marginals_many(X[:1])[0][-1], abs=1e-5)
    larger, _ = as_dicts(data, vectors * np.append([1, 1], np.full(SIZE - 2, 300)))
    assert abs(found - probabilities(crftool.learn(larger, y), larger)).max() < 0.03
    crf = crftool.CRF(c2=0.5, model_filename=str(tmp_path / "m")).fit(X, y)
    peer = pycrfsuite.Tagger()
    peer.open(str(tmp_path / "m"))
    flat = [crftool.crfsuite.ItemSequence(one).items() for one in X]
    assert list(map(peer.tag, flat)) == list(crf.predict(X)) and crf.score(X, y) > 0.9


def test_an_online_learner_takes_long_arrays_number_by_number(job):
    _, data, vectors = job
    ours, named = (
        crftool.learn(*as_dicts(data, vectors, spelled), algorithm="pa", maxiter=2).weights()
        for spelled in (False, True)
    )
    assert ours.features == pytest.approx(named.features, abs=1e-4)
