"""`crftool learn` and `tune` from a shell: their flags and what they print."""

import io
import itertools
import json
import os
import pty
import random
import re
import subprocess

import pytest
from shell import COMMAND, ENVIRONMENT, crftool, peer

import crftool as api
from crftool.model.storage import load_model
from crftool.reading.loader import read_corpus
from crftool.training.folds import deal_folds

TEMPLATE = "U0:%x[0,0]\nU1:%x[-1,0]\nU2:%x[-1,0]/%x[0,0]\nB\n"


def noisy_text(sentences, seed, labels="ABC"):
    """A word mostly has the label of its number, so a model can overfit the rest."""
    rng = random.Random(seed)

    def row():
        word = rng.randrange(40)
        return f"w{word} {rng.choice(labels) if rng.random() < 0.3 else labels[word % 3]}\n"

    return "".join("".join(row() for _ in range(6)) + "\n" for _ in range(sentences))


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "template").write_text(TEMPLATE)
    (tmp_path / "train").write_text(noisy_text(90, 1))
    (tmp_path / "dev").write_text(noisy_text(40, 2))
    return tmp_path


def objectives(done):
    return [float(value) for value in re.findall(rb"obj=(\S+)", done.stdout)]


def sentences_of(path):
    return [[r.split() for r in s.splitlines()] for s in path.read_text().strip().split("\n\n")]


def test_crfpp_spellings_agree_and_the_lines_have_its_form(folder):
    short = crftool("learn", "-c4", "-f2", "-m", 5, "-e1e-5", "-p1", "template", "train", "a")
    flags = ["--cost=4", "--freq=2", "--maxiter=5", "--eta=1e-5", "--algorithm=Crf-L2"]
    long = crftool("learn", "template", "train", "b", *flags, "--thread=2")
    assert objectives(short) == objectives(long) and len(objectives(long)) == 6
    assert objectives(long)[-1] == pytest.approx(load_model("b").training["objective"], abs=1e-5)
    theirs = peer("crf_learn", "-c4", "-f2", "-m5", "template", "train", "c")
    for pattern in (rb"Number of features: +\d+\n", rb"Number of sentences: \d+\n", rb"C: +\S+"):
        assert re.search(pattern, theirs)[0] in short.stdout
    assert crftool("learn", "-v").stdout == crftool("--version").stdout


@pytest.mark.parametrize("algorithm", ["CRF", "MIRA"])
def test_iteration_lines_have_the_fields_of_crfpp(folder, algorithm):
    arguments = ("-a", algorithm, "-H", 20, "-m", 2, "template", "train")
    outputs = crftool("learn", *arguments, "a").stdout, peer("crf_learn", *arguments, "b")
    ours, theirs = (re.sub(rb"\d+", b"0", re.search(rb"iter=1 .*", out)[0]) for out in outputs)
    assert ours == theirs


def test_text_model_and_conversion(folder):
    assert crftool("learn", "-q", "--textmodel", "template", "train", "a").stdout == b""
    crftool("learn", "-C", "a.txt", "b")
    peer("crf_learn", "-C", "a.txt", "c")
    expected = crftool("tag", "-m", "a", "dev").stdout
    assert crftool("tag", "-m", "b", "dev").stdout == peer("crf_test", "-m", "c", "dev") == expected
    assert b"trains nothing" in crftool("learn", "-C", "--sparse", "a.txt", "b", status=2).stderr
    refused = crftool("learn", "-t", "--order", 2, "template", "train", "d", status=2)
    assert b"leave out -t" in refused.stderr and not objectives(refused)


def test_dev_stops_early_and_keeps_the_best(folder):
    flags = ["-c", "inf", "--dev", "dev", "--patience", 3, "--log", "log", "--plot", "curve.svg"]
    done = crftool("learn", *flags, "template", "train", "model")
    log = [json.loads(line) for line in (folder / "log").read_text().splitlines()]
    assert [line["iteration"] for line in log] == list(range(len(log)))
    assert sorted(line["seconds"] for line in log) == [line["seconds"] for line in log]
    best = max(log, key=lambda line: line["dev"])
    assert len(log) == best["iteration"] + 4 and log[-1]["dev"] < best["dev"]
    dev = sentences_of(folder / "dev")
    truth = [[row[1] for row in rows] for rows in dev]
    assert api.evaluate(truth, api.load("model").tag_many(dev)).accuracy == best["dev"]
    again = crftool("learn", "-c", "inf", "-m0", "--init", "model", "template", "train", "again")
    assert objectives(done)[-1] == pytest.approx(objectives(again)[0], rel=1e-6)
    assert "saved model" in (folder / "curve.svg").read_text()
    assert b"--dev" in crftool("learn", "--patience", 3, "template", "train", "x", status=2).stderr


