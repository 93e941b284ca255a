"""Cuts UTF-8 into tokens, by the named rules of `corpus.text.tokeniser`."""

from __future__ import annotations

from typing import NamedTuple

from crftool.kernels.arrays import Bytes, Ints, Longs
from crftool.kernels.runtime.declarations import helper
from crftool.kernels.runtime.jit import kernel
from crftool.kernels.simd import load_word, multiply_add_mod
from crftool.kernels.text.hashing import BASE, unsigned

WORDS, WHITESPACE, SUBWORDS, CHARACTERS = range(4)
# A character's traits are its kind, and bits. UNSPACED letters are of scripts that put no space
# between words. A FLAG is half of one. A NAMING character is a \w but neither a \d nor _.
KIND, (SPACE, LETTER, DIGIT, UNSPACED, SYMBOL, FLAG, MARK) = 7, range(1, 8)
ALPHA, LOWER, UPPER, CASED, NUMERAL, WORDLIKE, NAMING, DOUBLES, DELICATE = (
    8 << bit for bit in range(9)
)
STOP, WIDE_STOP, CLOSER, SURE_CLOSER, NO_OPENER = (4096 << bit for bit in range(5))
# A character's state is its bytes, and bits. WENT_ON is GOES_ON before clitics are parted.
WIDTH, SOLID, IN_WORD, GOES_ON, WENT_ON = 7, 8, 16, 32, 64
JOINED = GOES_ON | WENT_ON
STATES = sum(  # a byte for each kind
    (SOLID * (kind != SPACE) | IN_WORD * (kind in (LETTER, DIGIT))) << 8 * kind for kind in range(8)
)
NEWLINE, BLANK, APOSTROPHE, COMMA, POINT, COLON, SEMICOLON = map(ord, "\n ',.:;")
SMALL_A, SMALL_I, SMALL_Z, DOTTED_I, DOT_ABOVE, SIGMA, FINAL_SIGMA = map(ord, "aizİ\u0307Σς")
ZERO_WIDTH_JOINER, LAST_CODE = 0x200D, 0x10FFFF
LONGEST_KNOWN = 16  # characters of an abbreviation or a clitic
SPARE = 8  # places that `Places` needs beyond one for each byte


class Rules(NamedTuple):
    rule: int
    traits: Ints  # of every code point; 0 until Python has met it
    lowered: Ints  # its small letter
    joiners: Ints
    known: Longs  # ascending keys, of code points as `hashing` makes them of bytes
    keeps_stops: bool
    parts_clitics: bool


class Places(NamedTuple):
    # Of each token.
    begins: Longs
    ends: Longs
    byte_begins: Longs
    byte_ends: Longs
    # Of each character, and then of a newline.
    codes: Ints
    states: Bytes


@helper
def extended(key: int, code: int) -> int:
    return multiply_add_mod(key, BASE, code + 1)


@helper
def is_known(known: Longs, key: int) -> bool:
    low, high = 0, len(known)
    while low < high:
        middle = (low + high) >> 1
        if known[middle] == key:
            return True
        if known[middle] < key:
            low = middle + 1
        else:
            high = middle
    return False


@helper
def _keeps_stop(rules: Rules, codes: Ints, states: Bytes, at: int) -> bool:
    """That of an abbreviation: a known one, initials, or any that cannot end a sentence."""
    begin = at - 1
    while states[begin] & GOES_ON:
        begin -= 1
    key, are_initials = 0, (at - begin > 1) | (codes[begin] < SMALL_A) | (codes[begin] > SMALL_Z)
    for i in range(begin, at + 1):
        key = extended(key, codes[i])
        is_letter = rules.traits[codes[i]] & NAMING != 0
        are_initials &= codes[i] == POINT if (i - begin) & 1 else is_letter
    after, second = codes[at + 1], codes[at + 2]
    goes_on = (after == COMMA) | (after == SEMICOLON) | (after == COLON)
    goes_on |= (after == BLANK) & ((second == POINT) | (second == COMMA))
    is_inner = goes_on & (rules.traits[codes[at - 1]] & ALPHA != 0)
    return is_inner | are_initials | is_known(rules.known, key)


@helper
def _with_small(key: int, lowered: Ints, codes: Ints, begin: int, end: int) -> tuple[int, int]:
    """The key extended by these characters as `str.lower` gives them, and the last of those."""
    small = 0
    for i in range(begin, end):
        small = lowered[codes[i]]
        if codes[i] == DOTTED_I:
            key, small = extended(key, SMALL_I), DOT_ABOVE
        if (codes[i] == SIGMA) & (i > begin) & (i == end - 1):
            small = FINAL_SIGMA
        key = extended(key, small)
    return key, small


@helper
def _part_clitic(rules: Rules, codes: Ints, states: Bytes, at: int) -> None:
    """One that is known becomes a token, whether it stands in a word or beside it."""
    begin, end = max(at - 1, 0), at + 2
    while (states[begin] & WENT_ON != 0) & (begin > at - LONGEST_KNOWN):
        begin -= 1
    while (states[end] & WENT_ON != 0) & (end < at + LONGEST_KNOWN):
        end += 1
    left, last = _with_small(0, rules.lowered, codes, begin, at)
    for way in range(0 if states[at] & IN_WORD else 1, 3):  # as in n't, 's and l'
        key = extended(left if way == 2 else last + 1 if way == 0 else 0, APOSTROPHE)
        key, _ = _with_small(key, rules.lowered, codes, at + 1, at if way == 2 else end)
        if is_known(rules.known, key):
            states[at + way - 1] &= ~GOES_ON & 0xFF
            if way:
                states[at + 2 - way] |= GOES_ON
            break


