"""A template's own defaults for -c and --l1."""

import pytest
from shell import crftool as run

import crftool
from crftool.errors import DataError

LINES, OWN = "U:%x[0,0]\nB\n", "#: cost 8\n#: l1 0.5\n"
DATA = [[("the", "D"), ("dog", "N"), ("ran", "V")], [("dogs", "N"), ("ran", "V")]] * 4


@pytest.mark.parametrize(
    "given, meant",
    [
        ({}, {"cost": 8, "l1": 0.5}),
        ({"cost": 1}, {"l1": 0.5}),
        ({"l1": 0}, {"cost": 8}),
        ({"algorithm": "cg"}, {"cost": 8}),
        ({"algorithm": "crf-l1"}, {}),
        ({"algorithm": "pa"}, {}),
        ({"algorithm": "ap"}, {}),
        ({"family": "hmm"}, {}),
    ],
)
def test_they_mean_what_the_flags_do_and_flags_override_them(given, meant):
    found = crftool.learn(OWN + LINES, DATA, **given).weights()
    assert found == crftool.learn(LINES, DATA, **given, **meant).weights()


@pytest.mark.parametrize(
    "line", ["#: cost", "#: cost 0", "#: cost four", "#: l1 -1", "#: l1 inf", "#: l1 1\n#: l1 2"]
)
def test_a_bad_one_is_refused_with_its_line(line):
    with pytest.raises(DataError, match=rf"<template>:{3 + line.count(chr(10))}: `#: "):
        crftool.learn(f"{LINES}{line}\n", DATA)


@pytest.mark.parametrize("command, flags", [("tune", ["--l1", 9]), ("audit", ["-c8", "--l1", 9])])
def test_cross_validation_takes_them(tmp_path, command, flags):
    rows = "".join(f"w{n} D\ndog N\nran {'VN'[n == 3]}\n\n" for n in range(12))
    for name, text in {"own": "#: cost 8\n#: l1 9\n" + LINES, "bare": LINES, "data": rows}.items():
        (tmp_path / name).write_text(text)
    own, flagged, bare = (
        run(command, "-q", *more, "data", cwd=tmp_path).stdout
        for more in (["own"], [*flags, "bare"], ["bare"])
    )
    assert own == flagged.replace(b" --l1 9\n", b"\n") != bare  # which only `bare` needs


@pytest.mark.parametrize("flags, best", [([], ""), (["--l1", 0], " --l1 0"), (["--l1", 0.5], "")])
def test_tune_prints_a_penalty_that_differs_from_the_templates(tmp_path, flags, best):
    (tmp_path / "own").write_text("#: l1 0.5\n" + LINES)
    (tmp_path / "data").write_text("".join(f"w{n} D\ndog N\n\n" for n in range(12)))
    done = run("tune", "-q", "-c2", *flags, "own", "data", cwd=tmp_path)
    assert done.stdout.decode().endswith(f"best: -c 2{best}\n")
