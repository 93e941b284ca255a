"""Flags, made from the declarations of options."""

from __future__ import annotations

import functools
from collections.abc import Callable, Collection
from typing import Any

import click

from crftool.options import Option, chosen, declared, flag

Command = Callable[..., Any]
_KINDS: dict[str, Any] = {"int": (int, "N"), "float": (float, "X")}


def flags(name: str, kind: Any, without: Collection[str] = ()) -> Callable[[Command], Command]:
    """Gives a command a flag for each of these options, and passes them on as one argument."""

    def decorate(command: Command) -> Command:
        options = declared(kind, without)

        @functools.wraps(command)
        def bundled(**rest: Any) -> Any:
            given = {field.name: rest.pop(field.name) for field, _ in options}
            return command(**{name: chosen(kind, given)}, **rest)

        for field, option in reversed(options):
            names = filter(None, [option.short, flag(field.name)])
            click.option(*names, default=None, **_appearance(field, option))(bundled)
        return bundled

    return decorate


def _appearance(field: Any, option: Option) -> dict[str, Any]:
    if field.type == "bool":
        return {"is_flag": True, "help": option.help}
    parse, metavar = _KINDS.get(field.type.removesuffix(" | None"), (str, "NAME"))
    text, usual = option.help, option.usual or field.default
    if option.choices and parse is str:
        parse = click.Choice(option.choices, case_sensitive=False)
        text = f"{text.removesuffix('.')}: {', '.join(map(str, option.choices))}."
    elif option.metavar in ("FILE", "MODEL", "MODEL|memm"):
        parse = click.Path()
    text += f"  [{str(usual).removesuffix('.0')}]" if usual else ""
    if field.default == ():
        return {"type": parse, "metavar": option.metavar, "help": text, "multiple": True}
    return {"type": parse, "metavar": option.metavar or metavar, "help": text}
