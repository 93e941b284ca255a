"""Spares a compiling process the work of Numba's that no kernel needs.

Only time is lost if these private names change. No other process may be changed in this way.
"""

from __future__ import annotations

import contextlib
import functools
import sys
from typing import Any


def skip_needless_work() -> None:
    # Numba imports SciPy's linear algebra, only to see whether it is there.
    sys.modules["scipy.linalg"] = None  # type: ignore[assignment]
    for shortcut in (_optimise_nothing, _free_nothing, _import_once, _type_calls_once):
        with contextlib.suppress(ImportError, AttributeError):
            shortcut()


def _optimise_nothing() -> None:
    """`compiler` optimises the whole kernel and makes its machine code, so no helper needs to."""
    from numba.core.codegen import JITCodeLibrary, JITCPUCodegen

    if hasattr(JITCodeLibrary, "_finalize_specific") and hasattr(JITCPUCodegen, "set_env"):
        JITCodeLibrary._finalize_specific = JITCPUCodegen.set_env = lambda *arguments: None
        JITCodeLibrary._optimize_final_module = lambda library: None


def _free_nothing() -> None:
    """Only an allocator needs to know, after every pass, where each variable dies."""
    from numba.core.postproc import PostProcessor, VariableLifetime
    from numba.core.transforms import canonicalize_cfg

    def tidy(self: Any, *_: Any, **__: Any) -> None:
        code = self.func_ir
        code.blocks = canonicalize_cfg(code.blocks)
        code.variable_lifetime, code.generator_info = VariableLifetime(code.blocks), None

    PostProcessor.run = tidy


def _import_once() -> None:
    """Numba imports the same fifty modules whenever it resolves a call."""
    from numba.core.cpu import CPUContext

    CPUContext.load_additional_registries = functools.cache(CPUContext.load_additional_registries)


def _type_calls_once() -> None:
    """Numba tries all the meanings of `+` at each sum, and again in each round of inference."""
    from numba.core.typing.context import BaseContext

    resolve = BaseContext.resolve_function_type
    signatures: dict[tuple[Any, ...], Any] = {}

    def remembered(context: Any, function: Any, arguments: Any, keywords: Any) -> Any:
        if keywords or isinstance(function, str):  # these take constants, and not only types
            return resolve(context, function, arguments, keywords)
        if not signatures.get(key := (context, function, *arguments)):
            signatures[key] = resolve(context, function, arguments, keywords)
        return signatures[key]

    BaseContext.resolve_function_type = remembered
