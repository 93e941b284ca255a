"""Regular expressions that engines read differently, and texts to try them on."""

import contextlib
import re
import warnings

_ATOMS = r"""a b A . \w \W \s \S \d \D \b \B ^ $ \A \Z é ß \. \x41 \u0301 \1 { } {e<=1} {1 - ] [ab]
[^a] [\w-] [^\W\d] []a] [^]] [[:alpha:]] [a&&b] [a||b] [+--] [\b] [\s\S] [a-\x7f] [~~] [#] \N{SPACE}
(?#[x) i İ [h-j] \0"""
ATOMS = _ATOMS.split()
GROUPS = ["(", "(?:", "(?=", "(?!", "(?i:", "(?a:", "(?s:", "(?x:", "(?P<n>"]
REPEATS = ["", "", "", "*", "+", "?", "*?", "+?", "{2}", "{,2}", "{1,}"]
LETTERS = "aabAB1 _-.é\u0301\u093e\u200d½²٣\x1c\n&|[]{}:ßs漢iIıİ\u0345"


def random_pattern(generator, depth=2):
    def piece():
        if depth and generator.random() < 0.25:
            return f"{generator.choice(GROUPS)}{random_pattern(generator, depth - 1)})"
        return generator.choice([*ATOMS, " ", "|"])

    pieces = range(generator.randint(1, 3))
    return "".join(piece() + generator.choice(REPEATS) for _ in pieces)


def valid_patterns(generator, count):
    found = []
    while len(found) < count:
        source = generator.choice(["", "", "", "(?i)", "(?x)", "(?a)"]) + random_pattern(generator)
        with contextlib.suppress(re.error), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            found.append(re.compile(source))
    return found


def random_text(generator, letters=LETTERS):
    return "".join(generator.choices(letters, k=generator.randint(0, 7)))
