"""Libraries that only some commands need."""

from __future__ import annotations

import importlib
import importlib.util
import sys
from types import ModuleType

from crftool.errors import Error


def require(module: str, extra: str) -> ModuleType:
    package = module.partition(".")[0]
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise Error(
            f"this needs {package} ({error}); install crftool with the extra `{extra}`: put"
            f" [{extra}] after the name of its wheel, or in a clone, pip install '.[{extra}]'"
        ) from None
    except ImportError as error:  # as when it was built for another NumPy
        raise Error(
            f"{package} is installed, but cannot be imported ({error}); get one that suits the"
            f" other libraries: pip install --upgrade {package}"
        ) from None


def require_installed(module: str, extra: str) -> None:
    """For one that is slow to import, and may not be needed after all."""
    if sys.modules.get(module) is None and importlib.util.find_spec(module) is None:
        require(module, extra)
