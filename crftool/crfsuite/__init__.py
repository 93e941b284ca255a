"""The interface of python-crfsuite, over crftool. docs/guides/crfsuite.md lists what differs.

from crftool import crfsuite as pycrfsuite   # in your own code
crftool.crfsuite.install()                   # before importing a library that uses it
"""

import sys

from crftool.crfsuite import dump, logparser
from crftool.crfsuite.logparser import LabelScore, TrainLogParser
from crftool.crfsuite.sequences import ItemSequence
from crftool.crfsuite.tagger import Tagger
from crftool.crfsuite.trainer import BaseTrainer, CRFSuiteError, Trainer

__all__ = [
    "CRFSUITE_VERSION",
    "BaseTrainer",
    "CRFSuiteError",
    "ItemSequence",
    "LabelScore",
    "Tagger",
    "TrainLogParser",
    "Trainer",
    "install",
]

CRFSUITE_VERSION = "0.12.2"  # whose behaviour and files these are

for _public in (BaseTrainer, LabelScore, Tagger, Trainer, TrainLogParser):
    _public.__module__ = __name__  # the name that pickles hold

_dumpparser, _logparser, _pycrfsuite = dump, logparser, sys.modules[__name__]


def install() -> None:
    """From now on, `import pycrfsuite` gives this module. Earlier imports keep what they got."""
    sys.modules["pycrfsuite"] = _pycrfsuite
    # Pickles of sklearn-crfsuite name classes in these.
    for name in ("_dumpparser", "_logparser", "_pycrfsuite"):
        sys.modules[f"pycrfsuite.{name}"] = globals()[name]
