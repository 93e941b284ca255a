"""Each study of `tune` gives what `learn`, `tag` and `eval` give on the same folds."""

import json
import re
from pathlib import Path
from xml.etree import ElementTree

import pytest
from shell import ROOT
from shell import crftool as run

import crftool
from crftool.features import expansion
from crftool.features.line_groups import groups_of
from crftool.features.template_files import read_template, template_from_text
from crftool.reading.loader import read_corpus
from crftool.training.folds import deal_folds
from experiments.common import read_sentences

pytestmark = pytest.mark.filterwarnings("ignore::crftool.DataWarning")
TRAIN, DEV = (ROOT / f"data/entities/{name}.txt" for name in ("train", "dev"))
SENTENCES = read_sentences(TRAIN)
LINES = {
    "Uword": "Uword:%x[-1..1,0]\n",
    "Ushape": "Ushape:%shape[0,0]\nUshape:%shape[0,0]%shape[1,0]\n",
    "Uend": "Uend:%suffix[0,0,2]\n",
    "B": "B\n",
}
EXACT = "-e1e-8", "--folds=3"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("whole").write_text("".join(LINES.values()))
    Path("words").write_text(LINES["Uword"] + "B\n")


def results(*arguments, **how):
    return json.loads(run("tune", "--json", *arguments, **how).stdout)["results"]


def scored(*arguments, **how):
    return json.loads(run("eval", "--json", *arguments, **how).stdout)


def by_hand(template, decode=None, **options):
    """The F1 of each of three folds, and the labels of each sentence."""
    scores, labels = [], {}
    for fold in deal_folds(read_corpus([str(TRAIN)]), 3):
        held = [SENTENCES[at] for at in fold]
        train = [rows for at, rows in enumerate(SENTENCES) if at not in fold]
        found = crftool.learn(template, train, eta=1e-8, **options).tag_many(held, decode=decode)
        scores.append(crftool.evaluate([[row[1] for row in rows] for rows in held], found).f1)
        labels |= zip(fold.tolist(), found, strict=True)
    return scores, [labels[at] for at in range(len(SENTENCES))]


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("-c4", {"cost": 4}),
        ("-c4 -f3", {"cost": 4, "freq": 3}),
        ("-c4 --order=2 --sparse", {"cost": 4, "order": 2, "sparse": True}),
        ("-c4 --decode=filter", {"cost": 4, "decode": "filter"}),
        ("-c4 --threshold=0.2", {"cost": 4, "threshold": 0.2}),
        ("-c1 --family=memm --loss=marginal", {"family": "memm", "loss": "marginal"}),
    ],
)
def test_a_fold_knows_nothing_of_what_is_held_out(flags, options):
    [found] = results(*flags.split(), *EXACT, "--predictions", "out", "whole", TRAIN)
    scores, labels = by_hand("whole", **options)
    assert found["folds"] == pytest.approx(scores)
    assert read_sentences(Path("out")) == [
        [[*row, label] for row, label in zip(rows, own, strict=True)]
        for rows, own in zip(SENTENCES, labels, strict=True)
    ]
    assert scored("out")["f1"] == pytest.approx(found["score"])


def test_rare_attributes_of_a_bundled_template_are_counted_in_each_fold():
    [found] = results("-c4", "-f2", "--dense", *EXACT, "ner", TRAIN)
    assert found["folds"] == pytest.approx(by_hand("ner", cost=4, freq=2, dense=True)[0])


def documents():
    parts = TRAIN.read_text().strip().split("\n\n")
    marked = ("-DOCSTART- O\n\n" * (at % 6 == 0) + f"{one}\n\n" for at, one in enumerate(parts))
    Path("documents").write_text("".join(marked))
    return "documents"


@pytest.mark.parametrize("unit", ["sentence", "document"])
def test_a_comparison_is_that_of_eval_on_each_templates_predictions(unit):
    data = documents() if unit == "document" else TRAIN
    first, *others = results("--against", "words", "--against", "pos", "ner", data)
    run("tune", "-c1", "--predictions", "ner.out", "ner", data)
    assert first["against"] is None and first["score"] == pytest.approx(scored("ner.out")["f1"])
    for one in others:
        run("tune", "-c1", "--predictions", "out", one["template"], data)
        assert one["against"] == scored("out", "--against", "ner.out")["against"]
        assert one["against"]["unit"] == unit
    assert others[0]["against"]["significant"]


def test_the_table_of_a_comparison():
    text = run("tune", "-c1,8", "--against", "whole", "words", TRAIN).stdout.decode()
    head, *rows, note, best = text.splitlines()
    assert re.split("  +", head) == [
        "template",
        "cost",
        "F1",
        "std dev",
        "difference",
        "95% interval",
    ]
    cells = [row.split() for row in rows]
    assert [row[:2] for row in cells] == [[t, c] for t in ("words", "whole") for c in "18"]
    for base, other in zip(cells, cells[2:], strict=False):
        assert float(other[4]) == pytest.approx(float(other[2]) - float(base[2]), abs=0.011)
        assert float(other[5]) < float(other[4]) < float(other[7]) and other[8] == "*"
    assert "bootstrap of sentences" in note and best == "best: -c 8 whole"


