import pytest

from crftool.errors import UsageError
from crftool.training.options import Options


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"cost": 0}, "--cost is 0"),
        ({"cost": float("nan")}, "--cost is nan"),
        ({"l1": float("inf")}, "--l1 is inf"),
        ({"freq": -1}, "--freq is -1"),
        ({"order": 3}, "use one of 1, 2"),
        ({"algorithm": "adam"}, "use one of auto, lbfgs"),
        ({"algorithm": "CRF-L1", "cost": float("inf")}, "no penalty"),
        ({"algorithm": "MIRA", "family": "memm"}, "-a mira cannot be used with --family memm: "),
        ({"algorithm": "cg", "l1": 1}, "-a cg cannot be used with --l1: "),
        ({"parent_column": 2, "order": 2}, "chains only"),
        ({"hidden": 2}, "--hidden has no effect without --family hrf"),
        ({"shrinking_size": 5}, "--shrinking-size has no effect without -a mira"),
        ({"patience": 5}, "--patience has no effect without --dev"),
        ({"family": "hmm", "dev": "file"}, "--family hmm cannot be used with --dev: "),
        ({"algorithm": "mira", "scheduler": "local"}, "--scheduler cannot be used with -a mira: "),
        ({"sparse": True, "dense": True}, "--sparse cannot be used with --dense: "),
        ({"sparse": True, "family": "hmm"}, "--family hmm cannot be used with --sparse: "),
        ({"sparse": True, "induce": True}, "--induce cannot be used with --sparse: "),
        ({"algorithm": "ap", "cost": 2}, "-a ap cannot be used with --cost: "),
        ({"algorithm": "pa", "eta": 0.1}, "-a pa cannot be used with --eta: "),
        ({"algorithm": "arow", "l1": 1}, "-a arow cannot be used with --l1: "),
        ({"rounds": 2}, "--rounds has no effect without --induce"),
    ],
)
def test_bad_settings_are_refused_with_the_reason(settings, message):
    with pytest.raises(UsageError, match=message):
        Options(**settings)


def test_crfpp_algorithms_mean_what_they_do_there():
    l1, l2 = Options(algorithm="CRF-L1", cost=4), Options(algorithm="crf-L2", cost=4)
    assert (l1.variance, l1.l1_strength) == (float("inf"), 0.25)
    assert (l2.variance, l2.l1_strength) == (4, 0)
