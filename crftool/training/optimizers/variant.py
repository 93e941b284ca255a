"""The settings of online learners that only CRFsuite's interface gives. They have no flags."""

from __future__ import annotations

from typing import NamedTuple


class Variant(NamedTuple):
    pa_type: int = 1
    error_sensitive: bool = True
    averaging: bool = True
    gamma: float = 1.0
    epsilon: float = 0.0  # it stops when a sentence's mean loss is below this