@pytest.mark.parametrize("flags", [[], ["--l1", 0.1], ["--order", 2], ["--family", "hrf"]])
def test_init_resumes_at_the_same_objective(folder, flags):
    first = crftool("learn", "-m4", *flags, "template", "train", "a")
    second = objectives(crftool("learn", *flags, "--init", "a", "template", "train", "b"))
    assert second[0] == pytest.approx(objectives(first)[-1], rel=1e-5) and second[-1] < second[0]


def test_init_from_crfpp_and_from_a_file_named_memm(folder):
    theirs = re.findall(rb"obj=(\S+)", peer("crf_learn", "template", "train", "memm"))
    ours = crftool("learn", "--init", "memm", "template", "train", "a")
    assert objectives(ours)[0] == pytest.approx(float(theirs[-1]), rel=1e-3)
    os.remove("memm")
    crftool("learn", "--init", "memm", "--log", "log", "template", "train", "b")
    log = [json.loads(line) for line in (folder / "log").read_text().splitlines()]
    starts = [line for line in log if line["iteration"] == 0]
    assert [line["family"] for line in starts] == ["memm", "crf"]
    assert starts[1]["objective"] < 0.8 * starts[0]["objective"]


def test_init_with_new_features_and_labels(folder):
    (folder / "more").write_text(noisy_text(10, 3, ["0", "B", "C"]).replace("w1", "new"))
    old = api.learn("template", "train")
    start = api.learn("template", ["train", "more"], init=old, maxiter=0)
    assert start.labels == ("0", "A", "B", "C")
    rows = sentences_of(folder / "train")[0][:3]
    expected = {tuple(labels): p for labels, p in old.nbest(rows, 27)}
    found = {tuple(labels): p for labels, p in start.nbest(rows, 64) if "0" not in labels}
    assert {key: p / sum(found.values()) for key, p in found.items()} == pytest.approx(
        expected, abs=1e-5
    )
    with pytest.raises(api.DataError, match="none of the features"):
        api.learn("Uother:%x[0,0]\nB\n", "train", init=old)
    with pytest.raises(api.UsageError, match="states"):
        api.learn("template", "train", init=api.learn("template", "train", order=2, maxiter=1))


def test_restarts_keep_the_lowest_objective(folder):
    flags = ["--family", "hrf", "--restarts", 4, "-m", 3]
    found = objectives(crftool("learn", *flags, "template", "train", "model"))
    ends = found[3:16:4]
    assert len(set(ends)) == 4 and found[-1] == min(ends)
    assert load_model("model").training["objective"] == pytest.approx(min(ends), abs=1e-5)


def test_label_column(folder):
    swapped = re.sub(r"(\S+) (\S+)", r"\1 \2 x", (folder / "train").read_text())
    (folder / "wide").write_text(swapped)
    moved = crftool("learn", "--label-column", 1, "--dev", "wide", "template", "wide", "a")
    assert moved.stdout.split(b"Done")[0] in (
        crftool("learn", "--dev", "train", "template", "train", "b").stdout
    )


def test_a_terminal_gets_a_bar_and_a_summary(folder):
    ours, theirs = pty.openpty()
    command = [*COMMAND, "learn", "template", "train", "model"]
    with subprocess.Popen(command, stdout=theirs, stderr=theirs, env=ENVIRONMENT) as process:
        os.close(theirs)
        shown = b""
        with pytest.raises(OSError):  # how a terminal reports its end
            while True:
                shown += os.read(ours, 4096) or os.read(-1, 1)
    os.close(ours)
    assert process.returncode == 0
    assert b"%|" in shown and b"90 sentences, 540 tokens" in shown and b"iter=" not in shown


