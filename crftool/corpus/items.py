"""Feature dicts and lists of strings, by python-crfsuite's rules, to names with values."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np

from crftool.corpus.limits import LARGEST_NUMBER
from crftool.errors import DataError, place, quoted
from crftool.kernels.arrays import Array, Floats, Longs, offsets
from crftool.kernels.matrix import ALL_ONES

Item: TypeAlias = "Mapping[str, Any] | Iterable[str]"  # the features of one token
END = "\0"  # of a name, as in CRFsuite
_VALUES = "give a string, a number, a bool, a NumPy array, or a dict, list or set of features"


class WrongItem(DataError):
    """A fault in lists from Python."""

    names_token = False  # the message begins with a token's place

    def at_token(self, sentence: int | None, token: int) -> WrongItem:
        placed = type(self)(f"{place(sentence, token)}: {self}")
        placed.names_token = True
        return placed

    def in_sentence(self, number: int) -> WrongItem:
        """For one that was raised where the sentence's number was not known."""
        return type(self)(f"sentence {number}{', ' if self.names_token else ': '}{self}")


class WrongType(WrongItem, TypeError):
    """What python-crfsuite refuses with a TypeError."""


class WrongValue(WrongItem, ValueError):
    """And with a ValueError."""


def shown(value: object) -> str:
    return quoted(value) if isinstance(value, str | bytes) else quoted(repr(value))[1:-1]


def as_bytes(text: str) -> bytes:
    try:
        return text.encode(errors="surrogateescape")
    except UnicodeError:  # half of a surrogate pair
        return text.encode(errors="backslashreplace")


class Items:
    """The attributes of one sentence. Most have the value 1, which is not listed."""

    def __init__(
        self,
        sentence: Iterable[Item],
        number: int | None = None,
        keeps_zeros: bool = False,
        as_crfsuite: bool = False,
    ) -> None:
        """`number` is for messages. To CRFsuite, a bare string is the list of its characters."""
        self.names: list[str] = []
        self.starts = [0]  # of each token's names, and their end
        self.places: list[int] = []  # among the names, of the `numbers`
        self.numbers: list[float] = []
        self.zeros: list[int] = []  # the places of False, which is too common to be a number
        self.blocks: list[tuple[int, str, Floats]] = []  # arrays, each in the place of its prefix
        self._keeps_zeros, self._as_crfsuite = keeps_zeros, as_crfsuite
        if type(sentence) is not list:
            sentence = self._tokens_of(sentence, number)
        names, starts = self.names, self.starts
        for item in sentence:
            try:
                (self._add_dict if type(item) is dict else self._add_any)(item, "")
            except WrongItem as error:
                raise error.at_token(number, len(starts) - 1) from None
            except RecursionError:
                endless = WrongValue("a dict holds itself; give it a copy")
                raise endless.at_token(number, len(starts) - 1) from None
            starts.append(len(names))

    def __len__(self) -> int:
        return len(self.starts) - 1

    def values(self) -> Floats:
        """Of each name, or none if all are 1."""
        if not (self.places or self.zeros):
            return ALL_ONES
        values = np.ones(len(self.names), np.float32)
        values[self.places], values[self.zeros] = self.numbers, 0
        return values

    def _tokens_of(self, sentence: Any, number: int | None) -> Iterable[Item]:
        if type(sentence).__name__ == "ItemSequence":  # ours, or python-crfsuite's
            return sentence.items()
        is_one_token = isinstance(sentence, str | bytes | Mapping) and not self._as_crfsuite
        if is_one_token or not _is_iterable(sentence):
            raise WrongType(
                f"{'' if number is None else place(number) + ': '}{shown(sentence)} cannot be a"
                " sentence; give a list with the features of each token"
            )
        return sentence

    def _add_dict(self, item: Any, prefix: str) -> None:
        add = self.names.append
        for key, value in item.items():
            if type(key) is not str:
                key = as_text(key, prefix)
            if type(value) is str:
                add(f"{prefix}{key}:{value}")
            elif value is True:
                add(prefix + key)
            elif value is False:
                if self._keeps_zeros:
                    self.zeros.append(len(self.names))
                    add(prefix + key)
            elif type(value) is dict:
                self._add_dict(value, f"{prefix}{key}:")
            elif type(value) in (float, int) and abs(value) <= LARGEST_NUMBER:
                self._add_number(prefix + key, value)
            else:
                self._add_unusual(prefix + key, value)

    def _add_number(self, name: str, value: float) -> None:
        if value or self._keeps_zeros:
            if value != 1:
                self.places.append(len(self.names))
                self.numbers.append(value)
            self.names.append(name)

    def _add_unusual(self, name: str, value: Any) -> None:
        if isinstance(value, str | bytes):
            self.names.append(f"{name}:{as_text(value)}")
        elif isinstance(value, Mapping | list | set) or (
            isinstance(value, np.ndarray) and value.ndim
        ):
            self._add_any(value, name + ":")
        else:
            self._add_number(name, _number(name, value))

    def _add_any(self, item: Any, prefix: str) -> None:
        if type(item) is not list:
            if isinstance(item, Mapping):
                return self._add_dict(item, prefix)
            if isinstance(item, np.ndarray) and item.dtype.kind in "biuf" and item.ndim:
                self.blocks.append((len(self.names), prefix, _block(prefix, np.asarray(item))))
                return self.names.append(prefix)
            if not _is_iterable(item) or (isinstance(item, str) and not self._as_crfsuite):
                raise WrongType(
                    f"{shown(item)} is not a token's features; give a dict, or a list of strings"
                )
        self.names += [prefix + (n if type(n) is str else as_text(n, prefix)) for n in item]


