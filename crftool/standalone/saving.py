"""Saves a model in any format, or exports it. Only an export imports the exporter."""

from __future__ import annotations

from collections.abc import Iterable

from crftool.files import check_model_target
from crftool.model.model import Model
from crftool.model.storage import STANDALONE, is_model, save_model


def check_replaceable(path: str, to: str, inputs: Iterable[str]) -> None:
    """What `save` checks, for a caller that has long work to do first."""
    if to not in STANDALONE:
        return check_model_target(path, inputs, is_model)
    from crftool.standalone.export import check_target

    check_target(path, to, inputs)


def save(model: Model, path: str, to: str) -> None:
    if to not in STANDALONE:
        return save_model(model, path, to)
    from crftool.standalone.export import write

    write(model, path, to)
