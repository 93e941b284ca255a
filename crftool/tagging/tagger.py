"""The one way from a model to labels."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from crftool.corpus.chunks import Chunker
from crftool.corpus.corpus import Corpus
from crftool.corpus.predictions import Decoded, labels_of
from crftool.kernels.arrays import Floats2, Ints, Longs, cut
from crftool.kernels.runtime.jit import bound
from crftool.kernels.runtime.loader import LOADER
from crftool.lazy import cached_property
from crftool.model.model import Model
from crftool.tagging.chain import span_rules
from crftool.tagging.decoder import DecodeOptions, Decoder
from crftool.tagging.scorer import Scorer

if TYPE_CHECKING:
    from crftool.kernels.tagging.confidences import SpanRules

PART_CELLS = 1 << 20  # the marginals of the sentences that are decoded as one part


class Tagger:
    """A model made ready to apply, with the options of its decoder. Threads may share it."""

    def __init__(
        self, model: Model, options: DecodeOptions | None = None, scorer: Scorer | None = None
    ) -> None:
        self.model, self.decoder = model, Decoder(model, options)
        self.options = options = self.decoder.options
        self.scorer = scorer or Scorer(model)
        self._sums = options.marginals or options.spans
        is_usual = options.cost_factor == 1 and options.known_column is None
        is_usual &= self.decoder.method == "viterbi" and not (options.nbest or options.constrain)
        space = model.space
        has_one_path = bool(space.scheme) or np.array_equal(space.label, range(len(model.labels)))
        # Such a chain is searched from its scores, and anything else as a lattice.
        self.is_chain = bool(is_usual and self.scorer.chain) and (
            not self._sums or (has_one_path and len(self.chunkers) < 2)
        )
        if self.is_chain:
            LOADER.expect("tagging", *["confidences"] * self._sums)
        else:
            spans = options.spans or bool(self.decoder.threshold)
            sums = ["chunks"] * spans + ["marginals"] * bool(self._sums or options.nbest or spans)
            LOADER.expect("paths", *sums, "features")

    def with_options(self, options: DecodeOptions) -> Tagger:
        """The two share all that they remember."""
        return Tagger(self.model, options, self.scorer)

    @property
    def names(self) -> list[str]:
        return self.decoder.names

    @cached_property
    def texts(self) -> tuple[str, ...]:
        """The labels as Python's users get them. A threshold may add some to the model's."""
        return tuple(label.decode(errors="surrogateescape") for label in self.decoder.model.labels)

    @property
    def chunkers(self) -> list[Chunker]:
        return self.decoder.chunkers

    def labels(self, corpus: Corpus) -> Ints:
        return labels_of(self.decode(corpus))

    def decode(self, corpus: Corpus) -> Iterator[Decoded]:
        """All probabilities are conditional on the constraints."""
        if not (self.is_chain and corpus.tokens):
            yield from self.decoder.decode(corpus, self.scorer.lattices)
            return
        scores = self.scorer.node_scores(corpus := self.scorer.checked(corpus))
        size = max(PART_CELLS // len(self.model.labels), self.scorer.window)
        for first, last in cut(corpus.starts, size):
            part = self._decode_chains(corpus.starts, scores, first, last)
            if part is None:  # the decoder says where and why
                yield from self.decoder.decode(
                    corpus, partial(self.scorer.lattices, only=[(first, last)])
                )
            else:
                yield self._mended(part, corpus) if np.isnan(part.probabilities).any() else part

    def _decode_chains(
        self, starts: Longs, scores: Callable[..., Floats2], first: int, last: int
    ) -> Decoded | None:
        """None if a sentence has no labelling."""
        starts = starts[first : last + 1] - starts[first]
        labels, workspace, spans = np.empty(starts[-1], np.int32), self.scorer.take(), 0
        out = None
        if self._sums:
            from crftool.kernels.tagging.confidences import Confidences

            out = Confidences.room(
                last - first, len(labels), len(self.names) * self.options.marginals
            )
        for low, high in _windows(starts, self.scorer.window):
            tokens = int(starts[high] - starts[low])
            own = scores(workspace, first + low, first + high)
            searcher = self.scorer.searcher(workspace).for_sentence(tokens)
            if not bound(searcher.best_labels, own, starts, labels)(tokens, low):
                return None
            if out:
                spans = bound(searcher.find_confidences, self.rules, starts, out)(
                    tokens, low, spans
                )
        self.scorer.give_back(workspace)
        part = Decoded(first, last, np.arange(last - first, dtype=np.int32), labels)
        if not out:
            return part
        sure = out.span_probabilities[:spans]
        return part._replace(
            probabilities=out.paths, marginals=out.marginals, span_probabilities=sure
        )

    def _mended(self, part: Decoded, corpus: Corpus) -> Decoded:
        """A lattice takes logarithms where a sentence's scores are too far apart for float32."""
        doubtful = (part.first + np.flatnonzero(np.isnan(part.probabilities))).tolist()
        lattices = partial(self.scorer.lattices, only=[(s, s + 1) for s in doubtful])
        starts, spans = corpus.starts - corpus.starts[part.first], []
        for one in self.decoder.decode(corpus, lattices):
            part.probabilities[one.first - part.first] = np.append(one.probabilities, 0)[0]
            if len(part.marginals):
                part.marginals[starts[one.first] : starts[one.last]] = one.marginals
            spans.append(one.span_probabilities)
        part.span_probabilities[np.isnan(part.span_probabilities)] = np.concatenate(spans)
        return part

    @cached_property
    def rules(self) -> SpanRules:
        assert self.scorer.chain
        chunkers = self.chunkers if self.options.spans else []
        return span_rules(self.scorer.chain, chunkers[0] if chunkers else None)


def _windows(starts: Longs, size: int) -> Iterator[tuple[int, int]]:
    """Ranges of sentences with at most so many tokens, unless one alone has more."""
    low = 0
    while low < len(starts) - 1:
        high = max(int(starts.searchsorted(starts[low] + size, "right")) - 1, low + 1)
        yield low, (low := high)
