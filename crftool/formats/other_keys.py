"""The keys or columns of a record that `tag` passes on, as JSON text that is ready to paste."""

from __future__ import annotations

import base64
import json
import math
import numbers
import re
from collections.abc import Collection, Mapping
from json.encoder import encode_basestring
from typing import Any

RENAMED = "input_"  # stands before a key that the output has too
_KEY = re.compile(r'\s*[{,]\s*(?=")')
_COLON = re.compile(r"\s*:\s*")
# JSON allows these raw, but terminals obey some, and some readers end a line at others.
_UNSAFE = re.compile("[\x7f-\x9f\u2028\u2029\ud800-\udfff]")
_decode = json.JSONDecoder().raw_decode

Members = dict[str, str]  # each key with its value in JSON


def pasted(members: Members, taken: Collection[str] = ()) -> str:
    """Each is followed by a comma and a space. No key is lost to one that is `taken`."""
    text = ""
    for key, value in members.items():
        if key in taken:
            while key in members or key in taken:
                key = RENAMED + key
        text += f"{encode_basestring(key)}: {value}, "
    if text.isascii() and "\x7f" not in text:
        return text
    return _UNSAFE.sub(lambda match: f"\\u{ord(match[0]):04x}", text)


def written_in(text: str) -> Members:
    """Of one valid object, as it spells them, since a float would not keep every digit."""
    members, at = {}, 0
    while found := _KEY.match(text, at):
        key, at = _decode(text, found.end())
        begin = _COLON.match(text, at).end()  # type: ignore[union-attr]
        members[key] = text[begin : (at := _decode(text, begin)[1])]
    if "\n" in text:  # which no string can hold
        return {key: " ".join(map(str.strip, value.split("\n"))) for key, value in members.items()}
    return members


def encoded(value: Mapping[str, Any]) -> Members:
    return {key: _json(one) for key, one in value.items()}


def _json(value: Any) -> str:
    """Parquet has more types than JSON. `json.dumps` could not write a decimal as a number."""
    if isinstance(value, str):
        return encode_basestring(value)
    if isinstance(value, dict):
        return f"{{{pasted(encoded(value))[:-2]}}}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_json, value))}]"
    if value is None or isinstance(value, bool):
        return json.dumps(value)
    if isinstance(value, numbers.Number):
        return "null" if isinstance(value, float) and not math.isfinite(value) else str(value)
    if isinstance(value, bytes):
        return _json(base64.b64encode(value).decode())
    return _json(value.isoformat() if hasattr(value, "isoformat") else str(value))
