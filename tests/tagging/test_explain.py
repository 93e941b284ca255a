"""A margin is that of enumeration, and its reasons are the model's own weights."""

import itertools
import json
import math
import random
import subprocess

import enumeration
import numpy as np
import pytest
from annotated import doccano
from lattices import state_space
from model_kinds import KINDS, SENTENCES, model_file, model_path
from random_models import WORDS, random_model, sums_of
from shell import COMMAND, ENVIRONMENT, ROOT
from shell import crftool as run
from texts import save

import crftool
from crftool.corpus.corpus import Corpus
from crftool.corpus.label_scheme import IOB2
from crftool.corpus.options import ReadOptions
from crftool.corpus.schema import Schema
from crftool.features.template_files import template_from_text
from crftool.model.bioes import bioes_space
from crftool.tagging.explaining import Explainer, ExplainOptions
from crftool.tagging.tagger import Tagger

pytestmark = pytest.mark.filterwarnings("ignore::crftool.DataWarning")
ENTITIES = ROOT / "data/entities"
CHUNKS = [b"B-x", b"I-x", b"O", b"B-y", b"I-y"]
SPACES = "plain-1 plain-5 bioes-IOB1 bioes-IOB2 second-3 parts-plain-5 parts-second-3"
ROWS = [[row.split() for row in one.splitlines()] for one in SENTENCES.strip().split("\n\n")]


@pytest.fixture(scope="module")
def ner(tmp_path_factory):
    path = tmp_path_factory.mktemp("explain") / "ner.model"
    run("learn", "-q", "ner", ENTITIES / "train.txt", path)
    return path


def explained(*arguments, **how):
    return list(map(json.loads, run("explain", "--json", *arguments, **how).stdout.splitlines()))


def total(one):
    return math.fsum(reason["weight"] for reason in one["reasons"])


def best_by_label(model, corpus):
    """For each token, the score of the best labelling with each label there."""
    nodes, edges = sums_of(model, corpus), sums_of(model, corpus, edges=True)
    for begin, end in itertools.pairwise(corpus.starts):
        size = end - begin
        parents = np.arange(size) - 1 if corpus.parents is None else corpus.parents[begin:end]
        own = nodes[None, begin:end], edges[None, begin:end]
        scores = enumeration.path_scores(enumeration.score_sentence(model.space, *own, parents))[0]
        for token in range(size):
            by_state = np.moveaxis(scores, token, 0).reshape(model.space.states, -1).max(axis=1)
            yield {
                label.decode(): by_state[model.space.label == number].max()
                for number, label in enumerate(model.labels)
            }


@pytest.mark.parametrize("shape", ["chain", "edges", "tree"])
@pytest.mark.parametrize("name", SPACES.split())
def test_margins_are_those_of_enumeration(name, shape):
    rng, is_bioes = random.Random(name + shape), name.startswith("bioes")
    scheme = IOB2._replace(name=name[6:]) if is_bioes else IOB2
    space = bioes_space(CHUNKS, scheme) if is_bioes else state_space(name)
    labels = CHUNKS if is_bioes else [b"L%d" % n for n in range(space.label.max() + 1)]
    text = b"U0:%x[-1..0,0]\nU0[0]:%x[0,0]\nU1:%num[0,1]\nB\n" + b"B1:%x[0,1]" * (shape == "edges")
    lengths = [1, 2, 3, 4, 4, 3]
    cells = WORDS[:6], [b"0", b"1", b"2.5"], labels
    corpus = Corpus.of([[list(map(rng.choice, cells)) for _ in range(n)] for n in lengths])
    model = random_model(template_from_text(text), corpus, space, rng.randrange(99), labels)
    if shape == "tree" and space.is_first_order:
        parents = [rng.randrange(-1, t) if t else -1 for n in lengths for t in range(n)]
        corpus.parents, model.parent_column = np.array(parents, np.int32), 1
    model.schema = Schema(schemes=(scheme._replace(name="BIO"),)) if is_bioes else model.schema

    def explain(**options):
        explainer = Explainer(Tagger(model), ExplainOptions(**options), ReadOptions())
        return {one["line"]: one for one in explainer.explain(corpus, corpus)}

    every, wrong = explain(), explain(errors=True, label_column=2)
    for token, scores in enumerate(best_by_label(model, corpus)):
        one, true = every[line := corpus.lines[token]], corpus.cell(token, 2).decode()
        best = scores.pop(one["label"])
        assert best >= max(scores.values(), default=best) - 1e-4
        assert (line in wrong) == (true != one["label"])
        rivals = [(one, max(scores.values(), default=-np.inf))]
        rivals += [(wrong[line], scores[true])] if line in wrong else []
        for found, score in rivals:
            if score == -np.inf:
                assert (found["margin"], found["reasons"]) == (None, [])
                continue
            assert scores[found["rival"]] == pytest.approx(score, abs=1e-4)
            assert total(found) == found["margin"] == pytest.approx(best - score, abs=1e-4)
        assert line not in wrong or wrong[line]["rival"] == true


