"""`kytea_model WORDS MODEL` trains KyTea's word segmenter, with its defaults, for Vaporetto.

The package `kytea` holds all of KyTea's library, but wraps only its tagging. So this calls the
library's C++ functions by their symbols, in a process of its own in case they change.
"""

from __future__ import annotations

import ctypes
import os
import sys

import _Mykytea

ROOM = 4096  # words; more than either object needs


def train(words: str, model: str) -> None:
    library = ctypes.CDLL(_Mykytea.__file__)
    config, kytea = (ctypes.c_void_p * ROOM)(), (ctypes.c_void_p * ROOM)()
    flags = [os.fsencode(word) for word in ("", "-notags", "-full", words, "-model", model)]
    library._ZN5kytea11KyteaConfigC1Ev(config)
    library._ZN5kytea11KyteaConfig21parseTrainCommandLineEiPPKc(
        config, len(flags), (ctypes.c_char_p * len(flags))(*flags)
    )
    kytea[1] = ctypes.addressof(config)  # its constructor is inline, and does this before `init`
    library._ZN5kytea5Kytea4initEv(kytea)
    library._ZN5kytea5Kytea8trainAllEv(kytea)


if __name__ == "__main__":
    train(*sys.argv[1:])
