"""The lines of a template that have one name, such as `Usuffix` in `Usuffix:%suffix[0,0,2]`."""

from __future__ import annotations

import re
from dataclasses import replace

from crftool.corpus.display import shown
from crftool.features.syntax import Line
from crftool.features.template import Template

_OFFSET = re.compile(rb"\[-?\d+\]$")  # which a range adds to a name


def group_of(line: Line) -> str:
    """Wapiti's lines have their name after the colon, as in `u:word=%x[0,0]`."""
    name, _, rest = line.literals[0].partition(b":")
    name, rest = _OFFSET.sub(b"", name), rest.strip(b"= \t\r")
    return shown(name + b":" + rest if len(name) == 1 and rest else name.strip())


def groups_of(template: Template) -> list[str]:
    """In the order of their lines. Those of --start-stop are in none."""
    return [*{group_of(line): 0 for line in _lines_of(template) if line.number}]


def _lines_of(template: Template) -> list[Line]:
    lines = template.node_lines + template.vector_lines + template.edge_lines
    return sorted(lines, key=lambda line: line.number)


def without_group(template: Template, group: str) -> Template:
    """The other lines keep their numbers."""

    def others(lines: tuple[Line, ...]) -> tuple[Line, ...]:
        return tuple(line for line in lines if group_of(line) != group)

    gone = {line.number for line in _lines_of(template) if group_of(line) == group}
    texts = (b"" if at in gone else text for at, text in enumerate(template.text.split(b"\n"), 1))
    return replace(
        template,
        text=b"\n".join(texts),
        node_lines=others(template.node_lines),
        edge_lines=others(template.edge_lines),
        vector_lines=others(template.vector_lines),
    )
