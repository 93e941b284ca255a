"""`eval --errors`, `--strict`, and `--against` on documents."""

import json
import random
import re

import numpy as np
import pytest
from scipy import stats
from seqeval import scheme as seqeval
from shell import crftool as run
from texts import save, spans

import crftool

SCHEMES = {
    "iob1": (seqeval.IOB1, "BI"),
    "iob2": (seqeval.IOB2, "BI"),
    "bioes": (seqeval.IOBES, "BIES"),
    "bilou": (seqeval.BILOU, "BILU"),
    None: (seqeval.IOE2, "IE"),
}
TAGGED = """\
Ada B-PER B-PER
Voss I-PER O
met O O
Bo B-PER O

Oslo B-LOC B-ORG
won O B-ORG

Bank B-ORG B-ORG
of I-ORG O
Japan I-ORG B-LOC

in O O
Oslo B-LOC B-ORG
"""


def scored(*arguments, **how):
    return json.loads(run("eval", "--json", *arguments, **how).stdout)


def any_labels(rng, letters, lengths):
    labels = ["O", "O", *(f"{letter}-{kind}" for letter in letters for kind in "XY")]
    return [rng.choices(labels, k=length) for length in lengths]


@pytest.mark.parametrize("name", SCHEMES)
def test_strict_finds_the_chunks_that_seqeval_does(name):
    (rules, letters), rng = SCHEMES[name], random.Random(name or "")
    for _ in range(30):
        lengths = [rng.randint(1, 7) for _ in range(60)]
        truth, noise = any_labels(rng, letters, lengths), any_labels(rng, letters, lengths)
        pairs = zip(truth, noise, strict=True)
        guess = [[rng.choice([a, a, b]) for a, b in zip(*two, strict=True)] for two in pairs]
        true, found = (
            {one.to_tuple() for some in seqeval.Entities(side, rules).entities for one in some}
            for side in (truth, guess)
        )
        types = crftool.evaluate(truth, guess, scheme=name, strict=True).types
        for kind in "XY":
            counts = [sum(one[1] == kind for one in some) for some in (true, found, true & found)]
            assert list(types[kind]) == counts


def test_a_chunk_that_is_never_closed():
    text = b"Ada B-PER B-PER\nVoss E-PER I-PER\nBo S-PER S-PER\n"
    strict = scored("--scheme", "bioes", "--strict", "--errors", 1, stdin=text)
    assert (strict["precision"], strict["recall"], strict["errors"]["missed"]) == (1, 0.5, 1)
    assert scored("--scheme", "bioes", stdin=text)["f1"] == 1


def test_strict_keeps_to_the_given_scheme_whatever_letters_the_truth_has():
    assert scored("--strict", "--scheme", "bioes", stdin=b"a B-X B-X\nb I-X E-X\n")["true"] == 0


def test_labels_are_not_shown_as_words():
    [one] = scored("--errors", 0, stdin=b"O O\nB-X O\n")["errors"]["commonest"]
    assert one["context"] == "_ [_]"


def test_strict_holds_for_both_files_of_a_comparison(tmp_path):
    good, loose = (save(tmp_path, f"a B-X {x}-X\nb O O\n\n" * 9, x) for x in "BI")
    assert scored(good, "--against", loose)["against"]["difference"] == 0
    assert scored("--strict", good, "--against", loose)["against"]["difference"] == 1


def test_strict_is_refused_for_tokens():
    assert b"for chunks" in run("eval", "--strict", stdin=b"a DT DT\nb NN VB\n", status=2).stderr


def test_errors_by_kind_with_the_commonest_first(tmp_path):
    path = save(tmp_path, TAGGED, "a:b")
    report = scored("--errors", 0, path)["errors"]
    listed = [
        (one["count"], one["line"], one["kind"], one["true"], one["predicted"], one["context"])
        for one in report.pop("commonest")
        if one["file"] == str(path)
    ]
    assert report == {"missed": 1, "spurious": 1, "wrong_type": 2, "wrong_extent": 2}
    assert listed == [
        (2, 6, "wrong type", "LOC", "ORG", "[Oslo] won"),
        (1, 1, "wrong extent", "PER", "PER", "[Ada Voss] met Bo"),
        (1, 4, "missed", "PER", None, "Ada Voss met [Bo]"),
        (1, 7, "spurious", None, "ORG", "Oslo [won]"),
        (1, 9, "wrong extent", "ORG", "ORG LOC", "[Bank of Japan]"),
    ]
    counts, _, first, second = run("eval", "--errors", 2, path).stdout.decode().splitlines()[-4:]
    assert counts == "errors: missed: 1; spurious: 1; wrong type: 2; wrong extent: 2"
    assert re.split("  +", first.strip()) == ["2", f"{path}:6", *listed[0][2:]]
    assert second.endswith("[Ada Voss] met Bo, found as [Ada]")


