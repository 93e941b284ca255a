"""Opens a model of any format, told by its content, and saves one."""

from __future__ import annotations

import contextlib
import math
import os
import re
import stat
import struct
import zlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any, TypeVar

from crftool.corpus.held_files import HeldFile
from crftool.errors import DataError, ModelError, UsageError, warn
from crftool.files import check_model_target
from crftool.kernels.arrays import Array
from crftool.model.formats.container import (
    MAGIC,
    OPENING_BYTES,
    NewerFormat,
    read_container,
    unchecked_bytes,
)
from crftool.model.formats.native import (
    SEGMENTER,
    IsSegmenter,
    has_sane_weights,
    read_native,
    write_native,
)
from crftool.model.formats.upgrades import upgraded
from crftool.model.model import Model

Built = TypeVar("Built")

STANDALONE = "python", "javascript"  # which `crftool.standalone` writes
WRITABLE = ("crftool", "crfpp-text", "wapiti", "crfsuite", *STANDALONE)
HEAD_BYTES = 16
SMALL_BULK = 1 << 24  # bytes, which are read at once with the rest
_SIGNATURES = {
    "crftool": re.escape(MAGIC),
    "crfpp-binary": rb"\x64\x00\x00\x00[\x00-\x02]\x00\x00\x00",
    "crfpp-text": rb"version: 100\r?\nco",
    "wapiti": rb"#mdl#",
    "crfsuite": rb"lCRF",
}
_ZLIB = rb"x[\x01\x5e\x9c\xda]"  # as joblib compresses one
_PICKLE = rb"\x80[\x02-\x05]|ccopy_reg\n|" + _ZLIB
_STANDALONE = rb'(?:"""|/\*\* )crftool expo'
_FOREIGN = {
    _STANDALONE: "an exported tagger, which runs by itself; name the model that it was made from",
    _PICKLE: "a pickle, not a model's file; write one with `crftool convert OLD.pickle NEW.model`",
    rb"\x1f\x8b|BZh\d|\xfd7zXZ|PK\x03\x04": "a compressed file; unpack the model first",
    rb"version https://g": "a Git LFS pointer; fetch the model with `git lfs pull`",
    rb"\Z": "an empty file, not a model; train it again",
}
# What a reader's arithmetic and look-ups raise when the file lies.
_MALFORMED = LookupError, TypeError, AttributeError, OverflowError, RecursionError, struct.error


def format_of(head: bytes) -> str | None:
    """The format of a model that starts with these HEAD_BYTES, if it is one."""
    return next((name for name, start in _SIGNATURES.items() if re.match(start, head)), None)


def is_model(path: str) -> bool:
    """Whether the file starts as a model of any format does."""
    return format_of(_head(path)) is not None


def is_standalone(path: str) -> bool:
    return re.match(_STANDALONE, _head(path)) is not None


def _head(path: str) -> bytes:
    try:
        with open(path, "rb") as file:
            return file.read(HEAD_BYTES)
    except OSError:
        return b""


def load_model(path: str) -> Model:
    data, file = model_bytes(path)
    return parse_model(data, path, file)


def is_pickle(path: str) -> bool:
    """A pipe is left unread."""
    return os.path.isfile(path) and re.match(_PICKLE, _head(path)) is not None


def load_pickle(path: str) -> Model:
    """Of a `crftool.Model`, from the releases whose pickles named internal classes."""
    from crftool.model.formats.pickles import model_file_of

    with open(path, "rb") as file, worded(path):
        data = file.read()
        try:
            data = model_file_of(zlib.decompress(data) if re.match(_ZLIB, data) else data, path)
        except zlib.error:
            raise ValueError("its compression is broken") from None
    return parse_model(memoryview(data), path)


def model_bytes(path: str) -> tuple[memoryview, HeldFile | None]:
    """What does not start as a model is read no further. `-` is standard input.

    A large bulk is left in the file, which is then returned too.
    """
    try:
        with open(0 if path == "-" else path, "rb", closefd=path != "-") as stream:
            if not format_of(opening := stream.read(OPENING_BYTES)):
                return memoryview(opening), None
            if not stat.S_ISREG(os.fstat(stream.fileno()).st_mode):
                return memoryview(opening + stream.read()), None
            file = HeldFile(stream.fileno(), path, ModelError)
    except OSError as error:
        raise ModelError(
            f"{path}: cannot read the model: {error.strerror}; check the name"
        ) from None
    # On Windows nobody could replace a file that is kept open.
    is_left = SMALL_BULK < (bulk := unchecked_bytes(opening)) < file.size and os.name != "nt"
    return file.read(file.size - bulk * is_left).data.toreadonly(), file if is_left else None


def parse_model(data: memoryview, name: str, file: HeldFile | None = None) -> Model:
    with worded(name):
        kind = _known_format(data, name)
        model = read_native(data, name, file) if kind == "crftool" else _reader(kind)(data)
        check_model(model)
    return model


def load_native(path: str, build: Callable[[dict[str, Any], dict[str, Array]], Built]) -> Built:
    """What `build` makes of a crftool file's description and arrays. It may raise ValueError."""
    data, file = model_bytes(path)
    if _known_format(data, path) != "crftool":
        raise ModelError(f"{path}: this model of another program labels tokens; use `crftool tag`")
    with worded(path):
        return build(*upgraded(*read_container(data, file)))


