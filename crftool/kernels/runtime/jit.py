"""The `kernel` decorator.

Importing Numba costs more than most runs of `crftool tag`. So Numba compiles each
kernel once, to an object file, and later processes only link that file and call it through
ctypes, which also releases the GIL. In return a kernel may not allocate or raise: it takes
numbers, arrays annotated with the names in `arrays`, and NamedTuples of those, which are called
groups. It returns one number or None.
"""

from __future__ import annotations

import ctypes
import functools
import inspect
import struct
from collections.abc import Callable, Sequence
from typing import Any, cast

import numpy as np

from crftool.kernels.runtime.declarations import Function, Parameter, parameters_of
from crftool.kernels.runtime.loader import LOADER
from crftool.lazy import cached_property

# Numba's calling convention: status = entry(&result, &exception, packed arguments).
_ENTRY, _BRIEF_ENTRY = ctypes.CFUNCTYPE(ctypes.c_int), ctypes.PYFUNCTYPE(ctypes.c_int)
_ARRAY = np.ndarray  # NumPy's names are slow to look up
_Outputs = ctypes.c_double * 2
BRIEF = 200  # a bound kernel with less work than this keeps Python's lock


def kernel(function: Function) -> Function:
    """Mark a function that Python calls as machine code."""
    return cast(Function, Kernel(function))


def bound(function: Callable[..., Any], *first: Any) -> Callable[..., int]:
    """A kernel with its first arguments given, which are checked once and not at every call.

    It may be bound further. In the end only integers may be left, the first of which counts its
    work. One thread at a time may call it.
    """
    if isinstance(function, _Bound):
        return _Bound(function.kernel, first, function)
    return _Bound(cast(Kernel, function), first)


class Kernel:
    def __init__(self, source: Callable[..., Any]) -> None:
        functools.update_wrapper(self, source)
        self.source, self.symbol = source, f"{source.__module__}.{source.__name__}"
        self.result = {"int": int, "float": float, "None": None}[source.__annotations__["return"]]
        self._entry: Callable[..., int] | None = None
        self._plain: Callable[..., Any] | None = None

    def __call__(self, *arguments: Any, **keywords: Any) -> float | None:
        if keywords or len(arguments) != len(self.parameters):
            arguments = self._signature.bind(*arguments, **keywords).args
        slots: list[Any] = []
        self._add_slots(self._wanted, arguments, slots)
        return self._run(slots, (), arguments)

    def load(self) -> None:
        """The first call does this."""
        if address := LOADER.address(self.symbol):
            self.enter_at(address)
        else:
            self._plain = LOADER.plain(self)

    def enter_at(self, address: int) -> None:
        self._brief, self._entry = _BRIEF_ENTRY(address), _ENTRY(address)

    def _run(self, slots: list[Any], first: tuple[Any, ...], rest: tuple[Any, ...]) -> float | None:
        while not self._entry:
            if self._plain:
                value = self._plain(*first, *rest)
                return self.result(value) if self.result else None
            self.load()
        result = ctypes.c_double()
        if self._entry(ctypes.byref(result), ctypes.byref(ctypes.c_void_p()), self._pack(*slots)):
            raise RuntimeError(f"{self.symbol} raised an exception")
        return self.result(result.value) if self.result else None

    def function(self, *arguments: Any, **keywords: Any) -> float | None:
        """Run the source as plain Python, where a debugger works and indexes are checked."""
        with np.errstate(all="ignore"):  # machine code wraps and overflows in silence too
            bound = self._signature.bind(*arguments, **keywords).args
            result = self.source(*map(_widening, bound))
        return self.result(result) if self.result else None

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        return tuple(parameters_of(self.source))

    @cached_property
    def _signature(self) -> inspect.Signature:
        return inspect.signature(self.source)

    @cached_property
    def _pack(self) -> Callable[..., bytes]:
        def code(one: Parameter) -> str:
            is_float = one.kind == np.float64 and not one.dimensions
            return "".join(map(code, one.fields)) or ("d" if is_float else "q")

        return struct.Struct("".join(map(code, self.parameters))).pack

    @cached_property
    def _wanted(self) -> tuple[Any, ...]:
        """The parameters as plain tuples, which Python takes apart much sooner."""

        def plain(one: Parameter) -> tuple[Any, ...]:
            return *one[:-1], tuple(map(plain, one.fields))

        return tuple(map(plain, self.parameters))

    def _add_slots(self, wanted: Sequence[Any], given: Any, slots: list[Any]) -> None:
        """A slot holds a number, or an array's address."""
        for (name, kind, dimensions, fields), value in zip(wanted, given, strict=True):
            if dimensions:
                if not (
                    isinstance(value, _ARRAY)
                    and (value.dtype is kind or value.dtype == kind)
                    and value.ndim == dimensions
                    and value.flags.c_contiguous
                ):
                    raise TypeError(
                        f"{self.symbol}: {name} must be contiguous {dimensions}-d {kind}"
                    )
                slots.append(id(value))
            elif not fields:
                slots.append(value)
            elif isinstance(value, kind):
                self._add_slots(fields, value, slots)
            else:
                raise TypeError(f"{self.symbol}: {name} must be a {kind.__name__}")


class _Bound:
    __slots__ = "_call", "_slots", "first", "kernel"

    def __init__(self, kernel: Kernel, more: tuple[Any, ...], base: _Bound | None = None) -> None:
        before: tuple[Any, ...] = base.first if base else ()
        self.kernel: Kernel = kernel
        self.first: tuple[Any, ...] = before + more  # a slot holds only an array's address
        self._slots: list[Any] = base._slots.copy() if base else []
        kernel._add_slots(kernel._wanted[len(before) : len(self.first)], more, self._slots)
        self._call: tuple[Any, ...] = ()

    def __call__(self, *numbers: int) -> int:
        if not self._call and not self._prepare(len(numbers)):
            return cast(int, self.kernel._run([], self.first, numbers))
        brief, entry, result, outputs, head, pack = self._call
        # To give up Python's lock and take it back can cost more than a little work does.
        if (brief if numbers[0] < BRIEF else entry)(*outputs, head + pack(*numbers)):
            raise RuntimeError(f"{self.kernel.symbol} raised an exception")
        return int(result[0])

    def _prepare(self, numbers: int) -> bool:
        """False under plain Numba."""
        kernel, tail = self.kernel, struct.Struct(f"{numbers}q")
        if not (kernel._entry or kernel._plain):
            kernel.load()
        if kernel._entry:
            head, result = kernel._pack(*self._slots, *[0] * numbers)[: -tail.size], _Outputs()
            outputs = ctypes.byref(result), ctypes.byref(result, 8)
            self._call = kernel._brief, kernel._entry, result, outputs, head, tail.pack
        return bool(self._call)


class _Widening(np.ndarray[Any, Any]):
    """Gives its elements in 64 bits, as Numba computes with them. NumPy would keep them narrow."""

    def __getitem__(self, index: Any) -> Any:
        item = super().__getitem__(index)
        if isinstance(item, np.integer | np.floating):
            return np.int64(item) if isinstance(item, np.integer) else np.float64(item)
        return item


def _widening(value: Any) -> Any:
    if isinstance(value, tuple):
        return type(value)(*map(_widening, value))
    return value.view(_Widening) if isinstance(value, np.ndarray) else value
