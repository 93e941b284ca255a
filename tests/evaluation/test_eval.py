"""`crftool eval`, against the conlleval package and against counts made by hand."""

import json
import random
import re

import conlleval
import pytest
from shell import ROOT, crftool
from texts import spans

from crftool.corpus.fit_scheme import fit_scheme
from crftool.errors import DataError
from crftool.evaluation.plots import new_figure, save_figure
from crftool.evaluation.report import report
from crftool.evaluation.scores import evaluate, numbered

SCHEMES = {"IOB1": "IIII", "IOB2": "BIIB", "BIOES": "BIES", "BILOU": "BILU", "BMES": "BMES"}
TAGS = b"a DT DT\nfly NN VB\nflies VB VB\n\nthe DT DT\nfly NN NN\n"
CONLLU = "# sent_id = 1\n1-2\tgonna" + "\t_" * 8 + "\n"
CONLLU += "1\tgon\tgo\t{}\t{}\t_\t0\troot\t_\t_\n2\tna\tto\tPART\tTO\t_\t1\tmark\t_\t_\n\n"


def random_sentences(scheme, types, rng):
    first, middle, last, alone = SCHEMES[scheme]
    sentences = []
    for _ in range(40):
        labels = []
        for _ in range(rng.randint(1, 6)):
            kind, length = rng.choice(types), rng.randrange(4)
            prefixes = [first, *middle * (length - 2), last] if length > 1 else [alone] * length
            if scheme == "IOB1" and length and labels and labels[-1][1:] == kind:
                prefixes[0] = "B"
            labels += [prefix + kind for prefix in prefixes] or ["O"]
        sentences.append(labels)
    return sentences


def with_errors(truth, rng):
    """Ill-formed runs too."""
    known = sorted({label for labels in truth for label in labels})
    return [[rng.choice(known) if rng.random() < 0.25 else x for x in labels] for labels in truth]


def lines_of(truth, predicted):
    pairs = zip(truth, predicted, strict=True)
    return [line for p in pairs for line in (*map("w {} {}".format, *p), "")]


def reference(lines):
    """The package knows only BIOES's prefixes, and gives 100% where conlleval.pl gives 0."""
    for ours, theirs in ((" L", " E"), (" U", " S"), (" M", " I")):
        lines = [line.replace(ours, theirs) for line in lines]
    found = conlleval.evaluate(lines)
    for scores in (found["overall"]["chunks"], *found["slots"]["chunks"].values()):
        if not scores["stats"]["pred"]:
            scores["evals"]["prec"] = 0
    return conlleval.report(found)


def above_last_line(done):
    report, last = done.stdout.decode().rstrip("\n").rsplit("\n", 1)
    assert last.startswith("sentences wholly right: ")
    return report + "\n"


@pytest.mark.parametrize("types", [["-NP", "-VP", "-A-B"], [""]], ids=["typed", "untyped"])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_report_is_conllevals(scheme, types):
    for seed in range(20):
        rng = random.Random(seed)
        truth = random_sentences(scheme, types, rng)
        predicted = with_errors(truth, rng)
        lines = lines_of(truth, predicted)
        assert report(evaluate(truth, predicted)) == reference(lines).splitlines()
    assert above_last_line(crftool("eval", stdin="\n".join(lines).encode())) == reference(lines)


@pytest.mark.parametrize(
    "text", ["a B-X O\nb O B-Y\n", "a O O\n", "a I-X I-X\n-X- O O\nb I-X I-X\nc I-X B-X\n"]
)
def test_conllevals_corners(text):
    assert above_last_line(crftool("eval", stdin=text.encode())) == reference(text.splitlines())


