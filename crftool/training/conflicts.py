"""The one check that options can work together."""

from __future__ import annotations

from collections.abc import Collection, Sequence

from crftool.errors import UsageError
from crftool.training.support import Ability, Support
from crftool.training.trainers import TRAINERS, Trainer

_CONFLICTS = [
    ("--restarts", "--init", "each says where to start"),
    ("--restarts", "--adapt", "each says where to start"),
    ("--beam", "--adapt", "a model is adapted on an exact lattice"),
    *(
        ("--scheduler", flag, "that needs all the data in one place; train on one machine")
        for flag in ("--adapt", "--threshold auto")
    ),
    *(
        ("--threshold auto", flag, "spans cannot be counted where labels are unsure; give a number")
        for flag in ("--missing", "--either")
    ),
    ("--sparse", "--dense", "each says which attribute-label pairs get a weight"),
]

_RANDOM_STARTS = ["--family hrf", "--states"]
_OF_INDUCTION = ["--candidates", "--per-round", "--min-gain", "--round-iterations", "--rounds"]


def _taking(option: str) -> list[str]:
    return [f"-a {name}" for name, trainer in TRAINERS.items() if option in trainer.options]


# Each option of the first list means something only with one of the second.
_NEEDS = [
    (["--hidden", "--label-links"], ["--family hrf"]),
    (["--restarts"], _RANDOM_STARTS),
    (["--seed"], _RANDOM_STARTS + _taking("--seed")),
    (_OF_INDUCTION, ["--induce"]),
    (["--shrinking-size"], _taking("--shrinking-size")),
    (["--patience"], ["--dev"]),
    (["--dev-token-vectors"], ["--token-vectors"]),
]

# These are added to a run that is otherwise settled, so a message names them first.
_ADDITIONS = Ability.CLUSTER, Ability.PRUNING, Ability.LABEL_PARTS, Ability.VECTORS


def check_together(trainer: Trainer, parts: Sequence[Support], given: Collection[str]) -> None:
    """`given` are the flags that differ from their defaults."""
    for part in parts:
        for ability in Ability:
            if ability not in part.abilities and (flag := ability.asked_by(given)):
                pair = (flag, part.flag) if ability in _ADDITIONS else (part.flag, flag)
                raise _refusal(*pair, part.why)
    for flag in ("--cost", "--eta", "--maxiter"):
        if flag in given and flag not in trainer.options:
            raise _refusal(trainer.flag, flag, trainer.why_no_option)
    for one, other, reason in _CONFLICTS:
        if one in given and other in given:
            raise _refusal(one, other, reason)
    for ones, others in _NEEDS:
        if (idle := [one for one in ones if one in given]) and {*others}.isdisjoint(given):
            raise UsageError(f"{idle[0]} has no effect without {' or '.join(others)}")


def _refusal(one: str, other: str, reason: str) -> UsageError:
    return UsageError(f"{one} cannot be used with {other}: {reason}")
