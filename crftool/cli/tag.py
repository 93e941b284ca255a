"""crftool tag"""

from __future__ import annotations

import contextlib
import os
import stat
import sys
from typing import Any

import click

from crftool import __version__
from crftool.cli.flags import flags
from crftool.corpus.reader import ReadOptions
from crftool.errors import UsageError
from crftool.files import check_output, replacing
from crftool.machine import usable_cores
from crftool.model.storage import format_of, load_model
from crftool.tagging.decoder import DecodeOptions
from crftool.tagging.tagger import OutputOptions, Tagger

# The reader and the writer have their own messages for a path that cannot be used.
FILE = click.Path(allow_dash=True, readable=False)


@click.command("tag")
@click.argument("files", nargs=-1, metavar="[FILE]...", type=FILE)
@click.option(
    "-m", "--model", required=True, type=FILE, help="Ours, CRF++'s, Wapiti's or CRFsuite's."
)
@flags("options", DecodeOptions)
@flags("layout", OutputOptions)
@click.option("-o", "--output", default="-", type=FILE, help="Write to this file.")
@click.option(
    "-p", "--thread", default=0, type=click.IntRange(0, 1024), help="Threads; 0 for every core."
)
@click.option("--scheduler", metavar="ADDRESS", help="Tag on a Dask cluster, or on `local`.")
@flags("reading", ReadOptions)
@click.version_option(__version__, "--version", message="crftool %(version)s")
def command(
    files: tuple[str, ...],
    model: str,
    options: DecodeOptions,
    layout: OutputOptions,
    output: str,
    thread: int,
    scheduler: str | None,
    reading: ReadOptions,
) -> None:
    """Label the sentences of each FILE, or of standard input.

    Each sentence on a pipe is answered as soon as the blank line after it arrives.

    \b
    Example:
      crftool tag -m chunk.model test.txt
      crftool tag -m ner.model --constrain bio --format jsonl -o news.jsonl news.txt.gz
    """
    files = files or ("-",)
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