def test_the_demo_scores_as_conlleval_does(tmp_path):
    crftool("learn", "chunking", ROOT / "data/train.txt", tmp_path / "m")
    tagged = crftool("tag", "-m", tmp_path / "m", ROOT / "data/test.txt").stdout
    expected = conlleval.evaluate(tagged.decode().splitlines())
    assert above_last_line(crftool("eval", stdin=tagged)) == conlleval.report(expected)
    scores = json.loads(crftool("eval", "--json", stdin=tagged).stdout)
    rates = expected["overall"]["chunks"]["evals"]
    assert [scores[k] for k in ("precision", "recall", "f1")] == [
        rates[k] for k in ("prec", "rec", "f1")
    ]
    assert scores["f1"] > 0.9
    for flags in (["-v1"], ["-v2"], ["-n2"]):
        verbose = crftool("tag", *flags, "-m", tmp_path / "m", ROOT / "data/test.txt").stdout
        assert b"tag again without" in crftool("eval", stdin=verbose, status=1).stderr


def test_the_sample_is_large_varied_and_well_formed():
    text = "".join((ROOT / "data" / name).read_text() for name in ("train.txt", "test.txt"))
    sentences = text.strip().split("\n\n")
    assert len(set(sentences)) == len(sentences) >= 300
    for sentence in sentences:
        labels = [line.split()[2] for line in sentence.splitlines()]
        assert all(labels[start].startswith("B-") for start, _, _ in spans(labels))


@pytest.mark.parametrize("scheme", ["IOB1", "IOB2", "BIOES", "BILOU"])
def test_schemes_are_told_apart(scheme):
    sentences = random_sentences(scheme, ["-X", "-Y"], random.Random(0))
    assert fit_scheme(*numbered(sentences)).name == scheme
    assert not fit_scheme(*numbered([["S", "M", "L"]])).marks_spans


def test_labels_that_are_not_chunks(tmp_path):
    (tmp_path / "train").write_text("a DT\nflies VB\n")
    flags = ["--train", tmp_path / "train", "--confusion"]
    rows = [
        line.split() for line in crftool("eval", *flags, stdin=TAGS).stdout.decode().split("\n")
    ]
    assert rows[1][:2] == ["accuracy:", "80.00%;"]
    assert ["NN", "100.00%", "50.00%", "66.67", "2", "1"] in rows
    assert [
        "unseen",
        "words:",
        "3",
        "tokens",
        "(60.00%);",
        "error",
        "on",
        "them:",
        "33.33%",
    ] in rows
    assert ["NN", ".", "1", "1"] in rows
    scores = json.loads(crftool("eval", "--json", *flags, stdin=TAGS).stdout)
    assert (scores["unit"], scores["accuracy"]) == ("token", 0.8)
    assert scores["unseen"] == {"tokens": 3, "errors": 1, "error": 1 / 3}
    assert scores["confusion"]["NN"] == {"NN": 1, "VB": 1}


def test_many_labels_list_the_commonest_errors():
    text = "".join(f"w T{i} T{i}\n" for i in range(30)) + "w T1 T2\n" * 3 + "w T5 T4\n"
    lines = crftool("eval", "--confusion", stdin=text.encode()).stdout.splitlines()
    assert [line.split() for line in lines[-2:]] == [[b"T1", b"T2", b"3"], [b"T5", b"T4", b"1"]]


@pytest.mark.parametrize(
    ("tagged", "truth", "flags"),
    [
        ("a X p X\nb Y q X\n", None, ["--label-column", 1]),
        ("a X\nb X\n", "a p X\nb q Y\n", []),
        ("X\nX\n", "a X p\nb Y q\n", ["--label-column", 1]),
        ("-DOCSTART- O O\n\na X X\nb Y X\n", None, []),
        ("word;true;found\r\na b;X;X\r\nb;Y;X\r\n", None, ["--delimiter", ";", "--skip-header"]),
        (CONLLU.format("NOUN", "VB"), CONLLU.format("VERB", "VB"), []),
        (CONLLU.format("VERB", "NN"), CONLLU.format("VERB", "VB"), ["--label-column", "xpos"]),
        ("O\n\nX\n\nO\n\nO\n", "-DOCSTART- O\n\na X\n\n-DOCSTART- O\n\nb Y\n", []),
        ("O\n\nO\nX\n\nO\n", "a Y\n\n-DOCSTART- O\nb X\n\n-DOCSTART- O\n", []),
        ("X\n\nO\n", "-DOCSTART- O\n\na X\n\n-DOCSTART- O\n\nb Y\n", []),
        ("VERB\nADP\n", CONLLU.format("VERB", "VB"), []),
    ],
)
def test_finding_the_labels(tagged, truth, flags, tmp_path):
    if truth:
        (tmp_path / "truth").write_text(truth)
        flags = [*flags, "--truth", tmp_path / "truth"]
    scores = json.loads(crftool("eval", "--json", *flags, stdin=tagged.encode()).stdout)
    assert (scores["tokens"], scores["accuracy"]) == (2, 0.5)


