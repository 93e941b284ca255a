"""A mutated model is refused with a ModelError, or else it works. FUZZ_ROUNDS sets the length."""

import contextlib
import functools
import json
import math
import operator
import os
import random
import re
import struct
import warnings
import zlib

import numpy as np
import pytest
from model_kinds import KINDS, SENTENCES, TRAINED, model_file
from shell import ROOT

from crftool.corpus.corpus import Corpus
from crftool.errors import DataError, ModelError, UsageError
from crftool.evaluation.inspection import Inspection
from crftool.kernels.runtime.jit import Kernel, _Bound
from crftool.model.formats.container import HEADER, MAGIC
from crftool.model.storage import parse_model
from crftool.tagging.decoder import DecodeOptions
from crftool.tagging.model_input import ModelInput
from crftool.tagging.tagger import Tagger

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", 150))
MODELS = ROOT / "tests/models"
# Older formats are read by other code, and no kind of `model_kinds` has a tokeniser.
STORED = sorted(
    path.relative_to(MODELS).as_posix()
    for name in ("rich", "tokeniser")
    for path in MODELS.glob(f"*/{name}.model")
)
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
VALUES += ["|i1", "<i2", "<u2", 0.5, 2.0**-200]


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


def fields(value, path=()):
    """The path and the value of everything in a dict or list, at any depth."""
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield (*path, key), item
            yield from fields(item, (*path, key))


def mutate_field(description, path, rng):
    """Changes or drops it, in place."""
    *above, key = path
    parent = functools.reduce(operator.getitem, above, description)
    value = parent[key]
    if isinstance(value, str) and len(value) > 20:
        parent[key] = mutate_bytes(value.encode(), rng).decode("latin-1")
    elif type(value) is int and rng.random() < 0.5:
        parent[key] += rng.choice([-64, -1, 1, 64])
    elif rng.random() < 0.2:
        del parent[key]
    else:
        parent[key] = rng.choice(VALUES)


def mutate_section(description, body, rng):
    section = rng.choice([s for s in description["sections"].values() if s["count"]])
    array = np.frombuffer(body, section["type"], section["count"], section["offset"])
    choices = [*NUMBERS, *array[:9].tolist()]
    if array.dtype.kind == "f":
        choices += [9e14, -9e14, 1e-40, np.inf, np.nan]
    where = slice(None) if rng.random() < 0.2 else rng.randrange(len(array))
    array[where] = np.array(rng.choice(choices)).astype(array.dtype)


def unpack(data):
    end = HEADER.size + HEADER.unpack_from(data)[-1]
    return json.loads(data[HEADER.size : end]), bytearray(data[end:])


def repack(original, description, body):
    """A file of the original's version, with the sizes and the checksum made right again."""
    magic, version, *_ = HEADER.unpack_from(original)
    text = json.dumps(description).encode()
    text += b" " * (-(HEADER.size + len(text)) % 64)
    rest = text + body
    unchecked = description.get("unchecked", 0)
    checksum = zlib.crc32(rest[: len(rest) - unchecked] if type(unchecked) is int else rest)
    return HEADER.pack(magic, version, checksum, HEADER.size + len(rest), len(text)) + rest


def mutants(kind):
    """Each with its seed. In a native file, every field of the description has its turn."""
    original = file_of(kind)
    if not original.startswith(MAGIC):
        for seed in range(ROUNDS):
            yield seed, mutate_bytes(original, random.Random(f"{kind} {seed}"))
        return
    paths = [path for path, _ in fields(unpack(original)[0])]
    for seed, path in enumerate(paths * math.ceil(ROUNDS / 150) + [None] * (ROUNDS // 2)):
        rng = random.Random(f"{kind} {seed}")
        description, body = unpack(original)
        if path:
            before = json.dumps(description)
            while json.dumps(description) == before:
                mutate_field(description, path, rng)
        else:
            mutate_section(description, body, rng)
        yield (seed, path), repack(original, description, body)


def file_of(kind):
    return model_file(kind) if kind in KINDS else (MODELS / kind).read_bytes()


@contextlib.contextmanager
def bounds_checked():
    """Runs every kernel as plain Python, where reading past an array is an IndexError."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Kernel, "__call__", Kernel.function)
        patch.setattr(_Bound, "__call__", lambda one, *rest: one.kernel(*one.first, *rest))
        yield


def use(model):
    """A word vector is checked only when it is met, and a compact model's names when read."""
    is_lazy = model.template.vector_lines or model.step
    with contextlib.suppress(ModelError) if is_lazy else contextlib.nullcontext():
        use_fully(model)


def use_fully(model):
    blocks = SENTENCES.encode().split(b"\n\n")[:2]
    corpus = Corpus.of([[line.split() for line in block.splitlines()] for block in blocks])
    for options in DECODING:
        # It may want other columns, allow no path, or not suit these options.
        with contextlib.suppress(DataError, UsageError):
            for decoded in Tagger(model, options).decode(ModelInput(model).adapt(corpus)):
                assert 0 <= decoded.labels.min() <= decoded.labels.max() < len(model.labels)
    json.dumps(Inspection(model).summary(3), allow_nan=False)


@pytest.mark.parametrize("kind", [*KINDS, *STORED])
def test_mutated_models(kind):
    loaded = refused = 0
    for seed, data in mutants(kind):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                model = parse_model(memoryview(data), "m")
            except ModelError as error:
                assert str(error).startswith("m: ") and str(error).isprintable(), seed
                refused += 1
                continue
            use(model)
            if (loaded := loaded + 1) % CHECKED_EVERY == 0 and model.space.states < 99:
                with bounds_checked():
                    use(parse_model(memoryview(data), "m"))
    assert loaded >= ROUNDS // 30 and refused


@pytest.mark.parametrize("kind", [*TRAINED, *STORED])
def test_every_field_is_mutated_in_a_file_of_the_same_version(kind):
    original = file_of(kind)
    assert repack(original, *unpack(original)) == original
    untouched = dict(fields(unpack(original)[0]))
    for _, data in mutants(kind):
        assert HEADER.unpack_from(data)[:2] == HEADER.unpack_from(original)[:2]
        found = dict(fields(unpack(data)[0]))
        untouched = {k: v for k, v in untouched.items() if repr(found.get(k, ...)) == repr(v)}
    assert not untouched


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
