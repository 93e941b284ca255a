"""Tags files to a stream of bytes, in bounded memory."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

from crftool import formats
from crftool.corpus.batch import Batch
from crftool.corpus.corpus import Corpus
from crftool.corpus.display import shown
from crftool.corpus.encodings import is_legacy
from crftool.corpus.labels import JOINT
from crftool.corpus.options import ReadOptions
from crftool.corpus.predictions import Decoded, are_word_boundaries, labellings, labels_of
from crftool.corpus.schema import CONLLU_COLUMNS, LEGACY, NAMED_BY_FILE, UTF8
from crftool.corpus.span_encodings import unescaped
from crftool.corpus.strings import Strings
from crftool.corpus.tag_names import with_tag_names
from crftool.errors import DataError, Error, UsageError, collecting_warnings, quoted, warn
from crftool.features.blocks import check_token_vectors
from crftool.formats.columns import writer
from crftool.kernels.arrays import Ints
from crftool.kernels.runtime.loader import LOADER
from crftool.model.model import Model
from crftool.options import check_ranges, option
from crftool.reading.collector import parse
from crftool.tagging.decoder import DecodeOptions
from crftool.tagging.model_input import ModelInput, with_vectors
from crftool.tagging.stream import stream
from crftool.tagging.tagger import Tagger

if TYPE_CHECKING:
    from crftool.corpus.token_vectors import TokenVectors

LINE_FORMATS = tuple(formats.LINE_WRITERS)
TEXT_FORMATS = *LINE_FORMATS, "conllu"  # which show running text, and need it in a known encoding
FORMATS = "columns", "labels", *TEXT_FORMATS
WRITE_BYTES = 1 << 20


@dataclass(frozen=True)
class OutputOptions:
    format: str = option("columns", "What to print.", choices=FORMATS)
    verbose: int = option(0, "1 adds probabilities; 2 or more adds all.", "-v", least=0)
    label_column: str | None = option(
        None, "The CoNLL-U columns to fill.  [the model's]", metavar="NAME,..."
    )
    least_sure: int | None = option(None, "Print only the N most worth labelling.", least=1)

    def __post_init__(self) -> None:
        check_ranges(self)
        if self.verbose and self.format == "jsonl":
            raise UsageError("--format jsonl always has its confidences, so it takes no --verbose")
        if self.verbose and self.format in TEXT_FORMATS:
            raise UsageError(f"--format {self.format} has no place for --verbose; use jsonl")
        if self.least_sure and self.format == "labels":
            raise UsageError("--format labels would not show which sentences --least-sure chose")
        if self.label_column is not None and self.format not in ("columns", "conllu"):
            raise UsageError(f"--format {self.format} has no columns for --label-column to name")
        names = [name.lower() for name in self.label_names]
        if len(set(names)) < len(names) or {"", "0", "form", "id"} & {*names}:
            raise UsageError(
                f"--label-column is {quoted(self.label_column or '')}; give one of CoNLL-U's"
                f" columns: {', '.join(CONLLU_COLUMNS[1:])}"
            )

    @property
    def label_names(self) -> list[str]:
        return (
            [] if self.label_column is None else [n.strip() for n in self.label_column.split(",")]
        )


class FileTagger:
    """A model with all the settings of `crftool tag`. May be shared between threads."""

    def __init__(
        self,
        model: Model,
        decoding: DecodeOptions | None = None,
        output: OutputOptions | None = None,
        reading: ReadOptions | None = None,
        vectors: TokenVectors | None = None,
    ) -> None:
        check_token_vectors(model.template, vectors.shape[1] if vectors else 0)
        self._vectors = vectors
        self.output = output or OutputOptions()
        self.reading = reading or ReadOptions()
        self.model = model = model.with_tag_names(self.reading.label_names)
        self.decoding = decoding = decoding or DecodeOptions()
        if decoding.nbest and self.output.least_sure:
            raise UsageError("--least-sure gives a sentence one labelling; leave out --nbest")
        if decoding.nbest and (form := self.output.format) in ("spans", "conllu"):
            raise UsageError(f"--format {form} gives a text one labelling; leave out --nbest")
        self._input = ModelInput(model)
        self.purpose = self._input.purpose
        if self.output.format in TEXT_FORMATS:  # which show no given label
            keys = formats.OUTPUT_KEYS.get(self.output.format, ())
            if self.output.least_sure and self.output.format == "conllu":
                keys = ()  # a record would be chosen whole, but written as several sentences
            self.purpose = self.purpose._replace(
                reads_bytes=False,
                needs_labels=decoding.known_column is not None or model.columns_for(0) > 1,
                output_keys=keys + ("rank",) * bool(keys and decoding.nbest),
            )
        self._filled = self.output.label_names  # the columns of CoNLL-U
        self._mark = JOINT.join([writer.MARK_LABEL] * model.label_cells)
        self._ready(decoding)
        if self.output.format == "conllu":
            self._filled = formats.module("conllu.writer").names_for(
                model.labels, model.schema, self._filled
            )

    def _ready(self, decoding: DecodeOptions) -> None:
        """Builds what finds the labels."""
        if self.output.format == "jsonl":
            decoding = replace(decoding, marginals=True, spans=True)
        elif self.output.verbose:
            decoding = replace(decoding, marginals=True)
        LOADER.expect("lines" if self.output.format in LINE_FORMATS else "columns")
        decoding = replace(decoding, scheme=self.reading.scheme, outside=self.reading.outside)
        self._decoder = Tagger(self.model, decoding)
        self._chunkers = self._decoder.chunkers
        if self.output.format in ("spans", "xml", "words") and not self._chunkers:
            self._input.warn_of_numbers()
        self._labels = Strings.of(self._decoder.decoder.model.labels)

    def _decoded(self, seen: Corpus) -> tuple[Iterable[Decoded], Strings]:
        """With the labels that those number."""
        return self._decoder.decode(seen), self._labels

    def _known_columns(self, written: Corpus) -> dict[int, str]:
        """Those that the model reads as columns of CoNLL-U."""
        return {}

    def tag_files(
        self, paths: Sequence[str], threads: int = 1, names: Mapping[str, str] | None = None
    ) -> Iterator[bytes]:
        """The output for these files (`-` is standard input), as soon as each part is ready.

        Where a path is among the `names`, its raw text gains the key `file` with that value.
        """
        texts = self._texts(paths, threads, names or {})
        if self.output.format != "conllu":
            return texts
        return formats.module("conllu.rewriting").without_last_comments(texts)

    def _texts(
        self, paths: Sequence[str], threads: int, names: Mapping[str, str]
    ) -> Iterator[bytes]:
        read = partial(self._batches, names)
        found: Iterable[Batch] = (batch for path in paths for batch in read(path))
        if self._vectors:
            found = with_vectors(found, self._vectors)
        if record := self.model.template.encoder:  # before any input is waited for
            from crftool.features.encoder import encoder_for

            encoder_for(record).prepare(threads)
        if self.output.least_sure:
            return self._least_sure(found, self.output.least_sure, threads)
        if paths[1:] and not self._vectors and self.purpose.context != "document":
            from crftool.tagging.small_files import groups

            return stream(self._tag_together, groups(paths, read), threads)
        return stream(self._tag, found, threads)

    def _batches(self, names: Mapping[str, str], path: str) -> Iterator[Batch]:
        name, is_checked = names.get(path), False
        for batch in self._input.batches(path, self.reading, self.purpose, not self.decoding.nbest):
            if name and self.purpose.output_keys and batch.schema.format in NAMED_BY_FILE:
                assert batch.token_offsets
                keys = formats.module("other_keys")
                own = keys.pasted(keys.encoded({"file": name}))
                batch.others = [own] * len(batch.token_offsets.record_begins)
            if len(batch.rows) and not is_checked:
                is_checked = True
                self._check_form(batch)
            yield batch

    def _tag_together(self, batches: list[Batch]) -> Iterator[bytes]:
        """If anything must be said, they are tagged again one by one, to name the file."""
        from crftool.tagging.small_files import joined

        if batches[1:] and not self.decoding.nbest:  # which would multiply what is held
            had_warned = self._input.has_warned
            with collecting_warnings() as messages, contextlib.suppress(Error):
                texts = list(self._tag(joined(batches)))
                if not messages:
                    return iter(texts)
            self._input.has_warned = had_warned
        return (text for batch in batches for text in self._tag(batch))

    def _tag(self, batch: Batch) -> Iterator[bytes]:
        # Columns go out in the encoding that they came in; UTF-16, JSON and XML go out as UTF-8.
        encoding = batch.schema.source_encoding
        legacy = encoding if is_legacy(encoding) else None
        for text in _gathered(self._format(batch, legacy)):
            if legacy and self.output.format not in ("jsonl", "spans", "xml", "conllu"):
                text = text.decode(UTF8, "replace").encode(legacy, "backslashreplace")
            yield text

    def _format(self, batch: Batch, legacy: str | None) -> Iterator[bytes]:
        written, seen = self._input.corpora(batch)
        if batch.schema.has_records and batch.columns > 1:  # so that `eval` can compare them
            written = with_tag_names(written, self.model.schema.tag_names)
        parts, labels = self._decoded(seen)
        if legacy and labels.text.max(initial=0) >= 0x80 and self._input.encoding == LEGACY:
            labels = Strings.of(name.decode(legacy, "replace").encode() for name in labels.tolist())
        if self.output.format in LINE_FORMATS:
            return self._as_lines(unescaped(written), parts, labels)
        if self.output.format == "conllu":
            return iter([self._as_conllu(batch, unescaped(written), labels_of(parts), labels)])
        if self.output.format == "labels":
            written = replace(written, ids=written.ids[:, :0])
        elif written.items:  # the given label alone, as `crfsuite tag -r` prints it
            written = replace(written, ids=written.ids[:, :1])
        elif batch.schema.is_conllu:
            conllu = formats.module("conllu.filling")
            places = conllu.places_for(self.model.schema, batch.schema, self._filled)
            return iter([conllu.write(batch, labels_of(parts), labels, places)])
        elif not written.tokens:
            written = replace(written, ids=written.ids.reshape(0, 1))  # marks keep their cells
        return writer.write(batch, written, parts, labels, min(self.output.verbose, 2), self._mark)

    def _as_lines(self, own: Corpus, parts: Iterable[Decoded], labels: Strings) -> Iterator[bytes]:
        form, has_task = self.output.format, self.purpose.has_task
        own, write = own if form == "jsonl" else self._in_text(own), formats.line_writer(form)
        names = list(map(shown, labels.tolist())) if has_task else self._decoder.names
        tokeniser = None if form == "words" else own.schema.tokeniser
        found = labellings(
            parts, own.starts, names, self._chunkers, own.token_offsets, tokeniser, not has_task
        )
        return (write(one, own) for one in found)

    def _as_conllu(self, batch: Batch, own: Corpus, ids: Ints, labels: Strings) -> bytes:
        from crftool.corpus.text.words import in_words
        from crftool.formats.conllu import writer

        cells = writer.label_cells(self._filled, labels, ids)
        if batch.schema.is_conllu:
            return formats.module("conllu.rewriting").rewritten(batch, cells)
        if own.items:
            raise DataError(f"{own.where(0)}: these are attributes, and have no words to write")
        if are_word_boundaries(self._chunkers, self._input.tokeniser) and own.tokens:
            return writer.write(in_words(self._in_text(own), self._chunkers[0], ids), {})
        if own.tokens and not own.schema.is_cut:  # whose spans were not read
            cells = writer.with_other_cells(cells, own, self._known_columns(own))
        return writer.write(self._in_text(own), cells)

    def _in_text(self, corpus: Corpus) -> Corpus:
        from crftool.corpus.text.fit_tokeniser import joined

        places = corpus.token_offsets or joined(corpus, self._input.tokeniser.glue)
        return replace(corpus, token_offsets=places)

    def _least_sure(self, found: Iterable[Batch], count: int, threads: int) -> Iterator[bytes]:
        from crftool.tagging.active_learning import Chooser, choices

        chooser = Chooser(count, Tagger(self.model, replace(self.decoding, marginals=True)))

        def candidates(batch: Batch) -> Iterator[Any]:
            if len(batch.rows):
                starts = choices(batch)
                outputs = partial(self._outputs, batch.apart(starts))
                yield chooser.candidates(self._input.corpora(batch)[1], starts, outputs)

        for some in stream(candidates, found, threads):
            chooser.offer(some)
        yield from _gathered(chooser.chosen())

    def _outputs(self, batch: Batch) -> list[bytes]:
        """Of each sentence, or record."""
        end = b"\n" if self.output.format in LINE_FORMATS else b"\n\n"
        texts = [text + end for text in b"".join(self._tag(batch)).split(end)[:-1]]
        if batch.schema.is_conllu and self.output.format in ("columns", "conllu"):
            return [text for text in texts if re.search(rb"(?m)^\d+\s", text)]  # not comments alone
        return texts

    def _check_form(self, batch: Batch) -> None:
        where, is_conllu = batch.where(batch.rows[0]), batch.schema.is_conllu
        if (
            not is_conllu
            and self.output.label_column is not None
            and self.output.format != "conllu"
        ):
            raise UsageError(
                f"{where}: --label-column says where labels go in CoNLL-U, but this is a column"
                " file, where they come last; leave it out, or give --format conllu"
            )
        if is_conllu and self.output.format == "columns":
            check = formats.module("conllu.filling").check_places
            check(self.model.schema, parse(batch), self._filled)
        adds_numbers = self.output.verbose or self.decoding.nbest
        if is_conllu and self.output.format == "columns" and adds_numbers:
            raise UsageError(
                f"{where}: CoNLL-U has no place for what --verbose and --nbest add;"
                " use --format labels, or --format jsonl"
            )
        knows_columns = self.model.schema.is_conllu or self.purpose.has_task
        if is_conllu and not knows_columns and self.model.columns_for(0) > 1:
            warn(
                f"{where}: this is CoNLL-U, whose column 1 is LEMMA, but the model was trained on"
                f" a column file and reads {self.model.columns_needed} columns; give it those,"
                " or give --input columns to count them as CRF++ does"
            )


def _gathered(texts: Iterable[bytes]) -> Iterator[bytes]:
    """Small texts joined, since each one costs a write."""
    held: list[bytes] = []
    size = 0
    for text in texts:
        held.append(text)
        size += len(text)
        if size >= WRITE_BYTES:
            yield b"".join(held)
            held, size = [], 0
    if size:
        yield b"".join(held)
