"""crftool features"""

from __future__ import annotations

import click

from crftool.cli.flags import flags
from crftool.cli.help import Command
from crftool.cli.output import write
from crftool.cli.streams import escaped
from crftool.corpus.options import DIALECTS
from crftool.corpus.reader import ReadOptions, read_corpus
from crftool.corpus.rivals import word_doubts
from crftool.corpus.roles import find_word
from crftool.corpus.trees import with_parents
from crftool.errors import UsageError, warn
from crftool.features.listing import listing
from crftool.features.template_files import read_template
from crftool.options import declared
from crftool.training.knowledge import read_tables, with_tables
from crftool.training.monitor import Monitor
from crftool.training.options import Options

NOT_TABLES = [one.name for one, _ in declared(Options, without=["classes", "vectors"])]


@click.command("features", cls=Command)
@click.argument("source", metavar="TEMPLATE", type=click.Path(allow_dash=True))
@click.argument("files", nargs=-1, metavar="[FILE]...", type=click.Path(allow_dash=True))
@click.option("--dialect", type=click.Choice(DIALECTS), help="How to read the template.")
@click.option("--parent-column", metavar="N", help="The column of each token's parent, in a tree.")
@flags("options", Options, without=NOT_TABLES)
@flags("reading", ReadOptions)
def command(
    source: str,
    files: tuple[str, ...],
    dialect: str | None,
    parent_column: str | None,
    options: Options,
    reading: ReadOptions,
) -> None:
    """Show what TEMPLATE expands to at each token of each FILE, or of standard input.

    Each line has a token, then its attributes, with tabs between them. One from %num ends in = and
    its value. TEMPLATE is a file, or the name of a bundled template.

    \b
    Example:
      printf 'Ada\\nLovelace\\nwrote\\n' | crftool features ner
    """
    files = files or ("-",)
    if source == "-" and "-" in files:
        raise UsageError("standard input cannot hold both the template and the data; name a FILE")
    template = read_template(source, dialect, reading.encoding)
    if template.reads_parent and parent_column is None:
        raise UsageError(f"{source} reads the row `parent`; name its column with --parent-column")
    corpus = read_corpus(files, reading, needs=template.needs(None, is_labelled=False))
    template.check_source(corpus)
    reading.check_tokens_used(corpus.format, corpus.where(0))
    corpus = corpus.with_format(word_column=find_word(corpus))
    for doubt in word_doubts(corpus, 1, corpus):
        warn(doubt)
    tables = read_tables(template, options, Monitor(), corpus.source_encoding)
    template = with_tables(template, tables, corpus)
    template.check_columns(corpus.columns, word=corpus.word_column)
    template.warn_about(corpus)
    if parent_column is not None:
        corpus = with_parents(corpus, corpus.column(parent_column, "--parent-column"))
    write(map(escaped, listing(template, corpus)), "-")
