"""Random patterns of Wapiti's, and words that they tell apart."""

LETTERS = [*"aaabbABZ019.-$^*?\\_,:", "é", "É", "東"]
ITEMS = [*"aab..A1-$^é", *("\\" + c for c in "dawlupsDAWLUPS.*?$\\b")]


def random_macro(rng, columns):
    row = rng.choice(
        ["0", " 0", "-1", "+1", " 2", "-6", "7", "010", "@1", "@-1", "@0", "@-3", "@9"]
    )
    name, place = rng.choice("xXtTmmmM"), f"{row},{rng.randrange(columns)}"
    if name in "xX":
        return f"%{name}[{place}]"
    items = [rng.choice(ITEMS) + rng.choice(["", "?", "*"]) for _ in range(rng.randint(0, 4))]
    pattern = rng.choice(["", "^"]) + "".join(items).lstrip("^*?") + rng.choice(["", "$"])
    return f'%{name}[{place},"{pattern}"]'


def random_patterns(rng, columns, kinds="uUbB*"):
    lines = [
        f"{rng.choice(kinds)}{n % 7}:"
        + "/".join(random_macro(rng, columns) for _ in range(rng.randint(1, 3)))
        + rng.choice(["", "!", "  # a comment"])
        for n in range(20)
    ]
    return "\n".join(["*", *lines]) + "\n"


def random_sentences(rng, count, columns, longest=9, starts=("",)):
    words = [rng.choice(starts) + "".join(rng.choices(LETTERS, k=n % 5 + 1)) for n in range(60)]
    lengths = [rng.randint(1 + longest // 10, longest) for _ in range(count)]
    return [[rng.choices(words, k=columns) for _ in range(length)] for length in lengths]
