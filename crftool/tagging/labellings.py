"""Decoded paths as lines of output: one for each sentence, or for each record of running text."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from crftool.corpus.text.passages import Passages
from crftool.evaluation.chunks import Chunker
from crftool.kernels.arrays import Array, Doubles, Ints, Longs, offsets, ranges
from crftool.tagging.decoder import Decoded


class Labellings(NamedTuple):
    """A place is a token in one labelling. Probabilities are empty unless they were asked for."""

    names: Sequence[str]  # of the labels
    types: Sequence[str]  # of the spans
    # (labellings,)
    owners: Longs  # the sentence, or the record
    lengths: Longs
    probabilities: Doubles
    ranks: Ints
    # (places,)
    tokens: Longs
    labels: Ints
    confidences: Array
    # (spans,)
    span_begins: Longs  # places
    span_ends: Longs
    span_types: Array
    span_confidences: Array

    @classmethod
    def of(
        cls,
        decoded: Decoded,
        starts: Longs,
        names: Sequence[str],
        chunker: Chunker | None,
        is_text: bool = False,
    ) -> Labellings:
        """In running text, a label that marks no chunk makes its token a span."""
        owners, labels = decoded.first + decoded.sentences.astype(np.int64), decoded.labels
        (bounds, tokens), confidences = ranges(starts, owners), np.empty(0)
        if len(decoded.marginals):
            confidences = decoded.marginals[tokens - starts[decoded.first], labels]
        if chunker:
            sure = decoded.chunks and decoded.chunks.probabilities
            spans = *chunker.find(labels, bounds), np.empty(0) if sure is None else sure
        else:
            at = np.flatnonzero(np.array([is_text and name != "O" for name in names])[labels])
            spans = at, at + 1, labels[at], confidences[at] if len(confidences) else confidences
        paths = owners, np.diff(bounds), decoded.probabilities, decoded.ranks
        types = chunker.types if chunker else names
        return cls(names, types, *paths, tokens, labels, confidences, *spans)

    @classmethod
    def join(cls, parts: Sequence[Labellings]) -> Labellings:
        shifts = offsets(np.array([len(part.tokens) for part in parts])).tolist()
        moved = [
            part._replace(span_begins=part.span_begins + shift, span_ends=part.span_ends + shift)[
                2:
            ]
            for part, shift in zip(parts, shifts, strict=False)
        ]
        return cls(*parts[0][:2], *map(np.concatenate, zip(*moved, strict=True)))

    @property
    def starts(self) -> Longs:
        return offsets(self.lengths)

    @property
    def span_starts(self) -> Longs:
        """(labellings + 1,): the first span of each."""
        return np.searchsorted(self.span_begins, self.starts)

    def characters(self, passages: Passages) -> tuple[Longs, Longs]:
        """Where the spans begin and end in their records."""
        origins = np.repeat(passages.record_begins[self.owners], np.diff(self.span_starts))
        begins = passages.begins[self.tokens[self.span_begins]]
        return begins - origins, passages.ends[self.tokens[self.span_ends - 1]] - origins

    def of_records(self, passages: Passages, first: int, last: int) -> Labellings:
        """One for each of the records first..last, from those of their sentences; or the n best."""
        records = passages.records_of(self.tokens[self.starts[:-1]])
        if len(self.ranks):  # then no record was cut, and only the empty ones are missing
            empty = first + np.flatnonzero(np.diff(passages.first_tokens[first : last + 1]) == 0)
            at = np.searchsorted(records, empty)
            return self._replace(
                owners=np.insert(records, at, empty),
                lengths=np.insert(self.lengths, at, 0),
                probabilities=np.insert(self.probabilities, at, 1),
                ranks=np.insert(self.ranks, at, 0),
            )
        probabilities = np.ones(last - first)
        if len(self.probabilities):
            np.multiply.at(probabilities, records - first, self.probabilities)
        lengths = np.diff(passages.first_tokens[first : last + 1])
        return self._replace(
            owners=np.arange(first, last), lengths=lengths, probabilities=probabilities
        )

    def parted_at_spaces(self, passages: Passages) -> Labellings:
        """For word boundaries, which are learnt from text that has lost its spaces."""
        follows_space = passages.begins[self.tokens[1:]] > passages.ends[self.tokens[:-1]]
        cuts = np.flatnonzero(follows_space) + 1
        spans = np.searchsorted(self.span_begins, cuts) - 1
        is_inner = np.append(self.span_ends, 0)[spans] > cuts
        cuts, spans = cuts[is_inner], spans[is_inner]
        which = np.sort(np.append(np.arange(len(self.span_begins)), spans))
        sure = self.span_confidences
        return self._replace(
            span_begins=np.sort(np.append(self.span_begins, cuts)),
            span_ends=np.sort(np.append(self.span_ends, cuts)),
            span_types=self.span_types[which],
            span_confidences=sure[which] if len(sure) else sure,
        )


def by_record(
    parts: Iterable[Labellings], passages: Passages, nothing: Labellings
) -> Iterator[Labellings]:
    """Of all the records, as soon as the parts have come to the end of one."""
    held, done, records = [nothing], 0, len(passages.record_begins)
    for part in parts:
        held.append(part)
        end = part.tokens[-1] + 1
        if passages.first_tokens[last := int(passages.records_of(end))] == end:
            yield Labellings.join(held).of_records(passages, done, last)
            held, done = [nothing], last
    if done < records:
        yield nothing.of_records(passages, done, records)
