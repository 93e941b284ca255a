"""crftool learn"""

from __future__ import annotations

import contextlib
import sys
from dataclasses import replace
from typing import Any

import click

from crftool import __version__
from crftool.cli.arguments import check_order, complete_paths
from crftool.cli.checkpoints import Checkpoints
from crftool.cli.flags import flags
from crftool.cli.help import Command
from crftool.cli.output import check_target
from crftool.cli.progress import Display, PlainLines, on_terminal
from crftool.cli.signals import Interrupted
from crftool.corpus.options import ReadOptions
from crftool.errors import Error, UsageError, warn
from crftool.files import check_log, check_model_target, is_special, same_file
from crftool.model.model import Model
from crftool.model.storage import is_model, load_model, save_model
from crftool.reading.opening import data_files
from crftool.training.adaptation import adapting
from crftool.training.inputs import files_read, purpose_of, read_data, template_for
from crftool.training.learn import learn
from crftool.training.monitor import JsonLog, Monitor, Monitors, open_log
from crftool.training.options import Options
from crftool.training.train import initial_model

USAGE = "TEMPLATE TRAIN... MODEL"
CRFPP_OPTIONS = ("freq", "maxiter", "cost", "eta", "algorithm", "thread", "shrinking_size")
PATH = click.Path()


@click.command("learn", cls=Command)
@click.argument("paths", nargs=-1, metavar=USAGE, shell_complete=complete_paths)
@flags("options", Options)
@flags("reading", ReadOptions)
@click.option(
    "-t", "--textmodel", is_flag=True, help="Also write MODEL.txt, in CRF++'s text format."
)
@click.option(
    "-C", "--convert", is_flag=True, help="Only convert: the arguments are TEXT_MODEL MODEL."
)
@click.option("--log", type=PATH, metavar="FILE", help="Write a line of JSON for each iteration.")
@click.option(
    "--plot", type=PATH, metavar="FILE", help="Draw the learning curve: .png, .svg or .pdf."
)
@click.option("-q", "--quiet", is_flag=True, help="Print only warnings and errors.")
@click.version_option(__version__, "-v", "--version", message="crftool %(version)s")
def command(
    paths: tuple[str, ...],
    options: Options,
    reading: ReadOptions,
    convert: bool,
    quiet: bool,
    **outputs: Any,
) -> int:
    """Train a model. TEMPLATE is a file, or a bundled one such as ner, fields, pos or chunking.

    TRAIN has a token a line, or is an annotation tool's export: JSON lines, inline XML or brat.
    The templates `tokens` and `lemmas` learn those from a treebank in CoNLL-U.
    The template `attributes` is for data in CRFsuite's format, which are features already.

    \b
    Examples:
      crftool learn -c 4 chunking train.txt chunk.model
      crftool learn fields addresses.xml address.model
      crftool learn tokens train.conllu tokens.model
      crftool learn --threshold auto --list names.txt ner few.txt ner.model
      crftool learn --dev dev.txt --plot curve.png ner train.txt ner.model

    Ctrl-C saves the weights so far to MODEL.checkpoint, which --init resumes from.
    """
    if convert:
        _check_converting(options, reading, **outputs)
        _convert(paths)
        return 0
    if len(paths) < 3:
        raise click.UsageError("give a template, training data and a name for the model")
    try:
        _train(paths, options, reading, quiet, **outputs)
    except Interrupted as interruption:
        return interruption.status
    return 0


def _check_converting(
    options: Options, reading: ReadOptions, textmodel: bool, **outputs: Any
) -> None:
    """CRF++ lets its own flags stand beside -C, and so Makefiles have them there."""
    usual = Options()
    ours = replace(options, **{name: getattr(usual, name) for name in CRFPP_OPTIONS})
    if any(outputs.values()) or (ours, reading) != (usual, ReadOptions()):
        raise UsageError("-C converts a model and trains nothing; leave out the other flags")
    if textmodel or replace(options, thread=usual.thread) != usual:
        warn("-C converts a model and trains nothing, so as in CRF++ the other flags do nothing")


