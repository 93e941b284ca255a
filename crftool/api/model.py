"""The model that Python's users hold."""

from __future__ import annotations

import copy
import itertools
import os
from collections.abc import Iterable, Iterator, Sequence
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
    paths_among,
)
from crftool.corpus.batch import Batch
from crftool.corpus.corpus import Corpus
from crftool.corpus.items import Item, Items
from crftool.corpus.lists import Listed, Sentence, corpus_of
from crftool.corpus.options import ReadOptions
from crftool.corpus.predictions import Decoded, Labellings, labellings
from crftool.corpus.tag_names import names_given
from crftool.corpus.token_vectors import TokenVectors
from crftool.errors import DataError, ModelError, UsageError, collecting_warnings, warn
from crftool.lint.tagging import unsegmented_warning
from crftool.model import model as internal
from crftool.model.formats.native import native_bytes
from crftool.model.lattice import Lattice
from crftool.model.storage import load_model, parse_model, reduced, save_model
from crftool.options import chosen, keywords
from crftool.reading.opening import data_files
from crftool.tagging import raw
from crftool.tagging.decoder import DecodeOptions, Decoder
from crftool.tagging.model_input import ModelInput, with_vectors
from crftool.tagging.sentences import OneSentence

if TYPE_CHECKING:
    from crftool.evaluation.inspection import Weights

