"""--adapt, against an optimum that SciPy finds by enumeration."""

import io
import itertools
import json
import random

import numpy as np
import pytest
from model_kinds import SENTENCES, STATES, TRAINED, model_file
from scipy.optimize import minimize
from scipy.special import logsumexp
from shell import ROOT
from shell import crftool as run

import crftool
from crftool.training.monitor import Monitor
from crftool.training.optimizers import lbfgs

TEMPLATE = "U0:%x[0,0]\nU1:%x[-1,0]\nUtwin:%x[0,0]\nB\nB1:%x[0,0]\n"
ENTITIES = ROOT / "data/entities/train.txt"


def data(seed, words, labels, count):
    rng = random.Random(seed)
    usual = {word: rng.choice(labels) for word in words}
    return [
        [[word, usual[word] if rng.random() < 0.7 else rng.choice(labels)] for word in three]
        for three in (rng.choices(words, k=3) for _ in range(count))
    ]


def flat(model):
    features, transitions, others = model.weights()
    return features | {("B", *pair): weight for pair, weight in transitions.items()} | others


def optimum(sentences, labels, centre, cost):
    """The objective there, and the weights."""

    def features(words, own):
        for at, (word, label) in enumerate(zip(words, own, strict=True)):
            yield from ((f"{name}:{word}", label) for name in ("U0", "Utwin"))
            yield f"U1:{words[at - 1] if at else '_B-1'}", label
            yield from ((name, own[at - 1], label) for name in ["B", f"B1:{word}"][: 2 * bool(at)])

    paths, ids = list(itertools.product(labels, repeat=3)), {key: n for n, key in enumerate(centre)}
    texts = sorted({tuple(word for word, _ in one) for one in sentences})
    fired = np.array(
        [[[ids.setdefault(f, len(ids)) for f in features(t, p)] for p in paths] for t in texts]
    )
    seen = np.zeros(fired.shape[:2])
    for words, own in (zip(*one, strict=True) for one in sentences):
        seen[texts.index(words), paths.index(own)] += 1
    middle = np.array([centre.get(key, 0.0) for key in ids])

    def objective(weights):
        logs = (scores := weights[fired].sum(axis=2)) - logsumexp(scores, axis=1, keepdims=True)
        excess = np.exp(logs) * seen.sum(axis=1, keepdims=True) - seen
        slope = np.bincount(fired.ravel(), excess.repeat(fired.shape[2]), len(ids))
        change = weights - middle
        return change @ change / 2 / cost - (seen * logs).sum(), slope + change / cost

    found = minimize(objective, middle, jac=True, method="L-BFGS-B", tol=1e-13)
    return found.fun, dict(zip(ids, found.x, strict=True))


@pytest.fixture(scope="module")
def old():
    return crftool.learn(TEMPLATE, data(0, "abcdef", "ABC", 200))


@pytest.mark.parametrize(
    ("count", "algorithm"), [(30, "lbfgs"), (30, "cg"), (30, "iis-t"), (2000, "auto")]
)
def test_it_reaches_the_optimum_of_a_prior_centred_on_the_old_weights(old, count, algorithm):
    new, log = data(1, "defgh", "BCD", count), io.StringIO()
    least, wanted = optimum(new, "ABCD", flat(old), 0.5)
    options = {"adapt": old, "cost": 0.5, "algorithm": algorithm}
    crftool.learn(TEMPLATE, new, log=log, eta=1e-5 if algorithm == "iis-t" else None, **options)
    objectives = [json.loads(line)["objective"] for line in log.getvalue().splitlines()]
    assert least * (1 - 1e-5) <= objectives[-1] <= least * 1.002  # which the bound promises
    found = flat(crftool.learn(TEMPLATE, new, eta=1e-9, **options))
    assert found.keys() <= wanted.keys()
    assert [found.get(key, 0) for key in wanted] == pytest.approx([*wanted.values()], abs=0.02)


def test_the_dual_ascent_trains_it_and_its_bound_holds(old, monkeypatch):
    new, bounds = data(1, "defgh", "BCD", 2000), []
    monkeypatch.setattr(lbfgs, "lbfgs", None)
    monkeypatch.setattr(Monitor, "iteration", lambda _, step, __: bounds.append(step.bound))
    crftool.learn(TEMPLATE, new, adapt=old, cost=1)
    least = optimum(new, "ABCD", flat(old), 1.0)[0]
    assert least * 0.998 <= max(bounds) <= least * (1 + 1e-5)


@pytest.mark.parametrize("options", [{}, {"sparse": True}, {"l1": 0.1}, {"freq": 99}], ids=str)
def test_what_the_new_data_lack_is_kept_exactly(old, options):
    model = crftool.learn(TEMPLATE, data(1, "defgh", "BCD", 50), adapt=old, **options)
    before, after = flat(old), flat(model)
    untouched = [key for key in before if key[0].endswith((":a", ":b", ":c"))]
    assert model.labels == ("A", "B", "C", "D") and len(untouched) > 40
    assert [after[key] for key in untouched] == [before[key] for key in untouched]
    assert after != before


