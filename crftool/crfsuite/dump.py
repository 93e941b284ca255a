"""A model of CRFsuite as text, and as dicts."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from crftool.corpus.strings import Strings
from crftool.model.formats.crfsuite import STATE, TRANSITION, Contents, Header


@dataclass(eq=False, repr=False)
class ParsedDump:
    """What `Tagger.info` gives. Numbers are strings, but for the weights, which have 6 decimals."""

    header: dict[str, str]
    labels: dict[str, str]  # the number of each
    attributes: dict[str, str]
    transitions: dict[tuple[str, str], float]
    state_features: dict[tuple[str, str], float]  # by attribute and label

    @classmethod
    def of(cls, header: Header, contents: Contents) -> ParsedDump:
        def weights(kind: int, sources: list[str]) -> dict[tuple[str, str], float]:
            own = contents.features[contents.of_kind(kind)].tolist()
            return {(sources[i], labels[j]): round(weight, 6) for _, i, j, weight in own}

        labels, attributes = texts(contents.labels), texts(contents.attributes)
        return cls(
            {name: _field(name, value) for name, value in header._asdict().items()},
            {name: str(number) for number, name in enumerate(labels)},
            {name: str(number) for number, name in enumerate(attributes)},
            weights(TRANSITION, labels),
            weights(STATE, attributes),
        )


def dump_lines(info: ParsedDump) -> Iterator[str]:
    """As `crfsuite dump` prints them."""

    def numbered(names: dict[str, str]) -> Iterator[str]:
        return (f"{number:>5}: {name}" for name, number in names.items())

    def weighted(kind: int, weights: dict[tuple[str, str], float]) -> Iterator[str]:
        return (f"({kind}) {one} --> {other}: {w:f}" for (one, other), w in weights.items())

    sections = {
        "FILEHEADER": (f"{name}: {value}" for name, value in info.header.items()),
        "LABELS": numbered(info.labels),
        "ATTRIBUTES": numbered(info.attributes),
        "TRANSITIONS": weighted(TRANSITION, info.transitions),
        "STATE_FEATURES": weighted(STATE, info.state_features),
    }
    for title, lines in sections.items():
        yield f"{title} = {{\n"
        yield from (f"  {line}\n" for line in lines)
        yield "}\n\n"


def texts(strings: Strings) -> list[str]:
    return [text.decode(errors="surrogateescape") for text in strings.tolist()]


def _field(name: str, value: bytes | int) -> str:
    if isinstance(value, bytes):
        return value.decode()
    return f"0x{value:X}" if name.startswith("off_") else str(value)
