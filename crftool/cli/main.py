"""The `crftool` command: finds subcommands, and turns errors into messages and exit codes."""

from __future__ import annotations

import gc
import importlib
import os
import sys
import warnings
from typing import Any, NoReturn

import click

from crftool import __version__
from crftool.cli import signals, streams
from crftool.cli.streams import say
from crftool.errors import DataWarning, Error, UsageError
from crftool.machine import on_a_large_stack

# Each is `command` in the module of its name, which is imported only to run it.
COMMANDS = {
    "learn": "Train a model from a template and labelled data.",
    "check": "Show how data are read, and what is odd in them.",
    "audit": "List the labels that are most likely to be wrong.",
    "tag": "Label text with a model.",
    "eval": "Score predicted labels against the true ones.",
    "explain": "Show why a model gave each label.",
    "inspect": "Show how a model was trained, and its strongest weights.",
    "features": "Show what a template expands to.",
    "convert": "Convert a model or data to another format.",
    "tune": "Cross-validate settings, templates and amounts of data.",
    "segment": "Split running text into stories.",
    "compile": "Compile all the kernels now, as a Dockerfile would.",
}


class Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command: click.Command = importlib.import_module(f"crftool.cli.{cmd_name}").command
        return command

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except BrokenPipeError:  # click would exit 1; a reader that has had enough is no failure
            return 0

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, "-v", "--version", message="crftool %(version)s")
def crftool() -> None:
    """Train and apply conditional random fields.

    \b
    Example:
      crftool learn chunking train.txt chunk.model
      crftool tag -m chunk.model test.txt | crftool eval

    `crftool COMMAND -h` lists a command's options.
    """
    from crftool.kernels.runtime import loader

    loader.on_compile = say


def main() -> NoReturn:
    # NumPy's own threads would only slow start-up, and the collector has little to find.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(100_000)
    warnings.showwarning = _show_warning
    warnings.simplefilter("always", DataWarning)
    status = on_a_large_stack(_run)
    gc.freeze()  # or Python searches every object for cycles on its way out
    sys.exit(status)


def _run() -> int:
    output = streams.set_up()
    try:
        try:
            with signals.stopping_tidily():
                # On Windows, click would take a pattern for file names too.
                status = crftool.main(
                    prog_name="crftool", standalone_mode=False, windows_expand_args=False
                )
        finally:
            sys.stdout.flush()
        if output.failure and not streams.is_unread(output.failure):  # training went on
            raise output.failure
        return status if isinstance(status, int) else 0
    except click.ClickException as error:
        error.show(sys.stderr)
        return error.exit_code
    except click.Abort:
        return 130
    except Error as error:
        say(f"error: {error}")
        return 2 if isinstance(error, UsageError) else 1
    except MemoryError:
        say("error: out of memory; try less data at a time, fewer template lines, or -f 2")
        return 1
    except BrokenPipeError:
        return 0
    except OSError as error:
        if error is output.failure:
            remedy = "check where it goes, and the free space there"
            say(f"error: cannot write the output: {error.strerror}; {remedy}")
        else:
            say(f"error: {error.filename or 'the system'}: {error.strerror or error}")
        return 1


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    say(f"warning: {message}")