ADAPTABLE = TRAINED.keys() - {"induced", "compact-induced", "pruned-second-order"}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", [*sorted(ADAPTABLE), "crfpp-binary"])
def test_every_kind_of_model_starts_as_it_was(tmp_path, kind):
    (tmp_path / "states").write_text(STATES)
    old, (_, own) = crftool.load(model_file(kind)), TRAINED.get(kind, (None, {}))
    needed = {k: own[k] for k in own.keys() & {"hidden", "label_links", "label_column"}}
    needed |= {"family": own["family"]} if own.get("family") in ("memm", "hrf") else {}
    needed |= {"states": tmp_path / "states"} if "states" in own else {}
    rows = [[row.split() for row in one.splitlines()] for one in SENTENCES.strip().split("\n\n")]
    model = crftool.learn("B\n", rows[:2], adapt=old, cost=1e-9, **needed)
    exact = {"beam": 99} if old._model.space.beam else {}
    for one in rows:
        one = [row[:3] for row in one]
        for found, wanted in zip(model.marginals(one), old.marginals(one, **exact), strict=True):
            assert found == pytest.approx(wanted, abs=1e-4)


def test_a_bundled_model_keeps_its_weights_its_scheme_and_its_threshold():
    old = crftool.learn("ner", ENTITIES, threshold=0.4)
    iob1 = [[["Ask", "O"], ["Zork", "I-PER"], ["Blarg", "I-PER"], ["Flu", "I-ILL"]]] * 5
    model = crftool.learn("ner", iob1, adapt=old)
    assert model.tag([word for word, _ in iob1[0]]) == ["O", "B-PER", "I-PER", "B-ILL"]
    assert (model.threshold, model._model.step) == (0.4, old._model.step)
    before, after = flat(old), flat(model)
    untouched = [key for key in before if key[0].startswith("Uword:")]
    assert len(untouched) > 100
    assert [after[key] for key in untouched] == [before[key] for key in untouched]


def test_the_cost_is_small_where_the_old_model_is_right_and_large_where_it_is_wrong():
    def cost(new):
        return crftool.learn(TEMPLATE, new, adapt=old)._model.training["options"]["cost"]

    same = data(0, "abcdefghij", "ABC", 3000)
    old = crftool.learn(TEMPLATE, same[30:])
    assert cost(same[:30]) <= 0.03
    assert cost(data(5, "abcdefghij", "ABC", 30)) >= 0.1
    assert cost([*same[:30], [["k", "New"]]]) == cost(same[:3]) == 1


def test_an_interrupted_run_goes_on_with_init(old):
    new, log = data(1, "defgh", "BCD", 50), io.StringIO()
    begun = crftool.learn(TEMPLATE, new, adapt=old, cost=1, dev=new)
    crftool.learn(TEMPLATE, new, adapt=old, cost=1, init=begun, log=log)
    first = json.loads(log.getvalue().splitlines()[0])["objective"]
    assert first == pytest.approx(begun._model.training["objective"], rel=1e-5)


def test_new_lines_and_tables_join_the_old_ones(tmp_path):
    for name, text in {"one": "a x\nb y\n", "two": "a x\nb x\nc y\n"}.items():
        (tmp_path / name).write_text(text)
    sentences = data(0, "abc", "AB", 20)
    old = crftool.learn("U0:%x[0,0]\nB\n", sentences, classes=tmp_path / "one")
    tables = [tmp_path / "one", tmp_path / "two"]
    model = crftool.learn("U0:%x[0,0]\nU1:%x[1,0]\n", sentences, adapt=old, classes=tables)
    names = {key[0].split("[")[0].split(":")[0] for key in flat(model)}
    assert {"U0", "U1", "B", "Uclass1", "Uclass2"} <= names and "Uclass3" not in names
    with pytest.raises(crftool.UsageError, match=r"<template>:1: .* another line named 'U0:'"):
        crftool.learn("U0:%x[1,0]\nB\n", sentences, adapt=old)


def spelt(scheme):
    first, inner, only = {"IOB1": "III", "IOB2": "BIB", "BILOU": "BLU", "IO": ["", "", ""]}[scheme]
    pair, one = [f"{first}-X", f"{inner}-X"], f"{only}-X"
    labels = [label.lstrip("-") for label in ["O", *pair, "O", one, "O"]]
    return [list(zip([f"w{n}", *"abcde"], labels, strict=True)) for n in range(20)]


# A peer's model does not say that bare labels mark spans.
CHANGES = [
    (*pair, to)
    for pair in itertools.permutations(["IOB1", "IOB2", "BILOU", "IO"], 2)
    for to in ["crftool", "crfpp-text"][: 1 + (pair[0] != "IO")]
]


@pytest.mark.parametrize(("was", "now", "to"), CHANGES)
def test_new_data_are_spelt_as_the_old_model_spells(tmp_path, was, now, to):
    scheme = {name: "io" if name == "IO" else None for name in (was, now)}
    crftool.learn("U:%x[0,0]\nB\n", spelt(was), scheme=scheme[was]).save(tmp_path / "old", to=to)
    old = crftool.load(tmp_path / "old")
    model = crftool.learn("B\n", spelt(now), adapt=old, cost=9, scheme=scheme[now])
    words, labels = map(list, zip(*spelt(was)[0], strict=True))
    assert model.labels == old.labels and model.tag(words) == labels