def test_each_template_keeps_its_own_penalties():
    found = results("--against", "fields", "pos", DEV)
    assert [(one["cost"], one["l1"]) for one in found] == [(1, 0), (32, 0.002)]


def test_leaving_out_a_name_is_training_without_its_lines():
    found = results("--ablate", "-c4", *EXACT, "whole", TRAIN)
    assert {one["without"] for one in found} == {None, *LINES}
    for one in found:
        lines = "".join(text for name, text in LINES.items() if name != one["without"])
        assert one["folds"] == pytest.approx(by_hand(lines, cost=4)[0])
    differences = [one["against"]["difference"] for one in found[1:]]
    assert differences == sorted(differences) and differences[0] < 0


def test_vectors_and_lists_can_be_left_out():
    names = {row[0]: row[1] != "O" for rows in SENTENCES for row in rows}
    Path("vectors").write_text("".join(f"{word} {int(x)} 1\n" for word, x in names.items()))
    found = results("--ablate", *EXACT, "--vectors", "vectors", "words", TRAIN)
    [plain] = results("-c1", *EXACT, "words", TRAIN)
    assert "vector" in found[1]["without"] and found[1]["score"] == pytest.approx(plain["score"])


def test_the_names_of_lines():
    wapiti = template_from_text(
        b"u:word=%x[0,0]\n*:pair =%x[-1,0]\nu:word=%x[1,0]\nb\n", dialect="wapiti"
    )
    assert groups_of(wapiti) == ["u:word", "*:pair", "b"]
    plain = template_from_text(b"U00:%x[0,0]\nU01%x[1,0]\nU:%x[2,0]\nB\nB1:%x[0,0]\n")
    assert groups_of(plain.with_start_stop()) == ["U00", "U01", "U", "B", "B1"]
    assert groups_of(read_template("ner")).count("Ulower") == 1


def test_each_size_learns_from_so_many_sentences_and_no_held_out_one(monkeypatch):
    from crftool.training.cross_validation import CrossValidation

    samples, problem = [], CrossValidation.problem

    def noting(data, sentences, *rest):
        samples.append({*data.order[sentences].tolist()})
        return problem(data, sentences, *rest)

    monkeypatch.setattr(CrossValidation, "problem", noting)
    found = results(
        "--sizes", "40,5", "--sizes", "all", "--folds=3", "--against=words", "whole", TRAIN
    )
    assert [one["size"] for one in found] == [5, 40, None] * 2
    assert found[0]["score"] < found[1]["score"] < found[2]["score"]
    assert samples[:9] == samples[9:]
    for at, fold in enumerate(deal_folds(read_corpus([str(TRAIN)]), 3)):
        few, more, rest = samples[3 * at : 3 * at + 3]
        assert few < more < rest == {*range(len(SENTENCES))} - {*fold.tolist()}
        assert (len(few), len(more)) == (5, 40)


@pytest.mark.parametrize("template", ["whole", "ner"])
def test_a_size_scores_the_same_whatever_is_tried_beside_it(template):
    alone, beside = (
        results(x, *EXACT, template, documents()) for x in ("--sizes=9", "--sizes=9,all")
    )
    assert alone[0]["folds"] == beside[0]["folds"]


def test_the_data_are_read_and_expanded_once(monkeypatch):
    expanded, begin = [], expansion.Expansion.__init__

    def noting(self, template, corpus, edges=False):
        expanded.extend([template.name] * (not edges))
        begin(self, template, corpus, edges)

    monkeypatch.setattr(expansion.Expansion, "__init__", noting)
    piped = results("-c1,4", "--against=words", "pos", "-", stdin=TRAIN.read_bytes())
    results("--ablate", "whole", TRAIN)
    assert expanded == ["pos", "words", "whole"]
    assert piped == results("-c1,4", "--against=words", "pos", TRAIN)


@pytest.mark.parametrize("flags", ["-a ap", "--family hmm"])
def test_a_method_with_no_cost_can_be_studied(flags):
    few, many = results("--sizes=9,all", *flags.split(), "whole", TRAIN)
    assert 0 < few["score"] < many["score"]


def test_predictions_are_of_the_best_cost_and_can_be_piped():
    done = run("tune", "-c0.01,16", "--dev", DEV, "--predictions", "-", "whole", TRAIN)
    best = max(one["score"] for one in results("-c0.01,16", "--dev", DEV, "whole", TRAIN))
    found = scored(stdin=done.stdout)
    assert (found["f1"], found["sentences"]) == (pytest.approx(best), len(read_sentences(DEV)))
    assert b"best: -c 16" in done.stderr


