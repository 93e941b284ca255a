import random

import pytest
import regex
from texts import read

from crftool.corpus.text.fit_tokeniser import fit_to_words, fit_tokeniser, words_of
from crftool.corpus.text.token_offsets import TokenOffsets
from crftool.corpus.text.tokeniser import RULES, Tokeniser
from crftool.reading.loader import read_corpus

CHARACTERS = [*"aZ7.,-'&é東한 \u00a0\u3000\t", "e\u0301", "น้ำ", "\u1112\u1161\u11ab", "🙂", "👍🏽"]
CHARACTERS += ["👩\u200d👩\u200d👧", "🇳🇴", "1\ufe0f\u20e3", "\u200b"]


def cut(text, tokeniser):
    token_offsets = TokenOffsets.cut([text], tokeniser)
    return token_offsets.slices(token_offsets.begins, token_offsets.ends)


def sentences(text):
    tokeniser = Tokeniser(known=frozenset(["Prof."]), cuts_sentences=True)
    token_offsets = TokenOffsets.cut([text], tokeniser)
    return token_offsets.by_sentence(token_offsets.sentence_starts(tokeniser)).texts()


def test_characters_are_the_grapheme_clusters_of_the_regex_package():
    rng = random.Random(0)
    for _ in range(300):
        text = "".join(rng.choices(CHARACTERS, k=12))
        clusters = [one for one in regex.findall(r"\X", text) if not one.isspace()]
        assert cut(text, Tokeniser("characters")) == clusters
        assert cut(text, Tokeniser("whitespace")) == text.split()


@pytest.mark.parametrize("tokeniser", [*map(Tokeniser, RULES), fit_to_words({"n't": 1, "Mr.": 1})])
def test_tokens_cover_all_but_white_space_and_split_no_character(tokeniser):
    rng = random.Random(1)
    texts = ["".join(rng.choices([*CHARACTERS, "n't"], k=rng.randrange(9))) for _ in range(2000)]
    token_offsets = TokenOffsets.cut(texts, tokeniser)
    tokens, firsts = (
        token_offsets.slices(token_offsets.begins, token_offsets.ends),
        token_offsets.first_tokens,
    )
    for text, first, last in zip(texts, firsts, firsts[1:], strict=False):
        assert "".join(tokens[first:last]) == "".join(text.split())
    bounds = {found.start() for found in regex.finditer(r"\X", token_offsets.text)}
    assert {*token_offsets.begins.tolist(), *token_offsets.ends.tolist()} <= bounds and all(tokens)


def test_words():
    text = "Zoe\u0308's x_1 (1,024.50)... U.S.-based--東京の हिन्दी"
    expected = "Zoe\u0308 ' s x_1 ( 1,024.50 ) ... U . S . - based -- 東 京 の हिन्दी"
    assert cut(text, Tokeniser()) == expected.split()


@pytest.mark.parametrize(
    ("trained", "expected"),
    [
        ("Mr. Li 's well-known , do n't .", "Mr. J. Oz ’s ex-wife did n't , Oslo ."),
        ("Li isn't well - known - , so .", "Mr . J . Oz’s ex - wife didn't , Oslo ."),
        ("Li, J. Elm St, Apt", "Mr. J. Oz’s ex-wife didn't, Oslo."),
        ("我们 喜欢 熊猫 。", "Mr. J. Oz’s ex-wife didn't, Oslo."),
        ("我 喜 欢 e\u0301", " ".join("Mr.J.Oz’sex-wifedidn't,Oslo.")),
    ],
)
def test_text_is_cut_as_the_columns_were(trained, expected, tmp_path):
    tokeniser = fit_tokeniser(read(tmp_path, "".join(f"{word} O\n" for word in trained.split())))
    assert cut("Mr. J. Oz’s ex-wife didn't, Oslo.", tokeniser) == expected.split()
    assert cut(trained, tokeniser) == trained.split()


def test_elisions():
    assert cut("L'eau d'ici", fit_to_words({"l'": 2, "eau": 2})) == ["L'", "eau", "d'ici"]


@pytest.mark.parametrize(
    "text",
    [
        'He left. |She said "Never." |(Why?) |"So," I said.',
        "Dr. Li and Mrs. J. Oz met Prof. Wu in the U.S. Senate, e.g. Bo, at 3.5 p.m. today. |Fine",
        "Yahoo! rose. |Am 3. Mai kam er. |Öl stieg.",
        "他走了。|她说：“好！”|是吗？|「对。」",
        'It fell. |"So it did . "',
        "A title\n\n|A hard\nWrapped line",
        "Il dit oui.\xa0» |Elle dit non.\u202f» |Fin.",
    ],
)
def test_sentences(text):
    assert sentences(text.replace("|", "")) == [one.strip() for one in text.split("|")]


@pytest.mark.parametrize(
    ("record", "are_sentences"),
    [
        ("Mr . Li left Oslo .", True),
        ("Li , J . 1999 . On cats . Nature .", False),
        ("12 Elm St , Oslo", False),
    ],
)
def test_only_a_model_of_sentences_cuts_sentences(record, are_sentences, tmp_path):
    text = "".join(f"{word} O\n" for word in record.split()) + "\n"
    assert fit_tokeniser(read(tmp_path, text * 3)).cuts_sentences == are_sentences


@pytest.mark.parametrize("name", ["conll2003/eng.", "conll2002/esp."])
def test_published_tokens_are_found_again(name, corpora):
    tokeniser = fit_tokeniser(read_corpus([corpora(name + "train")]))
    words = words_of(read_corpus([corpora(name + "testa")]))
    ours, theirs = (
        TokenOffsets.cut([" ".join(words)], tokeniser),
        TokenOffsets.of_tokens([words], " "),
    )
    found, true = ({*zip(one.begins, one.ends, strict=True)} for one in (ours, theirs))
    assert tokeniser.cuts_sentences and len(found & true) > 0.98 * len(words)
