"""Compiles a module of kernels with Numba, to LLVM code that runs without Numba.

`python -m crftool.kernels.runtime.compiler FOLDER MODULE...` writes their object code there.
"""

from __future__ import annotations

import contextlib
import gc
import importlib
import itertools
import os
import re
import sys
from collections.abc import Callable
from types import ModuleType
from typing import Any

import llvmlite.binding as llvm
import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils, codegen
from numba.extending import intrinsic, register_jitable

from crftool.kernels.runtime import lowering
from crftool.kernels.runtime.jit import HELPERS, Kernel, Parameter
from crftool.kernels.runtime.loader import PACKAGE, target_machine

# No allocator, and no exception on division by zero: both would need Numba's runtime.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_C_LIBRARY = re.compile(r"llvm\..*|mem(set|cpy|move)|(exp|expm1|log|log2|log1p|pow|sqrt|fabs)f?")
_registered: set[Callable[..., Any]] = set()


def compile_module(module: ModuleType) -> Any:
    """One LLVM module that exports each kernel under its `symbol`."""
    for function in HELPERS:
        _register(function)
    kernels = [
        value
        for value in vars(module).values()
        if isinstance(value, Kernel) and value.source.__module__ == module.__name__
    ]
    linked, *others = [_compile(kernel) for kernel in kernels]
    for other in others:
        linked.link_in(other)
    _optimise(linked)
    for declared in linked.functions:
        name = declared.name
        if declared.is_declaration and not _C_LIBRARY.fullmatch(name):
            raise TypeError(f"{module.__name__} needs {name}, which exists only inside Numba")
    return linked


def _optimise(module: Any) -> None:
    tuning = llvm.create_pipeline_tuning_options(speed_level=3)
    tuning.loop_unrolling = False  # the hot loops are short, and blocked by hand
    tuning.slp_vectorization = False
    passes = llvm.create_pass_builder(target_machine(), tuning)
    passes.getModulePassManager().run(module, passes)


def _register(function: Callable[..., Any]) -> None:
    if function not in _registered:
        register_jitable(forceinline=True, **_OPTIONS)(function)
        _registered.add(function)


def _compile(kernel: Kernel) -> Any:
    function = kernel.source
    _register(function)
    unpack = _unpacker(kernel.parameters)

    def with_result(packed: Any) -> Any:
        return function(*unpack(packed))

    def without_result(packed: Any) -> Any:
        function(*unpack(packed))
        return 0.0

    signature = types.float64(types.CPointer(types.int64))
    entry = numba.njit(signature, no_cpython_wrapper=True, **_OPTIONS)(
        with_result if kernel.result else without_result
    )
    compiled = entry.overloads[signature.args]
    module = llvm.parse_assembly(compiled.library.get_llvm_str())
    for value in (*module.functions, *module.global_variables):
        if value.name == compiled.fndesc.mangled_name:
            value.name = kernel.symbol
        elif not value.is_declaration and not value.name.startswith("llvm."):
            value.linkage = "internal"
    return module


def _unpacker(parameters: tuple[Parameter, ...]) -> Any:
    """An intrinsic that turns the slots which `Kernel` packed into a tuple of arguments."""
    result = types.Tuple([_type(parameter) for parameter in parameters])

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        positions = itertools.count()

        def unpack(kind: Any) -> Any:
            if isinstance(kind, types.BaseTuple):
                return context.make_tuple(builder, kind, [unpack(field) for field in kind])
            slot = builder.load(cgutils.gep(builder, arguments[0], next(positions)))
            if isinstance(kind, types.Array):
                return _array(context, builder, kind, slot)
            return builder.bitcast(slot, context.get_value_type(kind))

        return unpack(result)

    return intrinsic(lambda typing_context, packed: (result(packed), generate))


def _type(parameter: Parameter) -> Any:
    _, kind, dimensions, fields = parameter
    if fields:
        return types.BaseTuple.from_types([_type(field) for field in fields], kind)
    scalar = numba.from_dtype(kind)
    return types.Array(scalar, dimensions, "C") if dimensions else scalar


def _array(context: Any, builder: Any, kind: Any, address: Any) -> Any:
    """Read an ndarray's `data` and `dimensions` fields, which NumPy's C interface fixes."""

    def word(base: Any, offset: int) -> Any:
        field = builder.add(base, lowering.LONG(offset))
        return builder.load(builder.inttoptr(field, ir.PointerType(lowering.LONG)))

    header = object.__basicsize__
    dimensions = word(address, header + 16)
    shape = [word(dimensions, 8 * axis) for axis in range(kind.ndim)]
    element = context.get_data_type(kind.dtype)
    strides = [lowering.LONG(context.get_abi_sizeof(element))]
    for length in reversed(shape[1:]):
        strides.insert(0, builder.mul(strides[0], length))
    array = context.make_array(kind)(context, builder)
    data = builder.inttoptr(word(address, header), ir.PointerType(element))
    context.populate_array(
        array, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None
    )
    return array._getvalue()


def main(folder: str, *names: str) -> None:
    """Processes that run this at once share the work: whoever creates a file fills it."""
    # Numba would make machine code of every helper too, which takes a third of the time.
    codegen.JITCodeLibrary._finalize_specific = lambda library: None
    codegen.JITCPUCodegen.set_env = lambda *arguments: None
    gc.disable()
    for name in names:
        with contextlib.suppress(FileExistsError), open(os.path.join(folder, name), "xb") as file:
            module = compile_module(importlib.import_module(f"{PACKAGE}.{name}"))
            file.write(target_machine().emit_object(module))


if __name__ == "__main__":
    main(*sys.argv[1:])
