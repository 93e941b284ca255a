"""CRF++'s binary and text models. The readers raise ValueError, with the reason, for a bad file."""

from __future__ import annotations

import re
import struct
from collections.abc import Iterator

import numpy as np

from crftool.corpus.strings import Strings
from crftool.errors import quoted
from crftool.features.attributes import Attributes
from crftool.features.template import parse_template
from crftool.files import replacing
from crftool.kernels.arrays import Floats, Ints2, Longs
from crftool.kernels.text import trie
from crftool.model.formats.export import as_trained, why_cut, why_not_plain, why_not_states
from crftool.model.formats.native import peers_schema, plain_space
from crftool.model.model import Model
from crftool.model.weights import WeightTable

# Version, type, cost factor (which crf_test ignores), weights, columns read, the trie's bytes.
HEADER = struct.Struct("<IidIII")
LENGTH = struct.Struct("<I")
LONGEST_LINE = 8191  # that CRF++ reads
BLOCK = 1 << 20  # bytes of text handled at a time


def read_binary(data: memoryview) -> Model:
    try:
        _, _, _, count, _, trie_size = HEADER.unpack_from(data)
        labels, at = _nul_ended(data, HEADER.size)
        lines, at = _nul_ended(data, at)
    except struct.error:
        raise ValueError("it is cut short") from None
    if (size := at + trie_size + 4 * count) != len(data):
        raise ValueError(f"it has {len(data):,} bytes where there should be {size:,}")
    if trie_size % 8:
        raise ValueError("its index of features is broken")
    cells = np.frombuffer(data, "<i4", trie_size // 4, at).reshape(-1, 2)
    names, offsets = _read_trie(np.require(cells, np.int32, "A"))
    return _model(labels, lines, names, offsets, np.frombuffer(data, "<f4", count, at + trie_size))


def _nul_ended(data: memoryview, at: int) -> tuple[list[bytes], int]:
    """A counted run of strings, and where it ends."""
    start = at + LENGTH.size
    end = start + LENGTH.unpack_from(data, at)[0]
    return [text for text in bytes(data[start:end]).split(b"\0") if text], end


def _read_trie(cells: Ints2) -> tuple[Strings, Longs]:
    """Each feature, and where its weights start."""
    above, ends = np.zeros(cells.shape, np.int32), np.empty(len(cells), np.int32)
    if (count := trie.find_ends(cells, above, ends)) == trie.BROKEN:
        raise ValueError("its index of features is broken")
    ends, starts = ends[:count], np.empty(count + 1, np.int64)
    root = int(cells[0, trie.BASE]) if count else 0
    # Features share their beginnings, but not without limit. Untouched room costs no memory.
    text = np.empty(8 * cells.nbytes + (1 << 25), np.uint8)
    if (size := trie.spell_keys(above, root, ends, text, starts)) < 0:
        raise ValueError("its index of features is broken")
    return Strings(text[:size], starts), -1 - cells[ends, trie.BASE].astype(np.int64)


def read_text(data: memoryview) -> Model:
    if re.match(rb"[^\n]*\r\n", data):  # as CRF++ writes it on Windows
        data = memoryview(bytes(data).replace(b"\r\n", b"\n"))
    blocks, at = [], 0
    for _ in range(4):
        gap = re.compile(rb"\n\n").search(data, max(at - 1, 0))
        if gap is None or data[-1] != ord("\n"):
            raise ValueError("it is cut short")
        blocks.append(bytes(data[at : gap.end() - 1]).split(b"\n")[:-1])
        at = gap.end()
    header, labels, lines, features = blocks
    try:
        count = int(dict(line.split() for line in header)[b"maxid:"])
    except (ValueError, KeyError):
        raise ValueError("its header has no readable maxid") from None
    parts = [line.partition(b" ") for line in features]
    for offset, _, name in parts:
        if not (offset.isdigit() and len(offset) < 18 and name):
            raise ValueError(f"the line starting {quoted(offset)} is not an offset and a feature")
    weights = np.concatenate([np.empty(0, np.float32), *_numbers(data[at:])])
    if len(weights) != count:
        raise ValueError(f"it has {len(weights):,} weights where there should be {count:,}")
    offsets = np.array([int(part[0]) for part in parts], np.int64)
    return _model(labels, lines, Strings.of(part[2] for part in parts), offsets, weights)


def _numbers(data: memoryview) -> Iterator[Floats]:
    rest = b""
    for at in range(0, len(data), BLOCK):
        whole, _, rest = (rest + data[at : at + BLOCK]).rpartition(b"\n")
        try:
            numbers = np.fromiter(map(float, whole.split()), np.float64)
        except ValueError:
            raise ValueError("a weight is not a number") from None
        if len(rest) > BLOCK:
            raise ValueError("a weight is not a number")
        yield numbers.clip(-1e30, 1e30).astype(np.float32)


def _model(
    labels: list[bytes], lines: list[bytes], names: Strings, offsets: Longs, weights: Floats
) -> Model:
    space = plain_space(labels)
    if not names.lengths().all():
        raise ValueError("a feature has no name")
    initials = names.text[names.starts[:-1]]
    nodes, edges = (np.flatnonzero(initials == initial) for initial in b"UB")
    if len(nodes) + len(edges) != len(names):
        raise ValueError("a feature starts with neither U nor B")
    if len(nodes) * space.node_columns + len(edges) * space.edge_columns > len(weights):
        raise ValueError("it has fewer weights than its features need")
    try:
        node, edge = (Attributes.named(names.take(which)) for which in (nodes, edges))
    except ValueError:
        raise ValueError("a feature is listed twice") from None
    template = parse_template(b"\n".join(lines) + b"\n", "template", "crfpp")
    node_table = _table(weights, offsets[nodes], space.node_columns)
    edge_table = _table(weights, offsets[edges], space.edge_columns)
    parts = template, labels, space, node, edge, node_table, edge_table
    return Model(*parts, origin="crfpp", schema=peers_schema(labels))


def _table(weights: Floats, offsets: Longs, columns: int) -> WeightTable:
    if not len(offsets):
        return WeightTable.dense(np.empty((0, columns), np.float32))
    if offsets.max() + columns > len(weights):
        raise ValueError("a feature's weights lie past the last one")
    rows = np.lib.stride_tricks.sliding_window_view(weights, columns)[offsets]
    return WeightTable.dense(rows).sparse_if_smaller()


def why_not_crfpp(model: Model) -> str | None:
    """What CRF++ cannot express in this model, if anything. Its weights are not looked at."""
    if model.origin == "wapiti":
        return "Wapiti trained it, and its patterns do not mean the same in CRF++"
    if model.family != "crf":
        return f"its family is {model.family}, and CRF++ has only crf"
    if reason := why_not_plain(model, "CRF++") or model.template.why_not_crfpp():
        return reason
    if (
        column := min(model.schema.label_columns, default=model.columns_needed)
    ) < model.columns_needed - 1:
        return (
            f"its labels were in column {column}, before a column that it reads,"
            " and CRF++ keeps them last"
        )
    texts = Strings.of(model.labels), *(a.names for a, _ in _tables(model))
    if reason := why_cut(texts, b" \t\n\0", "CRF++"):
        return reason
    for strings in texts:
        if (unfit := (strings.lengths() == 0) | (strings.lengths() > LONGEST_LINE - 12)).any():
            text = strings[int(unfit.argmax())]
            return f"{quoted(text)} is empty, or longer than a line of CRF++"
    return why_not_states(model)


def _tables(model: Model) -> list[tuple[Attributes, WeightTable]]:
    """In the order of their weights in the text model."""
    return [
        (model.edge_attributes, model.edge_weights),
        (model.node_attributes, model.node_weights),
    ]


def write_text(model: Model, path: str) -> None:
    """For a model that `why_not_crfpp` passes."""
    features, count, widths = [], 0, (len(model.labels) ** 2, len(model.labels))
    for (attributes, weights), width in zip(_tables(model), widths, strict=True):
        offsets = range(count, count + weights.height * width, width)
        features += sorted(zip(as_trained(model, attributes.names.tolist()), offsets, strict=True))
        count = offsets.stop
    columns = model.columns_needed  # at least 1, or crf_learn takes it for missing
    lines = [line.text for line in model.template.node_lines + model.template.edge_lines]
    if shift := model.word_column:
        macro = re.compile(rb"(%x\[-?\d+,)(\d+)")
        lines = [macro.sub(lambda m: b"%s%d" % (m[1], int(m[2]) + shift), line) for line in lines]
    blocks = (
        [b"version: 100", b"cost-factor: 1", b"maxid: %d" % count, b"xsize: %d" % columns],
        as_trained(model, model.labels),
        as_trained(model, lines),
        [b"%d %s" % (offset, name) for name, offset in features],
    )
    with replacing(path) as file:
        for block in blocks:
            file.write(b"\n".join([*block, b"\n"]))
        for _, weights in _tables(model):
            for cells in model.space.by_label(weights, weights is model.edge_weights):
                numbers = cells.ravel().tolist()
                file.write(b"%.9g\n" * len(numbers) % tuple(numbers))  # 9 digits keep a float32
