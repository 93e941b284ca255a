"""crftool audit"""

from __future__ import annotations

import itertools
import json
from typing import Any

import click

from crftool.cli.arguments import complete_paths
from crftool.cli.flags import flags
from crftool.cli.help import Command
from crftool.cli.streams import say
from crftool.cli.validating import ONLY_FOR_LEARN, USAGE, notes, read_labelled, with_progress
from crftool.corpus.context import Wording
from crftool.corpus.corpus import Corpus
from crftool.corpus.display import printable, shown
from crftool.corpus.options import ReadOptions
from crftool.errors import UsageError, counted
from crftool.training.audit import Dispute, disputes_by_fold, ranked
from crftool.training.folds import FOLDS, deal_folds
from crftool.training.options import Options
from crftool.training.pretrained import informed

SHOWN = 50


@click.command("audit", cls=Command)
@click.argument("paths", nargs=-1, metavar=USAGE, shell_complete=complete_paths)
@click.option(
    "-n", "--top", default=SHOWN, type=click.IntRange(1), metavar="N", help=f"How many.  [{SHOWN}]"
)
@click.option("--json", "as_json", is_flag=True, help="Print an object of JSON for each.")
@click.option(
    "--folds", default=FOLDS, type=click.IntRange(2), metavar="N", help=f"Parts.  [{FOLDS}]"
)
@flags("options", Options, without=(*ONLY_FOR_LEARN, "dev_token_vectors", "threshold"))
@flags("reading", ReadOptions)
@click.option("-q", "--quiet", is_flag=True, help="Print only results, warnings and errors.")
def command(
    paths: tuple[str, ...],
    top: int,
    as_json: bool,
    folds: int,
    options: Options,
    reading: ReadOptions,
    quiet: bool,
) -> None:
    """List the labels that are most likely to be wrong, by cross-validation.

    Each line has the place, the given label and the one that a model trained on the rest suggests,
    each with its probability, and the context.

    \b
    Example:
      crftool audit ner train.jsonl
      crftool audit -n 400 --json ner train.txt
    """
    if options.family == "hmm":
        raise UsageError("audit trains a model on each fold, and an HMM is counted; use a CRF")
    [template], options, corpus, _ = read_labelled(paths, options, reading, quiet)
    if template.task:
        raise UsageError(
            f"a model of {template.task} makes its own labels, so audit has none to list; audit"
            " the tags, with a template such as pos"
        )
    template, corpus = informed(template, corpus, options, notes(quiet))
    dealt = deal_folds(corpus, folds)
    runs = disputes_by_fold(template, corpus, options, dealt)
    found = ranked(itertools.chain(*with_progress(runs, len(dealt), "auditing", quiet)), corpus)
    describe = _Describer(corpus)
    for dispute in found[:top]:
        entry = describe(dispute)
        text = json.dumps(entry) if as_json else printable(_line(entry))
        print(text, flush=True)
    if not quiet:
        more = f"; -n {len(found)} lists them all" if len(found) > top else ""
        say(f"{counted(len(found), 'label')} disputed{more}")


class _Describer:
    def __init__(self, corpus: Corpus) -> None:
        self._corpus, self._labels = corpus, corpus.labels()
        tokeniser = corpus.schema.tokeniser
        self._wording = Wording.of(corpus, tokeniser.glue if tokeniser else " ")

    def __call__(self, dispute: Dispute) -> dict[str, Any]:
        corpus, (names, ids), token = self._corpus, self._labels, dispute.token
        return {
            "file": corpus.file_of(token),
            "line": int(corpus.lines[token]),
            "token": self._wording.word(token),
            "given": shown(names[ids[token]]),
            "suggested": shown(dispute.suggested),
            "probability": round(dispute.probability, 6),
            "given_probability": float(f"{dispute.given_probability:.3g}"),
            "context": self._wording.around(token),
        }


def _line(entry: dict[str, Any]) -> str:
    form = "{file}:{line}: {given} ({given_probability:.1e}) -> {suggested} ({probability:.2f})"
    return f"{form.format_map(entry)}  {entry['context']}".replace("\t", " ")