def test_the_kinds_account_for_every_chunk():
    rng = random.Random(0)
    lengths = [rng.randint(1, 9) for _ in range(300)]
    pairs = list(zip(*(any_labels(rng, "BI", lengths) for _ in range(2)), strict=True))
    text = "\n".join("".join(f"w {a} {b}\n" for a, b in zip(*two, strict=True)) for two in pairs)
    expected = dict.fromkeys(["missed", "spurious", "wrong_type", "wrong_extent"], 0)
    for truth, guess in pairs:
        true, found = spans(truth), spans(guess)
        for begin, end, _ in {*true} - {*found}:
            kind = "wrong_extent" if {*guess[begin:end]} != {"O"} else "missed"
            expected["wrong_type" if (begin, end) in [one[:2] for one in found] else kind] += 1
        expected["spurious"] += sum({*truth[begin:end]} == {"O"} for begin, end, _ in found)
    report = scored("--scheme", "iob2", "--errors", 0, stdin=text.encode())["errors"]
    assert sum(one["count"] for one in report.pop("commonest")) == sum(expected.values())
    assert report == expected


def test_errors_of_tokens_are_placed_in_the_truth(tmp_path):
    truth = save(tmp_path, "# note\nthe DT\nfly NN\n\nfly NN\nran VB\n", "truth")
    report = scored("--errors", 5, "--truth", truth, stdin=b"DT\nVB\n\nVB\nVB\n")["errors"]
    [one] = report["commonest"]
    assert (report["wrong_label"], one["count"], one["file"], one["line"]) == (2, 2, str(truth), 3)
    assert (one["true"], one["predicted"], one["context"]) == ("NN", "VB", "the [fly]")


def test_documents_are_resampled_whole(tmp_path):
    """Each document is right or wrong throughout, so its sentences are no separate evidence."""
    wins = [True] * 7 + [False] * 4

    def compared(mark):
        def tagged(name, side):
            rows = (f"a A {'A' if won == side else 'B'}\nb B B\n\n" * 30 for won in wins)
            return save(tmp_path, "".join(mark + document for document in rows), name)

        return scored(tagged("new", True), "--against", tagged("old", False))["against"]

    by_document, by_sentence = compared("-DOCSTART- O O\n\n"), compared("")
    assert (by_document["unit"], by_document["significant"]) == ("document", False)
    assert (by_sentence["unit"], by_sentence["significant"]) == ("sentence", True)
    differences = [np.where(wins, 0.5, -0.5)]
    expected = stats.bootstrap(differences, np.mean, method="percentile", random_state=0)
    assert by_document["interval"] == pytest.approx(tuple(expected.confidence_interval), abs=0.01)


@pytest.mark.parametrize("row", ["a O B-Y", "O B-Y", "a B-X B-Y O B-Y"])
def test_nested_predictions_are_not_scored_by_their_last_column_alone(row, tmp_path):
    truth = save(tmp_path, "a B-X B-Y\na B-X B-Y\n\n" * 3, "truth")
    tagged = f"{row}\n{row.replace('O', 'B-X')}\n\n".replace(" ", "\t").encode() * 3
    assert b"--label-column 1,2" in run("eval", "--truth", truth, stdin=tagged, status=2).stderr
    assert scored("--truth", truth, "--label-column", "1,2", stdin=tagged)["recall"] == 0.75


@pytest.mark.parametrize("row", ["a B-X O", "a B-X B-Y O"])
def test_chunks_that_the_model_only_read_are_not_taken_for_predictions(row, tmp_path):
    truth = save(tmp_path, "a B-X B-Y\n", "truth")
    assert scored("--truth", truth, stdin=f"{row}\n".encode())["true"] == 1
