"""A mutated model is refused with a ModelError, or else it works. FUZZ_ROUNDS sets the length."""

import contextlib
import json
import os
import random
import re
import struct
import warnings
import zlib

import numpy as np
import pytest
from model_kinds import KINDS, SENTENCES, TRAINED, model_file

from crftool.corpus.corpus import Corpus
from crftool.errors import DataError, ModelError, UsageError
from crftool.evaluation.inspection import Inspection
from crftool.kernels.runtime.jit import Kernel
from crftool.model.formats.container import HEADER
from crftool.model.storage import parse_model
from crftool.tagging.decoder import DecodeOptions, Decoder
from crftool.tagging.matching import Matcher

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", 150))
CHECKED_EVERY = 10  # of the models that load, so many run on kernels with bounds checks
DECODING = [
    DecodeOptions(constrain="bio"),
    DecodeOptions(3, marginals=True),
    DecodeOptions(decode="posterior"),
]
NUMBERS = [0, 1, -1, -2, 2, 3, 7, 8, 64, 255, 4095, 4097, 2**20, 2**31 - 1, -(2**31)]
VALUES = [
    *NUMBERS,
    2**63,
    1.5,
    float("nan"),
    None,
    True,
    "",
    "x",
    "\ud800",
    [],
    {},
    [[]],
    ["a", "a"],
]
VALUES += ["crf", "memm", "hmm", "hrf", "marginal", "wapiti", "wapiti-cells", "<i4", "<f4", "|u1"]


def mutate_bytes(data, rng):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 5])):
        at, way = rng.randrange(len(data) - 4), rng.randrange(5)
        if way == 0:
            data[at] = rng.randrange(256)
        elif way == 1:
            struct.pack_into("<i", data, at & ~3, rng.choice(NUMBERS))
        elif way == 2:
            (old,) = struct.unpack_from("<I", data, at & ~3)
            struct.pack_into("<I", data, at & ~3, (old + rng.randint(-9, 9)) % 2**32)
        elif way == 3:
            source = rng.randrange(len(data))
            data[at : at + rng.randrange(9)] = data[source : source + rng.randrange(9)]
        elif numbers := list(re.finditer(rb"\d+", bytes(data))):
            data[slice(*rng.choice(numbers).span())] = b"%d" % rng.choice([*NUMBERS, 10**30])
    return bytes(data)


def mutate_json(value, rng):
    """Changes or drops one part of a dict or list, in place."""
    key = rng.choice(list(value) if isinstance(value, dict) else range(len(value)))
    if isinstance(value[key], dict | list) and value[key] and rng.random() < 0.85:
        mutate_json(value[key], rng)
    elif isinstance(value[key], str) and len(value[key]) > 20:
        value[key] = mutate_bytes(value[key].encode("latin-1"), rng).decode("latin-1")
    elif type(value[key]) is int and rng.random() < 0.5:
        value[key] += rng.choice([-64, -1, 1, 64])
    elif rng.random() < 0.2:
        del value[key]
    else:
        value[key] = rng.choice(VALUES)


def mutate_native(data, rng):
    """With the sizes and the checksum made right again."""
    end = HEADER.size + HEADER.unpack_from(data)[-1]
    description, body = json.loads(data[HEADER.size : end]), bytearray(data[end:])
    if rng.random() < 0.45:
        mutate_json(description, rng)
    else:
        section = rng.choice([s for s in description["sections"].values() if s["count"]])
        array = np.frombuffer(body, section["type"], section["count"], section["offset"])
        choices = [*NUMBERS, *array[:9].tolist()]
        if array.dtype.kind == "f":
            choices += [9e14, -9e14, 1e-40, np.inf, np.nan]
        where = slice(None) if rng.random() < 0.2 else rng.randrange(len(array))
        array[where] = np.array(rng.choice(choices)).astype(array.dtype)
    text = json.dumps(description).encode()
    text += b" " * (-(HEADER.size + len(text)) % 64)
    rest = text + body
    unchecked = description.get("unchecked", 0)
    checksum = zlib.crc32(rest[: len(rest) - unchecked] if type(unchecked) is int else rest)
    return HEADER.pack(data[:8], 1, checksum, HEADER.size + len(rest), len(text)) + rest


@contextlib.contextmanager
def bounds_checked():
    """Runs every kernel as plain Python, where reading past an array is an IndexError."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Kernel, "__call__", Kernel.function)
        yield


def use(model):
    with (
        contextlib.suppress(ModelError) if model.template.vector_lines else contextlib.nullcontext()
    ):
        use_fully(model)  # a word vector is checked only when it is met


def use_fully(model):
    blocks = SENTENCES.encode().split(b"\n\n")[:2]
    corpus = Corpus.of([[line.split() for line in block.splitlines()] for block in blocks])
    json.dumps(Inspection(model).summary(3), allow_nan=False)
    for options in DECODING:
        # It may want other columns, allow no path, or not suit these options.
        with contextlib.suppress(DataError, UsageError):
            for decoded in Decoder(model, options).decode(Matcher(model).adapt(corpus)):
                assert 0 <= decoded.labels.min() <= decoded.labels.max() < len(model.labels)


@pytest.mark.parametrize("kind", KINDS)
def test_mutated_models(kind):
    original, loaded = model_file(kind), 0
    for seed in range(ROUNDS):
        rng = random.Random(f"{kind} {seed}")
        data = (mutate_native if kind in TRAINED else mutate_bytes)(original, rng)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                model = parse_model(memoryview(data), "m")
            except ModelError as error:
                assert str(error).startswith("m: ") and str(error).isprintable(), seed
                continue
            use(model)
            if (loaded := loaded + 1) % CHECKED_EVERY == 0 and model.space.states < 99:
                with bounds_checked():
                    use(parse_model(memoryview(data), "m"))
    assert ROUNDS // 30 <= loaded < ROUNDS


@pytest.mark.parametrize("kind", ["crfpp-binary", "wapiti"])
def test_the_parsers_kernels_stay_in_bounds(kind):
    original, refused = model_file(kind), 0
    with bounds_checked(), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for seed in range(ROUNDS):
            try:
                parse_model(memoryview(mutate_bytes(original, random.Random(seed))), "m")
            except ModelError as error:
                assert not isinstance(error.__context__, IndexError), seed
                refused += 1
    assert refused


def test_the_bounds_checks_notice_a_stray_index():
    model = parse_model(memoryview(model_file("plain")), "m")
    model.node_weights = model.node_weights.between(0, 1)
    with bounds_checked(), pytest.raises(IndexError):
        use(model)