Tokens: TypeAlias = "Sentence | Iterable[Item] | Items"
Ranking: TypeAlias = "list[tuple[list[str], float]]"
Each = TypeVar("Each")
_USUAL, _WITH_MARGINALS = DecodeOptions(), DecodeOptions(marginals=True)
_NO_FLAGS = ReadOptions()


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
        self._model, self._input = model, ModelInput(model)
        self._decoders: dict[DecodeOptions, Decoder] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle holds the model's file and one public name, so every later release reads it."""
        return load, (native_bytes(self._model),)

    @cached_property
    def labels(self) -> tuple[str, ...]:
        """The labels that it can give."""
        return tuple(label.decode(errors="surrogateescape") for label in self._model.labels)

    def save(
        self, path: Path, *, to: str = "crftool", prune: float | None = None, compact: bool = False
    ) -> None:
        """Write the model, as "crftool", "crfpp-text", "wapiti" or "crfsuite".

        Only a model is ever replaced. With `prune`, no weight is smaller in size than that.
        With `compact`, the file has fewer weights, and rounded ones; this model stays as it is.
        """
        save_model(reduced(self._model, prune, compact), os.fspath(path), to)

    @keywords(DecodeOptions, without=["nbest"])
    def tag(self, rows: Tokens, *, token_vectors: Any = None, **options: Any) -> list[str]:
        """The label of each token of one sentence."""
        tokens, labels = self._tokens(rows), self.labels
        if not options and token_vectors is None and (found := self._one.best_labels(tokens)):
            return [labels[i] for i in found]
        parts, marks = self._decode(
            tokens, DecodeOptions(**options) if options else _USUAL, token_vectors
        )
        return _with_marks(
            (labels[i] for part in parts for i in part.labels.tolist()), marks, self._mark
        )

    @keywords(DecodeOptions, ReadOptions, without=["nbest"])
    def tag_many(
        self, sentences: Data | Iterable[Tokens], *, token_vectors: Any = None, **options: Any
    ) -> list[list[str]]:
        """The labels of each sentence of a list, or of files."""
        if names := options.pop("label_names", None):
            return self._named(names).tag_many(sentences, token_vectors=token_vectors, **options)
        return [
            one
            for job in self._jobs(sentences, options, token_vectors)
            for one in self._labels_of(*job)
        ]

    @keywords(DecodeOptions, without=["nbest"])
    def marginals(
        self, rows: Tokens, *, token_vectors: Any = None, **options: Any
    ) -> list[dict[str, float]]:
        """For each token of one sentence, the probability of every label."""
        decoding = DecodeOptions(marginals=True, **options) if options else _WITH_MARGINALS
        parts, marks = self._decode(self._tokens(rows), decoding, token_vectors)
        return _with_marks(self._probabilities(parts), marks, self._certain_mark)

    @keywords(DecodeOptions, ReadOptions, without=["nbest"])
    def marginals_many(
        self, sentences: Data | Iterable[Tokens], *, token_vectors: Any = None, **options: Any
    ) -> list[list[dict[str, float]]]:
        """`marginals`, for each sentence of a list, or of files."""
        if names := options.pop("label_names", None):
            named = self._named(names)
            return named.marginals_many(sentences, token_vectors=token_vectors, **options)
        jobs = self._jobs(sentences, options, token_vectors, marginals=True)
        return [one for job in jobs for one in self._marginals_of(*job)]

    @keywords(DecodeOptions, without=["nbest", "decode"])
    def nbest(
        self, rows: Tokens, n: int, *, token_vectors: Any = None, **options: Any
    ) -> list[tuple[list[str], float]]:
        """Up to n labellings of one sentence, the likeliest first, each with its probability."""
        parts, marks = self._decode(self._tokens(rows), DecodeOptions(n, **options), token_vectors)
        ranked: Ranking = [([], 1.0)]
        for part in parts:
            ranked = (
                next(self._ranked(part, [len(part.labels) // len(part.sentences)])) if n else []
            )
        return [(_with_marks(labels, marks, self._mark), chance) for labels, chance in ranked[:n]]

    @keywords(DecodeOptions, without=["nbest"])
    def spans(
        self, rows: Tokens, *, token_vectors: Any = None, **options: Any
    ) -> list[dict[str, Any]]:
        """The chunks of one sentence, as `tag --format jsonl` gives them.

        Each has `start` and `end`, which count tokens, `type`, `text` and `confidence`.
        """
        from crftool.corpus.text.fit_tokeniser import words_of

        tokens, decoding = self._tokens(rows), DecodeOptions(marginals=True, spans=True, **options)
        (parts, marks), decoder = (
            self._decode(tokens, decoding, token_vectors),
            self._decoder(decoding),
        )
        if not parts:
            return []
        if isinstance(tokens, Items):  # which have no words
            [found] = labellings(parts, np.array([0, len(tokens)]), decoder.names, decoder.chunkers)
            return [span | {"text": None} for span in found.spans([], None)]
        with collecting_warnings():  # they have been given
            written = self._input.lists(corpus_of([tokens]).corpus, _NO_FLAGS)
        found = Labellings.join(
            list(labellings(parts, written.starts, decoder.names, decoder.chunkers))
        )
        spans = found._replace(lengths=np.array([written.tokens])).spans(words_of(written), None)
        for span, mark in itertools.product(spans, marks):
            shift = span["start"] >= mark
            span["start"], span["end"] = span["start"] + shift, span["end"] + shift
        return spans

    @keywords(DecodeOptions, without=["nbest", "known_column", "missing"])
    def tag_text(
        self, text: str, *, tokens: str | None = None, **options: Any
    ) -> list[dict[str, Any]]:
        """The spans in one record of raw text, as `tag --text --format jsonl` gives them.

        They are those of `spans`, with `start_char` and `end_char`, which index `text`.
        """
        from crftool.corpus.text.token_offsets import TokenOffsets

        if not isinstance(text, str):
            raise DataError(f"the text is {type(text).__name__}; give one string, as str")
        raw.check_columns(self._model, 1, "<text>")
        if self._model.template.token_vectors:
            raise UsageError(
                "the model needs token vectors; cut the text, and call `spans` with them"
            )
        if tokens is not None:
            ReadOptions(tokens=tokens)  # refuses a bad rule
        tokeniser = self._input.tokeniser.with_rule(tokens)
        token_offsets = TokenOffsets.cut([text], tokeniser)
        starts = token_offsets.sentence_starts(tokeniser)
        decoder = self._decoder(DecodeOptions(marginals=True, spans=True, **options))
        words = token_offsets.words()
        if not decoder.chunkers:
            self._input.warn_of_numbers()
        if message := unsegmented_warning(tokeniser, words):
            warn(message)
        if len(starts) == 2 and (part := self._one.decode(words, decoder)):
            parts: Iterable[Decoded] = [part]
        else:
            parts = decoder.decode(self._input.adapt(raw.corpus_of_text(token_offsets, starts)))
        [found] = labellings(
            parts, starts, decoder.names, decoder.chunkers, token_offsets, tokeniser
        )
        return found.spans(words, token_offsets)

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
        return OneSentence(self._input)

    def _named(self, names: Any) -> Model:
        return Model(self._model.with_tag_names(names_given(names)))

    def _decoder(self, options: DecodeOptions) -> Decoder:
        if options not in self._decoders:
            self._decoders[options] = Decoder(self._model, options)
        return self._decoders[options]

    def _tokens(self, rows: Any) -> Any:
        """In a form that can be read twice."""
        is_new = self._model.template.takes_attributes and not isinstance(rows, Items)
        return Items(rows) if is_new else rows

    @cached_property
    def _mark(self) -> str:
        """The label of -DOCSTART-."""
        return "\t".join("O" * self._model.label_cells)

    @property
    def _certain_mark(self) -> dict[str, float]:
        return dict.fromkeys(self.labels, 0.0) | {self._mark: 1.0}

    def _listed(
        self, sentences: Any, options: DecodeOptions, reading: ReadOptions, vectors: Any
    ) -> Listed:
        """As the model must see them."""
        if self._model.template.takes_attributes:
            check_no_columns(reading, known_column=options.known_column)
            items = self._input.collect(sentences)
            found = Listed(items.corpus(), items.lengths, [])
        else:
            found = corpus_of(sentences)
            found = found._replace(
                corpus=self._input.adapt(self._input.lists(found.corpus, reading))
            )
        if vectors is None or not found.corpus.tokens:
            return found
        return found._replace(corpus=TokenVectors(vectors).added_to(found.corpus))

    def _decode(
        self, tokens: Any, options: DecodeOptions, vectors: Any
    ) -> tuple[list[Decoded], list[int]]:
        """And the places of its marks."""
        decoder = self._decoder(options)
        if vectors is None and (quick := self._one.decode(tokens, decoder)):
            return [quick], []
        corpus, _, marks = self._listed([tokens], options, _NO_FLAGS, vectors)
        if options.nbest and corpus.sentences > 1:
            raise DataError("-DOCSTART- ends a sentence, and `nbest` takes one; put it first")
        return list(decoder.decode(corpus)), marks

    def _lattice(self, items: Items) -> Lattice:
        """Of a sentence that is not empty."""
        quick = self._one.lattice(items, self._decoder(_USUAL))
        return (
            quick
            or next(self._model.lattices(self._listed([items], _USUAL, _NO_FLAGS, None).corpus))[1]
        )

    def _jobs(
        self, sentences: Any, options: dict[str, Any], vectors: Any, marginals: bool = False
    ) -> Iterator[tuple[Decoder, Corpus, list[int], list[int]]]:
        """Each a corpus, with the lengths of its sentences and the places of its marks."""
        decoder = self._decoder(replace(chosen(DecodeOptions, options), marginals=marginals))
        reading, rest = (
            chosen(ReadOptions, options),
            iter(sentences if is_many(sentences) else [sentences]),
        )
        first = list(itertools.islice(rest, 1))
        sentences = itertools.chain(first, rest)
        if not (paths_among(first) and (paths := paths_among(sentences := list(sentences)))):
            if not self._model.template.takes_attributes:
                check_needs_files(reading, [[]] * len(first))
            yield decoder, *self._listed(sentences, decoder.options, reading, vectors)
            return
        files = (self._input.batches(path, reading) for path in data_files(paths, reading))
        batches: Iterable[Batch] = itertools.chain.from_iterable(files)
        for batch in batches if vectors is None else with_vectors(batches, TokenVectors(vectors)):
            yield decoder, self._input.corpora(batch)[1], np.diff(batch.starts).tolist(), []

    def _labels_of(
        self, decoder: Decoder, corpus: Corpus, lengths: list[int], marks: Sequence[int] = ()
    ) -> list[list[str]]:
        labels = map(self.labels.__getitem__, decoder.labels(corpus).tolist())
        return _grouped(iter(_with_marks(labels, marks, self._mark)), lengths)

    def _marginals_of(
        self, decoder: Decoder, corpus: Corpus, lengths: list[int], marks: Sequence[int] = ()
    ) -> list[list[dict[str, float]]]:
        rows = self._probabilities(decoder.decode(corpus))
        return _grouped(iter(_with_marks(rows, marks, self._certain_mark)), lengths)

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


def _with_marks(tokens: Iterable[Each], marks: Sequence[int], mark: Each) -> list[Each]:
    """With that value in the places of the rows that were -DOCSTART-."""
    rest, found = iter(tokens), list[Each]()
    for place in marks:
        found += *itertools.islice(rest, place - len(found)), copy.copy(mark)
    return [*found, *rest]


def _grouped(tokens: Iterator[Each], lengths: list[int]) -> list[list[Each]]:
    return [list(itertools.islice(tokens, length)) for length in lengths]
