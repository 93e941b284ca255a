"""The `kernel` and `helper` decorators.

Importing Numba costs more than most runs of `crftool tag`. So Numba compiles each module of
kernels once, to an object file, and later processes only link that file and call it through
ctypes, which also releases the GIL. In return a kernel may not allocate or raise: it takes
arrays, ints and floats, annotated with the names in `arrays`, and returns one number or None.
"""

from __future__ import annotations

import ctypes
import functools
import struct
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np

from crftool.kernels.arrays import ELEMENT_TYPES

Function = TypeVar("Function", bound=Callable[..., Any])

# Numba's calling convention: status = entry(&result, &exception, packed arguments).
_ENTRY = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_char_p)

HELPERS: list[Callable[..., Any]] = []


def helper(function: Function) -> Function:
    """Mark a function that kernels may call. It is inlined into them."""
    HELPERS.append(function)
    return function


def kernel(function: Function) -> Function:
    """Mark a function that Python calls as machine code."""
    return cast(Function, Kernel(function))


class Kernel:
    def __init__(self, function: Callable[..., Any]) -> None:
        functools.update_wrapper(self, function)
        self.function = function
        self.symbol = f"{function.__module__}.{function.__name__}"
        annotations = dict(function.__annotations__)
        self.result = {"int": int, "float": float, "None": None}[annotations.pop("return")]
        self.parameters = [_parameter(name) for name in annotations.values()]
        self._arrays = [
            (position, np.dtype(element), dimensions)
            for position, (element, dimensions) in enumerate(self.parameters)
            if dimensions
        ]
        codes = ("d" if kind == ("float64", 0) else "q" for kind in self.parameters)
        self._pack = struct.Struct("".join(codes)).pack
        self._entry: Callable[..., int] | None = None

    def __call__(self, *arguments: Any) -> float | None:
        if self._entry is None:
            from crftool.kernels.loader import address_of

            self._entry = _ENTRY(address_of(self.function.__module__, self.symbol))
        slots = list(arguments)
        for position, dtype, dimensions in self._arrays:
            array = arguments[position]
            if not (
                isinstance(array, np.ndarray)
                and array.dtype == dtype
                and array.ndim == dimensions
                and array.flags.c_contiguous
            ):
                name = self.function.__code__.co_varnames[position]
                raise TypeError(f"{self.symbol}: {name} must be contiguous {dimensions}-d {dtype}")
            slots[position] = id(array)
        result = ctypes.c_double()
        if self._entry(ctypes.byref(result), ctypes.byref(ctypes.c_void_p()), self._pack(*slots)):
            raise RuntimeError(f"{self.symbol} raised an exception")
        return self.result(result.value) if self.result else None


def _parameter(annotation: str) -> tuple[str, int]:
    """The element type and the dimensions that an annotation stands for."""
    if annotation in ("int", "bool"):
        return "int64", 0
    if annotation == "float":
        return "float64", 0
    name = annotation.rstrip("23")
    return ELEMENT_TYPES[name], int(annotation[len(name) :] or 1)
