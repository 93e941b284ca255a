"""Random text that is hard to cut into tokens and sentences."""

import random

WORDS = "Prof. etc. U.S. É. né. n't 's 'll 'é l' qu' i\u0307' προς' σ' abcdefghijklmnop'"
KNOWN = frozenset(WORDS.split())
PIECES = [
    *"aAnNtTsSlLéÉİΣ東70²٣_ⅷǅ....''’’,,;:-`&/\"”)」!?。…     \n\n\t\0\u00a0\ud83d",
    *sorted(KNOWN),
]
PIECES += [
    *"\u0301\u200d\u200b🙂🇳",
    "Mrs",
    "Oslo",
    "ΠΡΟΣ",
    "QU",
    "abcdefghijklmnop",
    "e.g",
    ". ",
] * 2


def awkward(seed, count):
    rng = random.Random(seed)
    return ["".join(rng.choices(PIECES, k=rng.randrange(24))) for _ in range(count)]
