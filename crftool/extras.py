"""Libraries that only some commands need."""

from __future__ import annotations

import importlib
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