@pytest.mark.parametrize(
    ("data", "flags", "columns"),
    [
        ("entities/train.jsonl", [], []),
        ("treebank/train.conllu", [], []),
        ("treebank/train.conllu", ["--label-column=upos,feats"], ["--label-column=7,8"]),
    ],
)
def test_eval_reads_the_predictions_for_any_format(data, flags, columns):
    [found] = results("-c1", "--predictions=out", *flags, "pos", ROOT / "data" / data)
    done = run("eval", "--json", *columns, "out")
    assert json.loads(done.stdout)["f1"] == pytest.approx(found["score"]) and not done.stderr


@pytest.mark.parametrize(
    ("flags", "old", "new"),
    [
        ("--missing=NA", rb"(?m)^(the|in|[A-M]\w+) (O|I-\w+)$", rb"\1 NA"),
        ("--encoding=latin-1", rb"e ", b"\xe9 "),
        ("--label-column=1,2", rb"(?m) (\S+)$", rb" \1 \1"),
    ],
)
def test_tune_names_the_flags_with_which_eval_gives_its_score(flags, old, new):
    Path("data").write_bytes(re.sub(old, new, TRAIN.read_bytes()))
    done = run("tune", "-c4", "--json", "--predictions=out", flags, "whole", "data")
    arguments = re.search(r"run crftool eval (.*)", done.stderr.decode())[1].split()
    assert scored(*arguments)["f1"] == pytest.approx(json.loads(done.stdout)["best"]["score"])
    assert (b"\xe9\t" in Path("out").read_bytes()) == ("latin" in flags)


def test_lines_are_left_out_of_an_hmm_too():
    Path("fewer").write_text("".join(text for name, text in LINES.items() if name != "Ushape"))
    whole, fewer = results("--family=hmm", "--against=fewer", "whole", TRAIN)
    found = {one["without"]: one for one in results("--family=hmm", "--ablate", "whole", TRAIN)}
    assert found["Ushape"]["folds"] == fewer["folds"] != whole["folds"] and whole["cost"] is None


def test_templates_are_compared_as_additions_to_an_old_model():
    run("learn", "-q", "words", DEV, "old")
    flags = "--adapt=old", "--against=whole", "words", TRAIN
    assert b"give that as -c" in run("tune", *flags, status=2).stderr
    first, second = results("-c1", *flags)
    assert (first["template"], second["template"]) == ("words", "whole")
    assert second["score"] > first["score"]


@pytest.mark.parametrize(
    ("flags", "shown"),
    [
        ("-c0.1,1,inf -m5", {"0.1", "1", "inf", "cost (-c)"}),
        ("-c1,4 --l1=0,0.5", {"--l1 0", "--l1 0.5"}),
        ("-c1 --l1=0,0.5", {"0", "0.5", "L1 penalty (--l1)"}),
        ("--sizes=9,all --against=$w$", {"9", "all", "whole", "$w$"}),
        ("--against=$w$", {"$w$"}),
        ("--ablate", {"without Uword", "without B"}),
    ],
)
def test_a_plot_names_what_it_compares(flags, shown):
    Path("$w$").write_text(Path("words").read_text())
    run("tune", "--folds=2", "--plot=out.svg", *flags.split(), "whole", DEV)
    assert shown <= {text.strip() for text in ElementTree.parse("out.svg").getroot().itertext()}


def test_progress_is_shown_without_a_terminal_unless_it_is_unwanted():
    assert b"fitted 10 of 10 models" in run("tune", "-c1,2", "words", DEV).stderr
    assert not run("tune", "-q", "-c1,2", "words", DEV).stderr


@pytest.mark.parametrize(
    ("flags", "status", "said"),
    [
        ("--sizes=10,500", 1, "asks for 500 sentences, but the data have 30"),
        ("--sizes=29", 1, "left when the largest fold is held out"),
        ("--sizes=10,0", 2, "give numbers of sentences"),
        ("--sizes=10%", 2, "give numbers of sentences"),
        ("--folds=31", 1, "too few for 31 folds"),
        ("--ablate --sizes=9", 2, "leave out --sizes"),
        ("--against=whole", 2, "given twice"),
        ("--against=chunking", 1, "needs a part of speech"),
        ("--against=lemmas", 2, "cannot be compared"),
        ("--decode=posterior --threshold=0.3", 2, "cannot be used with --decode"),
        ("--predictions=data", 2, "also an input"),
        ("--predictions=words --against=words", 2, "also an input"),
        ("--predictions=a.png --plot=a.png", 2, "give two names"),
        ("--plot=a.txt", 2, "end it in .png"),
    ],
)
def test_a_study_that_cannot_be_done_is_refused_before_any_fit(flags, status, said):
    Path("data").write_text(DEV.read_text())
    done = run("tune", *flags.split(), "whole", "data", status=status)
    assert said in done.stderr.decode() and b"fitted" not in done.stderr
    assert Path("data").read_text() == DEV.read_text()


def test_a_template_of_one_name_has_nothing_to_leave_out():
    Path("one").write_text("U:%x[0,0]\nU:%x[1,0]\n")
    assert b"two names or more" in run("tune", "--ablate", "one", DEV, status=2).stderr
