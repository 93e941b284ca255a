"""Seeded data of awkward shapes. It needs no corpus, so tests can use it too."""

from __future__ import annotations

import random
from collections.abc import Sequence

Sentences = list[list[list[str]]]  # a row's last cell is its label


def addresses(count: int, seed: int = 0) -> Sentences:
    """One to five fields, always in the same order, so most transitions never occur."""
    draw, sentences = random.Random(seed), []
    for _ in range(count):
        fields = [
            [str(draw.randint(1, 999)), "NUM"],
            [f"w{int(draw.paretovariate(0.5))}", "STREET"],
            [draw.choice(["St", "Ave", "Rd", "w1"]), "TYPE"],
            [f"w{int(draw.paretovariate(0.7))}", "CITY"],
            [str(draw.randint(100, 3000)), "ZIP"],
        ]
        sentences.append([fields[at] for at in sorted(draw.sample(range(5), draw.randint(1, 5)))])
    return sentences


def measurements(
    count: int,
    length: int = 100,
    offsets: Sequence[float] = (50, 50, 50, 50),
    scales: Sequence[float] = (1, 1, 1, 1),
    seed: int = 0,
    states_a_reading: int = 1,
    switching: float = 0.05,
) -> Sentences:
    """Sticky states, each of which raises one reading. The readings start at column 1."""
    draw, sentences, states = random.Random(seed), [], states_a_reading * len(offsets)
    for _ in range(count):
        state, rows = draw.randrange(states), []
        for _ in range(length):
            if draw.random() < switching:
                state = draw.randrange(states)
            readings = [
                f"{offset + scale * draw.gauss(1.5 * (at == state % len(offsets)), 1):.7g}"
                for at, (offset, scale) in enumerate(zip(offsets, scales, strict=True))
            ]
            rows.append(["x", *readings, f"S{state}"])
        sentences.append(rows)
    return sentences


def recut(sentences: Sentences, length: int) -> Sentences:
    """The same tokens in sequences of `length`."""
    rows = [row for sentence in sentences for row in sentence]
    return [rows[at : at + length] for at in range(0, len(rows), length)]


def with_noise(sentences: Sentences, share: float, seed: int = 0) -> Sentences:
    """That share of the labels is drawn again, from all labels alike."""
    draw, labels = random.Random(seed), sorted({row[-1] for rows in sentences for row in rows})
    return [
        [[*row[:-1], draw.choice(labels)] if draw.random() < share else row for row in rows]
        for rows in sentences
    ]
