"""The file of `--states`: the states, the label that each shows, and the transitions allowed.

    state NAME LABEL [start] [stop]
    NAME -> NAME...

If no state is marked `start`, any may start; likewise `stop`. With no `->` line, any state may
follow any other.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from crftool.corpus.sources import read_text
from crftool.errors import DataError, quoted, warn
from crftool.kernels.arrays import Bools
from crftool.model.states import MOST_STATES, StateSpace

ARROW = b"->"
MARKS = (b"start", b"stop")


class _State(NamedTuple):
    line: int
    label: bytes
    marks: list[bytes]


def read_states(path: str, labels: list[bytes]) -> StateSpace:
    """`labels` are those of the training data. States that show any other are left out."""
    states, links = _parse(path)
    number = {label: i for i, label in enumerate(labels)}
    shown = {state.label for state in states.values()}
    if not shown & number.keys():
        raise DataError(
            f"{path}: no state shows a label of the training data, such as {quoted(labels[0])};"
            " declare each as: state NAME LABEL"
        )
    if label := min(number.keys() - shown, default=None):
        warn(f"{path}: no state shows the label {quoted(label)}, which the training data have")
    for name, state in states.items():
        if state.label not in number:
            warn(
                f"{path}:{state.line}: the training data have no label {quoted(state.label)},"
                f" so the state {quoted(name)} is left out"
            )
    kept = [name for name in states if states[name].label in number]
    kept.sort(key=lambda name: number[states[name].label])
    if len(kept) > MOST_STATES:
        raise DataError(f"{path}: it has {len(kept):,} states; use at most {MOST_STATES:,}")
    place = {name: i for i, name in enumerate(kept)}
    allowed = np.full((len(kept), len(kept)), not links)
    for source, target in links:
        if source in place and target in place:
            allowed[place[source], place[target]] = True

    def marked(mark: bytes) -> Bools:
        anywhere = not any(mark in state.marks for state in states.values())
        return np.array([anywhere or mark in states[name].marks for name in kept])

    columns = np.where(allowed, np.cumsum(allowed).reshape(allowed.shape) - 1, -1)
    shows = np.array([number[states[name].label] for name in kept], np.int32)
    own, (start, stop) = np.arange(len(kept), dtype=np.int32), map(marked, MARKS)
    return StateSpace(shows, own, columns.astype(np.int32)[None], start, stop)


def _parse(path: str) -> tuple[dict[bytes, _State], dict[tuple[bytes, bytes], int]]:
    """The states by name, and the line of each transition."""
    states: dict[bytes, _State] = {}
    links: dict[tuple[bytes, bytes], int] = {}
    for line, text in enumerate(read_text(path).split(b"\n"), 1):
        words = text.split()
        if len(words) > 2 and words[1] == ARROW and not words[0].startswith(b"#"):
            links.update(((words[0], target), line) for target in words[2:])
        elif not words or words[0].startswith(b"#"):
            continue
        elif words[0] == b"state" and len(words) > 2 and set(words[3:]) <= set(MARKS):
            if words[1] in states:
                raise DataError(
                    f"{path}:{line}: the state {quoted(words[1])} was declared on line"
                    f" {states[words[1]].line}; give each state its own name"
                )
            if words[1].startswith(b"#") or words[1] == ARROW:
                raise DataError(
                    f"{path}:{line}: {quoted(words[1])} cannot name a state, since it would read"
                    " as a comment or an arrow; choose another name"
                )
            states[words[1]] = _State(line, words[2], words[3:])
        else:
            raise DataError(
                f"{path}:{line}: cannot understand {quoted(text.strip())};"
                " write 'state NAME LABEL [start] [stop]' or 'NAME -> NAME...'"
            )
    for ends, line in links.items():
        if name := next((name for name in ends if name not in states), b""):
            raise DataError(
                f"{path}:{line}: there is no state {quoted(name)};"
                " declare it with 'state NAME LABEL', or correct the name"
            )
    return states, links