def joined(names: list[str]) -> bytes:
    """Each followed by END. As in CRFsuite, one that holds an END stops there."""
    text = END.join(names) + END if names else ""
    if text.count(END) != len(names):
        text = "".join(name.partition(END)[0] + END for name in names)
    try:
        return text.encode()
    except UnicodeError:
        return b"\0".join(map(as_bytes, text.split(END)))


def with_blocks(
    starts: Longs,
    codes: Array,
    values: Floats,
    blocks: list[tuple[int, str, Floats]],
    codes_of: Callable[[str, int], Array],
) -> tuple[Longs, Array, Floats]:
    """Each array takes the place of its prefix, among the ids or keys of some tokens' names."""
    places, prefixes, arrays = map(list, zip(*blocks, strict=True))
    counts, is_block = np.ones(len(codes), np.int64), np.zeros(len(codes), np.bool_)
    counts[places], is_block[places] = list(map(len, arrays)), True
    values = values.repeat(counts) if len(values) else np.ones(counts.sum(), np.float32)
    codes, is_block = codes.repeat(counts), is_block.repeat(counts)
    codes[is_block] = np.concatenate(list(map(codes_of, prefixes, map(len, arrays))))
    values[is_block] = np.concatenate(arrays)
    return offsets(counts)[starts], codes, values


def _is_iterable(value: object) -> bool:
    return isinstance(value, Iterable) and getattr(value, "ndim", 1) > 0


def as_text(name: object, prefix: str = "") -> str:
    if isinstance(name, bytes):
        return name.decode(errors="surrogateescape")
    if isinstance(name, str):
        return str.__str__(name)  # the text of an Enum's member, say, and not its title
    raise WrongType(
        f"{shown(name)}{prefix and f' in {quoted(prefix[:-1])}'} cannot name a feature; give a"
        " string, and put numbers in a dict or a NumPy array"
    )


def _number(name: str, value: Any) -> float:
    try:
        number = float(value)
    except OverflowError:
        number = np.inf
    except (TypeError, ValueError):
        raise WrongType(f"the feature {quoted(name)} is {shown(value)}; {_VALUES}") from None
    if not abs(number) <= LARGEST_NUMBER:
        raise _out_of_range(name, number)
    return number


def _block(prefix: str, array: Array) -> Floats:
    if array.size != max(array.shape):
        raise WrongValue(
            f"the array {quoted(prefix[:-1])} has the shape {array.shape}; give one row of numbers"
        )
    if not (largest := float(abs(array).max(initial=0))) <= LARGEST_NUMBER:
        raise _out_of_range(prefix[:-1], largest)
    return np.array(array, np.float32).ravel()


def _out_of_range(name: str, number: float) -> WrongValue:
    return WrongValue(
        f"the feature {quoted(name)} has the value {number:g}; give a number between"
        f" -{LARGEST_NUMBER:g} and {LARGEST_NUMBER:g}, or leave the feature out"
    )
