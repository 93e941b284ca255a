"""Finds the true and the predicted labels in tagged files."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from crftool.corpus.chunks import Chunker
from crftool.corpus.corpus import Corpus
from crftool.corpus.display import shown
from crftool.corpus.fit_scheme import fit_scheme
from crftool.corpus.label_scheme import IOB2, WORD_BOUNDARIES
from crftool.corpus.labels import UNKNOWN
from crftool.corpus.layers import is_part_of_speech
from crftool.corpus.options import LabelOptions, Purpose, ReadOptions
from crftool.corpus.roles import with_given_word, with_labels
from crftool.corpus.schema import EXPORTS, NEVER_EMPTY
from crftool.corpus.span_encodings import as_chunks
from crftool.corpus.tag_names import with_tag_names
from crftool.corpus.text.tokeniser import CHARACTERS, WORDS, Tokeniser
from crftool.errors import DataError, UsageError, count_columns, counted, warn
from crftool.evaluation.checks import (
    check_aligned,
    check_own_truth,
    refuse_nested,
    refuse_probabilities,
    refuse_untouched_default,
    warn_of_untouched,
)
from crftool.evaluation.scores import true_schemes
from crftool.evaluation.tagged import Tagged, TextColumn, differs, words_in
from crftool.evaluation.truth import Predictions, truth_column, with_true_layer
from crftool.kernels.arrays import Bools, offsets
from crftool.lint.roles import misc_warnings
from crftool.lint.words import holds_lemmas
from crftool.reading.loader import read_corpus
from crftool.reading.records import Tokenising

BOUNDARY = "-X-"  # conlleval's other way to end a sentence


def read_tagged(
    file: str, truth: str | None, column: str | None, dialect: str | None, reading: ReadOptions
) -> tuple[Corpus, Corpus | None]:
    """Ten numbered columns that end in labels are CoNLL-U only if the other file could be."""
    purpose = Purpose.without_template(column, dialect, labels=2 if truth is None or column else 1)
    purpose = purpose._replace(
        is_positional=truth is None, reads_bytes=True, keeps_records=True, keeps_text=bool(truth)
    )
    # Where --input names the format of the truth, `tag` has written another.
    is_truths = reading.input == "attributes" or (truth and reading.input in EXPORTS)
    own = replace(reading, input=None) if is_truths else reading
    own = replace(own, text_field=None) if truth else own
    # Text with spans is cut finely, so that those of both files fit.
    are_words = reading.input == "words"
    tokenising = Tokenising(
        Tokeniser(CHARACTERS if are_words else WORDS), WORD_BOUNDARIES if are_words else IOB2
    )
    predictions = with_given_word(read_corpus([file], own, purpose, tokenising), reading)
    names = tuple(reading.label_names or ())
    predictions = with_tag_names(predictions, names, predictions.columns - 1)
    if predictions.columns > 1 and not (truth or column):
        predictions = with_tag_names(predictions, names, predictions.columns - 2)
    given = predictions.values(predictions.columns - 1).tolist()
    if truth is None:
        return with_true_layer(predictions, column, given), None
    purpose = Purpose.without_template(column, dialect, labels=1)
    purpose = purpose._replace(
        is_positional=not predictions.schema.is_conllu,
        reads_bytes=True,
        attributes=None,
        keeps_records=True,
        keeps_text=predictions.schema.is_conllu,
    )
    # True spans are put on the tagged file's tokens and spelt as its labels are, to be compared.
    words, (guesses, ids) = (
        words_in(predictions, [predictions.columns - 1]),
        predictions.names_in(predictions.columns - 1),
    )
    tokenising.tokens = np.array(words.values, object)[words.ids].tolist()
    scheme = fit_scheme(guesses, ids, predictions.starts)
    tokenising.scheme = (
        tokenising.scheme if guesses == ["O"] or (are_words and not scheme.marks_spans) else scheme
    )
    answers = with_given_word(read_corpus([truth], reading, purpose, tokenising), reading)
    # A record of text may have been tagged as several sentences.
    if answers.schema.is_cut and answers.tokens == predictions.tokens:
        predictions = replace(predictions, starts=answers.starts)
    answers = with_true_layer(answers, column, given)
    return predictions, answers if column else with_tag_names(answers, names)


def find_labels(
    tagged: Corpus,
    truth: Corpus | None,
    given: str | None = None,
    options: LabelOptions = LabelOptions(),  # noqa: B008
) -> Tagged:
    """`given` names the true labels' columns: in `truth` if there is such a file, else here."""
    refuse_probabilities(tagged)
    source, size = truth or tagged, len(given.split(",")) if given else 1
    if given is not None:
        names = options.label_names if isinstance(options, ReadOptions) else None
        source = with_tag_names(with_labels(source, given), tuple(names or ()))
    columns = () if given is None else source.label_columns
    guessed = tuple(range(tagged.columns - size, tagged.columns))
    if truth is None:
        check_own_truth(tagged, columns)
    else:
        if guessed[0] < 0:
            raise UsageError(
                f"{tagged.where(0)}: this row has {count_columns(tagged.columns)}, too few for the"
                f" {size} that --label-column names; name as many as the model gives"
            )
        if given is None and not (truth.items or truth.schema.is_conllu or tagged.schema.is_conllu):
            refuse_nested(tagged, truth)
        tagged = _without_marks(tagged, truth, size)
        check_aligned(tagged, truth, size)
    if tagged.schema.is_conllu:  # where `tag` writes over the label
        tagged = _with_filled_columns(tagged, source, columns)
        guessed = tagged.label_columns
    elif size == 1:
        tagged = as_chunks(tagged, guessed[0])
    if len(guessed) != size:
        raise UsageError(
            f"{source.files[0][1]}: several columns of CoNLL-U can be scored only against CoNLL-U;"
            " give that as --truth, or tag the column file itself"
        )
    predictions = Predictions(*tagged.labels(guessed))
    if source.schema.format == "conllu" and given is None and not tagged.schema.is_conllu:
        column = truth_column(source, (source.label_column, source.columns - 1), predictions)
        source = source.with_schema(label_columns=(column,))
    elif source.schema.is_conllu:
        for message in misc_warnings(source, given is not None, "scored"):
            warn(message)
    elif given is None and not source.items:
        column = truth_column(source, range(source.columns - (truth is None)), predictions)
        source = as_chunks(source, column).with_schema(label_columns=(column,))
    elif given and size == 1 and (warning := predictions.words_warning(source, columns[0])):
        warn(warning)
    guesses = TextColumn(list(map(shown, predictions.labels)), predictions.ids)
    paired = _paired(source, guesses, options)
    if source.columns > size * (1 if truth else 2):
        return paired
    no_words = TextColumn(["_"], np.zeros_like(paired.words.ids))
    return paired._replace(words=no_words)


