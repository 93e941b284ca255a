"""Labels for a corpus: as a decoder gives them, and as lines of output have them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from crftool.corpus.chunks import Chunker, token_chunker
from crftool.corpus.text.tokeniser import CHARACTERS, Tokeniser
from crftool.kernels.arrays import Array, Bools, Doubles, Floats2, Ints, Longs, offsets, ranges

if TYPE_CHECKING:
    from crftool.corpus.corpus import Corpus
    from crftool.corpus.text.token_offsets import TokenOffsets

MILLION = 10**6  # probabilities are written to six decimals
GATHERED_PLACES = 1 << 16


class Decoded(NamedTuple):
    """Paths through consecutive sentences of a corpus: one each, or the n best."""

    first: int  # the first of those sentences
    last: int  # and one past their last
    sentences: Ints  # (paths,): the sentence of each, counted from `first`
    labels: Ints  # the paths, one after another
    # The rest are empty unless they are asked for.
    ranks: Ints = np.empty(0, np.int32)  # (paths,)
    probabilities: Doubles = np.empty(0)  # (paths,), with n-best or marginals
    marginals: Floats2 = np.empty((0, 0), np.float32)  # (the sentences' tokens, labels)
    span_probabilities: Doubles = np.empty(0)  # of the chunks, as each Chunker in turn finds them


def millionths(probabilities: Array) -> Longs:
    scaled = np.multiply(probabilities, MILLION, dtype=np.float64)
    return np.rint(scaled, out=scaled).clip(0, MILLION, out=scaled).astype(np.int64)


class Labellings(NamedTuple):
    """A place is a token in one labelling. Probabilities are empty unless they were asked for."""

    names: Sequence[str]  # of the labels
    types: Sequence[str]  # of the spans
    is_predicted: bool  # or else they are true labels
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
        chunkers: Sequence[Chunker],
        is_text: bool,
        is_predicted: bool,
    ) -> Labellings:
        """In running text, labels that mark no chunks give the spans of `token_chunker`."""
        owners, labels = decoded.first + decoded.sentences.astype(np.int64), decoded.labels
        own, confidences = starts[decoded.first : decoded.last + 1], np.empty(0)
        bounds, tokens = own - own[0], np.arange(own[0], own[-1])
        if len(decoded.ranks):
            bounds, tokens = ranges(starts, owners)
        if len(decoded.marginals):
            rows = (tokens - own[0]) * decoded.marginals.shape[1]
            confidences = decoded.marginals.take(rows + labels)
        if chunkers:
            found = zip(*(chunker.find(labels, bounds) for chunker in chunkers), strict=True)
            spans = [*map(_joined, found), decoded.span_probabilities]
        else:
            is_span = (token_chunker(names).type_of >= 0) & is_text
            at = np.flatnonzero(is_span[labels])
            spans = [at, at + 1, labels[at], confidences[at] if len(confidences) else confidences]
        if chunkers[1:]:  # outer spans first, and each once
            order = np.unique(np.stack([spans[0], -spans[1], spans[2]]), axis=1, return_index=True)[
                1
            ]
            spans = [part[order] if len(part) else part for part in spans]
        paths = owners, np.diff(bounds), decoded.probabilities, decoded.ranks
        types = chunkers[0].types if chunkers else names
        return cls(names, types, is_predicted, *paths, tokens, labels, confidences, *spans)

    @classmethod
    def join(cls, parts: Sequence[Labellings]) -> Labellings:
        if len(parts) == 1:
            return parts[0]
        shifts = offsets(np.array([len(part.tokens) for part in parts])).tolist()
        moved = [
            part._replace(span_begins=part.span_begins + shift, span_ends=part.span_ends + shift)
            for part, shift in zip(parts, shifts, strict=False)
        ]
        arrays = zip(*(part[3:] for part in moved), strict=True)
        return cls(*parts[0][:3], *map(np.concatenate, arrays))

    @property
    def starts(self) -> Longs:
        return offsets(self.lengths)

    @property
    def span_starts(self) -> Longs:
        """(labellings + 1,): the first span of each."""
        return np.searchsorted(self.span_begins, self.starts)

    def characters(self, token_offsets: TokenOffsets) -> tuple[Longs, Longs]:
        """Where the spans begin and end in their records."""
        origins = np.repeat(token_offsets.record_begins[self.owners], np.diff(self.span_starts))
        begins = token_offsets.begins[self.tokens[self.span_begins]]
        return begins - origins, token_offsets.ends[self.tokens[self.span_ends - 1]] - origins

    def at_places(self, values: Array) -> Array:
        """Of those of the tokens. Without n-best the places are a run of them."""
        if len(self.ranks) or not len(self.tokens):
            return values[self.tokens]
        return values[self.tokens[0] : self.tokens[-1] + 1]

    def open_documents(self, corpus: Corpus) -> Bools:
        """For each labelling, whether a mark must be written that its data had."""
        if self.is_predicted or not len(corpus.documents):
            return np.zeros(len(self.owners), np.bool_)
        firsts = np.append(self.tokens, -1)[self.starts[:-1]]
        return np.isin(firsts, corpus.starts[corpus.documents]) & (self.lengths > 0)

    def of_records(self, token_offsets: TokenOffsets, first: int, last: int) -> Labellings:
        """One for each of the records first..last, from those of their sentences; or the n best."""
        records = token_offsets.records_of(self.tokens[self.starts[:-1]])
        if len(self.ranks):  # then no record was cut, and only the empty ones are missing
            empty = first + np.flatnonzero(
                np.diff(token_offsets.first_tokens[first : last + 1]) == 0
            )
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
        lengths = np.diff(token_offsets.first_tokens[first : last + 1])
        return self._replace(
            owners=np.arange(first, last), lengths=lengths, probabilities=probabilities
        )

    def parted_at_spaces(self, token_offsets: TokenOffsets) -> Labellings:
        """For word boundaries, which are learnt from text that has lost its spaces."""
        follows_space = (
            self.at_places(token_offsets.begins)[1:] > self.at_places(token_offsets.ends)[:-1]
        )
        cuts = np.flatnonzero(follows_space) + 1
        spans = np.searchsorted(self.span_begins, cuts) - 1
        is_inner = np.append(self.span_ends, 0)[spans] > cuts
        cuts, spans = cuts[is_inner], spans[is_inner]
        if not len(cuts):
            return self
        sure, kinds = self.span_confidences, self.span_types
        return self._replace(
            span_begins=np.insert(self.span_begins, spans + 1, cuts),
            span_ends=np.insert(self.span_ends, spans, cuts),
            span_types=np.insert(kinds, spans, kinds[spans]),
            span_confidences=np.insert(sure, spans, sure[spans]) if len(sure) else sure,
        )


def labels_of(parts: Iterable[Decoded]) -> Ints:
    """(tokens,): those of all the parts, when n-best is not asked for."""
    found = [part.labels for part in parts]
    return found[0] if len(found) == 1 else np.concatenate([np.empty(0, np.int32), *found])


def labellings(
    parts: Iterable[Decoded],
    starts: Longs,
    names: Sequence[str],
    chunkers: Sequence[Chunker],
    token_offsets: TokenOffsets | None = None,
    tokeniser: Tokeniser | None = None,
    is_predicted: bool = True,
) -> Iterator[Labellings]:
    """One for each sentence, or for each record if the tokens stand in running text.

    With a `tokeniser`, words are parted at white space. The writer of words does that itself.
    """

    def of(part: Decoded) -> Labellings:
        return Labellings.of(part, starts, names, chunkers, token_offsets is not None, is_predicted)

    gathered = _gathered(map(of, parts))
    if token_offsets is None:
        return gathered
    none = np.empty(0, np.int32)
    found = _by_record(gathered, token_offsets, of(Decoded(0, 0, none, none)))
    if are_word_boundaries(chunkers, tokeniser):
        return (one.parted_at_spaces(token_offsets) for one in found)
    return found


def are_word_boundaries(chunkers: Sequence[Chunker], tokeniser: Tokeniser | None) -> bool:
    is_by_character = tokeniser is not None and tokeniser.rule == CHARACTERS
    return is_by_character and len(chunkers) == 1 and chunkers[0].types == [""]


def _by_record(
    parts: Iterable[Labellings], token_offsets: TokenOffsets, nothing: Labellings
) -> Iterator[Labellings]:
    """Of all the records, as soon as the parts have come to the end of one."""
    held, done, records = list[Labellings](), 0, len(token_offsets.record_begins)
    for part in parts:
        held.append(part)
        end = part.tokens[-1] + 1
        if token_offsets.first_tokens[last := int(token_offsets.records_of(end))] == end:
            yield Labellings.join(held).of_records(token_offsets, done, last)
            held, done = [], last
    if done < records:
        yield nothing.of_records(token_offsets, done, records)


def _gathered(parts: Iterable[Labellings]) -> Iterator[Labellings]:
    """Small ones joined, since each costs a writer some hundred calls."""
    held, places = [], 0
    for part in parts:
        held.append(part)
        if (places := places + len(part.tokens)) >= GATHERED_PLACES:
            yield Labellings.join(held)
            held, places = [], 0
    if held:
        yield Labellings.join(held)


def _joined(arrays: Sequence[Array]) -> Array:
    return np.concatenate(arrays) if arrays[1:] else arrays[0]
