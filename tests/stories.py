"""Synthetic stories: each keeps to one topic's words, and often opens with a cue."""

import random

from crftool.segmentation.reading import tokenise
from crftool.segmentation.text import Text

COMMON = ["the", "of", "and", "to", "in", "said", "was", "for", "on", "it"]
TOPICS = [[f"{topic}{letter}" for letter in "abcdefgh"] for topic in "bcdfghjklmnpqrstvwxz"]
TOPICS[0][0] = "café"


def stories(count, seed):
    generator, texts = random.Random(seed), []
    for _ in range(count):
        topic, lines = generator.choice(TOPICS), []
        for number in range(generator.randint(4, 8)):
            pools = generator.choices([COMMON, topic], k=generator.randint(8, 20))
            cue = ["Bulletin:"] if number == 0 and generator.random() < 0.7 else []
            lines.append(" ".join(cue + [generator.choice(pool) for pool in pools]) + ".\n")
        texts.append("".join(lines))
    return "\n".join(texts).encode()


def text_of(data):
    return Text.of(tokenise([("text", data)]))
