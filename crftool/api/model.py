"""The model that Python's users hold."""

from __future__ import annotations

import io
import itertools
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, BinaryIO, TypeAlias

import numpy as np

from crftool.api.data import (
    Data,
    Path,
    check_needs_files,
    check_no_columns,
    check_not_texts,
    is_many,
    paths_among,
)
from crftool.api.jobs import Job, probabilities
from crftool.api.spans import check_segmented, corpus_in, in_sentences, in_texts, tokens_in
from crftool.corpus.batch import Batch
from crftool.corpus.items import Item, Items
from crftool.corpus.lists import Sentence, corpus_of
from crftool.corpus.options import ReadOptions
from crftool.corpus.predictions import Decoded, labellings
from crftool.corpus.tag_names import names_given
from crftool.corpus.token_vectors import TokenVectors
from crftool.errors import DataError, ModelError, UsageError
from crftool.features.template import LEMMAS, TOKENS
from crftool.kernels.arrays import Floats2
from crftool.lazy import cached_property
from crftool.model import model as internal
from crftool.model.formats.native import native_bytes
from crftool.model.storage import load_model, parse_model, reduced
from crftool.options import chosen, keywords
from crftool.reading.opening import data_files
from crftool.tagging import raw
from crftool.tagging.decoder import DecodeOptions
from crftool.tagging.model_input import ModelInput, with_vectors
from crftool.tagging.scorer import Workspace
from crftool.tagging.sentences import OneSentence
from crftool.tagging.tagger import Tagger

if TYPE_CHECKING:
    from crftool.evaluation.inspection import Weights
    from crftool.tagging.lemmas import Lemmatiser
    from crftool.tagging.tokens import Splitter

