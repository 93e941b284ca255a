"""crftool tag"""

from __future__ import annotations

import contextlib
import os
import stat
import sys
from typing import Any

import click

from crftool import __version__
from crftool.cli.reading import reading_options
from crftool.corpus.reader import ReadOptions
from crftool.errors import UsageError
from crftool.files import check_output, replacing
from crftool.machine import usable_cores
from crftool.model.formats import format_of, load_model
from crftool.tagging.decoder import DECODERS, DecodeOptions
from crftool.tagging.tagger import FORMATS, OutputOptions, Tagger

# The reader and the writer have their own messages for a path that cannot be used.
FILE = click.Path(allow_dash=True, readable=False)


@click.command("tag")
@click.argument("files", nargs=-1, metavar="[FILE]...", type=FILE)
@click.option("-m", "--model", required=True, type=FILE, help="crftool's, CRF++'s or Wapiti's.")
@click.option("-n", "--nbest", default=0, metavar="N", help="Print the N likeliest labellings.")
@click.option("-v", "--verbose", default=0, metavar="0|1|2", help="Add probabilities; 2 adds all.")
@click.option("-c", "--cost-factor", default=1.0, help="Multiply all scores by this.")
@click.option("-o", "--output", default="-", type=FILE, help="Write to this file.")
@click.option("--decode", type=click.Choice(DECODERS), help="[what suits the model's loss]")
@click.option("--constrain", type=click.Choice(["bio"]), help="Give only well-formed chunks.")
@click.option("--known-column", metavar="N", help="Keep the labels in this column, from 0.")
@click.option("--missing", metavar="MARK", help="What stands there where none is known.")
@click.option("--format", "form", type=click.Choice(FORMATS), default="columns", help="[columns]")
@click.option("--label-column", metavar="NAME", help="The CoNLL-U column to fill.  [the model's]")
@click.option(
    "-p", "--thread", default=0, type=click.IntRange(0, 1024), help="Threads; 0 for every core."
)
@click.option("--scheduler", metavar="ADDRESS", help="Tag on a Dask cluster, or on `local`.")
@reading_options
@click.version_option(__version__, "--version", message="crftool %(version)s")
def command(
    files: tuple[str, ...],
    model: str,
    verbose: int,
    output: str,
    form: str,
    label_column: str | None,
    thread: int,
    scheduler: str | None,
    reading: ReadOptions,
    **decoding: Any,
) -> None:
    """Label the sentences of each FILE, or of standard input.

    Each sentence on a pipe is answered as soon as the blank line after it arrives.

    \b
    Example:
      crftool tag -m chunk.model test.txt
      crftool tag -m ner.model --constrain bio --format jsonl -o news.jsonl news.txt.gz
    """
    files = files or ("-",)
    options, layout = DecodeOptions(**decoding), OutputOptions(form, verbose, label_column)
    _check_target(output, [model, *files])
    tagger = Tagger(load_model(model), options, layout, reading)
    texts: Any  # a generator, closed so that its threads or its cluster stop
    if scheduler is None:
        texts = tagger.tag_files(files, thread or usable_cores())
    else:
        from crftool.cluster.tagging import tag_on_cluster

        texts = tag_on_cluster(scheduler, model, tagger, files, thread)
    target = contextlib.nullcontext(sys.stdout.buffer) if output == "-" else replacing(output)
    with target as out, contextlib.closing(texts):
        for text in texts:
            out.write(text)
            out.flush()


def _check_target(output: str, inputs: list[str]) -> None:
    if output == "-":
        _check_redirection(inputs)
        return
    check_output(output, inputs)
    if os.path.isfile(output):
        with contextlib.suppress(OSError), open(output, "rb") as file:
            if format_of(file.read(16)):
                raise UsageError(f"{output}: this is a model, and would be lost; choose another -o")


def _check_redirection(inputs: list[str]) -> None:
    """`tag data >> data` would read its own output until the disk is full."""
    for path in inputs:
        with contextlib.suppress(OSError):
            source = os.fstat(0) if path == "-" else os.stat(path)
            if stat.S_ISREG(source.st_mode) and os.path.samestat(source, os.fstat(1)):
                raise UsageError(f"{path}: this input is also the output; write to another file")
