"""What a user can demand of a labelling: well-formed chunks, and labels known beforehand."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence

import numpy as np

from crftool.corpus.chunks import Chunker
from crftool.corpus.corpus import Corpus
from crftool.corpus.display import shown
from crftool.corpus.label_scheme import LabelScheme
from crftool.corpus.labels import JOINT, LabelIndex
from crftool.errors import DataError, UsageError, count_columns, quoted
from crftool.kernels.arrays import Bools, Floats2, Longs
from crftool.kernels.inference.shortlist import NONE, Demands, Sequencing
from crftool.kernels.matrix import SparseMatrix
from crftool.kernels.simd import FORBIDDEN
from crftool.lazy import cached_property
from crftool.model.lattice import Lattice
from crftool.model.model import Model


class WellFormed:
    """The sequences that are well formed in the scheme of a model's training labels."""

    def __init__(self, model: Model, schemes: Sequence[LabelScheme]) -> None:
        if model.parent_column is not None:
            raise UsageError("--constrain bio is for chains, and this model labels trees")
        names, scheme = (
            list(map(shown, model.labels)),
            schemes[0] if len(schemes) == 1 else LabelScheme(),
        )
        chunker = Chunker.of(names, scheme)
        if scheme.name == "BIO":
            scheme = scheme._replace(name=iob_variant(model, chunker))
        if not (chunker.opens.any() or scheme.name == "IOB1"):
            raise UsageError(
                "--constrain bio needs labels in IOB1, IOB2, BIOES or BILOU, but this model's"
                f" are {quoted(' '.join(names))}; check any --scheme, or leave the flag out"
            )
        self.scheme, self.space = scheme.name, model.space
        self.rules = Sequencing(*chunker._replace(scheme=scheme).rules())

    def restrict(self, lattice: Lattice) -> Lattice:
        """A pruned lattice was built by the rules already, but for those on its ends."""
        if lattice.candidates is not None:
            may_stop, last = self.rules.may_stop[lattice.candidates], lattice.graph.starts[1:] - 1
            masks = np.zeros_like(lattice.node)
            masks[last] = np.where(may_stop[last], 0, FORBIDDEN)
            return lattice.masked(masks)
        edges, ends = self._masks
        edge = np.maximum(lattice.edge + edges, FORBIDDEN)
        return Lattice(lattice.graph, lattice.node, edge).with_ends(ends)

    @cached_property
    def _masks(self) -> tuple[Floats2, Floats2]:
        needs, offers, may_stop = (part[self.space.label] for part in self.rules)
        follows = np.where(needs >= 0, offers[:, None] == needs, may_stop[:, None])
        return self.space.masks(follows), self.space.masks(np.array([needs < 0, may_stop]))

    def demands(self, known: Demands | None, starts: Longs) -> Demands:
        """Each token may have only labels from which the rest of its sentence can be labelled.

        So a beam, which cannot look ahead, never prunes away all the ways to go on.
        """
        (needs, offers, may_stop), tokens = self.rules, int(starts[-1])
        known = known or Demands()
        if not len(known.ids) and may_stop.all():
            return known._replace(rules=self.rules)
        sets: dict[bytes, int] = {}
        members: list[Bools] = []

        @functools.cache
        def before(later: int, own: int) -> int:
            """The set of a token with this known set, given the next token's, or -1 at the end."""
            given = known.sets.between(own, own + 1).ids if own >= 0 else NONE
            fits = np.isin(np.arange(len(needs)), given) | (not len(given))
            wanted = needs[members[later]] if later >= 0 else np.array([-1])
            leads_on = (may_stop & (wanted < 0).any()) | ((offers >= 0) & np.isin(offers, wanted))
            # With no way on, the beam is left to fail, and so to show where.
            viable = fits & leads_on if (fits & leads_on).any() else fits
            if (number := sets.setdefault(viable.tobytes(), len(sets))) == len(members):
                members.append(viable)
            return number

        ids = known.ids.tolist() or [-1] * tokens
        for begin, end in itertools.pairwise(starts.tolist()):
            later = -1
            for token in range(end - 1, begin - 1, -1):
                later = ids[token] = before(later, ids[token])
        rows, labels = np.nonzero(members)
        return Demands(
            SparseMatrix.of_cells(rows, labels, len(members)),
            np.array(ids, np.int32),
            rules=self.rules,
        )


