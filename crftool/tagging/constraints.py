"""What a user can demand of a labelling: well-formed chunks, and labels known beforehand."""

from __future__ import annotations

import numpy as np

from crftool.corpus.corpus import Corpus
from crftool.errors import DataError, UsageError, quoted
from crftool.evaluation.chunks import Chunker, detect_scheme
from crftool.evaluation.text import decoded
from crftool.kernels.arrays import Bools, Bools2, Ints, Longs
from crftool.kernels.simd import FORBIDDEN
from crftool.model.lattice import Lattice
from crftool.model.model import Model


class WellFormed:
    """The sequences that are well formed in the scheme of a model's training labels."""

    def __init__(self, model: Model) -> None:
        if model.parent_column is not None:
            raise UsageError("--constrain bio is for chains, and this model labels trees")
        names = [decoded(label) for label in model.labels]
        chunker, scheme = Chunker(names), _scheme(model, names)
        if scheme is None or (scheme != "IOB1" and not chunker.opens.any()):
            raise UsageError(
                "--constrain bio needs labels in IOB1, IOB2, BIOES or BILOU, but this model's"
                f" are {quoted(' '.join(names))}; leave the flag out"
            )
        self.scheme = scheme
        follows, may_start, may_stop = _rules(chunker, scheme)
        space, label = model.space, model.space.label
        self._edges = space.masks(follows[np.ix_(label, label)])
        self._ends = space.masks(np.array([may_start[label], may_stop[label]]))

    def restrict(self, lattice: Lattice) -> Lattice:
        edge = np.maximum(lattice.edge + self._edges, FORBIDDEN)
        return Lattice(lattice.graph, lattice.node, edge).with_ends(self._ends)


def _rules(chunker: Chunker, scheme: str) -> tuple[Bools2, Bools, Bools]:
    """Which label may follow which, which may come first, and which last."""
    types, inside = chunker.type_of, chunker.type_of >= 0
    same_type = (types[:, None] == types) & inside
    anywhere = np.ones(len(types), np.bool_)
    if scheme == "IOB1":  # B only parts two chunks of one type
        return same_type | ~chunker.opens, ~chunker.opens, anywhere
    continues = inside & ~chunker.opens
    if scheme == "IOB2":
        return same_type | ~continues, ~continues, anywhere
    unfinished = inside & ~chunker.closes
    return np.where(unfinished[:, None], same_type & continues, ~continues), ~continues, ~unfinished


def training_scheme(corpus: Corpus, labels: list[bytes]) -> str | None:
    """The scheme of its labels, judged where each token and the one before have a plain label."""
    distinct, which = corpus.distinct(corpus.label_column)
    number = {label: i for i, label in enumerate(labels)}
    ids = np.array([number.get(label, -1) for label in distinct.tolist()], np.int32)[which]
    starts: Longs = corpus.starts
    if ids.min() < 0:
        # Drop each gap with all that follows it up to the next O, which may be half a chunk.
        resets = (ids < 0) | (ids == number.get(b"O", -1))
        resets[starts[:-1]] = True
        kept = ids[np.maximum.accumulate(np.where(resets, np.arange(len(ids)), 0))] >= 0
        ids, starts = ids[kept], np.append(0, np.cumsum(kept))[starts]
    return detect_scheme([decoded(label) for label in labels], ids, starts)


def _scheme(model: Model, names: list[str]) -> str | None:
    """As recorded in training. A peer's model has no record, so its labels and weights tell."""
    scheme = detect_scheme(names, np.empty(0, np.int32), np.zeros(1, np.int64))
    if scheme != "IOB2":
        return scheme
    if model.scheme in ("IOB1", "IOB2"):
        return model.scheme
    number = {name: i for i, name in enumerate(names)}
    pairs = [(number.get("B" + name[1:]), i) for name, i in number.items() if name[:1] == "I"]
    if any(begin is None for begin, _ in pairs):
        return "IOB1"
    if "O" not in number or not model.space.is_plain:
        return "IOB2"
    blocks = model.edge_weights.blocks()
    totals = sum((rows.sum(axis=0) for rows in blocks), np.zeros(len(names) ** 2))
    after_outside = totals.reshape(len(names), -1)[number["O"]]
    return "IOB1" if sum(after_outside[i] - after_outside[b] for b, i in pairs) > 0 else "IOB2"


def known_labels(model: Model, corpus: Corpus, column: int | str, missing: str | None) -> Ints:
    """(tokens,): the label that the column gives each, or -1 where it has the mark `missing`."""
    name, names = str(column).lower(), corpus.format.column_names
    place = names.index(name) if name in names else -1
    if place < 0 and not name.isdecimal():
        known = "".join(f", {name}" for name in names)
        raise UsageError(f"--known-column is {quoted(name)}; give a number from 0{known}")
    place = place if place >= 0 else int(name)
    if place >= corpus.columns:
        raise DataError(
            f"{corpus.where(0)}: --known-column is {column}, but this row has {corpus.columns}"
            " columns; they count from 0"
        )
    distinct, which = corpus.distinct(place)
    number = {label: i for i, label in enumerate(model.labels)}
    if missing is not None:
        number[missing.encode(errors="surrogateescape")] = -1
    ids = np.array([number.get(label, -2) for label in distinct.tolist()], np.int32)[which]
    if ids[token := int(ids.argmin())] == -2:
        raise DataError(
            f"{corpus.where(token)}: {quoted(distinct[which[token]])} in column {column} is not a"
            " label of this model; correct it or, if it means 'not known', name it with --missing"
        )
    return ids
