import random

import plain_tokeniser
import pytest

from crftool.corpus.text.cutter import Cutter, sentence_beginnings
from crftool.corpus.text.tokeniser import RULES, Tokeniser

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


@pytest.mark.parametrize("joiners", ["", "-.'’/", ".&", "'"])
@pytest.mark.parametrize("rule", RULES)
def test_tokens_are_those_of_the_plain_rules(rule, joiners):
    tokeniser = Tokeniser(rule, joiners, KNOWN)
    cutter = Cutter(tokeniser, 1000)
    for text in awkward(rule + joiners, 600):
        count = cutter.cut(text.encode(errors="surrogatepass"))
        begins, ends, *in_bytes = (places[:count].tolist() for places in cutter.places[:4])
        assert (begins, ends) == plain_tokeniser.tokens(text + "\n", tokeniser), ascii(text)
        sizes = [len(text[:at].encode(errors="surrogatepass")) for at in begins + ends]
        assert sizes == in_bytes[0] + in_bytes[1]


@pytest.mark.parametrize("are_lines", [False, True])
def test_sentences_are_those_of_the_regular_expressions(are_lines):
    for text in awkward(are_lines, 4000):
        expected = plain_tokeniser.sentence_beginnings(
            text.replace("\n", "\0") if are_lines else text, KNOWN
        )
        found = sentence_beginnings(text, Tokeniser(known=KNOWN), are_lines)
        assert found.tolist() == expected, ascii(text)