@pytest.mark.parametrize("kind", sorted({*KINDS} - {"memm", "hrf", "states"}))
def test_every_kind_of_model_agrees_with_its_ranked_labellings(kind):
    """A pruned model ranks the labellings that its beam keeps, and is explained by the same."""
    model = crftool.load(model_file(kind))
    for rows in ROWS:
        ranked, found = model.nbest(rows, 10_000), model.explain(rows)
        assert [one["label"] for one in found] == model.tag(rows)
        for token, one in enumerate(found):
            rivals = [p for labels, p in ranked if labels[token] != one["label"]]
            expected = math.log(ranked[0][1] / rivals[0]) if rivals else None
            assert one["margin"] == pytest.approx(expected, abs=1e-3)
            sizes = [abs(reason["weight"]) for reason in one["reasons"]]
            assert sizes == sorted(sizes, reverse=True) and 0 not in sizes


def test_each_reason_is_a_difference_of_two_weights():
    model = crftool.load(model_file("plain"))
    weights, offsets = model.weights(), set()
    for reason in (r for rows in ROWS for one in model.explain(rows) for r in one["reasons"]):
        ours, theirs = (
            weights.transitions[reason[f"{key}_before"], reason[key]]
            if reason["attribute"] == "B"
            else weights.features[reason["attribute"], reason[key]]
            for key in ("label", "rival")
        )
        assert reason["weight"] == pytest.approx(ours - theirs, abs=1e-5)
        offsets.add(reason["offset"])
    assert offsets >= {-1, 0, 1}


@pytest.mark.parametrize(
    ("kind", "cause"), [("memm", b"MEMM normalises"), ("hrf", b"hidden states")]
)
def test_a_family_with_no_such_sum_says_so(kind, cause, tmp_path):
    done = run("explain", "-m", model_path(kind, tmp_path), stdin=SENTENCES.encode(), status=2)
    assert cause in done.stderr and not done.stdout
    with pytest.raises(crftool.UsageError, match=cause.decode()):
        crftool.load(model_file(kind)).explain(ROWS[0])


def test_a_model_of_lemmas_has_no_labels_to_explain():
    done = run("explain", "-m", ROOT / "tests/models/3/lemmas.model", stdin=b"a\n", status=2)
    assert b"gives lemmas" in done.stderr


def test_a_dense_block_is_one_reason():
    rng = np.random.default_rng(0)
    labels = rng.integers(2, size=(30, 3))
    vectors = labels[..., None] + rng.normal(size=(30, 3, 20))
    data = [[["x", "AB"[label]] for label in row] for row in labels]
    model = crftool.learn("pos", data, token_vectors=vectors.reshape(-1, 20))
    [one] = model.explain(["x"], token_vectors=vectors[0, :1])
    assert [r["attribute"] for r in one["reasons"] if "vector" in r["attribute"]] == [
        "token-vectors:"
    ]
    (_, best), (_, next_best) = model.nbest(["x"], 2, token_vectors=vectors[0, :1])
    assert total(one) == pytest.approx(math.log(best / next_best), abs=1e-3)


