"""The structure of a model: which graph joins the tokens, and what a token's states are."""

from __future__ import annotations

from collections.abc import Collection
from enum import Enum

from crftool.errors import UsageError
from crftool.training.support import EVERYTHING, Ability, Support


class Structure(Enum):
    """Each value is the flags that choose it."""

    CHAIN = ()
    SECOND_ORDER = ("--order 2",)
    STATES = ("--states",)
    HIDDEN = ("--family hrf",)
    TREE = ("--parent-column",)
    HIDDEN_TREE = "--family hrf", "--parent-column"

    @classmethod
    def of(cls, given: Collection[str]) -> Structure:
        flags = tuple(flag for flag in _SUPPORT if flag in given)
        if chosen := next((one for one in cls if one.value == flags), None):
            return chosen
        if len(flags) == 2 and flags[0] == "--parent-column":
            reason = "those states are defined for chains only"
        else:
            reason = "each chooses the states in its own way"
        raise UsageError(f"{flags[0]} cannot be used with {flags[-1]}: {reason}")

    @property
    def is_hidden(self) -> bool:
        return self in (Structure.HIDDEN, Structure.HIDDEN_TREE)

    @property
    def supports(self) -> list[Support]:
        return [Support(flag, *_SUPPORT[flag]) for flag in self.value]


_OWN_STATES = (
    EVERYTHING - {Ability.PRUNING, Ability.LABEL_PARTS},
    "its states are not just the labels, so each needs its own weights, and none is pruned",
)
_SUPPORT = {
    "--family hrf": _OWN_STATES,
    "--parent-column": (
        EVERYTHING - {Ability.START_STOP},
        "a first and a last label are defined for chains only",
    ),
    "--states": _OWN_STATES,
    "--order 2": (
        EVERYTHING - {Ability.PARTIAL_LABELS},
        "its states are the pairs of labels that are known to occur",
    ),
}
