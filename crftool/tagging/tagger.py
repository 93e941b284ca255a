"""Tags files to a stream of bytes, in bounded memory."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

from crftool.corpus.corpus import Corpus
from crftool.corpus.encodings import LEGACY, UTF8, is_unicode
from crftool.corpus.formats.conllu import COLUMN_NAMES
from crftool.corpus.labels import JOINT
from crftool.corpus.notations import unescaped
from crftool.corpus.reader import Piece, ReadOptions, parse, pieces
from crftool.corpus.roles import with_given_word
from crftool.corpus.strings import Strings
from crftool.errors import UsageError, collecting_warnings, quoted, warn
from crftool.features.blocks import check_token_vectors
from crftool.features.mentions import past_after
from crftool.kernels.runtime.loader import LOADER
from crftool.model.model import Model
from crftool.options import check_ranges, option
from crftool.tagging.columns import MARK_LABEL, format_columns
from crftool.tagging.decoder import DecodeOptions, Decoder
from crftool.tagging.matching import Matcher
from crftool.tagging.stream import stream

if TYPE_CHECKING:
    from crftool.corpus.token_vectors import TokenVectors
    from crftool.tagging.lines import Lines

LINE_FORMATS = "jsonl", "spans", "words", "xml"  # a line for each sentence or record
FORMATS = "columns", "labels", *LINE_FORMATS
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
        if self.verbose and self.format in LINE_FORMATS:
            raise UsageError(f"--format {self.format} has no place for --verbose; use jsonl")
        if self.least_sure and self.format == "labels":
            raise UsageError("--format labels would not show which sentences --least-sure chose")
        if self.label_column is not None and self.format != "columns":
            raise UsageError(f"--format {self.format} has no columns for --label-column to name")
        names = [name.lower() for name in self.label_names]
        if len(set(names)) < len(names) or {"", "0", "form", "id"} & {*names}:
            raise UsageError(
                f"--label-column is {quoted(self.label_column or '')}; give one of CoNLL-U's"
                f" columns: {', '.join(COLUMN_NAMES[1:])}"
            )

    @property
    def label_names(self) -> list[str]:
        return (
            [] if self.label_column is None else [n.strip() for n in self.label_column.split(",")]
        )


class Tagger:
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
        self.model = model
        self.output = output or OutputOptions()
        self.reading = reading or ReadOptions()
        self.decoding = decoding = decoding or DecodeOptions()
        if decoding.nbest and self.output.least_sure:
            raise UsageError("--least-sure gives a sentence one labelling; leave out --nbest")
        if decoding.nbest and self.output.format == "spans":
            raise UsageError("--format spans gives a text one labelling; leave out --nbest")
        if self.output.format == "jsonl":
            decoding = replace(decoding, marginals=True, spans=True)
        elif self.output.verbose:
            decoding = replace(decoding, marginals=True)
        LOADER.expect("paths", *["columns"] * (self.output.format not in LINE_FORMATS))
        self._decoder, self._matcher = Decoder(model, decoding), Matcher(model)
        self._matcher_of_past = Matcher(model)  # so that the other still has its one warning
        self._labels = Strings.of(model.labels)
        self._mark = JOINT.join([MARK_LABEL] * model.label_cells)
        self._needs = replace(
            self._matcher.needs_for(cuts_sentences=not decoding.nbest),
            promptly=not self.output.least_sure,
            documents=model.template.needs_documents,
        )

    def tag_files(self, paths: Iterable[str], threads: int = 1) -> Iterator[bytes]:
        """The output for these files (`-` is standard input), as soon as each part is ready."""
        found: Iterable[Piece] = (p for path in paths for p in self.pieces(path))
        if self._vectors:
            found = _with_vectors(list(found), self._vectors)
        if record := self.model.template.encoder:  # before any input is waited for
            from crftool.features.encoder import encoder_for

            encoder_for(record).prepare(threads)
        if self.output.least_sure:
            return self._least_sure(found, self.output.least_sure, threads)
        return stream(self.tag_piece, found, threads)

    def pieces(self, path: str) -> Iterator[Piece]:
        is_empty, word = True, 0
        if self.reading.input == "text":  # before any has arrived
            self._matcher.check_columns(1, "<stdin>" if path == "-" else path)
        past, opens_document = None, False
        for piece in pieces(path, self.reading, self._needs):
            if is_empty and len(piece.rows):
                is_empty = False
                opening = with_given_word(_even_part(parse(piece.opening())), self.reading)
                word = self._matcher.with_word(opening).word_column
                self._check_form(piece, opening)
            piece.format = piece.format._replace(word_column=word)
            piece.past, piece.opens_document = past, piece.opens_document or opens_document
            yield piece
            if self.model.template.reads_past and piece.documents is None:
                past, opens_document = self._past_after(piece)
        if is_empty and self.reading.section is None:
            warn(
                f"{'<stdin>' if path == '-' else path}: the file is empty: it has no tokens to tag"
            )

    def _past_after(self, piece: Piece) -> tuple[Corpus | None, bool]:
        """And whether the next sentence begins a document."""
        marked = piece.sentences_after_marks()
        if len(marked) and marked[-1] == len(piece.starts) - 1:
            return None, True
        if not len(piece.rows) or not (len(marked) or piece.opens_document or piece.past):
            return piece.past, piece.opens_document
        ending = piece.ending(int(marked.max(initial=0)))
        with collecting_warnings():  # they are given when the piece is tagged
            return past_after(self._corpora(ending, self._matcher_of_past)[1]), False

    def tag_piece(self, piece: Piece) -> Iterator[bytes]:
        # Columns go out in the encoding that they came in; UTF-16, JSON and XML go out as UTF-8.
        legacy = None if is_unicode(piece.encoding) else piece.encoding
        for text in _gathered(self._format(piece, legacy)):
            if legacy and self.output.format not in ("jsonl", "spans", "xml"):
                text = text.decode(UTF8, "replace").encode(legacy, "backslashreplace")
            yield text

    def _corpora(self, piece: Piece, matcher: Matcher | None = None) -> tuple[Corpus, Corpus]:
        """As it is written, and as the model must see it."""
        written = parse(piece)
        even = _even_part(written) if piece.is_uneven else written
        seen = (matcher or self._matcher).adapt(unescaped(even))
        return written, replace(seen, past=piece.past, blocks=piece.blocks)

    def _format(self, piece: Piece, legacy: str | None) -> Iterator[bytes]:
        written, seen = self._corpora(piece)
        labels = self._labels
        if legacy and labels.text.max(initial=0) >= 0x80 and self._matcher.encoding == LEGACY:
            labels = Strings.of(name.decode(legacy, "replace").encode() for name in labels.tolist())
        if self.output.format in LINE_FORMATS:
            shown = written if piece.encoding else replace(written, encoding=seen.encoding)
            return self._as_lines(unescaped(shown), seen)
        if self.output.format == "labels":
            written = replace(written, ids=written.ids[:, :0])
        elif written.items:  # the given label alone, as `crfsuite tag -r` prints it
            written = replace(written, ids=written.ids[:, :1])
        elif piece.format.is_conllu:
            from crftool.tagging.conllu import format_conllu, places_for

            places = places_for(self.model, piece.format, self.output.label_names)
            return iter([format_conllu(piece, self._decoder.labels(seen), labels, places)])
        elif not written.tokens:
            written = replace(written, ids=written.ids.reshape(0, 1))  # marks keep their cells
        parts = self._decoder.decode(seen)
        return format_columns(
            piece, written, parts, labels, min(self.output.verbose, 2), self._mark
        )

    @cached_property
    def _lines(self) -> Lines:
        from crftool.tagging.lines import Lines

        return Lines(self._decoder.names, self._decoder.chunker)

    def _as_lines(self, shown: Corpus, seen: Corpus) -> Iterator[bytes]:
        from crftool.corpus.text.suiting import joined

        form = self.output.format
        errors = "surrogateescape" if form == "words" else "backslashreplace"
        if shown.passages is None and form != "jsonl":
            shown = replace(shown, passages=joined(shown, self._matcher.tokeniser.glue, errors))
        texts = self._lines.texts(form, shown, self._decoder.decode(seen))
        return (text.encode(errors="replace" if seen.format.is_text else errors) for text in texts)

    def _least_sure(self, found: Iterable[Piece], count: int, threads: int) -> Iterator[bytes]:
        from crftool.tagging.least_sure import Chooser

        chooser = Chooser(count, Decoder(self.model, replace(self.decoding, marginals=True)))

        def candidates(piece: Piece) -> Iterator[Any]:
            if len(piece.rows):
                alone = piece.by_sentence()
                yield chooser.candidates(self._corpora(piece)[1], partial(self._outputs, alone))

        for some in stream(candidates, found, threads):
            chooser.offer(some)
        yield from _gathered(chooser.chosen())

    def _outputs(self, piece: Piece) -> list[bytes]:
        """Of each sentence."""
        end = b"\n" if self.output.format in LINE_FORMATS else b"\n\n"
        texts = [text + end for text in b"".join(self.tag_piece(piece)).split(end)[:-1]]
        if piece.format.is_conllu and self.output.format == "columns":
            return [text for text in texts if re.search(rb"(?m)^\d+\s", text)]  # not comments alone
        return texts

    def _check_form(self, piece: Piece, opening: Corpus) -> None:
        where, is_conllu = piece.where(piece.rows[0]), piece.format.is_conllu
        self.reading.check_tokens_used(piece.format, where)
        if not is_conllu and self.output.label_column is not None:
            raise UsageError(
                f"{where}: --label-column says where labels go in CoNLL-U, but this is a column"
                " file, where they come last; leave it out"
            )
        if is_conllu and self.output.format == "columns":
            from crftool.tagging.conllu import check_places

            check_places(self.model, opening, self.output.label_names)
        adds_numbers = self.output.verbose or self._decoder.options.nbest
        if is_conllu and self.output.format == "columns" and adds_numbers:
            raise UsageError(
                f"{where}: CoNLL-U has no place for what --verbose and --nbest add;"
                " use --format labels, or --format jsonl"
            )
        if is_conllu and not self.model.knows_conllu and self.model.columns_for(0) > 1:
            warn(
                f"{where}: this is CoNLL-U, whose column 1 is LEMMA, but the model was trained on"
                f" a column file and reads {self.model.columns_needed} columns; give it those,"
                " or give --input columns to count them as CRF++ does"
            )


def _with_vectors(found: list[Piece], vectors: TokenVectors) -> list[Piece]:
    """All the input is counted before anything is printed."""
    firsts = list(itertools.accumulate((len(piece.rows) for piece in found), initial=0))
    vectors.check_count(firsts[-1], [piece.name for piece in found])
    for piece, first in zip(found, firsts, strict=False):
        piece.blocks = (vectors.block(first, len(piece.rows)),)
    return found


def _even_part(corpus: Corpus) -> Corpus:
    """Only the columns that every row has."""
    return corpus.narrowed(corpus.narrowest, last_cells=0)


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
