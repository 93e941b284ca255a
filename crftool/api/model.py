"""The model that Python's users hold."""

from __future__ import annotations

import itertools
import os
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

import numpy as np

from crftool.api.data import (
    Data,
    Path,
    check_needs_files,
    check_no_columns,
    is_many,
    listed,
    paths_among,
    read,
)
from crftool.corpus.corpus import Corpus
from crftool.corpus.items import Item, Items
from crftool.corpus.lists import Sentence, corpus_of
from crftool.corpus.reader import ReadOptions
from crftool.corpus.token_vectors import TokenVectors
from crftool.errors import DataError, ModelError, UsageError, collecting_warnings, warn
from crftool.model import model as internal
from crftool.model.formats.native import native_bytes
from crftool.model.lattice import Lattice
from crftool.model.storage import load_model, parse_model, prune_model, save_model
from crftool.options import chosen, keywords
from crftool.tagging import raw
from crftool.tagging.decoder import Decoded, DecodeOptions, Decoder
from crftool.tagging.matching import Matcher
from crftool.tagging.sentences import OneSentence

if TYPE_CHECKING:
    from crftool.evaluation.inspection import Weights

Tokens: TypeAlias = "Sentence | Iterable[Item] | Items"
Ranking: TypeAlias = "list[tuple[list[str], float]]"
Each = TypeVar("Each")
_USUAL, _WITH_MARGINALS = DecodeOptions(), DecodeOptions(marginals=True)


