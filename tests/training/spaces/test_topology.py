"""--states, --start-stop and the template `spelling`, as users meet them."""

import numpy as np
import pytest
from shell import crftool
from small_problems import train

from crftool import Error

pytestmark = pytest.mark.filterwarnings("ignore:.*no B line")

# M M # M M #, and so on.
BRANCHES = """\
# Two states show M.
state first M start
state second M
state end # stop
first -> second
second -> end
end -> first
"""
SENTENCE = [["x", "M"], ["x", "M"], ["x", "#"]]


def with_states(tmp_path, text, sentences=(SENTENCE,), **options):
    (tmp_path / "states").write_text(text)
    return train(tmp_path, list(sentences), "U:%x[0,0]\nB\n", states=tmp_path / "states", **options)


@pytest.mark.parametrize("family", ["crf", "memm"])
def test_states_can_count_where_labels_cannot(tmp_path, family):
    (tmp_path / "states").write_text(BRANCHES)
    (tmp_path / "template").write_text("U:%x[0,0]\nB\n")
    (tmp_path / "train").write_text("x M\nx M\nx #\n")
    flags = ["--states", "states", "--family", family]
    crftool("learn", *flags, "template", "train", "model", cwd=tmp_path)
    (tmp_path / "states").unlink()
    tagged = crftool("tag", "-m", "model", cwd=tmp_path, stdin=b"x\n" * 6).stdout
    assert b"".join(tagged.split()[1::2]) == b"MM#MM#"
    failed = crftool("tag", "-m", "model", cwd=tmp_path, stdin=b"x\n" * 4, status=1)
    assert b"no labelling" in failed.stderr


def test_training_sums_over_the_states_of_a_label(tmp_path):
    """With no weights to speak of, A A B is 2 * 2 * 1 of the 27 paths."""
    sentence = [["x", "A"], ["x", "A"], ["x", "B"]]
    text = "state a1 A\nstate a2 A\nstate b B\n"
    objectives = with_states(tmp_path, text, [sentence], cost=1e-6)[1]
    assert objectives[-1] == pytest.approx(np.log(27 / 4), rel=1e-4)


def test_twin_states_learn_to_differ(tmp_path):
    """The last label repeats the first, across an M that must remember it."""
    sentences = [[["x", y], ["x", "M"], ["x", y]] for y in "AB"] * 20
    text = "state a A\nstate b B\nstate m1 M\nstate m2 M\n"
    model, _ = with_states(tmp_path, text, sentences, cost=100, eta=1e-7)
    best = {"".join(labels) for labels, p in model.nbest([["x"]] * 3, 2) if p > 0.4}
    assert best == {"AMA", "BMB"}


def test_a_state_for_each_label_is_the_plain_model(tmp_path):
    plain = train(tmp_path, [SENTENCE], "U:%x[0,0]\nB\n", eta=1e-8)[1]
    named = with_states(tmp_path, "state m M\nstate end #\n", eta=1e-8)[1]
    assert named[-1] == pytest.approx(plain[-1], rel=1e-5)


@pytest.mark.parametrize(
    ("labels", "line"), [("M M # M #", 9), ("# M M", 5), ("M M # M", 8), ("M M # Z", 8)]
)
def test_forbidden_data_are_reported_with_their_line(tmp_path, labels, line):
    (tmp_path / "states").write_text(BRANCHES)
    (tmp_path / "template").write_text("U:%x[0,0]\nB\n")
    (tmp_path / "train").write_text(
        "x M\nx M\nx #\n\n" + "".join(f"x {y}\n" for y in labels.split())
    )
    done = crftool("learn", "--states", "states", "template", "train", "m", cwd=tmp_path, status=1)
    assert f"train:{line}: ".encode() in done.stderr


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no state shows a label"),
        ("state m M\nstate m #\n", "states:2: .*declared on line 1"),
        ("state m M\nstate e #\nm -> e\n\ne -> n\n", "states:5: there is no state 'n'"),
        ("state m M begin\n", "states:1: cannot understand"),
        ("state m M\nm ->\n", "states:2: cannot understand"),
        ("state # #\n", "states:1: '#' cannot name a state"),
    ],
)
def test_faults_in_the_file_are_reported(tmp_path, text, message):
    with pytest.raises(Error, match=message):
        with_states(tmp_path, text)


def test_a_state_whose_label_the_data_lack_is_left_out(tmp_path):
    with pytest.warns(UserWarning, match="states:8: .*no label 'Z'"):
        model, _ = with_states(tmp_path, BRANCHES + "state z Z\nend -> z\n")
    assert model.labels == ("#", "M")


def test_a_file_saved_by_windows(tmp_path):
    (tmp_path / "states").write_bytes(BRANCHES.replace("\n", "\r\n").encode("utf-16"))
    model, _ = train(tmp_path, [SENTENCE], "U:%x[0,0]\nB\n", states=tmp_path / "states")
    assert model.tag([["x"]] * 3) == ["M", "M", "#"]


@pytest.mark.parametrize("family", ["crf", "memm"])
def test_start_stop_learns_the_ends(tmp_path, family):
    """With no other features, only the weights of the ends can tell the three places apart."""
    sentences = [[["x", "first"], ["x", "middle"], ["x", "last"]]] * 5
    without, _ = train(tmp_path, sentences, "U:%x[0,0]\n", family=family)
    assert len(set(without.tag([["x"]] * 4))) == 1
    model, _ = train(tmp_path, sentences, "U:%x[0,0]\n", family=family, start_stop=True)
    assert model.tag([["x"]] * 4) == ["first", "middle", "middle", "last"]


def test_the_spelling_template_sees_what_the_paper_lists(tmp_path):
    endings = ["ing", "ogy", "ed", "s", "ly", "ion", "tion", "ity", "ies"]
    forms = {f"{{}}{ending}": ending for ending in endings}
    forms |= {"{}": "plain", "1{}": "digit", "X{}": "capital", "a-{}": "hyphen"}
    rows = [f"{form.format('q' * n)} {y}\n\n" for form, y in forms.items() for n in range(1, 9)]
    (tmp_path / "train").write_text("".join(rows))
    crftool("learn", "-c", "10", "spelling", "train", "model", cwd=tmp_path)
    del forms["{}"]  # nothing fires on such a word if it is new
    forms |= {"7{}": "digit", "É{}": "capital"}
    words = "".join(form.format("zz") + "\n\n" for form in forms)
    tagged = crftool("tag", "-m", "model", cwd=tmp_path, stdin=words.encode()).stdout.decode()
    assert tagged.split()[1::2] == list(forms.values())
