"""Flags, made from the declarations of options."""

from __future__ import annotations

import functools
from collections.abc import Callable, Collection
from typing import Any

import click

from crftool.options import chosen, declared, flag

Command = Callable[..., Any]
_KINDS: dict[str, Any] = {"int": (int, "N"), "float": (float, "X")}


def flags(name: str, kind: Any, without: Collection[str] = ()) -> Callable[[Command], Command]:
    """Gives a command a flag for each of these options, and passes them on as one argument."""

    def decorate(command: Command) -> Command:
        options = declared(kind, without)

        @functools.wraps(command)
        def bundled(**rest: Any) -> Any:
            given = {field.name: rest.pop(field.name) for field, _ in options}
            values = {key: value for key, value in given.items() if value is not None}
            return command(**{name: chosen(kind, values)}, **rest)

        for field, option in reversed(options):
            parse, metavar = _KINDS.get(field.type.removesuffix(" | None"), (str, None))
            if option.choices and parse is str:
                parse = click.Choice(option.choices, case_sensitive=False)
            elif option.metavar in ("FILE", "MODEL|memm"):
                parse = click.Path()
            shape = {"type": parse, "metavar": option.metavar or metavar}
            usual = option.usual or field.default
            click.option(
                *filter(None, [option.short, flag(field.name)]),
                default=None,
                help=option.help + (f"  [{str(usual).removesuffix('.0')}]" if usual else ""),
                **({"is_flag": True} if field.type == "bool" else shape),
            )(bundled)
        return bundled

    return decorate