def iob_variant(model: Model, chunker: Chunker) -> str:
    """A peer's model does not say whether it is IOB1 or IOB2, so its labels and weights tell."""
    parts = zip(chunker.opens.tolist(), chunker.type_of.tolist(), strict=True)
    number = {part: i for i, part in enumerate(parts)}
    pairs = [
        (number.get((True, kind)), i)
        for (opens, kind), i in number.items()
        if not opens and kind >= 0
    ]
    if any(begin is None for begin, _ in pairs):
        return "IOB1"
    if (False, -1) not in number or not model.space.is_plain:
        return "IOB2"
    size, blocks = len(model.labels), model.edge_weights.blocks()
    totals = sum((rows.sum(axis=0) for rows in blocks), np.zeros(size**2))
    after_outside = totals.reshape(size, -1)[number[False, -1]]
    return "IOB1" if sum(after_outside[i] - after_outside[b] for b, i in pairs) > 0 else "IOB2"


def known_labels(
    model: Model, corpus: Corpus, given: int | str, missing: str | None, either: str | None = None
) -> Demands:
    """The labels that the columns allow each token: any, where they have the mark `missing`."""
    columns = [_known_column(corpus, name.strip()) for name in str(given).split(",")]
    learnt = model.schema.label_columns if model.label_cells > 1 else ()
    size, places = model.label_cells, list(range(len(columns)))
    if {*columns} <= {*learnt}:
        places = list(map(learnt.index, columns))
    elif len(columns) != size:
        trained = ",".join(map(str, learnt))
        raise UsageError(
            f"--known-column is {given}, but the model's labels have {count_columns(size)};"
            f" name as many{trained and f', or some of those it learnt them from: {trained}'}"
        )
    (written, which), index = corpus.labels(columns), LabelIndex(model.labels, size)
    mark, sets = None if missing is None else missing.encode(errors="surrogateescape"), []
    for text in written:
        cells = dict(zip(places, text.split(JOINT, len(places) - 1), strict=True))
        choices = [[] if cells.get(at, mark) == mark else [cells[at]] for at in range(size)]
        if either and choices[0]:
            choices[0] = text.split(either.encode())
        found = index.matching(choices) if any(choices) else None
        sets.append(() if either and found and len(found) < len(choices[0]) else found)
    if (unknown := np.array([one == () for one in sets])[which]).any():
        token = int(unknown.argmax())
        if corpus.is_from_dicts:
            named = written[which[token]].split((either or "\0").encode())
            stray = min({*named} - {*model.labels})
            raise DataError(
                f"{corpus.where(token)}: {quoted(stray)} is not a label of this"
                " model; correct it, or give None where the label is not known"
            )
        raise DataError(
            f"{corpus.where(token)}: {quoted(written[which[token]])} in column {given} is not a"
            " label of this model; correct it or, if it means 'not known', name it with --missing"
        )
    return Demands(SparseMatrix.of_rows([one or () for one in sets]), which)


def _known_column(corpus: Corpus, given: str) -> int:
    if corpus.items and given != "0":
        raise UsageError(f"--known-column is {given}, but among attributes the label is column 0")
    place = int(given) if given.isdecimal() else corpus.schema.named(given)
    if place is None:
        known = "".join(f", {name}" for name in corpus.schema.column_names)
        raise UsageError(f"--known-column is {quoted(given)}; give a number from 0{known}")
    if place >= corpus.columns:
        raise DataError(
            f"{corpus.where(0)}: --known-column is {given}, but this row has {corpus.columns}"
            " columns; they count from 0"
        )
    return place