def _convert(paths: tuple[str, ...]) -> None:
    if len(paths) != 2:
        raise click.UsageError("-C takes two arguments: the text model, and a name for the new one")
    save_model(load_model(paths[0]), paths[1], inputs=paths[:1])


def _train(
    paths: tuple[str, ...],
    options: Options,
    reading: ReadOptions,
    quiet: bool,
    textmodel: bool,
    log: str | None,
    plot: str | None,
) -> None:
    (source, *data, target), dev = paths, options.dev
    check_order(source, data, USAGE)
    data = data_files(data, reading)
    if [source, *data, *options.files, options.init, options.adapt].count("-") > 1:
        raise UsageError("standard input can be read only once; give - for one file at most")
    if textmodel and options.beam is None:  # so that CRF++, which cannot prune, tags as we do
        options = replace(options, beam=0)
    initial, options = initial_model(options), adapting(options)
    template = template_for(source, options, initial, reading.encoding)
    inputs = [*files_read(template, options, initial), *data]
    models = [target, f"{target}.txt"] if textmodel else [target]
    _check_outputs(models, None if log == "-" else log, plot, inputs)
    with contextlib.ExitStack() as stack:
        monitors: list[Monitor] = [_TextModelCheck(options.family)] if textmodel else []
        if plot:
            from crftool.training.curve import Curve

            monitors.append(curve := Curve(plot))
        display = stack.enter_context(_display(quiet or log == "-"))
        checkpoints = stack.enter_context(Checkpoints(target, display.say))
        checkpoints.advice += ", and the same --adapt" * bool(options.adapt)
        display.stage("reading")
        purpose, held_out = purpose_of(template, options, initial), [dev] if dev else None
        local = read_data(data, held_out, reading, purpose) if options.scheduler is None else None
        if log:
            stream = sys.stdout if log == "-" else stack.enter_context(open_log(log))
            monitors.append(record := JsonLog(stream))
        monitor = Monitors(*monitors, checkpoints, display)
        if local is None:
            from crftool.cluster.learning import learn_on_cluster

            model = learn_on_cluster(template, data, reading, options, monitor, held_out, initial)
        else:
            model = learn(template, local[0], options, monitor, local[1], initial)
        checkpoints.training_ended(model)
        display.stage("saving")
        save_model(model, target)
        checkpoints.model_saved()
        if textmodel:
            save_model(model, models[1], "crfpp-text")
        if plot:
            curve.save()
        display.finished(model, target)
    if log and record.is_cut_short:
        raise Error(f"{log}: the log is incomplete, but the model is saved; check where it goes")


def _check_outputs(models: list[str], log: str | None, plot: str | None, inputs: list[str]) -> None:
    if models[0] == "-":
        raise UsageError("MODEL is -, which means standard input; give a file's name")
    for path in models:
        check_model_target(path, inputs, is_model)
    for number, path in enumerate(others := list(filter(None, (log, plot)))):
        check_target(path, inputs if path == plot else (), "name")
        if not is_special(path) and any(same_file(path, one) for one in models + others[:number]):
            raise UsageError(f"{path}: two outputs have this name; give each its own")
    if log:
        check_log(log, inputs)


def _display(quiet: bool) -> Display:
    if quiet:
        return Display()
    if on_terminal():
        from crftool.cli.bars import Bars

        return Bars()
    return PlainLines()


class _TextModelCheck(Monitor):
    """Refuses -t before training, not after it."""

    def __init__(self, family: str) -> None:
        self.family = family  # a MEMM may be trained first

    def started(self, blank: Model, features: int) -> None:
        from crftool.model.formats.crfpp import why_not_crfpp

        if blank.family == self.family and (reason := why_not_crfpp(blank)):
            raise UsageError(f"-t writes a model for CRF++, but {reason}; leave out -t")
