"""Folders like those of Hugging Face encoders, with a few pieces and a random table."""

import json
import string

import numpy as np
from safetensors.numpy import save_file

PLACES = ["Oslo", "Lagos", "Quito", "Perth", "Hanoi", "Sofia"]
PEOPLE = ["Ada", "Omar", "Ines", "Kofi", "Mira", "Tomas"]
OTHERS = "the big dog we saw left met in . , - café é 東 Σ"
STARTS = [*PLACES, *PEOPLE, *OTHERS.split(), *string.ascii_letters]
ENDS = [*string.ascii_lowercase, "ville", "son", "é", "ος"]
KINDS = "wordpiece", "uncased", "vocab.txt", "unigram", "bytes", "vocab.json"
TABLE = "bert.embeddings.word_embeddings.weight"


def as_gpt2(piece):
    printable = [*range(33, 127), *range(161, 173), *range(174, 256)]
    others = [byte for byte in range(256) if byte not in printable]
    return "".join(chr(b if b in printable else 256 + others.index(b)) for b in piece.encode())


def write_encoder(folder, kind="wordpiece", dtype=np.float32, table=TABLE):
    """Places lie near each other, with -ville, and so do people, with -son."""
    folder.mkdir(parents=True)
    rows = np.random.default_rng(0).normal(size=(len(STARTS + ENDS) + 1, 12))
    for row, piece in zip(rows, STARTS + ENDS, strict=False):
        row[0] += 30 * (piece in [*PLACES, "ville"])
        row[1] += 30 * (piece in [*PEOPLE, "son"])
    save_file({table: rows.astype(dtype), "bias": np.zeros(3)}, folder / "model.safetensors")
    starts = [piece.lower() for piece in STARTS] if kind == "uncased" else STARTS
    pieces = [*starts, *(f"##{piece}" for piece in ENDS), "[UNK]"]
    tokeniser = {"model": {"continuing_subword_prefix": "##"}}
    tokeniser["normalizer"] = {"type": "BertNormalizer", "lowercase": kind == "uncased"}
    if kind in ("bytes", "vocab.json"):
        pieces = [*(as_gpt2(f" {piece}") for piece in STARTS), *map(as_gpt2, ENDS)]
        tokeniser = {"model": {"merges": []}, "pre_tokenizer": {"type": "ByteLevel"}}
    vocabulary = tokeniser["model"]["vocab"] = {piece: n for n, piece in enumerate(pieces)}
    if kind == "unigram":
        pieces = [*(f"▁{piece}" for piece in STARTS), *ENDS, "▁"]
        tokeniser = {"model": {"vocab": [[piece, -1.0] for piece in pieces]}}
    name, text = {
        "vocab.txt": ("vocab.txt", "\n".join(pieces) + "\n"),
        "vocab.json": ("vocab.json", json.dumps(vocabulary)),
    }.get(kind, ("tokenizer.json", json.dumps(tokeniser)))
    (folder / name).write_text(text, "utf-8")
    return folder


def labelled():
    """Only the first four of each kind, in the same context."""
    kinds = {"B-LOC": PLACES[:4], "B-PER": PEOPLE[:4]}
    return [
        [["we", "O"], ["saw", "O"], [word, label], [".", "O"]]
        for label, words in kinds.items()
        for word in words * 3
    ]