def test_feature_dicts_count_their_values():
    model = crftool.learn([[{"a": 1.0}], [{"b": 1.0}]] * 5, [["A"], ["B"]] * 5)
    [once], [thrice] = (model.explain([{"a": value}]) for value in (1.0, 3.0))
    assert thrice["reasons"][0]["attribute"] == "a"
    assert thrice["reasons"][0]["weight"] == pytest.approx(3 * once["reasons"][0]["weight"])


def mistakes_of(model, path):
    lines = run("tag", "-m", model, path).stdout.decode().splitlines()
    rows = [(number, *line.split("\t")) for number, line in enumerate(lines, 1) if line]
    return [(number, word, label, true) for number, word, true, label in rows if label != true]


def briefly(found):
    return [(one["line"], one["token"], one["label"], one["rival"]) for one in found]


def test_errors_are_those_of_tag_in_the_datas_own_labels(ner):
    found = explained("-m", ner, "--errors", ENTITIES / "test.txt")
    assert briefly(found) == mistakes_of(ner, ENTITIES / "test.txt") != []
    assert all(one["margin"] >= 0 and total(one) == one["margin"] for one in found)
    shown = {
        reason[key] for one in found for reason in one["reasons"] for key in ("label", "rival")
    }
    assert shown <= {*crftool.load(ner).labels}


def test_errors_are_the_same_from_any_form_of_the_truth(ner, tmp_path):
    expected = [one[1:] for one in mistakes_of(ner, ENTITIES / "test.txt")]
    text = (ENTITIES / "test.txt").read_text()
    rows = [line.split() for line in text.splitlines()]
    in_iob1 = "".join(" ".join(row).replace(" B-", " I-") + "\n" for row in rows)
    wider = "".join(" ".join([*row[:1], *["x"][: len(row)], *row[1:]]) + "\n" for row in rows)
    tagged = run("tag", "-m", ner, ENTITIES / "test.txt").stdout.decode()
    for given in (
        [ENTITIES / "test.jsonl"],
        [save(tmp_path, in_iob1, "iob1")],
        [save(tmp_path, wider, "wider")],
        [save(tmp_path, tagged, "tagged")],
        [save(tmp_path, tagged.replace("\t", "\tx\t"), "both"), "--label-column", 2],
    ):
        assert [one[1:] for one in briefly(explained("-m", ner, "--errors", *given))] == expected


def test_labels_that_were_missing_in_training_are_no_errors(tmp_path):
    text = (ENTITIES / "dev.txt").read_text()
    partial = save(tmp_path, text.replace("the O", "the NA").replace("in O", "in O/B-LOC"))
    run("learn", "-q", "--missing=NA", "--either=/", "ner", partial, tmp_path / "model")
    assert explained("-m", tmp_path / "model", "--errors", partial) == []


def test_errors_of_a_treebank_in_several_columns(tmp_path):
    model, test = tmp_path / "model", ROOT / "data/treebank/test.conllu"
    run("learn", "-q", "--label-column", "upos,feats", "pos", test.with_name("train.conllu"), model)
    tagged = run("tag", "-m", model, test).stdout.decode().splitlines()
    pairs = enumerate(zip(test.read_text().splitlines(), tagged, strict=False), 1)
    differing = [number for number, (true, found) in pairs if true != found]
    assert [one["line"] for one in explained("-m", model, "--errors", test)] == differing != []


def test_pruning_keeps_the_true_label(tmp_path):
    rows = [[f"w{n}", f"L{n}"] for n in range(12)]
    model = crftool.learn("pos", [rows] * 3, beam=4)
    wrong = [[word, rows[n - 5][1]] for n, (word, _) in enumerate(rows)]
    found = model.explain(wrong, errors=True)
    assert len(found) == 12 and all(one["margin"] > 0 for one in found)


