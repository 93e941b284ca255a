"""Libraries that only some commands need."""

from __future__ import annotations

import importlib
import importlib.util
import sys
from types import ModuleType

from crftool.errors import Error


def require(module: str, extra: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise Error(
            f"this needs {module.partition('.')[0]} ({error}); install crftool with the extra"
            f" `{extra}`: in a clone, pip install '.[{extra}]'"
        ) from None


def require_installed(module: str, extra: str) -> None:
    """For one that is slow to import, and may not be needed after all."""
    if sys.modules.get(module) is None and importlib.util.find_spec(module) is None:
        require(module, extra)