def _paired(truth: Corpus, guesses: TextColumn, options: LabelOptions) -> Tagged:
    columns = truth.label_columns
    words, true = words_in(truth, columns), TextColumn.of(truth, *columns)
    is_boundary = TextColumn.of(truth, 0).among({BOUNDARY})
    true, is_unknown = _known(truth, true, guesses, options)
    kept = ~(is_boundary | is_unknown | _not_given(truth, true, guesses))
    numbers: dict[str, int] = {}
    ids = [one.numbered_by(numbers)[kept] for one in (true, guesses)]
    starts = np.union1d(offsets(kept)[truth.starts], offsets(kept)[:-1][is_boundary])
    names = tuple(truth.schema.name_of(c) if truth.schema.is_conllu else str(c) for c in columns)
    labels, words = list(numbers), words._replace(ids=words.ids[kept])
    schemes = true_schemes(labels, ids[0], starts, len(names), options)

    are_lemmas = any(holds_lemmas(truth, column) for column in columns)

    origins = np.flatnonzero(kept)

    def where(token: int) -> str:
        return truth.where(int(origins[token]))

    documents = np.unique(np.searchsorted(starts, offsets(kept)[truth.starts[truth.units]]))
    pairs = labels, ids[0], ids[1], starts
    return Tagged(*pairs, words, names, schemes, where, documents, are_lemmas)


