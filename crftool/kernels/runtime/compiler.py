"""Compiles a kernel with Numba, to LLVM code that runs without Numba.

This rests on two things that Numba does not promise: its calling convention, and `_nrt=False`. So
`serve` first compiles and runs a kernel whose result it knows.
"""

from __future__ import annotations

import gc
import importlib
import itertools
import os
import queue
import re
import sys
import threading
from typing import Any, NoReturn

import llvmlite.binding as llvm
import numba
import numpy as np
from numba import types
from numba.extending import intrinsic

from crftool.errors import summary
from crftool.kernels.arrays import Doubles2
from crftool.kernels.runtime.compilers import REPLY
from crftool.kernels.runtime.declarations import Parameter, helper
from crftool.kernels.runtime.jit import Kernel
from crftool.kernels.runtime.linking import C_FUNCTIONS, link, target_machine
from crftool.kernels.runtime.lowering import LONG, POINTER, numba_type, register_helpers
from crftool.kernels.runtime.shortcuts import skip_needless_work
from crftool.machine import on_a_large_stack

_C_LIBRARY = re.compile("|".join([r"llvm\..*", "memset_pattern16", *C_FUNCTIONS]))


def compile_kernel(kernel: Kernel) -> Any:
    """An LLVM module that exports it under its `symbol`."""
    function, unpack = helper(kernel.source), _unpacker(kernel.parameters)
    wrappers = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    register_helpers(_nrt=False, **wrappers)  # the allocator is part of Numba's runtime

    def kernel_entry_with_result(slots: int) -> Any:
        return function(*unpack(slots))

    def kernel_entry(slots: int) -> Any:
        function(*unpack(slots))
        return 0.0

    signature = types.float64(types.int64)
    compile = numba.njit(signature, _nrt=False, error_model="numpy", **wrappers)
    entry = compile(kernel_entry_with_result if kernel.result else kernel_entry)
    module = llvm.parse_assembly(entry.inspect_llvm(signature.args))
    [exported] = [one for one in module.functions if "kernel_entry" in one.name]
    exported.name = kernel.symbol
    for value in (*module.functions, *module.global_variables):
        if not (value.is_declaration or value.name.startswith(("llvm.", kernel.symbol))):
            value.linkage = "internal"
    for inner in module.functions:  # Numba would inline sooner, which is far slower to optimise
        if not inner.is_declaration and inner.name != kernel.symbol:
            inner.add_function_attribute("alwaysinline")
    _optimise(module)
    for declared in module.functions:
        if declared.is_declaration and not _C_LIBRARY.fullmatch(declared.name):
            raise TypeError(f"{kernel.symbol} needs {declared.name}, which only Numba has")
    return module


def _optimise(module: Any) -> None:
    tuning = llvm.create_pipeline_tuning_options(speed_level=3)
    tuning.loop_unrolling = False  # the hot loops are short, and blocked by hand
    tuning.slp_vectorization = False
    passes = llvm.create_pass_builder(target_machine(), tuning)
    passes.getModulePassManager().run(module, passes)


def _unpacker(parameters: tuple[Parameter, ...]) -> Any:
    """An intrinsic that turns the slots which `Kernel` packed into a tuple of arguments."""
    result = types.Tuple([numba_type(parameter) for parameter in parameters])

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        positions = itertools.count()

        def unpack(kind: Any) -> Any:
            if isinstance(kind, types.BaseTuple):
                return context.make_tuple(builder, kind, [unpack(field) for field in kind])
            slot = _word(builder, arguments[0], next(positions))
            if isinstance(kind, types.Array):
                return _array(context, builder, kind, slot)
            return builder.bitcast(slot, context.get_value_type(kind))

        return unpack(result)

    return intrinsic(lambda typing_context, slots: (result(slots), generate))


def _word(builder: Any, address: Any, position: int) -> Any:
    words = builder.inttoptr(address, POINTER)
    return builder.load(builder.gep(words, [LONG(position)], source_etype=LONG), typ=LONG)


def _array(context: Any, builder: Any, kind: Any, address: Any) -> Any:
    """Read an ndarray's `data` and `dimensions` fields, which NumPy's C interface fixes."""
    header = object.__basicsize__ // 8
    dimensions = _word(builder, address, header + 2)
    shape = [_word(builder, dimensions, axis) for axis in range(kind.ndim)]
    strides = [LONG(context.get_abi_sizeof(context.get_data_type(kind.dtype)))]
    for length in reversed(shape[1:]):
        strides.insert(0, builder.mul(strides[0], length))
    array = context.make_array(kind)(context, builder)
    data = builder.inttoptr(_word(builder, address, header), array.data.type)
    context.populate_array(
        array, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None
    )
    return array._getvalue()


def serve() -> NoReturn:
    """For each kernel named on a line of standard input, prints a line with its object code."""
    try:
        skip_needless_work()
        gc.disable()
        on_a_large_stack(_answer)
    except Exception as failure:
        print(ascii(summary(failure))[1:-1], flush=True)
    finally:
        os._exit(1)


def _answer() -> NoReturn:
    _check_convention()
    names: queue.SimpleQueue[str] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(names,), daemon=True).start()
    while True:
        module, _, name = names.get().rpartition(".")
        compiled = compile_kernel(getattr(importlib.import_module(module), name))
        print(f"\n{REPLY}{target_machine().emit_object(compiled).hex()}", flush=True)


def _listen(names: queue.SimpleQueue[str]) -> None:
    """The end of the input means that the parent has gone, however that came about."""
    for line in sys.stdin:
        names.put(line.strip())
    os._exit(0)


def _probe(table: Doubles2, row: int, factor: float) -> float:
    return table[row, table.shape[1] - 1] * factor


def _check_convention() -> None:
    probe = Kernel(_probe)
    probe.enter_at(link(target_machine().emit_object(compile_kernel(probe)), probe.symbol))
    if probe(np.arange(6.0).reshape(2, 3), 1, 0.5) != 2.5:
        raise TypeError("Numba's calling convention has changed")