def test_a_threshold_can_give_a_label_that_the_best_labelling_lacks(tmp_path):
    run("learn", "-q", "--threshold", 0.05, "ner", ENTITIES / "dev.txt", model := tmp_path / "m")
    found = explained("-m", model, ENTITIES / "test.txt")
    tagged = run("tag", "-m", model, "--format", "labels", ENTITIES / "test.txt").stdout.split()
    assert [one["label"].encode() for one in found] == tagged
    assert any(one["margin"] < 0 and "by probability" in one["note"] for one in found)


@pytest.mark.parametrize(
    ("text", "flags", "status", "said"),
    [
        ("Ada\nflew\n", [], 1, "no true labels"),
        ("Ada flew.\n", ["--text"], 2, "raw text has no true labels"),
        ("Ada NNP\nflew VBD\n" * 6, [], 1, "none of the true labels"),
        ("Ada B-NP\nflew B-VP\n. O\n" * 6, [], 1, "none of the true labels"),
        ("Ada B-PER\n", ["--label-column", "7"], 2, "--label-column is 7"),
    ],
)
def test_errors_need_true_labels(text, flags, status, said, ner):
    done = run("explain", "-m", ner, "--errors", *flags, stdin=text.encode(), status=status)
    assert said in done.stderr.decode()


def test_a_true_label_that_the_model_lacks(ner):
    text = doccano(["[SHIP Nadia] flew."]).encode()
    [one] = explained("-m", ner, "--errors", stdin=text)
    assert (one["rival"], one["margin"], one["reasons"]) == ("B-SHIP", None, [])
    assert b"allows has B-SHIP here" in run("explain", "-m", ner, "--errors", stdin=text).stdout


def test_python_and_the_command_agree_on_rows_and_on_text(ner):
    text, model = "Nadia Brandt flew to Oslo.", crftool.load(ner)
    rows = ["Nadia", "Brandt", "flew", "to", "Oslo", "."]
    assert model.explain(rows) == explained("-m", ner, stdin="\n".join(rows).encode())
    assert model.explain(text) == explained("-m", ner, "--text", stdin=text.encode())
    assert model.explain(text) == [one | {"line": 1} for one in model.explain(rows)]
    assert model.explain([]) == model.explain("") == []


def test_the_strongest_reasons_and_the_rest_make_the_margin(ner):
    model, rows = crftool.load(ner), ["Nadia", "flew"]
    for whole, brief in zip(model.explain(rows), model.explain(rows, top=3), strict=True):
        assert brief["reasons"] == whole["reasons"][:3]
        assert total(brief) + brief["others"]["weight"] == brief["margin"] == whole["margin"]
    lines = (
        run("explain", "-m", ner, "--top", 2, stdin=b"Nadia\nflew\n").stdout.decode().split("\n")
    )
    one = model.explain(rows)[0]
    assert lines[0] == "<stdin>:1: Nadia is {label}, not {rival}, by {margin:.2f}".format_map(one)
    assert lines[1] == "  [Nadia] flew" and one["reasons"][0]["attribute"] in lines[2]
    assert f"({len(one['reasons']) - 2} more)" in lines[4] and lines[5] == ""


def test_several_files_are_named_and_control_characters_are_escaped(ner, tmp_path):
    files = save(tmp_path, "a\x1b[2Jb\n", "a"), save(tmp_path, "Oslo\n", "b")
    assert [one["file"] for one in explained("-m", ner, *files)] == list(map(str, files))
    assert b"\x1b" not in run("explain", "-m", ner, "--top", 0, *files).stdout


def test_a_pipe_is_answered_at_once(ner):
    command = [*COMMAND, "explain", "-m", ner, "--text", "--json"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, env=ENVIRONMENT, bufsize=0, **pipes) as process:
        for line, word in enumerate(["Oslo", "Lagos"], 1):
            process.stdin.write(word.encode() + b"\n")
            one = json.loads(process.stdout.readline())
            assert (one["line"], one["token"]) == (line, word)
