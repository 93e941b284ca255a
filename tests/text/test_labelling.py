"""The commands that serve while data are labelled: convert, check, audit, least-sure and eval."""

import json
import random
from xml.etree import ElementTree

import numpy as np
import pytest
from annotated import MARKED, ROWS, brat, doccano, read, unmarked, xml
from scipy import stats
from shell import ROOT
from shell import crftool as run
from texts import CONLLU, save, tag, written

import crftool
from crftool.corpus.label_scheme import IOB2, LabelScheme
from crftool.evaluation.comparison import compare
from crftool.evaluation.tagged import Tagged
from experiments.common import read_sentences

ENTITIES = ROOT / "data/entities"


@pytest.fixture(scope="module")
def ner():
    return crftool.learn("ner", ENTITIES / "train.txt", cost=10)


@pytest.mark.parametrize("to", ["columns", "jsonl"])
def test_convert_keeps_tokens_labels_and_text(to, tmp_path):
    run("convert", "--to", to, brat(tmp_path), tmp_path / "out")
    assert read(tmp_path / "out") == (ROWS, [])
    one_document = xml().replace("<s>", '<s docstart="true">', 1)  # as a file of brat's is
    printed = run("convert", "--to", to, "-", stdin=one_document.encode()).stdout
    assert printed == (tmp_path / "out").read_bytes()
    for line, marked in zip(printed.splitlines(), MARKED, strict=False) if to == "jsonl" else ():
        record = json.loads(line)
        spans = [[one["start_char"], one["end_char"], one["type"]] for one in record["spans"]]
        assert (record["text"], spans) == unmarked(marked)


def test_convert_keeps_the_text_of_brat(tmp_path):
    path, text = brat(tmp_path), (tmp_path / "doc.txt").read_bytes()
    done = run("convert", "--to", "columns", path, tmp_path / "doc.txt", status=2)
    assert b"also an input" in done.stderr and (tmp_path / "doc.txt").read_bytes() == text


def test_converted_xml_is_one_document(tmp_path):
    path = save(tmp_path, doccano(["[L Oslo] [L Rome]"] * 2))
    run("convert", "--to", "xml", path, tmp_path / "out")
    assert len(ElementTree.parse(tmp_path / "out").getroot()) == 2
    assert read(tmp_path / "out") == read(path)


def test_a_model_never_replaces_empty_annotations(tmp_path):
    paths = brat(tmp_path), brat(tmp_path, ["So."], name="a"), brat(tmp_path, ["No."], name="b")
    assert b"not a model" in run("learn", "ner", *paths, status=2).stderr


def test_check_lists_every_misfit(tmp_path):
    path = save(tmp_path, doccano(["[A Os]lo is", "[A Oslo] is"] * 12))
    found = json.loads(run("check", "--json", "--tokens", "words", path).stdout)
    assert (found["format"], found["sentences"], found["labels"]) == ("jsonl", 24, ["B-A", "O"])
    [odd] = found["oddities"]
    assert odd["places"] == [f"{path}:{line}" for line in range(1, 24, 2)]


def test_text_with_no_spans_is_not_learnt(tmp_path):
    with pytest.raises(crftool.DataError, match="data:1: this text has no labels"):
        crftool.learn("ner", save(tmp_path, '{"text": "a b"}\n'))


def test_audit_finds_planted_mistakes(tmp_path):
    pick, others = random.Random(0).choice, [f"w{n}" for n in range(50)]
    people, places = ["Ana", "Bo", "Cy"], ["Oslo", "Lima", "Rome"]
    marked = [f"[PER {pick(people)} Li] {pick(others)} in [LOC {pick(places)}]." for _ in range(60)]
    marked[9], marked[40] = marked[9].replace("LOC", "PER"), marked[40].replace("PER", "LOC")
    path = save(tmp_path, doccano(marked))
    found = list(map(json.loads, run("audit", "--json", "ner", path).stdout.splitlines()))
    first, second = sorted(found, key=lambda one: one["line"])  # the second has two wrong labels
    assert [first[key] for key in ("file", "line", "given", "suggested")] == [
        path,
        10,
        "B-PER",
        "B-LOC",
    ]
    assert second["line"] == 41 and first["probability"] > 0.5 > first["given_probability"]
    assert first["context"].endswith(f"in [{first['token']}] .")
    [line] = run("audit", "-n1", "--sparse", "ner", path).stdout.decode().splitlines()
    assert line.startswith((f"{path}:10: B-PER (", f"{path}:41: "))


