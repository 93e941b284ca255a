"""Warnings about the word's and the label's columns, where another has as good a claim."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence

from crftool.corpus.corpus import Corpus
from crftool.corpus.label_scheme import BLANKS, chunk_types, is_chunk_cell
from crftool.corpus.roles import LABEL_NAME, Sample, labels_before_word
from crftool.corpus.schema import CONLLU_COLUMNS, FLAG
from crftool.corpus.span_encodings import KEY_PREFIX, as_chunks, misc_keys
from crftool.errors import collecting_warnings, count_columns, quoted

FEWEST_NUMBERS = 3


def types_in(corpus: Corpus, column: int) -> set[str]:
    """Of the chunks that a column marks, in any notation."""
    with collecting_warnings():  # they matter only if it is chosen
        corpus = as_chunks(corpus, column)
    first = corpus.cell(0, column)
    if not is_chunk_cell(first) and first.decode("latin-1") not in BLANKS:
        return set()
    return chunk_types(corpus.values(column).tolist())


def title(corpus: Corpus, column: int) -> str:
    name = corpus.schema.name_of(column)
    if name.startswith(KEY_PREFIX):
        return f"the key {quoted(name.removeprefix(KEY_PREFIX))} of MISC"
    return f"column {column}" + ("" if name == str(column) else f" ({quoted(name)[1:-1]})")


def entity_keys(corpus: Corpus) -> list[str]:
    """The keys of MISC whose values are chunk labels."""
    return [key for key, values in misc_keys(corpus).items() if chunk_types(values)]


def misc_warnings(corpus: Corpus, is_given: bool, verb: str) -> Iterator[str]:
    """`verb` is what is done to the label column: learnt, or scored."""
    name = corpus.schema.name_of(corpus.label_column)
    misc = corpus.schema.misc
    if not is_given and misc is not None and misc != corpus.label_column and types_in(corpus, misc):
        yield (
            f"{corpus.where(0)}: {name.upper()} is {verb}, but MISC holds entity labels; for those,"
            " give --label-column misc"
        )
    if (name == "misc" or not is_given) and (keys := entity_keys(corpus)):
        what = "each whole cell of MISC" if name == "misc" else name.upper()
        yield (
            f"{corpus.where(0)}: {what} is {verb}, but MISC holds entities under the key"
            f" {quoted(keys[0])}; for those, give --label-column {quoted(keys[0])[1:-1]}"
        )


def label_warnings(corpus: Corpus, read: Collection[int]) -> Iterator[str]:
    """`read` are the columns that are known to be features."""
    label, form = corpus.label_column, corpus.schema
    if form.format == "conll2012":  # whose other brackets are phrases and arguments
        return
    named = [c for c in range(corpus.columns) if form.name_of(c).lower() == "label"]
    others = [c for c in range(corpus.columns) if c != label and (c not in read or c in named)]
    if form.is_conllu:  # `misc_warnings` speaks of that
        others = [column for column in others if form.name_of(column) != "misc"]
    elif form.format == "webanno":  # a layer's other features mark the same spans
        layer = form.name_of(label).partition(".")[0]
        others = [column for column in others if not form.name_of(column).startswith(f"{layer}.")]
    own = types_in(corpus, label)
    if form.format == "conllu-plus" and form.name_of(label) not in CONLLU_COLUMNS and not own:
        names = quoted(", ".join(form.column_names), 200)[1:-1]
        yield (
            f"{corpus.where(0)}: {title(corpus, label)} is taken for the labels; to learn another,"
            f" give --label-column with one of {names}"
        )
        return
    for column in others:
        types = types_in(corpus, column)
        is_named = LABEL_NAME.fullmatch(form.name_of(column).lower()) and not own
        if (types and (not own or types & own or form.format == "webanno")) or (
            is_named and not LABEL_NAME.fullmatch(form.name_of(label).lower())
        ):
            kind = "holds entity labels too" if types else "is named as labels are"
            yield (
                f"{corpus.where(0)}: {title(corpus, label)} is taken for the labels, but"
                f" {title(corpus, column)} {kind}; give --label-column {column} to learn that, or"
                f" --label-column {label} to confirm this"
            )
            return
    if (first := labels_before_word(corpus)) is not None and first != label:
        yield (
            f"{corpus.where(0)}: column {first} seems to hold the labels, and the last column the"
            f" words; if so, give --label-column {first}"
        )


def format_warnings(corpus: Corpus) -> Iterator[str]:
    """Of CoNLL-U that is read as plain columns, with its last for the label."""
    if corpus.schema.format != "columns" or corpus.columns != len(CONLLU_COLUMNS) + 1:
        return
    lasts = corpus.vocabulary.take(Sample(corpus).ids[:, -1]).tolist()
    if corpus.cell(0, 0)[:1] == b"1" and 20 * sum(
        cell != b"_" and b"=" not in cell for cell in lasts
    ) <= len(lasts):
        yield (
            f"{corpus.where(0)}: this looks like CoNLL-U, but is read as ten plain columns, with"
            " the last for the label; give --input conllu to read it as such"
        )


def numbers_for_words(corpus: Corpus, read: Collection[int], word: int) -> str | None:
    """For a template that counts columns as CRF++ does, and reads these."""
    if not 0 < word < corpus.columns or word in corpus.schema.label_columns:
        return None
    if corpus.schema.word_found_by == FLAG:
        return (
            f"{corpus.where(0)}: --word-column moves only what bundled templates read, and this one"
            " counts columns as CRF++ does; write the word's number in its macros"
        )
    if 0 not in read or word in read or corpus.tokens < FEWEST_NUMBERS:
        return None
    if corpus.schema.named_word is None and not Sample(corpus).is_numbering(0):
        return None
    return (
        f"{corpus.where(0)}: the template reads column 0, which has {quoted(corpus.cell(0, 0))},"
        f" and not column {word}, which has the word {quoted(corpus.cell(0, word))}; it counts"
        " columns as CRF++ does, so change its numbers, or cut off the columns before the word"
    )


def unrelated_file(files: Sequence[Corpus]) -> str | None:
    """A file of another width may have lost its labels, so that its last column is learnt."""
    others = [file for file in files if file.columns != files[0].columns]
    known = set(files[0].labels()[0]) if others else set()
    for file in others:
        if not file.schema.scheme.marks_spans and known.isdisjoint(file.labels()[0]):
            return (
                f"{file.where(0)}: this file has {count_columns(file.columns)}, and no label in"
                f" common with {files[0].files[0][1]}, which has {files[0].columns}; check that"
                " each ends in its labels"
            )
    return None
