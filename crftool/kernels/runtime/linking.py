"""The processor to compile for, and the linking of object code into this process."""

from __future__ import annotations

import ctypes
import functools
import os
import sys
from typing import Any

import llvmlite.binding as llvm

_MATHS = "exp", "expm1", "log", "log2", "log1p", "pow", "sqrt", "fabs"
# All that a kernel may call.
C_FUNCTIONS = *_MATHS, *(f"{name}f" for name in _MATHS), "memset", "memcpy", "memmove"


@functools.cache
def processor() -> tuple[str, str, str]:
    """Its system, name and features. Numba's variables override the last two."""
    name = os.environ.get("NUMBA_CPU_NAME")
    features = os.environ.get("NUMBA_CPU_FEATURES", "" if name else None)
    try:
        features = llvm.get_host_cpu_features().flatten() if features is None else features
    except RuntimeError:  # LLVM cannot tell on every system
        features = ""
    return llvm.get_process_triple(), name or llvm.get_host_cpu_name(), features


def target_machine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    system, name, features = processor()
    target = llvm.Target.from_triple(system)
    return target.create_target_machine(cpu=name, features=features, opt=3, jit=True)


def link(code: bytes, symbol: str) -> int:
    """The symbol's address. One thread at a time may call this."""
    _engine().add_object_file(llvm.ObjectFileRef.from_data(code))
    _engine().finalize_object()
    if not (address := int(_engine().get_function_address(symbol))):
        raise LookupError(f"the machine code lacks {symbol}")
    return address


@functools.cache
def _engine() -> Any:
    if sys.platform == "win32":  # which has several C libraries, and LLVM would take any
        for name in C_FUNCTIONS:
            if function := getattr(ctypes.cdll.ucrtbase, name, None):
                llvm.add_symbol(name, ctypes.cast(function, ctypes.c_void_p).value)
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())
