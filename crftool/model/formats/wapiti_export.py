"""Writes Wapiti's model files."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator

import numpy as np

from crftool.corpus.strings import Strings
from crftool.errors import quoted
from crftool.features.syntax import WAPITI_MACROS, Line, Macro
from crftool.features.template import PATTERNLESS
from crftool.files import replacing
from crftool.kernels.arrays import Floats, Longs
from crftool.kernels.text.keys import CURRENT, FIRST, LAST
from crftool.model.formats.export import as_trained, why_cut, why_not_plain, why_not_states
from crftool.model.formats.wapiti import TYPES, weight_layout
from crftool.model.model import Model

FARTHEST_ROW = 5  # Wapiti has one name for all padding from here on, and CRF++ a name for each
WEIGHTS_AT_A_TIME = 1 << 16
_CRFPP_PADDING = re.compile(rb"_B([-+])(\d)")


def why_not_wapiti(model: Model) -> str | None:
    """What Wapiti cannot express in this model, if anything."""
    if model.family not in ("crf", "memm"):
        return f"its family is {model.family}, and Wapiti has only crf and memm"
    if reason := why_not_plain(model, "Wapiti"):
        return reason
    template = model.template
    lines = template.node_lines + template.edge_lines
    for line, macro in template.macros() if template.dialect not in PATTERNLESS else ():
        if reason := _why_not_macro(model, macro):
            return f"line {line.number} of its template {reason}"
    literals = b"".join(literal for line in lines for literal in line.literals)
    if b"#" in literals:
        return "a line of its template holds #, which starts a comment in Wapiti"
    names = [model.node_attributes.names, model.edge_attributes.names]
    # A pattern's own spaces are sound; those of a token or a label would have split its row.
    separators = bytes(set(b" \t\n\v\f\r\0") - set(literals))
    if reason := why_cut(names, separators, "Wapiti") or why_cut(
        [Strings.of(model.labels)], b" \t\n\v\f\r\0", "Wapiti"
    ):
        return reason
    for observations in _observations(model):
        if duplicate := next((name for name, n in Counter(observations).items() if n > 1), None):
            return f"two of its attributes would both be {quoted(duplicate)} in Wapiti"
    return why_not_states(model)


def _why_not_macro(model: Model, macro: Macro) -> str | None:
    function = macro.function.partition("-")[0]
    if function not in (*WAPITI_MACROS, "x", "outside"):
        return f"uses %{function}, and Wapiti has only %x, %t and %m"
    if not isinstance(macro.column, int) or macro.anchor not in (CURRENT, FIRST, LAST):
        return "has a row or column that is not a number, as Wapiti needs"
    if model.template.dialect == "crfpp" and abs(macro.offset) > FARTHEST_ROW:
        return f"reads row {macro.offset} by CRF++'s rules (train with --dialect wapiti)"
    if model.schema.accents == "decomposed" and function not in ("x", "outside"):
        return f"applied %{function} to composed accents, and its data had them decomposed"
    return None


def _observations(model: Model) -> list[list[bytes]]:
    """The names of the node attributes and of the edge attributes, as Wapiti would make them."""
    template = model.template

    def renamed(name: bytes) -> bytes:
        if template.dialect == "crfpp":
            name = _CRFPP_PADDING.sub(
                lambda m: b"_x" + m[1] + (m[2] if m[2] < b"5" else b"#"), name
            )
        return name[:1].lower() + name[1:]

    sides = model.node_attributes, model.edge_attributes
    return [as_trained(model, list(map(renamed, side.names.tolist()))) for side in sides]


def _patterns(model: Model) -> list[bytes]:
    """A `*` line is among both kinds, and a line with %m may have been made into several."""
    template, shift = model.template, model.word_column
    if template.dialect in PATTERNLESS:
        return []
    lines = {(line.number, line.text): line for line in template.node_lines + template.edge_lines}
    return as_trained(model, [_pattern(lines[key], shift) for key in sorted(lines)])


def _pattern(line: Line, shift: int) -> bytes:
    text = line.literals[0][:1].lower() + line.literals[0][1:]
    for macro, literal in zip(line.macros, line.literals[1:], strict=True):
        function = "x" if macro.function == "outside" else macro.function[0]
        mark, step = {FIRST: ("@", 1), LAST: ("@", -1)}.get(macro.anchor, ("", 0))
        assert isinstance(macro.column, int)
        text += f"%{function}[{mark}{macro.offset + step},{macro.column + shift}".encode()
        text += (
            b',"%s"]' % macro.argument if isinstance(macro.argument, bytes) else b"]"
        ) + literal
    return text


def write_wapiti(model: Model, path: str) -> None:
    """For a model that `why_not_wapiti` passes."""
    nodes, edges = _observations(model)
    number = {name: n for n, name in enumerate(dict.fromkeys(nodes + edges))}
    row, starts = weight_layout(np.array([name[0] for name in number]), len(model.labels))
    homes = [
        (starts[:-1] + row * is_edge)[np.array([number[name] for name in names], np.int64)]
        for is_edge, names in enumerate((nodes, edges))
    ]
    count = sum(len(places) for places, _ in _weights(model, homes))
    kind = model.training.get("wapiti_type") if model.origin == "wapiti" else None
    patterns, is_bare = _patterns(model), bool(PATTERNLESS.get(model.template.dialect))
    highest = model.columns_needed - 1
    with replacing(path) as file:
        file.write(b"#mdl#%d#%d\n" % (TYPES.index(kind if kind in TYPES else model.family), count))
        file.write(b"#rdr#%d/%d/%d\n" % (len(patterns), highest, is_bare) + _counted(patterns))
        for strings in (as_trained(model, model.labels), list(number)):
            file.write(b"#qrk#%d\n" % len(strings) + _counted(strings))
        for places, values in _weights(model, homes):
            for at in range(0, len(places), WEIGHTS_AT_A_TIME):
                part = slice(at, at + WEIGHTS_AT_A_TIME)
                # A float32 ends in zeros as a double, which C's %a leaves out too.
                numbers = (value.hex().replace("0000000p", "p") for value in values[part].tolist())
                file.write("".join(map("{}={}\n".format, places[part].tolist(), numbers)).encode())


def _weights(model: Model, homes: list[Longs]) -> Iterator[tuple[Longs, Floats]]:
    """Those that are not zero, with their places. `homes` has that of each attribute's first."""
    for is_edge, (table, home) in enumerate(zip(model.tables, homes, strict=True)):
        done = 0
        for cells in model.space.by_label(table, bool(is_edge)):
            rows, columns = np.nonzero(cells)
            yield home[done + rows] + columns, cells[rows, columns]
            done += len(cells)


def _counted(strings: list[bytes]) -> bytes:
    return b"".join(b"%d:%s,\n" % (len(text), text) for text in strings)