def test_a_conllu_column_that_was_not_tagged_is_not_scored_unasked(tmp_path):
    (tmp_path / "truth").write_text(CONLLU.format("VERB", "VB"))
    flags, tagged = ["eval", "--truth", tmp_path / "truth"], CONLLU.format("VERB", "NN").encode()
    assert b"--label-column xpos" in crftool(*flags, stdin=tagged, status=2).stderr
    assert b"100.00%" in crftool(*flags, "--label-column", "upos", stdin=tagged).stdout


@pytest.mark.parametrize(
    ("tagged", "flags", "status", "message"),
    [
        ("X\nY\n", [], 1, "<stdin>:1: there is one column"),
        ("a X\nc Y\n", ["--truth", "t"], 1, "<stdin>:2: the token is 'c', but t:2 has 'b'"),
        ("a X\n\nb Y\n", ["--truth", "t"], 1, "<stdin>:3: a sentence starts either here or at t:2"),
        ("a X\n", ["--truth", "t"], 1, "t:2: <stdin> ends before this"),
        ("word B-NP\n" * 60, [], 1, "no label in common"),
        ("# 0 0.500000\na X X\n", [], 1, "without those flags"),
        ("a X X/0.912345\n", [], 1, "without those flags"),
        ("a B-X B-X\nb I-X PAD\nc O O\n", [], 0, "'PAD' marks no chunk"),
        ('"a" "B-X" "B-X"\n', [], 0, "in quotation marks; remove them"),
        (CONLLU.format("VERB", "VB"), [], 2, "--truth FILE"),
        ("a X X\n", ["--label-column", 2], 2, "holds the predictions"),
        ("a X X\n", ["--truth", "-"], 2, "only once"),
        ("a X X\n", ["--plot", "t"], 2, ".png"),
    ],
)
def test_mistakes_are_explained(tagged, flags, status, message, tmp_path):
    (tmp_path / "t").write_text("a X\nb Y\n")
    done = crftool("eval", *flags, stdin=tagged.encode(), status=status, cwd=tmp_path)
    assert message in done.stderr.decode()


def test_logarithmic_axes_keep_their_powers_of_ten(tmp_path):
    figure = new_figure()
    axes = figure.subplots(2, sharex=True)[0]
    axes.plot([1, 10**6])
    axes.set(yscale="log", title="$x$")
    save_figure(figure, str(tmp_path / "p.svg"))
    drawn = re.sub(r"<!--.*?-->", "", (tmp_path / "p.svg").read_text())
    assert "mathdefault" not in drawn and ">$x$</text>" in drawn


def test_labels_stay_text(tmp_path):
    text = b"a $\\nosuch$ $\\nosuch$\nb \x1b[31m $x$\n"
    done = crftool("eval", "--confusion", "--plot", tmp_path / "p.svg", stdin=text)
    assert b"\x1b" not in done.stdout and b"\\x1b[31m" in done.stdout
    assert ">$x$</text>" in (tmp_path / "p.svg").read_text()


@pytest.mark.parametrize(
    ("truth", "predicted"),
    [
        (["B", "O"], ["B", "O"]),
        ([["O"]], []),
        ([["O"]], [["O", "O"]]),
        ([], []),
        ([[["a"]]], [["O"]]),
    ],
)
def test_evaluate_refuses_what_does_not_pair_up(truth, predicted):
    with pytest.raises(DataError):
        evaluate(truth, predicted)
