"""Reads Wapiti's model files."""

from __future__ import annotations

import re

import numpy as np

from crftool.corpus.strings import Spans
from crftool.features.attributes import Attributes
from crftool.features.template import Template, parse_template, patternless_template
from crftool.kernels.arrays import Array, Doubles, Longs, offsets
from crftool.kernels.text.wapiti import scan_strings, scan_weights
from crftool.model.formats.native import LARGEST_WEIGHT, peers_schema, plain_space
from crftool.model.model import Model
from crftool.model.weights import WeightTable

TYPES = ("maxent", "memm", "crf")
SHORTEST_LINE = 4  # bytes, of a string or a weight

# Older versions write no type, and no flag for unigrams.
_MODEL = re.compile(rb"#mdl#(?:([012])#)?(\d{1,18})\r?\n")
_READER = re.compile(rb"#rdr#(\d{1,18})/\d{1,18}(?:/([01]))?\r?\n")
_STRINGS = re.compile(rb"#qrk#(\d{1,18})\r?\n")
_WEIGHT = re.compile(rb"(\d{1,18})=([-+.\w]{1,64})\r?\n")


def read_wapiti(data: memoryview) -> Model:
    """Raises ValueError or DataError, with the reason, for a bad file."""
    scanner = _Scanner(data)
    kind, nonzero = scanner.header(_MODEL, "header")
    patterns, all_unigrams = scanner.header(_READER, "patterns")
    template = _template(_listed(scanner.strings(int(patterns), "patterns")), all_unigrams == b"1")
    labels = _listed(scanner.dictionary("labels"))
    space = plain_space(labels)
    observations = scanner.dictionary("observations")
    places, values = scanner.weights(int(nonzero))

    row, starts = weight_layout(observations.text[observations.begins], len(labels))
    if places.max(initial=-1) >= starts[-1]:
        raise ValueError("a weight belongs to no observation")
    owners = np.searchsorted(starts, places, "right") - 1
    cells = places - starts[owners]
    in_row = cells < row[owners]
    cells[~in_row] -= row[owners[~in_row]]
    (node, node_weights), (edge, edge_weights) = (
        _table(observations, owners[part], cells[part], values[part], width)
        for part, width in ((in_row, len(labels)), (~in_row, len(labels) ** 2))
    )
    name = TYPES[int(kind or 2)]
    family = "memm" if name == "memm" else "crf"  # Wapiti decodes maxent as it does a CRF
    parts = template, labels, space, node, edge, node_weights, edge_weights
    return Model(
        *parts, family, origin="wapiti", schema=peers_schema(labels), training={"wapiti_type": name}
    )


def weight_layout(kinds: Array, labels: int) -> tuple[Longs, Longs]:
    """From each observation's first byte: the length of its row, and where its weights start.

    It owns a row of weights if it starts with u, a square with b, and both with *.
    """
    row = np.where((kinds == ord("u")) | (kinds == ord("*")), labels, 0)
    square = np.where((kinds == ord("b")) | (kinds == ord("*")), labels**2, 0)
    return row, offsets(row + square)


def _template(patterns: list[bytes], all_unigrams: bool) -> Template:
    if not patterns:
        return patternless_template("wapiti-unigram-cells" if all_unigrams else "wapiti-cells")
    if not all(re.fullmatch(rb"[ub*][^\n#]*", pattern) for pattern in patterns):
        raise ValueError("a pattern is malformed")
    if all_unigrams:  # Wapiti's --me puts a u before every observation
        patterns = [b"u" + pattern for pattern in patterns if not pattern.startswith(b"b")]
    return parse_template(b"\n".join(patterns) + b"\n", "patterns", "wapiti")


def _listed(spans: Spans) -> list[bytes]:
    return spans.take(np.arange(len(spans.begins))).tolist()


def _table(
    observations: Spans, owners: Longs, cells: Longs, values: Doubles, width: int
) -> tuple[Attributes, WeightTable]:
    """Only the observations that have a weight: in a sparse model, most have none."""
    used = np.zeros(len(observations.begins), np.bool_)
    used[owners] = True
    # Backwards, since the last of two weights for one cell is the one that holds.
    cells, lasts = np.unique(((np.cumsum(used) - 1)[owners] * width + cells)[::-1], True)
    weights = WeightTable.smallest(int(used.sum()), width, cells, values[::-1][lasts].astype("f4"))
    try:
        return Attributes.named(observations.take(np.flatnonzero(used))), weights
    except ValueError:
        raise ValueError("an observation is listed twice") from None


class _Scanner:
    def __init__(self, data: memoryview) -> None:
        self._data = data
        self._text = np.frombuffer(data, np.uint8)
        self._at = 0

    def header(self, pattern: re.Pattern[bytes], what: str) -> tuple[bytes, ...]:
        if not (found := pattern.match(self._data, self._at)):
            raise ValueError(f"its {what} cannot be found")
        self._at = found.end()
        return tuple(bytes(group) for group in found.groups(b""))

    def dictionary(self, what: str) -> Spans:
        return self.strings(int(self.header(_STRINGS, what)[0]), what)

    def strings(self, count: int, what: str) -> Spans:
        self._check_room(count, what)
        begins, ends = np.empty((2, count), np.int64)
        self._at = scan_strings(self._text, self._at, begins, ends)
        if self._at < 0:
            raise ValueError(f"its {what} are cut short or malformed")
        return Spans(self._text, begins, ends)

    def weights(self, count: int) -> tuple[Longs, Doubles]:
        self._check_room(count, "weights")
        places, mantissas, exponents = np.empty((3, count), np.int64)
        end = scan_weights(self._text, self._at, places, mantissas, exponents)
        if end >= 0:
            values = np.ldexp(mantissas.astype(np.float64), exponents.clip(-500, 500, exponents))
        else:
            values, end = self._other_weights(places)
        if bytes(self._data[end:]).strip():
            raise ValueError("it has more weights than its header says")
        if not (np.abs(values) < LARGEST_WEIGHT).all():
            raise ValueError("a weight is not a finite number of sensible size")
        return places, values

    def _other_weights(self, places: Longs) -> tuple[Doubles, int]:
        """Wapiti reads a number in any of C's spellings, and some builds write decimals."""
        values, at = np.empty(len(places)), self._at
        try:
            for weight in range(len(places)):
                if not (found := _WEIGHT.match(self._data, at)):
                    raise ValueError
                text, at = bytes(found[2]).decode().lower(), found.end()
                places[weight] = int(found[1])
                values[weight] = float.fromhex(text) if "x" in text else float(text)
        except (ValueError, OverflowError):
            raise ValueError("its weights are cut short or malformed") from None
        return values, at

    def _check_room(self, count: int, what: str) -> None:
        if count * SHORTEST_LINE > len(self._text) - self._at:
            raise ValueError(f"it is too short for its {count:,} {what}")