def test_audit_disputes_no_label_that_is_allowed(tmp_path):
    rows = [[(f"w{n}", "O"), ("Oslo", "L"), ("is", "O")] for n in range(20)]
    rows[0][1], rows[1][1], rows[2][1] = ("Oslo", "?"), ("Oslo", "L|O"), ("Oslo", "O")
    flags = "--json", "--missing", "?", "--either", "|"
    [line] = run("audit", *flags, "ner", save(tmp_path, written(rows))).stdout.splitlines()
    assert json.loads(line)["line"] == 10


def chosen(model, folder, text, count, form="columns", **reading):
    return tag(model._model, folder, text, output={"least_sure": count, "format": form}, **reading)


def test_least_sure_favours_neither_length_nor_copies(ner, tmp_path, monkeypatch):
    monkeypatch.setattr("crftool.tagging.active_learning.BATCH", 5)
    monkeypatch.setattr("crftool.corpus.sources.BLOCK_BYTES", 500)
    known = [" ".join(row[0] for row in rows) for rows in read_sentences(ENTITIES / "train.txt")]
    long = " and ".join(line.rstrip(" .") for line in known[:30]) + " Zorvat ."
    copies = [
        f"Qwix Vornd Plaxo beat Ulm Trask Eeb by {n} {'goals' if n % 2 else 'sets'} ."
        for n in range(60)
    ]
    odd = ["They saw Brixt Olam there .", "Yarrow Kune rose ."]
    pool = "\n".join([long, *copies, *known, *odd])
    lines = chosen(ner, tmp_path, pool, 3, "spans", input="text").splitlines()
    texts = {json.loads(line)["text"] for line in lines}
    assert len(texts & {*copies}) == 1 and texts - {*copies} == {*odd}
    [total, each] = (
        sum(1 - max(token.values()) for token in ner.marginals(one.split()))
        for one in (long, odd[0])
    )
    assert total > each  # so by its total uncertainty the long one would have won


def test_what_least_sure_picks_is_read_back(ner, tmp_path):
    pool = "Shares fell in Lagos. Yarrow Kune rose.\n\nThey saw Brixt Olam there.\n"
    columns, *others = (
        read(save(tmp_path, chosen(ner, tmp_path, pool, 2, form, input="text")), tokens="words")
        for form in ("columns", "spans", "jsonl", "xml")
    )
    assert others == [columns] * 3 and len(columns[0]) == 2 and "Lagos" not in str(columns)


@pytest.mark.parametrize(
    "text", [CONLLU, "-DOCSTART- O\n\n# a = 1\nAna O\nwon O\n\nBo O\n\nCy O\n"]
)
def test_least_sure_gives_whole_sentences_of_any_layout(text, tmp_path):
    model = crftool.learn("pos", save(tmp_path, CONLLU))
    picked = chosen(model, tmp_path, text, 9).decode().split("\n\n")[:-1]
    every = tag(model._model, tmp_path, text).decode()
    assert len(picked) == len({*picked}) == 3 and all(one + "\n\n" in every for one in picked)


def test_eval_cuts_the_truth_as_the_predictions_were(ner, tmp_path):
    truth = save(tmp_path, doccano(["[PER Maria Okafor] left. It is in [LOC Lagos] now."]), "truth")
    raw = "Maria Okafor left. It is in Lagos now."
    for form in ("columns", "jsonl", "spans", "xml"):
        tagged = tag(ner._model, tmp_path, raw, output={"format": form}, input="text")
        found = json.loads(run("eval", "--json", "--truth", truth, stdin=tagged).stdout)
        assert (found["tokens"], found["true"], found["correct"]) == (10, 2, 2)


