"""Options are declared once, as a dataclass's fields. Flags, keywords and checks follow."""

from __future__ import annotations

import functools
import inspect
import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import field, fields
from typing import Any, NamedTuple, TypeVar

from crftool.errors import UsageError

Made = TypeVar("Made")
Function = Callable[..., Made]


class Option(NamedTuple):
    help: str
    short: str = ""
    metavar: str | None = None
    choices: tuple[object, ...] = ()
    least: float | None = None
    most: float = math.inf
    usual: object = None  # what stands in for the default, where that is None or means "choose"


def option(default: Any, help: str, short: str = "", **details: Any) -> Any:
    return field(default=default, metadata={"option": Option(help, short, **details)})


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def declared(owner: Any, without: Collection[str] = ()) -> list[tuple[Any, Option]]:
    """The fields that are options."""
    wanted = (one for one in fields(owner) if one.metadata and one.name not in without)
    return [(one, one.metadata["option"]) for one in wanted]


def chosen(kind: Function[Made], values: Mapping[str, Any]) -> Made:
    """Options of this kind, from the values that are its own. None means the default."""
    own = {one.name: values.get(one.name) for one, _ in declared(kind)}
    return kind(**{name: value for name, value in own.items() if value is not None})


def check_ranges(options: Any) -> None:
    for one, (_, _, _, choices, least, most, _) in declared(options):
        name, value = flag(one.name), getattr(options, one.name)
        if value is None and one.default is None:
            continue
        if choices and value not in choices:
            known = "one of " * (len(choices) > 1) + ", ".join(map(str, choices))
            raise UsageError(f"unknown {name} {value!r}; use {known}")
        if least is not None and not (least <= value <= most and value < math.inf):
            end = "up" if most == math.inf else f"to {most:,}"
            raise UsageError(f"{name} is {value}; it must be a number from {least} {end}")


def keywords(
    *kinds: Any, without: Collection[str] = ()
) -> Callable[[Function[Made]], Function[Made]]:
    """Make a function's `**options` these options: it lists them, and takes no other."""

    def decorate(function: Function[Made]) -> Function[Made]:
        signature, keyword = inspect.signature(function), inspect.Parameter.KEYWORD_ONLY
        *parameters, _ = signature.parameters.values()
        parameters += [
            inspect.Parameter(f.name, keyword, default=f.default, annotation=f.type)
            for kind in kinds
            for f, _ in declared(kind, [*without, *signature.parameters])
        ]
        parameters = list({parameter.name: parameter for parameter in parameters}.values())
        known = {parameter.name for parameter in parameters}

        @functools.wraps(function)
        def checked(*arguments: Any, **given: Any) -> Made:
            if unknown := given.keys() - known:
                name = function.__qualname__
                raise TypeError(f"{name}() got an unexpected keyword argument {min(unknown)!r}")
            return function(*arguments, **given)

        vars(checked)["__signature__"] = signature.replace(parameters=parameters)
        return checked

    return decorate


def join_columns(options: Any, name: str) -> None:
    """Python may give several columns as a list, where a flag has commas."""
    if isinstance(given := getattr(options, name), list | tuple):
        object.__setattr__(options, name, ",".join(map(str, given)))