def is_segmenter(path: str) -> bool:
    """Whether it is a sound file of `crftool segment learn`. A pipe is left unread."""
    try:
        return os.path.isfile(path) and load_native(path, lambda keys, _: SEGMENTER in keys)
    except ModelError:
        return False


def _known_format(data: memoryview, name: str) -> str:
    head = bytes(data[:HEAD_BYTES])
    if kind := format_of(head):
        return kind
    known = (what for start, what in _FOREIGN.items() if re.match(start, head))
    other = "not a model of crftool, CRF++ or Wapiti, nor of CRFsuite; name the trained model"
    raise ModelError(f"{name}: {next(known, other)}")


@contextlib.contextmanager
def worded(name: str) -> Iterator[None]:
    """Turns what a reader raises into a message about the file."""
    try:
        yield
    except IsSegmenter:
        raise ModelError(
            f"{name}: this model splits text into stories; use `crftool segment split -m {name}`"
        ) from None
    except NewerFormat as error:
        raise ModelError(f"{name}: this model is too new: {error}; upgrade crftool") from None
    except (ValueError, DataError, UsageError, *_MALFORMED) as error:
        # Subclasses of ValueError come from JSON and codecs, whose words would not help.
        has_reason = type(error) in (ValueError, DataError, UsageError)
        raise ModelError(
            f"{name}: this model is damaged: {error if has_reason else 'its structure is broken'};"
            " copy or train it again"
        ) from None


def _reader(kind: str) -> Callable[[memoryview], Model]:
    """Each reader raises ValueError, with the reason, for a bad file."""
    if kind == "wapiti":
        from crftool.model.formats.wapiti import read_wapiti

        return read_wapiti
    if kind == "crfsuite":
        from crftool.model.formats.crfsuite import read_crfsuite

        return read_crfsuite
    from crftool.model.formats import crfpp

    return crfpp.read_binary if kind == "crfpp-binary" else crfpp.read_text


def check_model(model: Model) -> None:
    """What the kernels take on trust, whichever reader built the model."""
    space = model.space
    shapes = (
        (len(model.node_attributes), space.node_columns),
        (len(model.edge_attributes), space.edge_columns),
    )
    if tuple((table.height, table.width) for table in model.tables) != shapes:
        raise ValueError("its weights do not match its features")
    if not 0 <= model.block_rows <= len(model.node_attributes):
        raise ValueError("its dense blocks do not match its features")
    if not has_sane_weights(model):
        raise ValueError("a weight is not a finite number of sensible size")
    if len(set(model.labels)) != len(model.labels):
        raise ValueError("a label is listed twice")
    if (model.parent_column or 0) < 0:
        raise ValueError("a column number is negative")


def reduced(model: Model, prune: float | None, compact: bool) -> Model:
    """As `convert --prune` and `--compact` ask."""
    from crftool.model.compaction import compacted

    model = model if prune is None else _pruned(model, prune)
    return compacted(model) if compact else model


def _pruned(model: Model, least: float) -> Model:
    """Without the weights that are smaller in size than `least`."""
    if not 0 <= least < math.inf:
        raise UsageError(f"--prune is {least}; it must be a number from 0 up")
    pruned = model.pruned(least)
    side = 0 if model.node_weights.values.any() else 1  # transitions alone label nothing
    before, after = model.tables[side].values, pruned.tables[side].values
    if before.any() and not after.any():
        raise UsageError(
            f"--prune {least:g} leaves the attributes no weight, since the largest is"
            f" {abs(before).max():.3g}; give a smaller number"
        )
    earlier = model.training.get("pruned")
    record = max(least, earlier) if isinstance(earlier, float) else float(least)
    return replace(pruned, training=model.training | {"pruned": record})


def save_model(model: Model, path: str, to: str = "crftool", inputs: Iterable[str] = ()) -> None:
    """Only a model or an empty file is ever replaced, and none of `inputs`."""
    if to not in WRITABLE:
        raise UsageError(f"cannot write a model as {to!r}; use {' or '.join(WRITABLE)}")
    check_model_target(path, inputs, is_model)
    if not has_sane_weights(model):
        raise ModelError(
            f"{path}: not written, because training diverged and a weight is not finite;"
            " train with a smaller -c, or scale numeric features down"
        )
    if to == "crftool":
        write_native(model, path)
        return
    _export(model, path, to)


def _export(model: Model, path: str, to: str) -> None:
    from crftool.model.formats import crfpp, crfsuite_export, export, wapiti_export

    peer, command, why_not, write = {
        "crfpp-text": ("CRF++", "crf_test", crfpp.why_not_crfpp, crfpp.write_text),
        "wapiti": ("Wapiti", "Wapiti", wapiti_export.why_not_wapiti, wapiti_export.write_wapiti),
        "crfsuite": ("CRFsuite", "CRFsuite", crfsuite_export.why_not, crfsuite_export.write),
    }[to]
    if reason := why_not(model):
        raise ModelError(
            f"{path}: {peer} cannot express this model: {reason}; keep it in crftool's format"
        )
    write(model, path)
    for caveat in export.caveats(model, command):
        warn(f"{path}: {caveat}")
