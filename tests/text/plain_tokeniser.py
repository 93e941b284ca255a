"""The rules of the tokeniser in plain Python and regular expressions: an oracle for its kernels."""

import re

from crftool.corpus.text.characters import CLOSERS, STOPS, WIDE_STOPS, codes_of, kinds_of
from crftool.kernels.text.tokens import DIGIT, FLAG, LETTER, MARK, SPACE, SYMBOL

INITIALS = re.compile(r"[^\W\d_a-z]\.|(?:[^\W\d_]\.){2,}")
END = re.compile(
    f"[{STOPS}{WIDE_STOPS}\n](?!\0)"
    f"(?:[ \xa0\u202f]?[{re.escape(CLOSERS)}](?!\\w)|[”’」』）】])*(\\s*)"
)
LAST_WORD = re.compile(r"(?<![\w.])([^\W\d_]+(?:\.[^\W\d_]+)*|\d\d?) ?$")
SHORTENED = re.compile(r"[^\W\d_a-z][a-z]?|[A-Z][b-df-hj-np-tv-xz]+|(?:\w{1,2}\.)+\w|[a-z]")


def tokens(text, tokeniser):
    """Where each begins and ends, in a text that ends in a newline."""
    rule, kinds, rest = tokeniser.rule, kinds_of(codes_of(text)).tolist(), range(1, len(text))
    goes_on = [False] * (len(text) + 1)
    for i in rest:
        goes_on[i] = (
            (kinds[i] == MARK and kinds[i - 1] != SPACE)
            or (text[i - 1] == "\u200d" and kinds[i] == SYMBOL and text[i] > "\u2100")
            or (kinds[i] == kinds[i - 1] == FLAG and not goes_on[i - 1])
            or (rule == "whitespace" and SPACE not in kinds[i - 1 : i + 1])
        )
    if rule in ("words", "subwords"):
        join_words(text, kinds.copy(), goes_on, tokeniser)
    for i in rest if rule == "subwords" else ():
        rises = text[i - 1].islower() and text[i].isupper()
        goes_on[i] &= not rises and {kinds[i - 1], kinds[i]} != {LETTER, DIGIT}
    solid = [i for i, kind in enumerate(kinds) if kind != SPACE]
    return [i for i in solid if not goes_on[i]], [i + 1 for i in solid if not goes_on[i + 1]]


def join_words(text, kinds, goes_on, tokeniser):
    joiners, known, rest = tokeniser.joiners, tokeniser.known, range(1, len(text) - 1)
    for i in rest:
        kinds[i] = kinds[i - 1] if goes_on[i] else kinds[i]
    in_word = [kind in (LETTER, DIGIT) for kind in kinds]
    for i in rest:
        if kinds[i] == SYMBOL and {kinds[i - 1], kinds[i + 1]} <= {LETTER, DIGIT}:
            in_number = kinds[i - 1] == kinds[i + 1] == DIGIT and text[i] in ".,"
            in_word[i] = in_number or text[i] in joiners
        goes_on[i] |= in_word[i] and in_word[i - 1]
        goes_on[i] |= text[i] in ".-`'" and text[i] == text[i - 1]
    for i in rest if "." in joiners else ():
        if text[i] == "." and in_word[i - 1] and not in_word[i] and not goes_on[i + 1]:
            word = text[max(at for at in range(i) if not goes_on[at]) : i + 1]
            is_inner = word[-2].isalpha() and re.match(r"[,;:]| [.,]", text[i + 1 :])
            goes_on[i] = bool(word in known or is_inner or INITIALS.fullmatch(word))
    breaks = [at for at, is_joined in enumerate(goes_on) if not is_joined]
    for i in (at for at, one in enumerate(text) if one in "'’" and "'" in joiners):
        left = text[max(0, i - 16, *(at for at in breaks if at < i)) : i].lower()
        right = text[i + 1 : min(i + 16, *(at for at in breaks if at > i + 1))].lower()
        if in_word[i] and f"{left[-1]}'{right}" in known:
            goes_on[i - 1] = False
        elif f"'{right}" in known:
            goes_on[i : i + 2] = False, True
        elif f"{left}'" in known:
            goes_on[i : i + 2] = True, False


def sentence_beginnings(text, known):
    """A zero character is a known end."""
    found = []
    for end in END.finditer(text):
        (at, after), space = end.span(), end[1]
        if after == len(text):
            break
        if end[0].count("\n") > 1:
            found.append(after)
        elif text[at] == "\n" or text[after] in STOPS + WIDE_STOPS + ",;:)，、":
            continue
        elif text[at] in WIDE_STOPS:
            found.append(after)
        elif space and not text[after].islower():
            last = LAST_WORD.search(text, max(at - 20, 0), at) if text[at] == "." else None
            word = last[1] if last else ""
            looks_short = word.lower() != word.upper() and SHORTENED.fullmatch(word)
            if not (word.isdigit() or f"{word}." in known or looks_short):
                found.append(after)
    return found
