"""Says why each token got its label, and not another."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from crftool.corpus.context import Wording
from crftool.corpus.corpus import Corpus
from crftool.corpus.display import shown
from crftool.corpus.options import ReadOptions
from crftool.errors import UsageError
from crftool.features.blocks import with_encoded
from crftool.kernels.arrays import Ints
from crftool.kernels.inference.shortlist import Demands
from crftool.kernels.matrix import SparseMatrix
from crftool.kernels.runtime.loader import LOADER
from crftool.model.lattice import Lattice
from crftool.model.model import Model
from crftool.options import check_ranges, join_columns, option
from crftool.tagging.max_marginals import Detour, MaxMarginals
from crftool.tagging.reasons import Observed, Reason, observer
from crftool.tagging.tagger import Tagger
from crftool.tagging.true_labels import TrueLabels

Explanation = dict[str, Any]  # an object of `explain --json`
SHOWN = 8  # reasons, in text
TIE = 1e-4  # float32 may decide a smaller margin either way
PRUNED = "pruning lost the better labelling, which tag may find with a wider --beam"
BY_PROBABILITY = "the best labelling lacks this label, which was chosen by probability"


@dataclass(frozen=True)
class ExplainOptions:
    errors: bool = option(False, "Explain only the wrong labels, against the true ones.")
    top: int | None = option(
        None, "Give the N strongest reasons; 0 for all.", least=0, usual=f"{SHOWN}; in JSON, all"
    )
    label_column: int | str | None = option(
        None, "The columns of the true labels, from 0.", metavar="N,...", usual="as in training"
    )

    def __post_init__(self) -> None:
        join_columns(self, "label_column")
        check_ranges(self)
        if self.label_column is not None and not self.errors:
            raise UsageError("--label-column names the true labels of --errors; give that too")


def check_explainable(model: Model) -> None:
    if task := model.template.task:
        raise UsageError(
            f"this model gives {task}, and no labels of its own, so it has none to explain"
        )
    if model.family == "memm":
        raise UsageError(
            "a MEMM normalises its scores at each token, so a margin is no sum of its weights;"
            " `crftool inspect` shows those, or train a CRF to explain its labels"
        )


class Explainer:
    """For one file, or one call from Python."""

    def __init__(
        self, tagger: Tagger, options: ExplainOptions, reading: ReadOptions, glue: str = " "
    ) -> None:
        if tagger.decoder.hides_states:
            raise UsageError(
                "this model has hidden states, so a labelling has many paths, and its score is no"
                " sum of weights; `crftool inspect` shows those, or train a model without them"
            )
        LOADER.expect("paths", "features")
        self._tagger, self._options, self._glue = tagger, options, glue
        self._truth = TrueLabels(tagger.model, options.label_column, reading)

    def explain(self, written: Corpus, seen: Corpus) -> Iterator[Explanation]:
        """The two corpora are those of `ModelInput.corpora`."""
        if not seen.tokens:
            return
        tagger = self._tagger
        seen = with_encoded(tagger.model.template, tagger.scorer.checked(seen))
        labels, names, rivals, demands = tagger.labels(seen), tagger.names, None, None
        wanted = np.arange(seen.tokens)
        if self._options.errors:
            known, rivals = self._truth.find(written, tagger.decoder.model.labels, labels)
            names, wanted = list(map(shown, known)), np.flatnonzero(rivals != labels)
            demands = _keeping(tagger.model, labels, rivals)
        wording, observe = Wording.of(written, self._glue), observer(tagger.scorer, seen)
        bounds = np.searchsorted(wanted, seen.starts)
        for first, lattice in tagger.scorer.lattices(seen, demands=demands):
            best, starts = lattice.best_path(), lattice.graph.starts.tolist()
            for own, number in enumerate(range(first, first + lattice.graph.sentences)):
                if not (tokens := wanted[bounds[number] : bounds[number + 1]].tolist()):
                    continue
                begin, rows = int(seen.starts[number]), slice(starts[own], starts[own + 1])
                words = wording.words(begin, int(seen.starts[number + 1]))
                sentence = _Sentence(lattice, rows, best, observe(number), names, words)
                for t in tokens:
                    rival = None if rivals is None else int(rivals[t])
                    found = sentence.explain(t - begin, int(labels[t]), rival, self._options.top)
                    if (found["margin"] or 0) < -TIE:
                        is_searched = tagger.decoder.method == "viterbi"
                        found["note"] = PRUNED if is_searched else BY_PROBABILITY
                    place = {"line": int(written.lines[t]), "token": words[t - begin]}
                    yield place | {"context": wording.around(t)} | found


def _keeping(model: Model, labels: Ints, truth: Ints) -> Demands:
    """So that pruning spares the two labels of each wrong token."""
    wrong = np.flatnonzero((labels != truth) & (np.maximum(labels, truth) < len(model.labels)))
    sets = SparseMatrix.of_cells(
        np.tile(wrong, 2), np.append(labels[wrong], truth[wrong]), len(truth)
    )
    return Demands(sets, np.arange(len(truth), dtype=np.int32), exclusive=False)


class _Sentence:
    def __init__(
        self,
        lattice: Lattice,
        rows: slice,
        best: Ints,
        observed: Observed,
        names: list[str],
        words: list[str],
    ) -> None:
        self._search = MaxMarginals(lattice, rows, best[rows].tolist())
        self._observed, self._names, self._words = observed, names, words
        # The state of the model's space that each cell of the lattice stands for.
        every = np.arange(lattice.states, dtype=np.int32)
        self._states = np.broadcast_to(every, (len(words), len(every)))
        if lattice.candidates is not None:
            self._states = lattice.candidates[rows, : lattice.states]
        self._label_of = observed.model.space.label

    def explain(self, token: int, label: int, rival: int | None, top: int | None) -> Explanation:
        """Against the best other label, unless a rival is given."""
        search, shows = self._search, self._label_of[self._states[token]]
        ours = search.best_through(token, shows == label)
        theirs = search.best_through(token, shows != label if rival is None else shows == rival)
        name = None if rival is None else self._names[rival]
        found: Explanation = {"label": self._names[label], "rival": name}
        if ours is None or theirs is None:
            absent = found["label"] if ours is None else name or "another label"
            note = f"no labelling that the model allows has {absent} here"
            return found | {"margin": None, "reasons": [], "note": note}
        tokens = sorted(t for t in {*ours, *theirs} if ours.get(t) != theirs.get(t))
        steps = {u for t in tokens for u in (t, *search.children[t]) if search.parents[u] >= 0}
        paths = (lambda t: self._state(ours, t)), (lambda t: self._state(theirs, t))
        reasons = self._observed.reasons(paths, tokens, sorted(steps), search.parents)
        listed, rest = (reasons[:top], reasons[top:]) if top else (reasons, [])
        found["rival"] = self._label(theirs, token)
        found["margin"] = math.fsum(one.weight for one in reasons)
        found["reasons"] = [self._described(one, token, ours, theirs) for one in listed]
        if rest:
            found["others"] = {"count": len(rest), "weight": math.fsum(one.weight for one in rest)}
        return found

    def _state(self, path: Detour, token: int) -> int:
        return int(self._states[token, path.get(token, self._search.best[token])])

    def _label(self, path: Detour, token: int) -> str:
        return self._names[self._label_of[self._state(path, token)]]

    def _described(self, reason: Reason, token: int, ours: Detour, theirs: Detour) -> Explanation:
        at, found = reason.token, dict[str, Any]()
        found |= {"attribute": reason.name(self._observed.model), "weight": reason.weight}
        found |= {"offset": at - token, "token": self._words[at]}
        for key, path in (("label", ours), ("rival", theirs)):
            found[key] = self._label(path, at)
            if reason.is_edge:
                found[f"{key}_before"] = self._label(path, self._search.parents[at])
        return found
