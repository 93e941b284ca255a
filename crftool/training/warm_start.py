"""An earlier model's weights as the starting point of a new problem."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from crftool.errors import DataError, UsageError
from crftool.features.attributes import Attributes
from crftool.kernels.arrays import Floats, Ints
from crftool.model.model import Model
from crftool.model.states import START, StateSpace
from crftool.model.weights import WeightTable
from crftool.training.data.layout import Layout

CELLS_AT_A_TIME = 1 << 18


def carry_over(old: Model, blank: Model, layout: Layout, name: str, flag: str = "--init") -> Floats:
    """Features and labels are matched by name. New ones start at zero; others are dropped.

    Under --adapt no column may be dropped. The conjunctions of an induced model must be the first
    of the blank one's.
    """
    assert old.node_attributes.induced == blank.node_attributes.induced
    if old.space.scheme:  # units are matched by name, whatever may follow what
        old, blank = _plain_units(old), _plain_units(blank)
    space = blank.space
    if old.space.is_first_order and not (old.space.is_plain or space.parts or space.beam):
        old = old.expanded()  # which adds the weights of parts to their labels'
    weights, sources = layout.zeros(), column_sources(old, blank, name, flag)
    if flag == "--adapt" and any(map(_loses_weights, old.tables, sources)):
        raise _other_states(name, flag)
    (node, edge), known = layout.split(weights), (old.node_attributes, old.edge_attributes)
    wanted = blank.node_attributes, blank.edge_attributes
    found, found_edges = map(_add, known, old.tables, sources, wanted, layout.rows_of, (node, edge))
    for block in layout.scaled:
        block.from_given(node)
    if not found and len(old.node_attributes) and (node.height or not found_edges):
        raise DataError(
            f"{name}: this model has none of the features that the template finds in these data;"
            f" give the template it was trained with, or leave out {flag}"
        )
    return weights


def _loses_weights(table: WeightTable, source: Ints) -> bool:
    return not np.isin(table.locate(np.flatnonzero(table.values))[1], source).all()


def _other_states(name: str, flag: str) -> UsageError:
    return UsageError(
        f"{name}: this model's states are not those being trained; give the --order, --states"
        f" or --hidden that it had, and data with the same labels, or leave out {flag}"
    )


def _plain_units(model: Model) -> Model:
    if not model.space.scheme:
        return model
    units = model.in_units()
    return replace(units, space=StateSpace.plain(len(units.labels)))


def _add(
    old: Attributes,
    table: WeightTable,
    source: Ints,
    new: Attributes,
    row_of: Ints,
    out: WeightTable,
) -> int:
    """The weights of duplicate features are summed. Returns how many attributes matched."""
    old_rows = np.arange(len(old)) if old.induced else old.index.find(new.index.keys)
    matched, step = np.flatnonzero(old_rows >= 0), CELLS_AT_A_TIME // out.width + 1
    if np.array_equal(source, np.arange(table.width)):  # no column moves, so no copy is needed
        out.add(table, row_of[matched], old_rows[matched])
        return len(matched)
    if table.is_sparse and np.bincount(source[source >= 0]).max(initial=0) <= 1:
        moved = np.full(table.width + 1, -1, np.int32)  # the last takes the new columns
        moved[source] = np.arange(len(source))
        out.add(table._replace(columns=moved[table.columns]), row_of[matched], old_rows[matched])
        return len(matched)
    for at in range(0, len(matched), step):
        some = matched[at : at + step]
        cells = table.take(old_rows[some]).to_dense()[:, source] * (source >= 0)
        out.add(WeightTable.dense(cells), row_of[some])
    return len(matched)


def column_sources(old: Model, new: Model, name: str, flag: str = "--init") -> tuple[Ints, Ints]:
    """For each column of the new node and edge weights, the old column, or -1."""
    space, arrays = new.space, old.space.to_arrays().values()
    node, edge = (np.arange(n, dtype=np.int32) for n in (space.node_columns, space.edge_columns))
    by_name = any(one.parts or one.beam for one in (old.space, space))
    both_second_order = old.space.order == space.order == 2
    if by_name:
        fits = old.space.has_units and space.has_units and old.family != "hrf"
    elif old.labels == new.labels and all(map(np.array_equal, arrays, space.to_arrays().values())):
        return node, edge
    else:
        fits = old.space.is_plain or both_second_order
    if not fits or new.family == "hrf":
        raise _other_states(name, flag)
    number = {label: i for i, label in enumerate(old.labels)}
    before = np.array([number.get(label, -1) for label in new.labels])[space.label]
    if before.max() < 0:
        raise DataError(
            f"{name}: this model has none of the labels of these data;"
            f" check --label-column, or leave out {flag}"
        )
    if by_name:
        return _sources_by_name(old, new)
    node[:] = edge[:] = -1
    node[space.node_column] = before
    if both_second_order:
        from crftool.training.spaces.second_order import state_names

        state = {pair: i for i, pair in enumerate(state_names(old))}
        before = np.array([state.get(pair, -1) for pair in state_names(new)])
    # A plain space has one layer, whose weights are those of the first layer of any other.
    for columns, known in zip(space.edge_column, old.space.edge_column, strict=False):
        shared = (columns >= 0) & (before[:, None] >= 0) & (before >= 0)
        edge[columns[shared]] = known[before[:, None], before][shared]
    return node, edge


def _sources_by_name(old: Model, new: Model) -> tuple[Ints, Ints]:
    """Labels and parts are matched by their text, and transitions by what they join."""

    def names(model: Model) -> list[tuple[bool, bytes]]:
        units = enumerate(model.space.unit_names(model.labels))
        return [(column < len(model.labels), name) for column, name in units]

    number = {name: column for column, name in enumerate(names(old))}
    node = np.array([number.get(name, len(number)) for name in names(new)])
    ours = new.space.edge_units()
    shape = (len(number) + 1 - START,) * 3
    known, wanted = (
        np.ravel_multi_index(tuple((units - START).T), shape)
        for units in (old.space.edge_units(), np.where(ours >= 0, node[ours.clip(0)], ours))
    )
    _, here, there = np.intersect1d(wanted, known, return_indices=True)
    edge = np.full(new.space.edge_columns, -1, np.int32)
    edge[here] = there
    return np.where(node < len(number), node, -1).astype(np.int32), edge
