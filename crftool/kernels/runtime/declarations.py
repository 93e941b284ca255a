"""What the source of kernels declares to a compiler: their helpers, and their parameters."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

import numpy as np

from crftool.kernels.arrays import ELEMENT_TYPES

Function = TypeVar("Function", bound=Callable[..., Any])

HELPERS: list[Callable[..., Any]] = []


def helper(function: Function) -> Function:
    """Mark a function that kernels may call. It is inlined into them."""
    HELPERS.append(function)
    return function


class Parameter(NamedTuple):
    name: str
    kind: Any  # a number's or an array's dtype, or a group's class
    dimensions: int = 0
    fields: tuple[Parameter, ...] = ()  # of a group


def parameters_of(owner: Any) -> Iterator[Parameter]:
    """Of a function, or the fields of a group."""
    for name, annotation in owner.__annotations__.items():
        text = getattr(annotation, "__forward_arg__", annotation)
        if name == "return":
            continue
        if text in ("int", "bool", "float"):
            yield Parameter(name, np.dtype(np.float64 if text == "float" else np.int64))
        elif (stem := text.rstrip("23")) in ELEMENT_TYPES:
            yield Parameter(name, np.dtype(ELEMENT_TYPES[stem]), int(text[len(stem) :] or 1))
        else:
            group = getattr(sys.modules[owner.__module__], text)
            yield Parameter(name, group, fields=tuple(parameters_of(group)))