def test_word_f1(tmp_path):
    truth, found = save(tmp_path, "我们 喜欢 竹子\n", "truth"), "我们 喜 欢 竹子\n".encode()
    scores = json.loads(
        run("eval", "--json", "--input", "words", "--truth", truth, stdin=found).stdout
    )
    assert (scores["true"], scores["predicted"], scores["correct"]) == (3, 4, 2)


def systems(rng, sentences, first, second, scheme=IOB2):
    errors = first, second
    labels, starts = ["O", "B-X", "I-X"], np.arange(sentences + 1) * 6
    truth = rng.integers(3, size=starts[-1])
    guesses = (np.where(rng.random(len(truth)) < e, (truth + 1) % 3, truth) for e in errors)
    return [
        Tagged(labels, truth, guess, starts, None, (), [scheme], str, starts[:0])
        for guess in guesses
    ]


def compared(ours, theirs):
    return compare(*ours.counts(), theirs.counts()[1], ours.documents)


def test_the_interval_is_that_of_scipys_paired_bootstrap():
    ours, theirs = systems(np.random.default_rng(0), 60, 0.1, 0.15)

    def counts(one):
        rows = ([[one.labels[i] for i in row] for row in ids.reshape(-1, 6)] for ids in one[1:3])
        scored = (crftool.evaluate([a], [b], scheme="bio") for a, b in zip(*rows, strict=True))
        return np.array([s.types.get("X", (0, 0, 0)) for s in scored]).T

    def difference(t, p, c, t2, p2, c2, axis):
        return 2 * c.sum(axis) / (t + p).sum(axis) - 2 * c2.sum(axis) / (t2 + p2).sum(axis)

    data = [*counts(ours), *counts(theirs)]
    expected = stats.bootstrap(data, difference, paired=True, method="percentile", random_state=0)
    found = compared(ours, theirs)
    assert found.interval == pytest.approx(tuple(expected.confidence_interval), abs=0.005)
    assert (found.score, found.other_score) == pytest.approx((ours.scores().f1, theirs.scores().f1))


def test_equal_systems_seldom_differ_and_unequal_ones_do():
    rng, tokens = np.random.default_rng(1), LabelScheme()
    pairs = [systems(rng, 80, 0.1, 0.1, tokens) for _ in range(30)]
    assert sum(compared(*pair).is_significant for pair in pairs) <= 4
    assert compared(*systems(rng, 80, 0.1, 0.2, tokens)).is_significant
    assert not compared(*systems(rng, 4, 0, 0.9, tokens)).is_significant  # too few sentences


def test_eval_against(tmp_path):
    good = save(tmp_path, "a B-X B-X\nb O O\n\n" * 20, "good")
    bad = save(tmp_path, "a B-X B-X\nb O O\n\na B-X O\nb O O\n\n" * 10, "bad")
    assert (
        f"{good} is better by more than chance"
        in run("eval", bad, "--against", good).stdout.decode()
    )
    same = json.loads(run("eval", "--json", good, "--against", good).stdout)["against"]
    assert (same["interval"], same["p_value"], same["significant"]) == ([0, 0], 1, False)
    for text, said in (
        ("a B-X O\nb O O\n", b"2 tokens in 1"),
        ("a O O\nb B-X O\n\n" * 20, b"true labels"),
    ):
        assert said in run("eval", good, "--against", save(tmp_path, text), status=1).stderr


def test_least_sure_ranks_by_uncertainty_where_all_words_are_familiar(tmp_path):
    model = crftool.learn([[["bias", "a"]], [["bias", "b"]]] * 9, [["A"], ["B"]] * 9)
    pool = "A\tbias\ta\n\n" * 3 + "A\tbias\ta\tb\n\n" * 3 + "A\tbias\tc\n\n"
    rows = chosen(model, tmp_path, pool, 5, "jsonl").splitlines()
    uncertain = [json.loads(row)["probability"] < 0.6 for row in rows]
    assert uncertain == [
        True,
        True,
        False,
        True,
        True,
    ]  # the copies of the uncertain ones come last