def _known(
    truth: Corpus, true: TextColumn, guesses: TextColumn, options: LabelOptions
) -> tuple[TextColumn, Bools]:
    """The truth, and the tokens that its tool has left unknown.

    A predicted chunk that runs from those into known ones is wrong, so it is kept whole.
    """
    if not (is_unknown := true.among({UNKNOWN})).any():
        return true, is_unknown
    problem = f"{truth.where(int(is_unknown.argmax()))}: the true label is not known"
    if is_unknown.all():
        raise DataError(f"{problem}, here or anywhere; give labelled data")
    given = LabelOptions(
        scheme=options.scheme if options.scheme == "tokens" else None, outside=options.outside
    )
    scheme = fit_scheme(*guesses, truth.starts, given)
    begins, ends, _ = Chunker.of(guesses.values, scheme).find(guesses.ids, truth.starts)
    known = offsets(~is_unknown)
    for chunk in np.flatnonzero(known[begins] < known[ends]).tolist():
        is_unknown[begins[chunk] : ends[chunk]] = False
    warn(f"{problem}; the {counted(int(is_unknown.sum()), 'token')} with none are not scored")
    values = [scheme.outside if value == UNKNOWN else value for value in true.values]
    return TextColumn(values if scheme.marks_spans else true.values, true.ids), is_unknown


def _not_given(truth: Corpus, true: TextColumn, guesses: TextColumn) -> Bools:
    """The tokens that have no true label. A treebank may use `_` as one of its own tags."""
    name, is_blank = truth.schema.name_of(truth.label_column), true.among({"_"})
    is_tag = "_" in guesses.values and name != "upos"
    is_needed = truth.schema.is_conllu and name in NEVER_EMPTY
    is_needed |= is_part_of_speech(truth.schema, truth.label_column)
    if not (is_needed and is_blank.any()) or is_tag:
        return np.zeros_like(is_blank)
    problem = f"{truth.where(int(is_blank.argmax()))}: {name.upper()} is _, which is not a label"
    if is_blank.all():
        raise DataError(f"{problem}, in every row; name another column with --label-column")
    warn(
        f"{problem}; the {counted(int(is_blank.sum()), 'token')} with no true label are not scored"
    )
    return is_blank


def _with_filled_columns(tagged: Corpus, truth: Corpus, columns: Sequence[int]) -> Corpus:
    """Tagged CoNLL-U, whose label columns are those that are scored in the truth."""
    if not truth.schema.is_conllu:
        return tagged
    if tagged.schema.column_names == truth.schema.column_names[: tagged.columns]:
        if columns:
            warn_of_untouched(tagged, truth, [c for c in columns if c < tagged.columns])
        else:
            refuse_untouched_default(tagged, truth)
    return with_labels(tagged, ",".join(map(truth.schema.name_of, truth.label_columns)))


def filled_columns(tagged: Corpus, truth: Corpus) -> list[str]:
    """Of two CoNLL-U files: UPOS, and those of XPOS and FEATS that were predicted too."""
    if not truth.schema.format == tagged.schema.format == "conllu":
        return []
    others = ((name, truth.column(name, "")) for name in ("xpos", "feats"))
    filled = ((name, c) for name, c in others if TextColumn.of(tagged, c).values != ["_"])
    return ["upos", *(name for name, column in filled if differs(tagged, truth, column))]


def _without_marks(tagged: Corpus, truth: Corpus, guesses: int) -> Corpus:
    """`tag --format labels` prints a bare O for -DOCSTART-, so only the truth shows the marks."""
    if tagged.columns > guesses or not len(truth.documents):
        return tagged
    inner = np.setdiff1d(truth.starts[truth.documents], [0, truth.tokens])
    for marks in (np.append(0, inner), inner):  # the first document may have none
        kept = np.delete(np.arange(truth.tokens + len(marks)), marks + np.arange(len(marks)))
        if kept[-1] >= tagged.tokens:
            continue
        dropped = np.delete(TextColumn.of(tagged, 0).among({"O"}), kept)
        starts = np.unique(np.searchsorted(kept, tagged.starts))
        are_marks = len(dropped) <= len(marks) + 1 and dropped.all()  # one more may end the file
        if are_marks and np.array_equal(starts, truth.starts):
            return replace(tagged, ids=tagged.ids[kept], lines=tagged.lines[kept], starts=starts)
    return tagged
