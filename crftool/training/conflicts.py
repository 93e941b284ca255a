"""Options that cannot work together, and why."""

from __future__ import annotations

import itertools
from collections.abc import Collection

from crftool.errors import UsageError

_SCALING = "-a iis-s, -a iis-t"
_SHUFFLED = "-a ap, -a pa, -a arow"
_ONLINE = f"-a mira, {_SHUFFLED}"
_UNSURE = "--missing, --either"
_DENSE = "--vectors, --token-vectors, --encoder"
_LOSSES = "--loss marginal, --loss exponential"

# No option of the first list goes with any of the second.
_CONFLICTS = [
    (
        "--family hmm",
        f"{_SCALING}, {_UNSURE}, --l1, -a crf-l1, -a cg, {_ONLINE}, -a l2sgd, {_LOSSES},"
        " --order 2, --states, --init, --induce, --parent-column, --restarts, --patience, --dev,"
        " --cost, --eta, --maxiter",
        "an HMM is counted from fully labelled first-order chains, not optimised",
    ),
    (
        _ONLINE,
        f"{_UNSURE}, --l1, --family memm, --family hrf, {_LOSSES}, --order 2, --states, --induce,"
        " --restarts",
        "an online learner has no likelihood or prior, and needs one true path through a plain CRF",
    ),
    ("-a ap", "--cost", "the perceptron's steps have one size, and it has no prior"),
    (_SHUFFLED, "--eta", "it has no optimum to come near; limit its passes with -m or --dev"),
    (f"-a cg, {_SCALING}", "--l1", "only L-BFGS handles the corner of the L1 norm"),
    (_SCALING, "--loss marginal", "iterative scaling has no bound for that loss; use lbfgs"),
    ("--family hrf", "--states, --order 2", "each chooses the states in its own way"),
    ("--states", "--order 2", "each chooses the states in its own way"),
    ("--order 2", _UNSURE, "its states are the pairs of labels that are known to occur"),
    ("--parent-column", "--order 2, --states, --start-stop", "it is defined for chains only"),
    (
        "--induce",
        f"{_UNSURE}, --family memm, --family hrf, {_LOSSES}, --states, --restarts",
        "induction has no random start, and its gain is a CRF's likelihood of known labels",
    ),
    ("--induce", f"-a cg, {_SCALING}", "a round's few iterations are enough only for L-BFGS"),
    ("--scheduler", _ONLINE, "it updates after each sentence, so it cannot be shared out"),
    (
        "--scheduler",
        "--family hmm, --induce, --order 2",
        "it builds its model from all the data at once; train it on one machine",
    ),
    ("--restarts", "--init", "each says where to start"),
    ("--sparse", "--dense", "each says which attribute-label pairs get a weight"),
    ("--induce", "--sparse, --dense", "induction chooses the attribute-label pairs one by one"),
    ("--family hmm", "--sparse", "its smoothing gives every attribute-label pair a weight"),
    ("--beam", "--dense", "one prunes the lattice, and the other keeps it exact"),
    (
        "--beam",
        f"--family memm, --family hmm, --family hrf, --loss exponential, --states, {_ONLINE},"
        f" -a cg, {_SCALING}, --induce, --scheduler",
        "only a CRF is pruned, by an optimiser of its own that runs on one machine",
    ),
    (
        "--label-parts",
        f"--family hmm, --family hrf, --states, {_ONLINE}, {_SCALING}, --induce",
        "that needs weights of its own for each state",
    ),
    (_DENSE, f"--family hmm, {_SCALING}", "it rests on counts, and vectors have negative numbers"),
    (_DENSE, f"{_ONLINE}, --induce", "it works attribute by attribute, and takes no dense block"),
    (_DENSE, "--scheduler", "dense blocks are not shared out; train them on one machine"),
    ("--family hmm", "--classes", "an HMM would count a word's many classes as independent"),
]

# Each option of the first list means something only with one of the second.
_NEEDS = [
    ("--hidden, --label-links", "--family hrf"),
    ("--restarts", "--family hrf, --states"),
    ("--seed", f"--family hrf, --states, {_SHUFFLED}"),
    ("--candidates, --per-round, --min-gain, --round-iterations, --rounds", "--induce"),
    ("--shrinking-size", "-a mira"),
    ("--patience", "--dev"),
    ("--dev-token-vectors", "--token-vectors"),
]


def opposing(setting: str, settings: Collection[str]) -> str | None:
    """One of the `settings` that a first list's `setting` does not go with, if any."""
    others = (others.split(", ") for ones, others, _ in _CONFLICTS if setting in ones.split(", "))
    return next((name for names in others for name in names if name in settings), None)


def check_conflicts(settings: Collection[str]) -> None:
    """`settings` are those that differ from their defaults, spelled as in the tables above."""

    def given(names: str) -> list[str]:
        return [name for name in names.split(", ") if name in settings]

    for ones, others, reason in _CONFLICTS:
        if pair := next(itertools.product(given(ones), given(others)), None):
            raise UsageError(f"{pair[0]} cannot be used with {pair[1]}: {reason}")
    for ones, others in _NEEDS:
        if given(ones) and not given(others):
            raise UsageError(f"{given(ones)[0]} has no effect without {others.replace(',', ' or')}")
