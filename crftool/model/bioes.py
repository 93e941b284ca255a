"""Labels in IOB1 or IOB2, learnt as BIOES (Ratinov and Roth, 2009).

The columns of the weights are the *units* of BIOES, such as the last token of a person's name. Each
state has a unit, and shows the label that the data's own scheme gives it. A well-formed labelling
has exactly one path, and any other has none.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from crftool.corpus.display import shown
from crftool.corpus.label_scheme import OUTSIDE, LabelScheme
from crftool.kernels.arrays import Bools, Ints, Longs
from crftool.model.states import StateSpace

MOST_TYPES = 24  # a token's work grows with the square of the states, which are twice the labels
UNKNOWN = -(1 << 30)  # the type of a label that is not given
ANY, SAME, OTHER = range(3)  # the type of chunk that may stand just before a state that opens one


class _State(NamedTuple):
    label: int
    type: int  # negative outside, where each label has its own
    role: str  # a letter of BIOES
    after: int = ANY


class _Labels(NamedTuple):
    types: Ints  # of each label
    are_b: Bools
    counterparts: Ints  # the label of the same type with the other letter, or -1

    @classmethod
    def of(cls, labels: list[bytes], scheme: LabelScheme) -> _Labels | None:
        """None unless they are B and I of some types, and labels that are outside."""
        names = list(map(shown, labels))
        # Stored models have states for B-O and for a bare B, as for any type.
        bare = scheme._replace(joint="") if not scheme.is_suffixed else scheme
        parts = [scheme.split(name) or bare.split(name) or ("O", name) for name in names]
        for i, (role, kind) in enumerate(parts):
            is_lone = role != "B" and (
                role != "I" or (("B", kind) not in parts and scheme.name != "IOB1")
            )
            if is_lone and scheme.parse(names[i]) == OUTSIDE:
                parts[i] = "O", names[i]
        number = {part: i for i, part in enumerate(parts)}
        if len(number) < len(parts) or any(role not in "BIO" for role, _ in parts):
            return None
        kinds, outside = (
            sorted({k for role, k in parts if (role == "O") == x}) for x in (False, True)
        )
        types = [
            -1 - outside.index(kind) if role == "O" else kinds.index(kind) for role, kind in parts
        ]
        counterparts = [
            number.get(({"B": "I", "I": "B"}.get(a, ""), kind), -1) for a, kind in parts
        ]
        are_b = np.array([role == "B" for role, _ in parts])
        return cls(np.array(types, "i4"), are_b, np.array(counterparts, "i4"))


def bioes_space(
    labels: list[bytes], scheme: LabelScheme, strays: bool = False
) -> StateSpace | None:
    """None if these labels do not suit.

    With `strays`, further states come last, which open a chunk with the wrong letter.
    """
    known = _Labels.of(labels, scheme) if scheme.name in ("IOB1", "IOB2") else None
    if known is None or not 0 <= known.types.max() < MOST_TYPES:
        return None
    lacks_opener = (
        (known.types >= 0) & (known.counterparts < 0) & (known.are_b == (scheme.name == "IOB1"))
    )
    if lacks_opener.any():
        return None
    states = _states(known, scheme.name == "IOB1", strays)
    units = _units(states)
    unit = np.array([units.index((state.type, state.role)) for state in states], np.int32)
    label, types, roles, after = map(np.array, zip(*states, strict=True))
    goes_on, is_open = np.isin(roles, ["I", "E"]), np.isin(roles, ["B", "I"])
    is_same = types[:, None] == types
    may_open = ~is_open[:, None] & ((after == ANY) | (is_same == (after == SAME)))
    follows = np.where(goes_on, is_open[:, None] & is_same, may_open)
    pairs = np.where(follows, unit[:, None] * len(units) + unit, -1).astype(np.int32)
    may_start = ~goes_on & (after != SAME)
    return StateSpace(label.astype(np.int32), unit, pairs[None], may_start, ~is_open, scheme=scheme)


def _states(known: _Labels, is_iob1: bool, strays: bool) -> list[_State]:
    """Of the states that share a unit, the usual one is the later, but for the strays."""
    states, wrong = [], []
    for label in np.argsort(~known.are_b, kind="stable").tolist():
        kind, is_b = int(known.types[label]), known.are_b[label]
        if kind < 0:
            states.append(_State(label, kind, "O"))
            continue
        opening = "S" if is_b and known.counterparts[label] < 0 else "BS"
        apart = [_State(label, kind, role, OTHER) for role in opening]
        if is_b:
            states += [_State(label, kind, role, SAME if is_iob1 else ANY) for role in opening]
        else:
            states += [_State(label, kind, role) for role in "IE"] + apart * is_iob1
        wrong += apart * bool(is_b == is_iob1)
    return states + wrong * strays


def _units(states: list[_State]) -> list[tuple[int, str]]:
    """The last may follow itself, so the edge columns are as many as a plain space would have."""
    return sorted({(s.type, s.role) for s in states}, key=lambda u: (u[0], "OSBEI".index(u[1])))


def by_unit(labels: list[bytes], space: StateSpace) -> tuple[list[bytes], StateSpace]:
    """The units as labels, such as `E-PER`, and a space with one state for each."""
    known = (scheme := space.scheme) and _Labels.of(labels, scheme)
    assert known and scheme
    names = [b""] * space.node_columns
    for state, unit in zip(
        _states(known, scheme.name == "IOB1", False), space.node_column.tolist(), strict=True
    ):
        label, letter = labels[state.label], state.role.encode()
        spelt = label[:-1] + letter if scheme.is_suffixed else letter + label[1:]
        names[unit] = label if state.type < 0 else spelt
    own, units = StateSpace.plain(len(names)), space.node_column
    own.edge_column[~np.isin(own.edge_column, space.edge_column)] = -1
    own.may_start = np.isin(own.label, units[space.may_start])
    own.may_stop = np.isin(own.label, units[space.may_stop])
    return names, own


def well_formed(labels: list[bytes], scheme: LabelScheme, ids: Ints, starts: Longs) -> Ints:
    """The labels that mark the same chunks, as conlleval reads them.

    An id of -1 is not known, and neither it nor the next is changed.
    """
    known = _Labels.of(labels, scheme)
    assert known
    types = np.append(known.types, UNKNOWN)[ids]
    before = np.roll(types, 1)
    before[starts[:-1]] = -1
    opens = (types >= 0) & (types != before) & (before != UNKNOWN)
    return np.where(
        opens & (known.are_b[ids] == (scheme.name == "IOB1")), known.counterparts[ids], ids
    )