Tokens: TypeAlias = "Sentence | Iterable[Item] | Items"
_USUAL, _WITH_SPANS = DecodeOptions(), DecodeOptions(marginals=True, spans=True)
_WITH_MARGINALS = DecodeOptions(marginals=True)
MOST_TAGGERS = 16  # that a model keeps, each for some options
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
        self._taggers, self._task = {_USUAL: Tagger(model)}, model.template.task

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle holds the model's file and one public name, so every later release reads it."""
        return load, (native_bytes(self._model),)

    @cached_property
    def labels(self) -> tuple[str, ...]:
        """The labels that it can give. A model of tokens or of lemmas has none."""
        labels = [] if self._task else self._model.labels
        return tuple(label.decode(errors="surrogateescape") for label in labels)

    @property
    def threshold(self) -> float | None:
        """The least probability of the spans that it gives, if it was trained with one."""
        return self._model.threshold

    def save(
        self, path: Path, *, to: str = "crftool", prune: float | None = None, compact: bool = False
    ) -> None:
        """Write the model, as "crftool", "crfpp-text", "wapiti" or "crfsuite"; or export a tagger
        that needs nothing else, as "python" or "javascript".

        Only a model is replaced by a model, and only an export by an export. With `prune`, no
        weight is smaller in size than that. With `compact`, the file has fewer weights, and rounded
        ones; this model stays as it is.
        """
        from crftool.standalone.saving import save

        save(reduced(self._model, prune, compact), os.fspath(path), to)

    @keywords(DecodeOptions, without=["nbest"])
    def tag(self, rows: Tokens, *, token_vectors: Any = None, **options: Any) -> list[str]:
        """The label of each token of one sentence."""
        if self._task:
            sentence = rows if is_many(rows) else [rows]
            return self.tag_many([sentence], token_vectors=token_vectors, **options)[0]
        tokens, labels = self._tokens(rows), self.labels
        if not options and token_vectors is None and (found := self._one.labels(tokens)):
            return [labels[i] for i in found]
        decoding = DecodeOptions(**options) if options else _USUAL
        return self._job_of_one(tokens, decoding, token_vectors).labels()[0]

    @keywords(DecodeOptions, ReadOptions, without=["nbest"])
    def tag_many(
        self, sentences: Data | Iterable[Tokens], *, token_vectors: Any = None, **options: Any
    ) -> list[list[str]]:
        """The labels of each sentence of a list, or of files."""
        jobs = self._jobs(sentences, options, token_vectors)
        if self._task == LEMMAS:
            return [one for job in jobs for one in job.lemmas(self._lemmatiser)]
        return [one for job in jobs for one in job.labels()]

    @keywords(DecodeOptions, without=["nbest", "threshold"])
    def marginals(
        self, rows: Tokens, *, token_vectors: Any = None, **options: Any
    ) -> list[dict[str, float]]:
        """For each token of one sentence, the probability of every label."""
        tokens = self._tokens(rows)
        if not options and token_vectors is None and (found := self._one.decode(tokens)):
            return list(probabilities([found[0]], self.labels))
        decoding = DecodeOptions(marginals=True, **options) if options else _WITH_MARGINALS
        return self._job_of_one(tokens, decoding, token_vectors).marginals()[0]

    @keywords(DecodeOptions, ReadOptions, without=["nbest", "threshold"])
    def marginals_many(
        self, sentences: Data | Iterable[Tokens], *, token_vectors: Any = None, **options: Any
    ) -> list[list[dict[str, float]]]:
        """`marginals`, for each sentence of a list, or of files."""
        jobs = self._jobs(sentences, options, token_vectors, marginals=True)
        return [one for job in jobs for one in job.marginals()]

    @keywords(DecodeOptions, without=["nbest", "decode", "threshold"])
    def nbest(
        self, rows: Tokens, n: int, *, token_vectors: Any = None, **options: Any
    ) -> list[tuple[list[str], float]]:
        """Up to n labellings of one sentence, the likeliest first, each with its probability."""
        job = self._job_of_one(self._tokens(rows), DecodeOptions(n, **options), token_vectors)
        if n and job.seen.sentences > 1:
            raise DataError("-DOCSTART- ends a sentence, and `nbest` takes one; put it first")
        ranked = job._replace(lengths=[job.seen.tokens]).ranked()[0] if n else []
        return [(job.with_marks(labels), chance) for labels, chance in ranked]

    @keywords(DecodeOptions, without=["nbest"])
    def spans(
        self, rows: Tokens, *, token_vectors: Any = None, **options: Any
    ) -> list[dict[str, Any]]:
        """The chunks of one sentence, as `tag --format jsonl` gives them.

        Each has `start` and `end`, which count tokens, `type`, `text` and `confidence`.
        """
        tokens = self._tokens(rows)
        if not options and token_vectors is None and (quick := self._one.decode(tokens)):
            tagger, length = self._tagger(_WITH_SPANS), len(tokens)
            found = labellings([quick[0]], np.array([0, length]), tagger.names, tagger.chunkers)
            words = (
                None
                if isinstance(tokens, Items)
                else [r if type(r) is str else r[0] for r in tokens]
            )
            return in_sentences(found, words, [length], [])[0]
        decoding = DecodeOptions(spans=True, **options)
        return self._job([tokens], decoding, token_vectors).spans()[0]

    @keywords(DecodeOptions, ReadOptions, without=["nbest"])
    def spans_many(
        self, sentences: Data | Iterable[Tokens], *, token_vectors: Any = None, **options: Any
    ) -> list[list[dict[str, Any]]]:
        """`spans`, for each sentence of a list, or of files."""
        jobs = self._jobs(sentences, options, token_vectors, spans=True)
        return [one for job in jobs for one in job.spans()]

    @keywords(DecodeOptions, without=["nbest", "known_column", "missing"])
    def tag_text(
        self, text: str, *, tokens: str | None = None, **options: Any
    ) -> list[dict[str, Any]]:
        """The spans in one record of raw text, as `tag --text --format jsonl` gives them.

        They are those of `spans`, with `start_char` and `end_char`, which index `text`.
        """
        if not isinstance(text, str):
            many = ", or give several to tag_text_many" * isinstance(text, list | tuple)
            raise DataError(f"the text is {type(text).__name__}; give one string, as str{many}")
        is_usual = not (options or self._task) and tokens is None
        if is_usual and (found := self._one.spans_in(text)) is not None:
            if not text.isascii():
                check_segmented(text, self._input.tokeniser)
            return found
        return self.tag_text_many([text], tokens=tokens, **options)[0]

    @keywords(DecodeOptions, without=["nbest", "known_column", "missing"])
    def tag_text_many(
        self, texts: Iterable[str], *, tokens: str | None = None, **options: Any
    ) -> list[list[dict[str, Any]]]:
        """`tag_text`, for each of these strings. Each is a record of its own."""
        if not is_many(texts) or isinstance(texts, bytes | Mapping):
            raise DataError(
                f"the texts are one {type(texts).__name__}; give a list of strings, or give one"
                " string to tag_text"
            )
        if self._task == TOKENS:
            DecodeOptions(**options).refuse_for(TOKENS)
            if tokens is not None:
                raise UsageError("this model finds the tokens itself; leave out `tokens`")
            return list(tokens_in(texts, self._splitter, self._input.tokeniser))
        raw.check_columns(self._model, 1, "<text>")
        if self._model.template.token_vectors:
            raise UsageError(
                "the model needs token vectors; cut the text, and call `spans` with them"
            )
        if tokens is not None:
            ReadOptions(tokens=tokens)  # refuses a bad rule
        tagger = self._tagger(DecodeOptions(spans=True, **options))
        if not tagger.chunkers:  # each token is a span, with its label's confidence
            self._input.warn_of_numbers()
            tagger = self._tagger(replace(tagger.options, marginals=True))
        return list(in_texts(texts, tagger, self._input, self._input.tokeniser.with_rule(tokens)))

    def explain(
        self,
        rows: Tokens | str,
        *,
        errors: bool = False,
        top: int = 0,
        label_column: int | str | None = None,
        token_vectors: Any = None,
    ) -> list[dict[str, Any]]:
        """Why each token of one sentence gets its label, as `crftool explain --json` says it.

        A string is a record of raw text. With `errors`, the rows must hold their true labels.
        """
        from crftool.tagging.explaining import Explainer, ExplainOptions, check_explainable

        check_explainable(self._model)
        options = ExplainOptions(errors, top, label_column)
        if isinstance(rows, str):
            if token_vectors is not None:
                raise UsageError("`token_vectors` are for rows; cut the text, and give its tokens")
            raw.check_columns(self._model, 1, "<text>")
            written = corpus_in([rows], self._input.tokeniser)[0]
            job = Job(self._tagger(_USUAL), self._input.adapt(written), [], (), written)
        else:
            job = self._job([self._tokens(rows)], _USUAL, token_vectors)
        explainer = Explainer(job.tagger, options, _NO_FLAGS)
        return list(explainer.explain(job.written or job.seen, job.seen))

    def weights(self) -> Weights:
        """Dicts of the weights that are not zero, the strongest first.

        `features` is by (attribute, label), `transitions` by (label, next label), and
        `transition_features` by (attribute, label, next label).
        """
        from crftool.evaluation.inspection import Inspection

        self._check_task()
        return Inspection(self._model).weights()

    def __repr__(self) -> str:
        model = self._model
        attributes = len(model.node_attributes) + len(model.edge_attributes)
        gives = self._task or f"{len(model.labels)} labels"
        return f"<crftool.Model: {model.family}, {gives}, {attributes} attributes>"

    @cached_property
    def _splitter(self) -> Splitter:
        from crftool.tagging.tokens import Splitter

        return Splitter(self._model)

    @cached_property
    def _lemmatiser(self) -> Lemmatiser:
        from crftool.tagging.lemmas import Lemmatiser

        return Lemmatiser(self._model)

    def _check_task(self) -> None:
        if self._task:
            calls = "tag or tag_many" if self._task == LEMMAS else "tag_text or tag_text_many"
            raise UsageError(
                f"this model gives {self._task}, and no labels of its own; call {calls}, with no"
                " options for the decoder"
            )

    @cached_property
    def _one(self) -> OneSentence:
        return OneSentence(self._tagger(_WITH_SPANS), self._input)

    @cached_property
    def _transitions(self) -> Floats2:
        return self._model.transitions()

    def _tagger(self, options: DecodeOptions) -> Tagger:
        taggers = self._taggers
        if self._task and (self._task, options) != (LEMMAS, _USUAL):
            self._check_task()
        if (tagger := taggers.get(options)) is None:
            tagger = taggers[_USUAL].with_options(options)
            kept = taggers if len(taggers) < MOST_TAGGERS else {_USUAL: taggers[_USUAL]}
            self._taggers = kept | {options: tagger}
        return tagger

    def _tokens(self, rows: Any) -> Any:
        """In a form that can be read twice."""
        is_new = self._model.template.takes_attributes and not isinstance(rows, Items)
        return Items(rows) if is_new else rows

    def _job(
        self, sentences: Any, options: DecodeOptions, vectors: Any, reading: ReadOptions = _NO_FLAGS
    ) -> Job:
        """Of lists."""
        tagger = self._tagger(options)
        if self._model.template.takes_attributes:
            check_no_columns(reading, known_column=options.known_column)
            items = self._input.collect(sentences)
            job = Job(tagger, items.corpus(), items.lengths)
        else:
            corpus, lengths, marks = corpus_of(sentences)
            written = self._input.lists(corpus, reading)
            job = Job(tagger, self._input.adapt(written), lengths, marks, written)
        if vectors is None or not job.seen.tokens:
            return job
        return job._replace(seen=TokenVectors(vectors).added_to(job.seen))

    def _job_of_one(self, tokens: Any, options: DecodeOptions, vectors: Any) -> Job:
        is_plain = vectors is None and options.known_column is None
        if is_plain and (corpus := self._one.corpus(tokens)):
            return Job(self._tagger(options), corpus, [corpus.tokens])
        return self._job([tokens], options, vectors)

    def _scored(self, items: Items) -> tuple[Decoded, Floats2]:
        """The marginals of a sentence that is not empty, and its scores by column."""
        if quick := self._one.decode(items):
            return quick
        tagger, corpus, *_ = self._job([items], replace(_WITH_SPANS, decode="viterbi"), None)
        return next(tagger.decode(corpus)), tagger.scorer.node_scores(corpus)(Workspace(), 0, 1)

    def _jobs(
        self, sentences: Any, options: dict[str, Any], vectors: Any, **wanted: Any
    ) -> Iterator[Job]:
        if names := options.pop("label_names", None):
            named = Model(self._model.with_tag_names(names_given(names)))
            yield from named._jobs(sentences, options, vectors, **wanted)
            return
        tagger = self._tagger(replace(chosen(DecodeOptions, options), **wanted))
        reading, rest = (
            chosen(ReadOptions, options),
            iter(sentences if is_many(sentences) else [sentences]),
        )
        first = list(itertools.islice(rest, 1))
        sentences = itertools.chain(first, rest)
        if not (paths_among(first) and (paths := paths_among(sentences := list(sentences)))):
            if not self._model.template.takes_attributes:
                check_needs_files(reading, [[]] * len(first))
            yield self._job(sentences, tagger.options, vectors, reading)
            return
        check_not_texts(sentences)
        files = (
            self._input.batches(path, reading)
            for path in data_files(paths, reading, any_folder=True)
        )
        batches: Iterable[Batch] = itertools.chain.from_iterable(files)
        for batch in batches if vectors is None else with_vectors(batches, TokenVectors(vectors)):
            written, seen = self._input.corpora(batch)
            yield Job(tagger, seen, np.diff(batch.starts).tolist(), (), written)


def load(
    path: Path | bytes | bytearray | memoryview | BinaryIO, *, encoder: Path | None = None
) -> Model:
    """Open a model of crftool, CRF++ (binary or text), Wapiti or CRFsuite.

    Give its file's name, its bytes, or an open binary file. `encoder` is where the model's is, if
    that has moved.
    """
    if isinstance(path, str | os.PathLike):
        model = load_model(os.fspath(path))
    else:
        model = parse_model(*_content(path))
    return Model(model.with_encoder(None if encoder is None else os.fspath(encoder)))


load.__module__ = "crftool"  # the name that pickles hold


def _content(source: Any) -> tuple[memoryview, str]:
    """Which nobody else can change; and its name, for messages."""
    name = getattr(source, "name", None)
    name = name if isinstance(name, str) else "<bytes>"
    if isinstance(source, io.TextIOBase):
        raise UsageError(f'{name}: this file is open as text; open it with "rb"')
    data = source.read() if hasattr(source, "read") else source
    if not isinstance(data, bytes | bytearray | memoryview):
        raise UsageError(
            f"the model is {type(source).__name__}; give its file's name, its bytes, or an open"
            " binary file"
        )
    return memoryview(bytes(data)), name
