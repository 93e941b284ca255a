"""crftool tag"""

from __future__ import annotations

import contextlib
from typing import Any

import click

from crftool import __version__
from crftool.cli.applying import FILE, Application, applying
from crftool.cli.flags import flags
from crftool.cli.help import Command
from crftool.cli.output import check_target, write
from crftool.errors import UsageError
from crftool.machine import keep_freed_memory, usable_cores
from crftool.tagging.decoder import DecodeOptions
from crftool.tagging.files import OutputOptions
from crftool.tagging.task_files import file_tagger

MOVED = {"beam": "Decoding", "missing": "Decoding", "label-column": "Output"}


@click.command("tag", cls=Command, moved=MOVED)
@applying
@flags("options", DecodeOptions, without=("scheme", "outside"))  # which `reading` has
@flags("layout", OutputOptions)
@click.option("-o", "--output", default="-", type=FILE, metavar="FILE", help="Write to this file.")
@click.option(
    "-p", "--thread", default=0, type=click.IntRange(0, 1024), metavar="N", help="Threads.  [all]"
)
@click.option("--scheduler", metavar="ADDRESS", help="Tag on a Dask cluster, or on `local`.")
@click.version_option(__version__, "--version", message="crftool %(version)s")
def command(
    given: Application,
    options: DecodeOptions,
    layout: OutputOptions,
    output: str,
    thread: int,
    scheduler: str | None,
) -> None:
    """Label the sentences of each FILE or folder, or of standard input.

    The model may be CRF++'s, Wapiti's or CRFsuite's. Each sentence on a pipe is answered as soon as
    the blank line after it arrives. Each line of raw text gets one line at once, with --format
    jsonl, spans, xml or words. The first two pass on a record's other keys or columns.

    \b
    Example:
      crftool tag -m chunk.model test.txt
      echo 'Ada flew to Oslo.' | crftool tag -m ner.model --text --format jsonl
      crftool tag -m tokens.model --text --format conllu raw.txt
      crftool tag -m ner.model --text-field body --format spans reviews.csv
      crftool tag -m ner.model --record file --format jsonl letters/
      crftool tag -m ner.model --text --least-sure 50 --format spans news.txt.gz
    """
    if layout.least_sure and scheduler is not None:
        raise UsageError("--least-sure compares all the sentences; leave out --scheduler")
    if scheduler is not None and (given.token_vectors or given.encoder):
        raise UsageError("workers read only the model and the text; leave out --scheduler")
    check_target(output, given.inputs, "-o")
    loaded, vectors = given.load()
    if record := loaded.template.encoder:
        check_target(output, [record.name], "-o")
    tagger = file_tagger(loaded, options, layout, given.reading, vectors)
    texts: Any  # a generator, closed so that its threads or its cluster stop
    if scheduler is None:
        keep_freed_memory()
        texts = tagger.tag_files(given.files, thread or usable_cores(), given.names)
    else:
        from crftool.cluster.tagging import tag_on_cluster

        texts = tag_on_cluster(scheduler, given.model, tagger, given.files, thread, given.names)
    with contextlib.closing(texts):
        write(texts, output)
