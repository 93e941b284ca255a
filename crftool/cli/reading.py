"""The flags that say how to read data, shared by the commands."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import click

from crftool.corpus.reader import ReadOptions


def reading_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Adds the flags, and passes them on as one argument, `reading`."""

    @click.option("--encoding", metavar="NAME", help="The data's encoding, such as euc-jp.")
    @click.option("--delimiter", metavar="CHAR", help="What separates columns: tab, ',' or ';'.")
    @click.option("--skip-header", is_flag=True, help="Ignore the first line of each file.")
    @functools.wraps(command)
    def bundled(encoding: str | None, delimiter: str | None, skip_header: bool, **rest: Any) -> Any:
        return command(reading=ReadOptions(encoding, delimiter, skip_header), **rest)

    return bundled
