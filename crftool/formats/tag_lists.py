"""The tokens in an object, and the lists that have a tag for each."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

from crftool.corpus.label_scheme import type_of
from crftool.corpus.labels import UNKNOWN
from crftool.errors import counted
from crftool.formats.layouts import SPAN_KEYS, TAG_KEYS
from crftool.formats.span_lists import Fault, Object, is_list_of, shown

_ENTITY_KEY = re.compile(r"(^|_)ner(_|$)")
_NULL = type(None)


def token_key(value: Object, text: str | None, keys: Sequence[str]) -> str | None:
    """Beside a text, words that are far from it are only keywords."""
    for key in keys:
        if key in value and is_list_of(words := value[key], str):
            if text is None:
                return key
            ours, theirs = "".join("".join(words).split()), "".join(text.split())
            is_near = 3 * abs(len(ours) - len(theirs)) <= len(theirs)
            if ours == theirs or (words and tag_keys(value, key, surely=not is_near)):
                return key
    return None


def tag_keys(value: Object, words: str, surely: bool = False) -> list[str]:
    """With that of the labels last. If `surely`, there are none unless those are entities."""
    lists = [
        k for k in value if k not in (words, "spans") and is_list_of(value[k], str, int, _NULL)
    ]
    entities = [k for k in lists if value[k] and (_ENTITY_KEY.search(k) or _marks_spans(k, value))]
    entities.sort(key=lambda k: (type(value[k][0]) is int, k in SPAN_KEYS, k not in TAG_KEYS))
    label = [*entities, *(key for key in TAG_KEYS if key in lists and value[key])][:1]
    if surely and not (label and (entities or are_chunks(value[label[0]]))):
        return []
    others = (k for k in lists if k not in label and None not in value[k])
    return [*(key for key in others if len(value[key]) == len(value[words])), *label]


def label_key(keys: Sequence[str]) -> str | None:
    """Of those, by their names alone."""
    usual = (key for key in TAG_KEYS if key in keys)
    return next(filter(_ENTITY_KEY.search, keys), next(usual, keys[-1] if keys else None))


def columns_of(value: Object, words: str, keys: list[str]) -> dict[str, list[str]]:
    tokens = value[words]
    columns = {words: tokens}
    for key in keys:
        tags, is_label = value.get(key), key == keys[-1]
        if tags is None and is_label:
            tags = next((value[other] for other in TAG_KEYS if other in value), None)
            tags = [None] * len(tokens) if tags is None and key in value else tags
        is_sound = is_list_of(tags, str, int, *[_NULL] * is_label)
        if tags is None or not is_sound or len(tags) != len(tokens):
            found = counted(len(tags), "item") if tags is not None and is_sound else shown(tags)
            raise Fault(
                f"this record has {counted(len(tokens), 'token')}, but `{key}` has {found}; give"
                " each token a string or an integer there"
            )
        if is_label and not (blanks := _blanks(key)).isdisjoint(tags):
            tags = [UNKNOWN if tag in blanks else tag for tag in tags]
        columns[key] = list(map(str, tags))
    return columns


def _blanks(key: str) -> set[object]:
    """Hugging Face's and spaCy's marks for an unknown tag. Elsewhere -1 and - may be labels."""
    return {None, -100, -1, "-"} if key in ("entities", "ner", "ner_tags") else {None, -100}


def agree(tags: list[str], spans: list[Object]) -> bool:
    """As in crftool's own output, where spans count tokens."""
    types: dict[int, str] = {}
    for span in spans:
        if not (type(span.get("start")) is type(span.get("end")) is int and "type" in span):
            return True
        types |= dict.fromkeys(range(len(tags))[span["start"] : span["end"]], str(span["type"]))
    return all(types[n] in tag if n in types else not type_of(tag) for n, tag in enumerate(tags))


def _marks_spans(key: str, value: Object) -> bool:
    return key in SPAN_KEYS and are_chunks(value[key])


def are_chunks(tags: Any) -> bool:
    if not (is_list_of(tags, str, _NULL) and tags):
        return False
    return all(tag in (None, "-", UNKNOWN) or type_of(tag) is not None for tag in {*tags})