@pytest.mark.parametrize("template", [TEMPLATE, "U:%x[0,0]\nB:%x[0,0]\n"])
def test_tune_scores_as_separate_training_runs_do(folder, template):
    (folder / "template").write_text(template)
    done = crftool("tune", "-c", "8,0.02", "-c1", "--folds", 3, "-e", 1e-8, "template", "train")
    *table, best = [line.split() for line in done.stdout.decode().splitlines()]
    sentences, expected = sentences_of(folder / "train"), {}
    for cost in ("0.02", "1", "8"):
        truth, found = [], []
        for fold in deal_folds(read_corpus(["train"]), 3):
            held = [sentences[at] for at in fold]
            train = [rows for at, rows in enumerate(sentences) if at not in fold]
            truth += [[row[1] for row in rows] for rows in held]
            found += api.learn("template", train, cost=float(cost), eta=1e-8).tag_many(held)
        expected[cost] = 100 * api.evaluate(truth, found).accuracy
    assert {row[0]: float(row[1]) for row in table[1:]} == pytest.approx(expected, abs=0.01)
    assert best == ["best:", "-c", max(expected, key=expected.get)]


def test_tune_searches_l1_too(folder):
    flags = "-c", "0.05,4", "--l1", "0,1", "--l1", 30, "--dev", "dev", "-e", 1e-8
    head, *table, best = crftool("tune", *flags, "template", "train").stdout.decode().splitlines()
    held, expected = sentences_of(folder / "dev"), {}
    for cost, l1 in itertools.product(("0.05", "4"), ("0", "1", "30")):
        model = api.learn("template", "train", cost=float(cost), l1=float(l1), eta=1e-8)
        truth = [[row[1] for row in rows] for rows in held]
        expected[cost, l1] = 100 * api.evaluate(truth, model.tag_many(held)).accuracy
    found = {(cost, l1): float(score) for cost, l1, score, *_ in map(str.split, table)}
    assert found == pytest.approx(expected, abs=0.01) and len({*found.values()}) > 2
    assert head.split()[:2] == ["cost", "l1"]
    assert found[tuple(best.split()[2::2])] == max(found.values())
    for flags in (["--l1", "0,-1"], ["--l1", "0,1", "-a", "pa"], ["-a", "ap"]):
        crftool("tune", *flags, "template", "train", status=2)


@pytest.mark.parametrize("algorithm", ["ap", "pa", "arow"])
def test_online_learners_make_a_hundred_passes_in_a_seeded_order(folder, algorithm):
    def passes(**options):
        log = io.StringIO()
        api.learn("template", "train", algorithm=algorithm, log=log, **options)
        return [json.loads(line)["objective"] for line in log.getvalue().splitlines()[1:]]

    assert len(usual := passes()) == 100
    assert passes(maxiter=101)[:-1] == usual != passes(seed=1)


def test_tune_on_dev_and_its_refusals(folder):
    assert b"best: -c" in crftool("tune", "--dev", "dev", "template", "train").stdout
    for flags in (["-c", "1;2"], ["-c", "0"], ["--folds", 1], ["--folds", 2, "--dev", "dev"]):
        crftool("tune", *flags, "template", "train", status=2)
    assert b"too few" in crftool("tune", "--folds", 91, "template", "train", status=1).stderr


@pytest.mark.parametrize(
    ("typed", "expected"),
    [
        ("le", "learn"),
        ("learn --pat", "--patience"),
        ("learn -a mi", "mira"),
        ("learn chu", "chunking"),
        ("tag --decode po", "posterior"),
    ],
)
def test_completion_in_bash(folder, typed, expected):
    launcher = folder / "crftool"
    launcher.write_text(f'#!/bin/sh\nexec {subprocess.list2cmdline(COMMAND)} "$@"\n')
    launcher.chmod(0o755)
    script = f"""eval "$(_CRFTOOL_COMPLETE=bash_source crftool)"
        COMP_WORDS=(crftool {typed}); COMP_CWORD={len(typed.split())}
        _crftool_completion crftool; echo "${{COMPREPLY[@]}}" """
    env = ENVIRONMENT | {"PATH": f"{folder}:{os.environ['PATH']}"}
    done = subprocess.run(["bash", "-c", script], env=env, capture_output=True, text=True)
    assert done.stdout.split() == [expected]


def test_a_marginal_memm_starts_from_the_joint_one(folder):
    flags = {"family": "memm", "loss": "marginal"}
    joint = api.learn("template", "train", family="memm")
    implied, explicit = (api.learn("template", "train", init=i, **flags) for i in (None, joint))
    rows = sentences_of(folder / "dev")[0]
    assert implied.marginals(rows)[2] == pytest.approx(explicit.marginals(rows)[2], abs=1e-5)
