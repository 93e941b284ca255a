"""The arguments of `learn` and `tune`: a template, and then data."""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Sequence

import click
from click.shell_completion import CompletionItem

from crftool.errors import UsageError
from crftool.features.template_files import bundled_names
from crftool.model.storage import is_model

_TEMPLATE_LINE = re.compile(rb"^\s*[UB*]\S*%[a-z]+\[", re.IGNORECASE | re.MULTILINE)


def complete_paths(context: click.Context, _: click.Parameter, typed: str) -> list[CompletionItem]:
    """Files; but for the first argument, where no file fits, the bundled templates."""
    names = [name for name in bundled_names() if name.startswith(typed)]
    if names and not context.params.get("paths") and not glob.glob(glob.escape(typed) + "*"):
        return [CompletionItem(name) for name in names]
    return [CompletionItem(typed, type="file")]


def check_order(template: str, data: Sequence[str], usage: str) -> None:
    """Refuse a model or a template that stands in another argument's place."""
    for path in (template, *data):
        if os.path.isfile(path) and is_model(path):
            fault = "is a model, not a template or data"
        elif path != template and _is_template(path) and not _is_template(template):
            fault = "is a template, but stands where the data should"
        else:
            continue
        raise UsageError(f"{path} {fault}; the order of the arguments is {usage}")


def _is_template(path: str) -> bool:
    if not os.path.isfile(path):
        return path in bundled_names() and not os.path.exists(path)
    try:
        with open(path, "rb") as file:
            return bool(_TEMPLATE_LINE.search(file.read(4096)))
    except OSError:
        return False  # its reader will say why