@helper
def _read(rules: Rules, text: Bytes, out: Places, size: int) -> tuple[int, int]:
    """Joins characters as a reader sees them, runs of letters and digits, numbers such as
    1,024.5, and the likes of ... and --. Returns the characters, and how many are stops or
    apostrophes, whose places are in `out.ends`; or minus how many have no traits yet.
    """
    codes, states, traits = out.codes, out.states, rules.traits
    has_words = (rules.rule == WORDS) | (rules.rule == SUBWORDS)
    joining = IN_WORD if has_words else SOLID if rules.rule == WHITESPACE else 0
    at = count = marks = strangers = flags = last_state = 0
    last_code, last_kind, earlier_kind = NEWLINE, SPACE, SPACE
    while at < size:
        code, width = int(text[unsigned(at)]), 1
        if code >= 0x80:
            if 0xE0 <= code < 0xF0 and at + 2 < size:
                second, third = text[unsigned(at + 1)] & 0x3F, text[unsigned(at + 2)] & 0x3F
                code, width = (code & 0x0F) << 12 | second << 6 | third, 3
            else:
                width = 4 if code >= 0xF0 else 2
                code &= 0x7F >> width
                for i in range(at + 1, min(at + width, size)):
                    code = min(code << 6 | text[unsigned(i)] & 0x3F, LAST_CODE)
        own = traits[unsigned(code)]
        kind, state = own & KIND, width
        if (kind == 0) | (kind >= FLAG) | (last_code == ZERO_WIDTH_JOINER):
            out.begins[strangers] = code
            strangers += kind == 0
            # The grapheme clusters of Unicode's annex 29, less its rules for Indic conjuncts.
            flags = (kind == FLAG) * (flags * (traits[last_code] & KIND == FLAG) + 1)
            is_joined = (last_code == ZERO_WIDTH_JOINER) & (kind == SYMBOL) & (code > 0x2100)
            is_pair = (kind == FLAG) & (flags & 1 == 0)
            if ((kind == MARK) & (last_kind != SPACE)) | is_joined | is_pair:
                kind, state = last_kind, width | JOINED  # an accent counts as what it stands on
        state |= STATES >> 8 * kind & 0xFF
        if has_words & (last_kind == SYMBOL):
            state |= JOINED * ((code == last_code) & (own & DOUBLES != 0))
            if (state & IN_WORD != 0) & ((earlier_kind == LETTER) | (earlier_kind == DIGIT)):
                is_inner = (kind == DIGIT) & (earlier_kind == DIGIT)
                is_inner &= (last_code == POINT) | (last_code == COMMA)
                for i in range(len(rules.joiners)):
                    is_inner |= rules.joiners[i] == last_code
                last_state |= is_inner * (IN_WORD | JOINED)
                states[count - 1] = last_state
        state |= JOINED * (state & last_state & joining != 0)
        codes[unsigned(count)], states[unsigned(count)] = code, state
        if own & DELICATE:
            out.ends[marks] = count
            marks += 1
        last_code, last_state, last_kind, earlier_kind = code, state, kind, last_kind
        at += width
        count += 1
    for i in range(count, count + SPARE):
        codes[i], states[i] = NEWLINE, 0
    return -strangers if strangers else count, marks


@helper
def _refine(rules: Rules, out: Places, count: int, marks: int) -> None:
    ends, codes, states = out.ends, out.codes, out.states
    for mark in range(marks * rules.keeps_stops):
        at = ends[mark]
        ends_word = at > 0 and states[at - 1] & ~states[at] & IN_WORD != 0
        if ends_word & (codes[at] == POINT) & (states[at + 1] & GOES_ON == 0):
            states[at] |= JOINED * _keeps_stop(rules, codes, states, at)
    for mark in range(marks * rules.parts_clitics):
        if codes[ends[mark]] != POINT:
            _part_clitic(rules, codes, states, ends[mark])
    for i in range(1, count if rules.rule == SUBWORDS else 0):
        before, own = rules.traits[codes[i - 1]], rules.traits[codes[i]]
        rises = (before & LOWER != 0) & (own & UPPER != 0)
        if rises | (1 << (before & KIND) | 1 << (own & KIND) == 1 << LETTER | 1 << DIGIT):
            states[i] &= ~GOES_ON & 0xFF


@helper
def _place(out: Places, count: int) -> int:
    begins, ends, byte_begins, byte_ends, _, states = out
    begun = ended = at = last = eight = 0
    # Every slot is written until it is right: token lengths would defeat branch prediction.
    # Eight states are loaded at once, since some processors make a load wait for such stores.
    for i in range(count + 1):
        eight = eight >> 8 if i & 7 else load_word(states, i)
        state = eight & 0xFF
        breaks = (state & last & SOLID == 0) | (state & GOES_ON == 0)
        begins[unsigned(begun)], byte_begins[unsigned(begun)] = i, at
        ends[unsigned(ended)], byte_ends[unsigned(ended)] = i, at
        begun += breaks & (state & SOLID != 0)
        ended += breaks & (last & SOLID != 0)
        at += state & WIDTH
        last = state
    return begun


@kernel
def cut_tokens(rules: Rules, text: Bytes, out: Places, size: int) -> int:
    """Of text[:size]. Returns how many there are; or, if characters have no traits yet, minus how
    many those are, whose codes then stand in `out.begins`.
    """
    count, marks = _read(rules, text, out, size)
    if count < 0:
        return count
    _refine(rules, out, count, marks)
    return _place(out, count)


@kernel
def cut_plainly(rules: Rules, text: Bytes, out: Places, size: int) -> int:
    """The same, with no abbreviations, clitics or subwords. It compiles in half the time."""
    count, _ = _read(rules, text, out, size)
    return count if count < 0 else _place(out, count)
