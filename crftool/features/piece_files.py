"""Reads an encoder's vocabulary of word pieces and its input table, with no torch."""

from __future__ import annotations

import json
import os
import re
import unicodedata
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from crftool.errors import ModelError
from crftool.extras import require
from crftool.features.embeddings import Origin
from crftool.features.hub import WEIGHTS, files_among, find_encoder, first_line
from crftool.kernels.arrays import Array
from crftool.kernels.text.word_pieces import LONGEST_PIECE

# How the architectures of transformers name the table.
_TABLE = re.compile(
    r"(.*\.)?(word_embeddings?|tok_embeddings|embed_tokens|embed_in|wte|shared)\.weight"
)
_UNUSED = re.compile(r"\[(unused\d+|PAD|UNK|CLS|SEP|MASK)\]")
_REMEDY = "name a text encoder, such as google-bert/bert-base-multilingual-cased"


class PieceTable(NamedTuple):
    origin: Origin
    pieces: list[bytes]  # one that begins a word follows a space
    rows: Array


def read_pieces(name: str) -> PieceTable:
    """From the hub, or from a folder."""
    safetensors = require("safetensors", "embeddings")
    require("ml_dtypes", "embeddings")  # which teaches NumPy bfloat16
    folder, commit, digest = find_encoder(name, None, "--embeddings")
    try:
        table = _input_table(safetensors, folder)
        tokeniser, settings = (
            _json(folder, f) for f in ("tokenizer.json", "tokenizer_config.json")
        )
        ids = _vocabulary(folder, tokeniser)
        if max(ids.values()) >= len(table) or not np.isfinite(rows := table[[*ids.values()]]).all():
            raise ValueError("its table does not fit its vocabulary")
        how = _normalising(tokeniser.get("normalizer") or {}, settings, bool(tokeniser))
    except MemoryError:
        raise
    except Exception as error:  # safetensors has its own, and JSON of another shape gives any
        cause = first_line(error) if isinstance(error, ValueError) else "its files are damaged"
        raise ModelError(f"{name}: cannot take embeddings from this: {cause}; {_REMEDY}") from None
    shown = name if commit else os.path.basename(folder)  # folders are private
    return PieceTable(Origin(shown, commit or digest, *how), list(ids), rows)


def _input_table(safetensors: Any, folder: str) -> Array:
    for path in files_among(folder, WEIGHTS):
        with safetensors.safe_open(path, "numpy") as file:
            for key in filter(_TABLE.fullmatch, sorted(file.keys(), key=len)):
                if len(file.get_slice(key).get_shape()) == 2:
                    return file.get_tensor(key).astype(np.float32, copy=False)
    raise ValueError("it has no table of word pieces")


def _json(folder: str, name: str) -> Any:
    path = Path(folder, name)
    return json.loads(path.read_bytes()) if path.exists() else {}


def _vocabulary(folder: str, tokeniser: Mapping[str, Any]) -> dict[bytes, int]:
    """Each piece's row. An older encoder has only WordPiece's vocab.txt, or GPT-2's vocab.json."""
    model, listed = tokeniser.get("model", {}), Path(folder, "vocab.txt")
    if not model and listed.exists():
        lines = listed.read_text("utf-8").removesuffix("\n").split("\n")
        model = {"vocab": [[line] for line in lines], "continuing_subword_prefix": "##"}
    if not (vocabulary := model.get("vocab") or _json(folder, "vocab.json")):
        raise ValueError("it has no tokenizer.json, vocab.txt or vocab.json")
    if isinstance(vocabulary, list):
        vocabulary = {entry[0]: row for row, entry in enumerate(vocabulary)}
    special = {one["content"] for one in tokeniser.get("added_tokens", ()) if one.get("special")}
    own = {k: v for k, v in vocabulary.items() if k not in special and not _UNUSED.fullmatch(k)}
    if prefix := model.get("continuing_subword_prefix"):
        found = _word_pieces(own, prefix)
    elif not model or '"ByteLevel"' in json.dumps(tokeniser.get("pre_tokenizer")):
        found = _byte_pieces(own)
    else:
        found = ((piece.replace("▁", " ").encode(), row) for piece, row in own.items())
    return {piece: row for piece, row in found if 0 < len(piece.strip()) <= LONGEST_PIECE}


def _word_pieces(vocabulary: Mapping[str, int], prefix: str) -> Iterator[tuple[bytes, int]]:
    """BERT makes a word of each mark and each Chinese character, so it never saw them go on one."""
    for piece, row in vocabulary.items():
        if not (rest := piece.removeprefix(prefix)) or rest == piece:
            yield f" {piece}".encode(), row
        elif not _stands_alone(rest[0]):
            yield rest.encode(), row


def _stands_alone(character: str) -> bool:
    if character.isascii():
        return not character.isalnum()
    return unicodedata.category(character)[0] == "P" or "CJK" in unicodedata.name(character, "")


def _byte_pieces(vocabulary: Mapping[str, int]) -> Iterator[tuple[bytes, int]]:
    """GPT-2 writes the bytes that Latin-1 cannot print as the characters from U+0100 on."""
    unprintable = [*range(0x21), *range(0x7F, 0xA1), 0xAD]
    as_bytes = {0x100 + at: byte for at, byte in enumerate(unprintable)}
    for piece, row in vocabulary.items():
        yield piece.translate(as_bytes).encode("latin-1", "ignore"), row


def _normalising(
    normaliser: Mapping[str, Any], settings: Mapping[str, Any], is_given: bool
) -> tuple[bool, bool]:
    """Whether it lowers the case, and whether it strips accents. BERT does both or neither."""
    steps = {step.get("type"): step for step in normaliser.get("normalizers", [normaliser])}
    if "BertNormalizer" not in steps and is_given:
        return "Lowercase" in steps, "StripAccents" in steps
    bert = steps.get("BertNormalizer", {})
    lowers = bool(settings.get("do_lower_case", bert.get("lowercase")))
    strips = settings.get("strip_accents", bert.get("strip_accents"))
    return lowers, lowers if strips is None else bool(strips)