class Model:
    """A trained model, from `learn` or `load`. It never changes, so threads may share it.

    A sentence is a list of rows, and a row is a list of columns, or a bare string if there is
    only one. For a model with no template, a row is a feature dict or a list of attributes. The
    keywords of the methods mean what the flags of `crftool tag` do.
    """

    def __new__(cls, model: internal.Model | None = None) -> Model:
        if model is None:  # an old pickle's first call, before it names a class that is gone
            raise ModelError(
                "a Model comes from crftool.learn or crftool.load; if an earlier crftool pickled"
                " this one, run `crftool convert OLD.pickle NEW.model` and load that"
            )
        return super().__new__(cls)

    def __init__(self, model: internal.Model) -> None:
        self._model, self._matcher = model, Matcher(model)
        self._decoders: dict[DecodeOptions, Decoder] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle holds the model's file and one public name, so every later release reads it."""
        return load, (native_bytes(self._model),)

    @cached_property
    def labels(self) -> tuple[str, ...]:
        """The labels that it can give."""
        return tuple(label.decode(errors="surrogateescape") for label in self._model.labels)

    def save(self, path: Path, *, to: str = "crftool", prune: float | None = None) -> None:
        """Write the model, as "crftool", "crfpp-text", "wapiti" or "crfsuite".

        Only a model is ever replaced. With `prune`, no weight is smaller in size than that.
        """
        model = self._model if prune is None else prune_model(self._model, prune)
        save_model(model, os.fspath(path), to)

    @keywords(DecodeOptions, without=["nbest"])
    def tag(self, rows: Tokens, *, token_vectors: Any = None, **options: Any) -> list[str]:
        """The label of each token of one sentence."""
        tokens, labels = self._tokens(rows), self.labels
        if options or token_vectors is not None or (found := self._one.best_labels(tokens)) is None:
            decoded = self._decode(
                tokens, DecodeOptions(**options) if options else _USUAL, token_vectors
            )
            found = [] if decoded is None else decoded.labels.tolist()
        return [labels[i] for i in found]

    @keywords(DecodeOptions, ReadOptions, without=["nbest"])
    def tag_many(
        self, sentences: Data | Iterable[Tokens], *, token_vectors: Any = None, **options: Any
    ) -> list[list[str]]:
        """The labels of each sentence of a list, or of files."""
        return self._labels_of(*self._job(sentences, options, token_vectors))

    @keywords(DecodeOptions, without=["nbest"])
    def marginals(
        self, rows: Tokens, *, token_vectors: Any = None, **options: Any
    ) -> list[dict[str, float]]:
        """For each token of one sentence, the probability of every label."""
        decoding = DecodeOptions(marginals=True, **options) if options else _WITH_MARGINALS
        decoded = self._decode(self._tokens(rows), decoding, token_vectors)
        return [] if decoded is None else list(self._probabilities([decoded]))

    @keywords(DecodeOptions, ReadOptions, without=["nbest"])
    def marginals_many(
        self, sentences: Data | Iterable[Tokens], *, token_vectors: Any = None, **options: Any
    ) -> list[list[dict[str, float]]]:
        """`marginals`, for each sentence of a list, or of files."""
        return self._marginals_of(*self._job(sentences, options, token_vectors, marginals=True))

    @keywords(DecodeOptions, without=["nbest", "decode"])
    def nbest(
        self, rows: Tokens, n: int, *, token_vectors: Any = None, **options: Any
    ) -> list[tuple[list[str], float]]:
        """Up to n labellings of one sentence, the likeliest first, each with its probability."""
        decoded = self._decode(self._tokens(rows), DecodeOptions(n, **options), token_vectors)
        if decoded is None or not n:
            return [([], 1.0)] if n else []
        return next(self._ranked(decoded, [len(decoded.labels) // len(decoded.sentences)]))

    @keywords(DecodeOptions, without=["nbest"])
    def spans(
        self, rows: Tokens, *, token_vectors: Any = None, **options: Any
    ) -> list[dict[str, Any]]:
        """The chunks of one sentence, as `tag --format jsonl` gives them.

        Each has `start` and `end`, which count tokens, `type`, `text` and `confidence`.
        """
        from crftool.corpus.text.suiting import words_of
        from crftool.tagging.jsonl import spans_of
        from crftool.tagging.lines import Lines

        tokens, decoding = self._tokens(rows), DecodeOptions(marginals=True, spans=True, **options)
        if (part := self._decode(tokens, decoding, token_vectors)) is None:
            return []
        decoder, starts = self._decoder(decoding), np.array([0, len(part.labels)])
        [found] = Lines(decoder.names, decoder.chunker).labellings([part], starts)
        if isinstance(tokens, Items):  # which have no words
            return [span | {"text": None} for span in spans_of(found, [], None)]
        with collecting_warnings():  # they have been given
            written = self._matcher.with_word(corpus_of([tokens])[0], is_file=False)
        return spans_of(found, words_of(written), None)

    @keywords(DecodeOptions, without=["nbest", "known_column", "missing"])
    def tag_text(
        self, text: str, *, tokens: str | None = None, **options: Any
    ) -> list[dict[str, Any]]:
        """The spans in one record of raw text, as `tag --text --format jsonl` gives them.

        They are those of `spans`, with `start_char` and `end_char`, which index `text`.
        """
        from crftool.corpus.text.passages import Passages
        from crftool.tagging.jsonl import spans_of
        from crftool.tagging.lines import Lines

        if not isinstance(text, str):
            raise DataError(f"the text is {type(text).__name__}; give one string, as str")
        self._matcher.check_columns(1, "<text>")
        if self._model.template.token_vectors:
            raise UsageError(
                "the model needs token vectors; cut the text, and call `spans` with them"
            )
        if tokens is not None:
            ReadOptions(tokens=tokens)  # refuses a bad rule
        tokeniser = self._matcher.tokeniser.with_rule(tokens)
        passages = Passages.cut([text], tokeniser)
        starts = passages.sentence_starts(tokeniser)
        decoder = self._decoder(DecodeOptions(marginals=True, spans=True, **options))
        words = passages.slices(passages.begins, passages.ends)
        if doubt := raw.doubt_of_cut(tokeniser, words):
            warn(doubt)
        if len(starts) == 2 and (part := self._one.decode(words, decoder)):
            parts: Iterable[Decoded] = [part]
        else:
            parts = decoder.decode(self._matcher.adapt(raw.corpus_of_text(passages, starts)))
        lines = Lines(decoder.names, decoder.chunker)
        [found] = lines.labellings(parts, starts, passages, tokeniser)
        return spans_of(found, words, passages)

    def weights(self) -> Weights:
        """Dicts of the weights that are not zero, the strongest first.

        `features` is by (attribute, label), `transitions` by (label, next label), and
        `transition_features` by (attribute, label, next label).
        """
        from crftool.evaluation.inspection import Inspection

        return Inspection(self._model).weights()

    def __repr__(self) -> str:
        model = self._model
        attributes = len(model.node_attributes) + len(model.edge_attributes)
        return (
            f"<crftool.Model: {model.family}, {len(model.labels)} labels, {attributes} attributes>"
        )

    @cached_property
    def _one(self) -> OneSentence:
        return OneSentence(self._matcher)

    def _decoder(self, options: DecodeOptions) -> Decoder:
        if options not in self._decoders:
            self._decoders[options] = Decoder(self._model, options)
        return self._decoders[options]

    def _tokens(self, rows: Any) -> Any:
        """In a form that can be read twice."""
        is_new = self._model.template.takes_attributes and not isinstance(rows, Items)
        return Items(rows) if is_new else rows

    def _corpus(self, tokens: Any, options: DecodeOptions) -> Corpus:
        if isinstance(tokens, Items):
            check_no_columns(ReadOptions(), known_column=options.known_column)
            return self._matcher.collect([tokens]).corpus()
        return self._matcher.adapt(self._matcher.with_word(corpus_of([tokens])[0], is_file=False))

    def _decode(self, tokens: Any, options: DecodeOptions, vectors: Any) -> Decoded | None:
        decoder = self._decoder(options)
        if vectors is None and (quick := self._one.decode(tokens, decoder)):
            return quick
        return next(decoder.decode(_with_vectors(self._corpus(tokens, options), vectors)), None)

    def _lattice(self, items: Items) -> Lattice:
        """Of a sentence that is not empty."""
        quick = self._one.lattice(items, self._decoder(_USUAL))
        return quick or next(self._model.lattices(self._corpus(items, _USUAL)))[1]

    def _job(
        self, sentences: Any, options: dict[str, Any], vectors: Any, marginals: bool = False
    ) -> tuple[Decoder, Corpus, list[int]]:
        """With the corpus as the model must see it, and the length of each sentence."""
        decoder = self._decoder(replace(chosen(DecodeOptions, options), marginals=marginals))
        reading = chosen(ReadOptions, options)
        if self._model.template.takes_attributes and is_many(sentences):
            first = list(itertools.islice(rest := iter(sentences), 1))
            sentences = itertools.chain(first, rest)
            if not paths_among(first):
                check_no_columns(reading, known_column=decoder.options.known_column)
                found = self._matcher.collect(sentences)
                return decoder, _with_vectors(found.corpus(), vectors), found.lengths
        sentences = listed(sentences)
        check_needs_files(reading, sentences)
        needs, matcher = replace(self._matcher.needs_for(), fallback=None), self._matcher
        corpus, lengths = read(sentences, reading, needs, byte_exact=True)
        corpus = matcher.adapt(matcher.with_word(corpus, bool(paths_among(sentences))))
        return decoder, _with_vectors(corpus, vectors), lengths

    def _labels_of(self, decoder: Decoder, corpus: Corpus, lengths: list[int]) -> list[list[str]]:
        return _grouped(map(self.labels.__getitem__, decoder.labels(corpus).tolist()), lengths)

    def _marginals_of(
        self, decoder: Decoder, corpus: Corpus, lengths: list[int]
    ) -> list[list[dict[str, float]]]:
        return _grouped(self._probabilities(decoder.decode(corpus)), lengths)

    def _probabilities(self, parts: Iterable[Decoded]) -> Iterator[dict[str, float]]:
        rows = (row for part in parts for row in part.marginals.tolist())
        return (dict(zip(self.labels, row, strict=True)) for row in rows)

    def _ranked_of(self, decoder: Decoder, corpus: Corpus, lengths: list[int]) -> list[Ranking]:
        sizes = np.diff(corpus.starts).tolist()
        parts = (self._ranked(one, sizes[one.first : one.last]) for one in decoder.decode(corpus))
        found = itertools.chain.from_iterable(parts)
        return [next(found) if length else [([], 1.0)] for length in lengths]

    def _ranked(self, decoded: Decoded, lengths: list[int]) -> Iterator[Ranking]:
        """Of each of its sentences, which have these lengths."""
        names = map(self.labels.__getitem__, decoded.labels.tolist())
        paths = _grouped(names, [lengths[i] for i in decoded.sentences.tolist()])
        pairs = zip(paths, decoded.probabilities.tolist(), strict=True)
        return iter(_grouped(pairs, np.bincount(decoded.sentences).tolist()))


def load(path: Path | bytes, *, encoder: Path | None = None) -> Model:
    """Open a model of crftool, CRF++ (binary or text), Wapiti or CRFsuite: a file, or its bytes.

    `encoder` is where the model's is, if that has moved.
    """
    if isinstance(path, bytes):
        model = parse_model(memoryview(path), "<bytes>")
    else:
        model = load_model(os.fspath(path))
    return Model(model.with_encoder(None if encoder is None else os.fspath(encoder)))


load.__module__ = "crftool"  # the name that pickles hold


def _with_vectors(corpus: Corpus, vectors: Any) -> Corpus:
    is_wanted = vectors is not None and corpus.tokens
    return TokenVectors(vectors).added_to(corpus) if is_wanted else corpus


def _grouped(tokens: Iterator[Each], lengths: list[int]) -> list[list[Each]]:
    return [list(itertools.islice(tokens, length)) for length in lengths]
