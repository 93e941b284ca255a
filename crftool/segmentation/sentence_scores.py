"""The table that `segment split --scores` writes, and `segment eval --scores` reads."""

from __future__ import annotations

import numpy as np

from crftool.corpus.sources import read_text
from crftool.errors import DataError, quoted
from crftool.kernels.arrays import Doubles, Floats
from crftool.segmentation.adaptive import Likelihoods


def header(with_likelihoods: bool) -> bytes:
    return b"probability" + b"\trelevance\twords\ttrigram\tadaptive" * with_likelihoods + b"\n"


def rows(probabilities: Floats, likelihoods: Likelihoods | None) -> bytes:
    if likelihoods is None:
        return b"".join(b"%.6f\n" % probability for probability in probabilities.tolist())
    static, adaptive, words = likelihoods
    columns = (probabilities, likelihoods.relevance, words, static, adaptive)
    return b"".join(b"%.6f\t%.6f\t%d\t%.4f\t%.4f\n" % row for row in zip(*columns, strict=True))


def read_probabilities(path: str, sentences: int) -> Doubles:
    """The first column. The header is optional, so that any system's numbers can be plotted."""
    remedy = "give the file that `segment split --scores` wrote for this text"
    probabilities: list[float] = []
    for number, line in enumerate(read_text(path).split(b"\n"), 1):
        cell = next(iter(line.split()), b"")
        if cell and (cell != b"probability" or probabilities):
            try:
                probabilities.append(float(cell))
            except ValueError:
                probabilities.append(np.nan)
            if not 0 <= probabilities[-1] <= 1:
                raise DataError(f"{path}:{number}: {quoted(cell)} is not a probability; {remedy}")
    if len(probabilities) != sentences:
        raise DataError(
            f"{path}: {len(probabilities):,} probabilities for {sentences:,} sentences; {remedy}"
        )
    return np.array(probabilities)
