"""What scikit-learn asks of an estimator and of its results, without importing it."""

from __future__ import annotations

import inspect
from typing import Any, TypeVar

import numpy as np

from crftool.errors import UsageError
from crftool.kernels.arrays import Array

Self = TypeVar("Self", bound="Estimator")


class NotFitted(UsageError, ValueError, AttributeError):
    """Of the same kinds as scikit-learn's NotFittedError."""


class PerSentence(list[Any]):
    """A list, as sklearn-crfsuite once returned, that NumPy makes the array it returns now."""

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(list(self), object)

    def tolist(self) -> list[Any]:
        return list(self)


class Estimator:
    """Its parameters are those of its constructor, which must only store them."""

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._defaults()}

    def set_params(self: Self, **params: Any) -> Self:
        if unknown := params.keys() - self._defaults():
            raise ValueError(
                f"Invalid parameter {min(unknown)!r} for {self!r}; it has"
                f" {', '.join(self._defaults())}"
            )
        vars(self).update(params)
        return self

    def __repr__(self) -> str:
        usual = self._defaults()
        given = (f"{k}={v!r}" for k, v in self.get_params().items() if repr(v) != repr(usual[k]))
        return f"{type(self).__name__}({', '.join(given)})"

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import InputTags, Tags, TargetTags  # only scikit-learn asks

        inputs = InputTags(two_d_array=False, dict=True)
        return Tags(None, TargetTags(required=True), input_tags=inputs, no_validation=True)

    @classmethod
    def _defaults(cls) -> dict[str, Any]:
        named = inspect.signature(cls).parameters.values()
        return {p.name: p.default for p in named if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)}
