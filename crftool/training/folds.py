"""Cross-validation: features are compiled once, and each fold is trained on the rest."""

from __future__ import annotations

import numpy as np

from crftool.corpus.corpus import Corpus
from crftool.errors import DataError, counted
from crftool.kernels.arrays import Longs
from crftool.machine import Pool
from crftool.model.model import Model
from crftool.training.data.observed_features import with_pairs_seen
from crftool.training.methods import local_objective
from crftool.training.objectives.objective import Criterion, LocalObjective

FOLDS = 5


def check_enough(corpus: Corpus, folds: int) -> None:
    if corpus.sentences < folds:
        raise DataError(
            f"{corpus.files[0][1]}: {counted(corpus.sentences, 'sentence')}, which is too few for"
            f" {folds} folds; give more data, or a smaller --folds"
        )


def without(
    held_out: Longs, whole: LocalObjective, blank: Model, criterion: Criterion, pool: Pool
) -> LocalObjective:
    """Features that only those sentences have keep the weight zero, as if they were not there."""
    rest = whole.take(np.delete(np.arange(whole.sentences), held_out))
    if not blank.sparse:
        return rest
    # A pair that only the held-out part has would turn negative.
    return local_objective(with_pairs_seen(rest.dataset, blank), criterion, pool)