def test_a_scheme_that_only_a_flag_shows_stays_and_incomplete_labels_are_not_respelt():
    old = crftool.learn("ner", spelt("IO"), scheme="io")
    assert crftool.learn("ner", spelt("IO"), adapt=old).spans(["w", "a", "b"])[0]["text"] == "a b"
    with pytest.raises(crftool.DataError, match="give them in IO"):
        crftool.learn("ner", [*spelt("IOB2"), [("a", "?")]], adapt=old, missing="?")


def test_the_models_columns_and_tokeniser_stay():
    rows = [[["x", "Dr.", "B-X", "NN"], ["y", "Li", "I-X", "VB"], ["z", ".", "O", "P"]]] * 9
    old = crftool.learn("ner", rows, word_column=1, label_column=2, tokens="whitespace")
    new = [[["x", "no", "O", "NN"], ["y", "Bo", "B-X", "VB"]]] * 9
    schemas = [one._model.schema for one in (old, crftool.learn("ner", new, adapt=old))]
    assert len({(one.word_column, one.label_columns, one.tokeniser) for one in schemas}) == 1
    narrow = crftool.learn("ner", [[row[1:3] for row in new[0]]] * 9, adapt=old, cost=1)
    assert narrow.tag(["no", "Bo"]) == ["O", "B-X"]


@pytest.mark.parametrize("options", [{"missing": "?"}, {"loss": "marginal"}], ids=str)
def test_a_model_in_bioes_takes_other_losses_and_partial_labels(options):
    old, gap = crftool.learn("ner", ENTITIES), "?" if "missing" in options else "O"
    new = [[["the", gap], ["zork", "B-PER"], ["blarg", "I-PER"], ["left", gap]]] * 6
    model = crftool.learn("ner", new, adapt=old, cost=1, **options)
    assert model._model.space.scheme and model.tag([r[0] for r in new[0]])[1:3] == [
        "B-PER",
        "I-PER",
    ]


def test_a_templates_list_is_the_files_or_else_the_models(tmp_path):
    (tmp_path / "template").write_text('U:%in[0,0,"names"]\nB\n')
    (tmp_path / "names").write_text("a\n")
    sentences = [[["a", "A"], ["b", "B"]], [["b", "B"], ["a", "A"]]] * 5
    old = crftool.learn(tmp_path / "template", sentences)
    (tmp_path / "names").write_text("a\nc\n")
    longer = crftool.learn(tmp_path / "template", sentences, adapt=old)
    (tmp_path / "names").unlink()
    same = crftool.learn(tmp_path / "template", sentences, adapt=longer)
    assert longer.tag(["a", "c"]) == same.tag(["a", "c"]) == ["A", "A"] != old.tag(["a", "c"])


@pytest.mark.parametrize("kind", ["induced", "pruned-second-order"])
def test_what_cannot_be_adapted_is_refused(kind):
    with pytest.raises(crftool.UsageError, match="cannot be adapted"):
        crftool.learn("B\n", [[["a", "1", "B"]]], adapt=crftool.load(model_file(kind)))


def test_feature_dicts_are_adapted_too():
    old = crftool.learn([[{"w": "a"}, {"w": "b"}]] * 9, [["A", "B"]] * 9)
    model = crftool.learn([[{"w": "c"}, {"w": "b"}]] * 9, [["C", "B"]] * 9, adapt=old, cost=0.3)
    assert [model.tag([{"w": word}, {"w": "b"}])[0] for word in "ac"] == ["A", "C"]


def test_the_commands(tmp_path):
    run("learn", "ner", ENTITIES, tmp_path / "old")
    (tmp_path / "new").write_text("".join(f"Ask O\nZ{n} B-PER\nFlu B-ILL\n\n" for n in range(9)))
    (tmp_path / "renamed").write_text("Ask O\nZork B-person\n\n")
    (tmp_path / "tags").write_text("Ask VB\nZork NNP\n\n")

    def said(*words, status=0):
        return run(*words[:1], "--adapt", "old", *words[1:], cwd=tmp_path, status=status)

    assert b"gains the labels 'B-ILL'" in said("learn", "ner", "new", "m").stderr
    assert b"under other names" in said("learn", "ner", "renamed", "m").stderr
    assert b"none of the labels" in said("learn", "ner", "tags", "m", status=1).stderr
    assert b"--family crf" in said("learn", "--family", "memm", "ner", "new", "m", status=2).stderr
    assert b"-a ap" in said("learn", "-a", "ap", "ner", "new", "m", status=2).stderr
    assert b"best: -c" in said("tune", "ner", "new").stdout
    kept = (tmp_path / "old").read_bytes()
    said("learn", "ner", "new", "old", status=2)
    assert (tmp_path / "old").read_bytes() == kept
