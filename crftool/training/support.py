"""What a run may ask for, and how each part of training says which of that it supports."""

from __future__ import annotations

from collections.abc import Collection
from enum import Enum
from typing import NamedTuple


class Ability(Enum):
    """Each value is the flags that ask for it."""

    L1 = "--l1", "-a crf-l1"
    MEMM = ("--family memm",)
    HIDDEN = ("--family hrf",)
    MARGINAL_LOSS = ("--loss marginal",)
    EXPONENTIAL_LOSS = ("--loss exponential",)
    SECOND_ORDER = ("--order 2",)
    STATES = ("--states",)
    TREE = ("--parent-column",)
    START_STOP = ("--start-stop",)
    PARTIAL_LABELS = "--missing", "--either"
    SPARSE = ("--sparse",)
    DENSE = ("--dense",)
    PRUNING = ("--beam",)
    LABEL_PARTS = ("--label-parts",)
    CLASSES = "--classes", "--list", "--unlabelled"
    VECTORS = "--vectors", "--embeddings", "--token-vectors", "--encoder"
    INDUCTION = ("--induce",)
    WARM_START = ("--init",)
    ADAPTATION = ("--adapt",)
    RESTARTS = ("--restarts",)
    EARLY_STOPPING = "--dev", "--patience"
    CLUSTER = ("--scheduler",)

    def asked_by(self, given: Collection[str]) -> str | None:
        return next((flag for flag in self.value if flag in given), None)


EVERYTHING = frozenset(Ability)


class Support(NamedTuple):
    """What one part of a run can do. The run can do what all its parts can."""

    flag: str  # that brings the part in
    abilities: frozenset[Ability]
    why: str  # it has no others


INDUCTION = Support(
    "--induce",
    frozenset(
        {
            Ability.INDUCTION,
            Ability.L1,
            Ability.SECOND_ORDER,
            Ability.TREE,
            Ability.START_STOP,
            Ability.CLASSES,
            Ability.WARM_START,
            Ability.EARLY_STOPPING,
        }
    ),
    "it chooses attribute-label pairs one by one, on one machine, by what each adds to a CRF's"
    " likelihood of known labels",
)
PRUNING = Support(
    "--beam",
    EVERYTHING - {Ability.MEMM, Ability.EXPONENTIAL_LOSS, Ability.DENSE, Ability.CLUSTER},
    "only a CRF with the joint or the marginal loss is pruned, on one machine, and its lattice is"
    " then not exact",
)
CLUSTER = Support(
    "--scheduler",
    EVERYTHING - {Ability.VECTORS, Ability.SECOND_ORDER},
    "it gives each worker a part of the data, but vectors and pairs of labels are made from all"
    " of them at once; train on one machine",
)
