"""Brings outside knowledge to a template and to its data, and says how much of them it covers."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, cast

from crftool.corpus.blocks import TOKEN_VECTORS
from crftool.corpus.corpus import Corpus
from crftool.corpus.encodings import is_legacy
from crftool.corpus.token_vectors import TokenVectors
from crftool.errors import UsageError, counted, warn
from crftool.features.blocks import check_token_vectors
from crftool.features.macros import Macros, padding_for
from crftool.features.syntax import READ_FILES
from crftool.features.template import Template
from crftool.features.template_files import BUNDLED_LISTS
from crftool.features.wordlists import WordList
from crftool.kernels.arrays import distinct
from crftool.training.data.held_out import HeldOut
from crftool.training.monitor import Monitor
from crftool.training.options import Options
from crftool.training.tables import Added, read_tables, with_tables


class Coverage(NamedTuple):
    """Of the data by one table. Those of a cluster's shards add up."""

    tokens: int
    covered_tokens: int
    words: int
    covered_words: int


def informed(
    template: Template,
    corpus: Corpus,
    options: Options,
    monitor: Monitor,
    held_out: HeldOut | None = None,
) -> tuple[Template, Corpus]:
    """The corpus has its roles. The data that are `held_out` get their vectors too."""
    corpus = with_token_vectors(corpus, options.token_vectors)
    size = _size_of_token_vectors(corpus)
    if held_out:
        held_out.corpus = with_token_vectors(held_out.corpus, options.dev_token_vectors)
        _check_held_out(size, _size_of_token_vectors(held_out.corpus))
    elif options.dev_token_vectors is not None:
        raise UsageError("--dev-token-vectors has no effect without --dev")
    declared = corpus.schema.source_encoding
    encoding = declared if is_legacy(declared) else None
    added = read_tables(template, options, monitor, encoding, corpus.schema.tokeniser, corpus)
    if template.token_vectors:  # it is that of a model that is being adapted
        check_token_vectors(template, size)
    template = replace(with_tables(template, added, corpus), token_vectors=size)
    report_coverage(template, coverage(template, corpus, added), monitor, added)
    if not (options.encoder or template.encoder):
        return template, corpus
    from crftool.features.encoder import Encoder, encoder_for

    if record := template.encoder:
        encoder = encoder_for(record)
    else:
        encoder = Encoder(str(options.encoder), threads=options.thread)
        record = encoder.record._replace(column=template.column_of_word(corpus))
    monitor.stage("encoding")
    monitor.note(f"encoder {record.name}, revision {record.revision}")

    def encoded(data: Corpus) -> Corpus:
        block = encoder.block(
            template.view_of(data), record.column, cached=True, quiet=monitor.is_quiet
        )
        return replace(data, blocks=(*data.blocks, block))

    if held_out:
        held_out.corpus = encoded(held_out.corpus)
    return replace(template, encoder=record), encoded(corpus)


def with_token_vectors(corpus: Corpus, path: str | None) -> Corpus:
    """Unless Python has given it arrays."""
    if path is None or _size_of_token_vectors(corpus):
        return corpus
    return TokenVectors(path).added_to(corpus)


def _size_of_token_vectors(corpus: Corpus) -> int:
    return sum(block.size for block in corpus.blocks if block.prefix == TOKEN_VECTORS)


def _check_held_out(size: int, held_out_size: int) -> None:
    if size and not held_out_size:
        raise UsageError("--dev needs token vectors too; give its own with --dev-token-vectors")
    if size != held_out_size:
        raise UsageError(
            f"--dev-token-vectors has {counted(held_out_size, 'number')} a token, but"
            f" --token-vectors has {size:,}; make them alike"
        )


def coverage(template: Template, corpus: Corpus, added: Sequence[Added]) -> dict[bytes, Coverage]:
    """For each of the user's tables and each --list, of what its first macro looks up."""
    wanted = template.tables.keys() - {BUNDLED_LISTS}
    if not (wanted := wanted | template.word_lists.keys() & {one.name for one in added}):
        return {}
    template.check_columns(corpus.columns, corpus.label_columns, corpus.word_column)
    lines = [line for line, _ in template.macros()]
    macros = Macros(template, template.view_of(corpus), padding_for(template, lines))
    found: dict[bytes, Coverage] = {}
    for _, macro in template.macros():
        if macro.function in READ_FILES and (name := cast(bytes, macro.argument)) in wanted:
            wanted.remove(name)
            own = macros.vectors(macro)[1] if macro.function == "vector" else macros.get(macro).ids
            words, _, ids = macros.distinct(macro.column)
            covered = ids[own >= 0]
            found[name] = Coverage(len(ids), len(covered), len(words), len(distinct(covered)))
    return found


def report_coverage(
    template: Template, found: Mapping[bytes, Coverage], monitor: Monitor, added: Sequence[Added]
) -> None:
    """A template's own table may well be for a few words only, as a list is."""
    said = set()
    for name, (tokens, covered, words, known) in found.items():
        table, shown = template.lists[name], name.decode(errors="replace")
        share = f"covers {covered / tokens:.1%} of the tokens"
        if isinstance(table, WordList):
            if covered:
                monitor.note(f"the list {shown} {share}")
            else:
                warn(
                    f"{shown}: no name of this list is in the training data, so the model cannot"
                    " learn what it is for; put one name on each line, and label some of them"
                )
            continue
        if (keys := id(template.tables[name].keys)) in said:  # as do all clusterings of one text
            continue
        said.add(keys)
        message = (
            f"{shown} has {counted(len(template.tables[name]), 'word')}, and {share} and"
            f" {known / max(words, 1):.1%} of the distinct words"
        )
        if covered <= tokens * next((one.least for one in added if one.name == name), 0):
            remedy = "check its language, its encoding, and that the word comes first"
            if name in template.embeddings:
                remedy = "name an encoder that knows this language, such as a multilingual one"
            warn(f"{message}; {remedy}")
        elif name not in template.embeddings:
            monitor.note(message)
