"""Gives a kernel its machine code: from the cache, from a compiler, or else by plain Numba."""

from __future__ import annotations

import contextlib
import importlib
import os
import threading
import warnings
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

from crftool.errors import Error, summary
from crftool.kernels.runtime.cache import KernelCache, processor_key
from crftool.kernels.runtime.mapping import mapped

if TYPE_CHECKING:
    from crftool.kernels.runtime.compilers import Compilers

PACKAGE = "crftool.kernels"
# Kernels that a run needs together, in its order. Spare cores compile them before they are called.
GROUPS = {
    "reading": """text.splitting.split_fields text.hashing.add_keys text.splitting.copy_spans
    text.hashing.hash_spans""",
    "features": """text.hashing.base_powers text.keys.expand_keys matrix.map_ids
    matrix.add_entry_keys weights.score text.hashing.find_keys inference.lattice.spread
    inference.lattice.forbid_from""",
    "tagging": """tagging.words.find_words tagging.attributes.find_attributes tagging.scores.add_up
    tagging.viterbi.best_labels""",
    "confidences": "tagging.confidences.find_confidences",
    "paths": "inference.paths.best_paths",
    "columns": "text.output.write_columns",
    "lines": "text.pieces.join_pieces",
    "marginals": """inference.chain.add_marginals inference.chain.edge_potentials
    inference.paths.add_path""",
    "chunks": "inference.conditionals.chunk_probabilities inference.conditionals.backward",
    "objective": """text.keys.expand_names inference.chain.add_marginals
    inference.chain.edge_potentials inference.paths.count_errors inference.paths.add_path
    weights.add_rows""",
    "L-BFGS": """matrix.count_ids matrix.fill_transpose weights.fold learning.vectors.penalty
    learning.vectors.precondition learning.vectors.remember learning.vectors.add_shortfall
    learning.vectors.find_direction learning.vectors.take_step""",
    "SDCA": "learning.sdca_chain.run",
    "pruning": "inference.beam.select inference.candidates.scatter learning.adagrad.take_step",
}


def _log(message: str) -> None:
    """Not a warning, which a program may have made an error. By default it goes to stderr."""
    import logging

    logging.getLogger("crftool").warning("crftool: %s", message)


on_compile: Callable[[str], None] = _log  # told why, before the first wait


class Loader:
    def __init__(self) -> None:
        self.is_plain = os.environ.get("CRFTOOL_PLAIN_NUMBA", "") not in ("", "0")
        self._lock = threading.RLock()
        self._addresses: dict[str, int] = {}
        self._expected: dict[str, None] = {}
        self._cache: KernelCache | None = None
        self._compilers: Compilers | None = None

    def address(self, symbol: str) -> int | None:
        """None where only plain Numba can run it."""
        with self._falling_back():
            if not self.is_plain and symbol not in self._addresses:
                code = self._code(symbol)
                with self._lock:
                    if symbol not in self._addresses:
                        self._addresses[symbol] = mapped(code, symbol) or _linked(code, symbol)
        return self._addresses.get(symbol)

    def plain(self, kernel: Any) -> Callable[..., Any]:
        """The kernel under `numba.njit`."""
        try:
            from crftool.kernels.runtime.plain import jitted

            with self._lock:
                return jitted(kernel, self.cache.writable_folder())
        except (MemoryError, Warning):
            raise
        except Exception as failure:
            raise Error(
                f"cannot compile the kernel {kernel.symbol}: {summary(failure)}; install versions"
                " that work together, with pip install --upgrade numba llvmlite"
            ) from None

    def expect(self, *groups: str) -> None:
        """Should this run have to compile, it starts on these too, and on the last first."""
        with self._lock:
            self._expected |= dict.fromkeys(groups)
            while self._compilers and self._expected:
                group = next(iter(self._expected))
                del self._expected[group]
                self.prepare(_symbols(group), is_urgent=True)

    def prepare(self, symbols: list[str], is_urgent: bool = False) -> None:
        """Starts on those that are not compiled yet."""
        with self._falling_back(), self._lock:
            if not self.is_plain and (missing := [s for s in symbols if not self.cache.find(s)]):
                self._started().start(missing, is_urgent)

    @property
    def cache(self) -> KernelCache:
        if not self._cache:
            self._cache = KernelCache(processor_key())
        return self._cache

    def _code(self, symbol: str) -> bytes:
        with self._lock:
            if code := self.cache.find(symbol):
                return code
            compilers = self._started()
            group = next((one for one in map(_symbols, GROUPS) if symbol in one), [symbol])
            self.prepare(group)
            self.expect()
        return compilers.code(symbol)

    def _started(self) -> Compilers:
        if not self._compilers:
            from crftool.kernels.runtime.compilers import Compilers

            self._compilers = Compilers(self._keep)
            on_compile("compiling kernels for this machine; later runs reuse them")
        return self._compilers

    def _keep(self, symbol: str, code: bytes) -> None:
        with self._lock:
            self.cache.keep(symbol, code)

    @contextlib.contextmanager
    def _falling_back(self) -> Iterator[None]:
        try:
            yield
        except (MemoryError, Warning):
            raise
        except Exception as failure:
            with self._lock:
                was_plain, self.is_plain = self.is_plain, True
            if not was_plain:
                message = (
                    f"the kernel loader does not work here ({summary(failure)}), so plain Numba is"
                    " used, which is slower; set CRFTOOL_PLAIN_NUMBA=1 to go straight to that"
                )
                warnings.warn(message, RuntimeWarning, stacklevel=1)

    def _forked(self) -> None:
        """A child has none of its parent's threads."""
        self._lock, self._compilers = threading.RLock(), None


LOADER = Loader()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=LOADER._forked)


def _linked(code: bytes, symbol: str) -> int:
    from crftool.kernels.runtime.linking import link

    return link(code, symbol)


def _symbols(group: str) -> list[str]:
    return [f"{PACKAGE}.{name}" for name in GROUPS[group].split()]


def all_kernels() -> Iterator[Any]:
    import pkgutil

    for module in pkgutil.walk_packages(importlib.import_module(PACKAGE).__path__, f"{PACKAGE}."):
        if not module.name.startswith(f"{PACKAGE}.runtime"):
            for name, value in vars(importlib.import_module(module.name)).items():
                if getattr(value, "symbol", None) == f"{module.name}.{name}":
                    yield value
