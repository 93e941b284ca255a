"""Adapts a model without its data, under a prior centred on its weights (Chelba and Acero, 2004).

What is trained is the change to each weight. The old weights only add fixed offsets to the scores,
so the optimisers, their prior about zero and their bound are all as usual.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from crftool.corpus.blocks import Block
from crftool.corpus.chunks import Chunker
from crftool.corpus.corpus import Corpus
from crftool.corpus.display import shown
from crftool.corpus.index import KeyIndex
from crftool.corpus.schema import ASCII, LEGACY
from crftool.corpus.strings import Strings
from crftool.errors import DataError, UsageError, quoted, warn
from crftool.features.attributes import Attributes
from crftool.features.blocks import block_scorer
from crftool.features.template import Template
from crftool.kernels.arrays import Floats2, aligned
from crftool.kernels.matrix import SparseMatrix
from crftool.model.model import Model
from crftool.model.storage import load_model
from crftool.model.weights import WeightTable
from crftool.training.data.layout import Layout
from crftool.training.memory import check_room_to_optimise
from crftool.training.monitor import Monitor
from crftool.training.options import Options
from crftool.training.warm_start import carry_over


def adapting(options: Options, old: Model | None = None) -> Options:
    """With the `old` model, which is loaded unless it is given, and with what they take from it."""
    if options.adapt is None:
        return options
    old = old or load_model(options.adapt)
    if old.node_attributes.induced or (old.space.beam and old.space.order == 2):
        kind = "was induced" if old.node_attributes.induced else "prunes pairs of labels"
        raise UsageError(
            f"{options.adapt}: this model {kind}, so it cannot be adapted; give --init instead,"
            " with the old data and the new"
        )
    if (family := "crf" if old.family == "hmm" else old.family) != options.family:
        raise UsageError(f"{options.adapt}: this is another kind of model; give --family {family}")
    if old.schema.schemes == (scheme := old.schema.scheme,) and scheme.name == "BIO":
        from crftool.tagging.constraints import iob_variant

        name = iob_variant(old, Chunker.of(list(map(shown, old.labels)), scheme))
        old = replace(old, schema=old.schema._replace(schemes=(scheme._replace(name=name),)))
    return replace(
        options,
        centre=old.with_encoder(options.encoder) if old.template.encoder else old,
        order=max(options.order, old.space.order),
        start_stop=options.start_stop or old.template.start_stop,
        parent_column=old.parent_column if options.parent_column is None else options.parent_column,
        threshold=options.threshold or old.threshold,
    )


def adapted(given: Template, options: Options) -> Template:
    """The old template, and the lines that it lacks. A user's lists replace those of their names.

    A bundled template may have changed since, so its lines and lists do not replace the old ones.
    """
    if not options.centre:
        return given
    old, name = options.centre.template, options.adapt
    ours, theirs = _named_lines(old), _named_lines(given)
    written, added = given.text.split(b"\n"), dict[int, bytes]()
    for key, lines in theirs.items():
        if key not in ours:
            added |= {number: written[number - 1] for number in lines.values()}
        elif (changed := lines.keys() - ours[key].keys()) and not given.is_bundled:
            raise UsageError(
                f"{given.name}:{min(map(lines.__getitem__, changed))}: {name} has another line"
                f" named {quoted(key[1])}, and keeps it; give this one a new name"
            )
    if given.takes_attributes != old.takes_attributes or (added and given.dialect != old.dialect):
        raise UsageError(
            f"{name}: this model's template is of another kind than {given.name}; give its own,"
            " whose text `crftool inspect --json` shows"
        )
    if old.start_stop:  # those lines come last, and are added again
        old = replace(old, node_lines=old.node_lines[:-2], start_stop=False)
    lists = {k: v for k, v in given.lists.items() if not (given.is_bundled and k in old.lists)}
    text = b"".join(added[number] + b"\n" for number in sorted(added))
    return old.extended(text, lists) if added or lists else old


def _named_lines(template: Template) -> dict[tuple[bool, bytes], dict[object, int]]:
    """By side and name: what each line reads, and its number."""
    found: dict[tuple[bool, bytes], dict[object, int]] = {}
    sides = template.node_lines + template.vector_lines, template.edge_lines
    for is_edge, lines in enumerate(sides):
        for line in lines:
            own = found.setdefault((bool(is_edge), line.literals[0]), {})
            own[line.literals, line.macros] = line.number
    return found


def check_data(corpus: Corpus, old: Model, name: str, monitor: Monitor) -> None:
    """That the old weights mean the same on them."""
    ours, theirs = old.schema, corpus.schema
    is_ascii = ASCII in (ours.source_encoding, theirs.source_encoding)
    if ours.encoding and ours.encoding != theirs.encoding and not is_ascii:
        which = "this model's data were" if ours.encoding == LEGACY else "the new data are"
        raise DataError(
            f"{name}: {which} in an encoding that was not named, so their words would not match;"
            " give both in one encoding"
        )
    labels = corpus.labels()[0]
    new, outside = sorted({*labels} - {*old.labels}), ours.scheme.outside.encode()
    if len(ours.schemes) != len(theirs.schemes) or len(new) == len(labels):
        raise DataError(
            f"{name}: this model has none of the labels of these data, such as"
            f" {quoted(labels[0])}; check --label-column, or name them as it does"
        )
    listed = ", ".join(map(quoted, new[:5])) + ", ..." * (len(new) > 5)
    if new and {*labels} - {*new} == {outside}:
        warn(
            f"{name}: this model has none of the labels {listed}, so they are learnt from nothing;"
            " if it has them under other names, rename them as it does"
        )
    elif new:
        monitor.note(f"the model gains the labels {listed}")


def centre_of(old: Model, blank: Model, name: str) -> Model:
    """The old weights in the blank model's columns. Its attributes come first, then the others."""
    node = _with_others(blank.node_attributes, old.node_attributes)
    edge = _with_others(blank.edge_attributes, old.edge_attributes)
    whole = replace(blank, node_attributes=node, edge_attributes=edge)
    layout = Layout.of(*blank.space.blank_tables(len(node), len(edge)))
    check_room_to_optimise(layout, 2)
    nodes, edges = layout.split(carry_over(old, whole, layout, name, "--adapt"))
    return replace(
        whole, node_weights=nodes, edge_weights=edges, sparse=blank.sparse and old.sparse
    )


def _with_others(own: Attributes, others: Attributes) -> Attributes:
    more = np.flatnonzero(own.index.find(others.index.keys) < 0)
    keys = np.append(own.index.keys, others.index.keys[more])
    return Attributes(KeyIndex(keys), Strings.join([own.names, others.names.take(more)]))


def node_offsets(centre: Model, attributes: SparseMatrix, blocks: Sequence[Block]) -> Floats2:
    """From each token's attributes, as the centre numbers them."""
    scores, width = centre.node_weights.score(attributes), centre.node_weights.width
    scores[:, width:] = 0
    if blocks:
        weights = [centre.block_weights(one.prefix, one.size, one.is_centred) for one in blocks]
        scores[:, :width] += block_scorer(blocks, weights)(slice(0, len(scores)))
    return scores


def edge_offsets(centre: Model, layout: Layout) -> WeightTable:
    """In the rows of a dense layout, where duplicates have their sum."""
    table = layout.tables[1]._replace(values=aligned(layout.tables[1].size, zeros=True))
    table.add(centre.edge_weights, layout.rows_of[1])
    return table
