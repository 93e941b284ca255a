"""Train and apply conditional random fields.

    model = crftool.learn("chunking", "train.txt", cost=4.0)
    model.tag([["He", "PRP"], ["reckons", "VBZ"]])

Only the names in `__all__` are public.
"""

from typing import TYPE_CHECKING

from crftool.errors import DataError, DataWarning, Error, ModelError, UsageError

__version__ = "0.1.0"
__all__ = [
    "CRF",
    "DataError",
    "DataWarning",
    "Error",
    "Model",
    "ModelError",
    "UsageError",
    "evaluate",
    "learn",
    "load",
]

if TYPE_CHECKING:
    from crftool.api import Model, evaluate, load
    from crftool.api.learning import learn
    from crftool.estimator import CRF
else:

    def __getattr__(name):
        """Imports the API on first use, so that `crftool --help` does without NumPy."""
        if name not in __all__:
            raise AttributeError(f"module 'crftool' has no attribute {name!r}")
        import importlib

        module = {"CRF": "estimator", "learn": "api.learning"}.get(name, "api")
        return getattr(importlib.import_module(f"crftool.{module}"), name)

    def __dir__():
        return sorted({*globals(), *__all__})
