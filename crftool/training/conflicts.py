"""Settings that cannot work together, and why."""

from __future__ import annotations

from collections.abc import Collection

from crftool.errors import UsageError

_SCALING = ("-a iis-s", "-a iis-t")
_UNSURE = ("--missing", "--either")
_INDUCTION = ("--candidates", "--per-round", "--min-gain", "--round-iterations", "--rounds")
_L1 = ("--l1", "-a crf-l1")

# No setting of the first group goes with any of the second.
_CONFLICTS: list[tuple[tuple[str, ...], tuple[str, ...], str]] = [
    (
        ("--family hmm",),
        (
            *_SCALING, *_UNSURE, *_L1, "-a cg", "-a mira", "--loss marginal", "--loss exponential",
            "--order 2", "--states", "--init", "--induce", "--parent-column", "--restarts",
            "--patience", "--cost", "--eta", "--maxiter",
        ),
        "an HMM is counted from fully labelled first-order chains, not optimised",
    ),
    (
        ("-a mira",),
        (
            *_UNSURE, "--l1", "--family memm", "--family hrf", "--loss marginal",
            "--loss exponential", "--order 2", "--states", "--induce", "--restarts",
        ),
        "MIRA has no likelihood or prior, and needs one true path through a plain CRF",
    ),
    (("-a cg", *_SCALING), ("--l1",), "only L-BFGS handles the corner of the L1 norm"),
    (_SCALING, ("--loss marginal",), "iterative scaling has no bound for that loss; use lbfgs"),
    (("--family hrf",), ("--states", "--order 2"), "each chooses the states in its own way"),
    (("--states",), ("--order 2",), "each chooses the states in its own way"),
    (("--order 2",), _UNSURE, "its states are the pairs of labels that are known to occur"),
    (
        ("--parent-column",),
        ("--order 2", "--states", "--start-stop"),
        "it is defined for chains only",
    ),
    (
        ("--induce",),
        (
            *_UNSURE, "--family memm", "--family hrf", "--loss marginal", "--loss exponential",
            "--states", "--init", "--restarts",
        ),
        "induction starts from nothing, and its gain is a CRF's likelihood of known labels",
    ),
    (("--induce",), ("-a cg", *_SCALING), "only L-BFGS can hold the unchosen weights at zero"),
    (("--scheduler",), ("-a mira",), "it updates after each sentence, so it cannot be shared out"),
    (
        ("--scheduler",),
        ("--family hmm", "--induce", "--order 2"),
        "it builds its model from all the data at once; train it on one machine",
    ),
    (("--restarts",), ("--init",), "each says where to start"),
]  # fmt: skip

# Each setting of the first group means something only with one of the second.
_NEEDS: list[tuple[tuple[str, ...], tuple[str, ...]]] = [
    (("--hidden", "--label-links"), ("--family hrf",)),
    (("--restarts", "--seed"), ("--family hrf", "--states")),
    (_INDUCTION, ("--induce",)),
]


def check_conflicts(settings: Collection[str]) -> None:
    """`settings` are those that differ from their defaults, spelled as in the tables above."""
    for ones, others, reason in _CONFLICTS:
        for one in (setting for setting in ones if setting in settings):
            for other in (setting for setting in others if setting in settings):
                raise UsageError(f"{one} cannot be used with {other}: {reason}")
    for ones, others in _NEEDS:
        for one in (setting for setting in ones if setting in settings):
            if not any(other in settings for other in others):
                raise UsageError(f"{one} has no effect without {' or '.join(others)}")
