import plain_tokeniser
import pytest
from awkward_text import KNOWN, awkward

from crftool.corpus.text.cutter import Cutter, sentence_beginnings
from crftool.corpus.text.tokeniser import RULES, Tokeniser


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
