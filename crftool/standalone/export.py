"""Writes a runtime's source, with the model in the place that it keeps for one."""

from __future__ import annotations

import base64
import json
import zlib
from collections.abc import Callable, Iterable
from importlib import resources
from typing import Any, NamedTuple

import numpy as np

from crftool.errors import ModelError, UsageError
from crftool.files import check_own_kind, replacing
from crftool.kernels.arrays import Array
from crftool.model.model import Model
from crftool.model.storage import is_standalone
from crftool.standalone.description import described
from crftool.standalone.patterns import Inexpressible, for_javascript, for_python
from crftool.standalone.program import Json, unicode_facts

MOST_DEFLATED = 1 << 17  # bytes of an array; to inflate a larger one would slow the import


class Language(NamedTuple):
    title: str
    endings: tuple[str, ...]  # the first is that of its runtime
    slot: str  # in the runtime, with {} for the model
    nothing: str  # what stands there
    respell: Callable[[str], str]
    spell: Callable[[Any], str]  # a value, as a literal in ASCII
    pack: Callable[[bytes], Any]


def _for_python(data: bytes) -> bytes:
    return base64.b64encode(zlib.compress(data, 9 if len(data) <= MOST_DEFLATED else 0))


def _for_javascript(data: bytes) -> str:
    """It has no way to inflate, but for one that the importer would have to await."""
    return base64.b64encode(data).decode()


def _as_json(value: Any) -> str:
    """A page may hold the module, and then </script> would end it."""
    return json.dumps(value, separators=(",", ":"), allow_nan=False).replace("<", r"\u003c")


LANGUAGES = {
    "python": Language(
        "Python", (".py",), "\n_MODEL: Any = {}\n", "None", for_python, ascii, _for_python
    ),
    "javascript": Language(
        "JavaScript",
        (".mjs", ".js"),
        "\nconst MODEL = {};\n",
        "null",
        for_javascript,
        _as_json,
        _for_javascript,
    ),
}


def check_target(path: str, to: str, inputs: Iterable[str] = ()) -> None:
    """An export replaces only an export, or an empty file."""
    for other, language in LANGUAGES.items():
        if other != to and path.endswith(language.endings):
            raise UsageError(f"{path}: this names a file of {language.title}; give --to {other}")
    refusal = (
        "this file is not an exported tagger, so it will not be replaced by one; remove it, or"
        " choose another name"
    )
    check_own_kind(path, inputs, is_standalone, refusal)


def write(model: Model, path: str, to: str) -> None:
    check_target(path, to)
    try:
        source = source_of(model, to)
    except Inexpressible as reason:
        raise ModelError(
            f"{path}: this model cannot be exported to {LANGUAGES[to].title}: {reason}"
        ) from None
    with replacing(path) as file:
        file.write(source.encode())


def source_of(model: Model, to: str) -> str:
    """Raises Inexpressible."""
    language = LANGUAGES[to]
    if to == "javascript" and model.template.takes_attributes:
        raise Inexpressible(
            "it is given feature dicts, which only your Python code can make; give --to python, or"
            " train with a template"
        )
    data = described(model, language.respell) | (unicode_facts() if to == "javascript" else {})
    runtime = resources.files("crftool.standalone") / f"runtime{language.endings[0]}"
    spell = language.spell
    lines = (f"  {spell(key)}: {spell(_plain(data[key], language))},\n" for key in data)
    before, after = runtime.read_text("utf-8").split(language.slot.format(language.nothing))
    return before + language.slot.format(f"{{\n{''.join(lines)}}}") + after


def _plain(value: Any, language: Language) -> Any:
    """With only dicts, lists, numbers and strings."""
    if isinstance(value, np.ndarray):
        return _packed(value, language)
    if isinstance(value, dict):
        return {key: _plain(one, language) for key, one in value.items()}
    return [_plain(one, language) for one in value] if isinstance(value, list | tuple) else value


def _packed(array: Array, language: Language) -> Json:
    """Its type is a code of Python's `array`, and its numbers are little-endian."""
    kind = {"u4": "I"}.get(array.dtype.str[1:], array.dtype.char)
    return {"type": kind, "data": language.pack(array.astype(f"<{kind}").tobytes())}
