"""Says how training data were read."""

from __future__ import annotations

from crftool.corpus.corpus import Corpus, Format
from crftool.corpus.rivals import title
from crftool.corpus.schemes import spelling_of
from crftool.errors import counted, quoted
from crftool.evaluation.text import decoded
from crftool.tagging.constraints import training_scheme

FORMAT_TITLES = {
    "conllu": "CoNLL-U",
    "conllu-plus": "CoNLL-U Plus",
    "conll2012": "CoNLL-2012",
    "webanno": "WebAnno TSV",
    "attributes": "CRFsuite's attributes",
    "jsonl": "JSON",
    "xml": "inline XML",
    "brat": "brat's annotations",
    "words": "words with spaces between them",
    "text": "raw text",
}
STYLES = {"suffix": " with suffixes", "grobid": " as GROBID spells it"}


def format_title(form: Format) -> str:
    plain = "columns" + " under a header" * bool(form.column_names)
    quirks = (
        ", quoted as by a spreadsheet" * form.is_quoted + " with spaces for tabs" * form.has_spaces
    )
    quirks += f", cut by {form.tokeniser.title}" if form.tokeniser else ""
    return FORMAT_TITLES.get(form.name, plain) + quirks


def scheme_title(corpus: Corpus, scheme: str | None = None) -> str:
    """`scheme` is given where it is known, as it must be if the corpus is only a sample."""
    labels = corpus.labels()[0]
    spelling = spelling_of(map(decoded, labels))
    scheme = scheme or training_scheme(corpus, labels)
    if not scheme:
        return "none"
    if not spelling:
        return scheme
    outside = f", with {quoted(spelling.assumed[0])} for O" if spelling.assumed else ""
    return scheme + STYLES.get(spelling.style, "") + outside


def one_line(corpus: Corpus, sentences: int, tokens: int, scheme: str | None) -> str:
    """The corpus may be a sample of the data, if it has their first token and every label."""
    form, (labels, which) = corpus.format, corpus.labels()
    sizes = f"{counted(sentences, 'sentence')}, {counted(tokens, 'token')}"
    if form.sentence_column is not None:
        sizes += f", sentences by {title(corpus, form.sentence_column)}"
    if corpus.skipped:
        sizes += f", {counted(corpus.skipped, 'other line')} skipped"
    word = quoted(corpus.cell(0, corpus.word_column), 30)
    columns = " and ".join(title(corpus, column) for column in corpus.label_columns)
    example = next((labels[i] for i in which[:100].tolist() if labels[i] != b"O"), labels[which[0]])
    roles = f"word in {title(corpus, corpus.word_column)}: {word}; label in {columns}"
    if form.tokeniser:
        roles = f"first token: {word}; label"
    if corpus.items:
        roles = f"first attribute: {word}; label"
    return (
        f"read {format_title(form)}: {sizes}; {roles}: {quoted(example, 30)}, one of"
        f" {len(labels):,} values; scheme: {scheme_title(corpus, scheme)}"
    )
