"""Templates of every macro, awkward words, and models with random weights for them."""

from dataclasses import replace

import numpy as np

from crftool.corpus.corpus import Corpus
from crftool.corpus.fit_scheme import schemes_of
from crftool.corpus.schema import Schema
from crftool.corpus.strings import Strings
from crftool.features.attributes import Attributes
from crftool.features.expansion import Expansion
from crftool.model.model import Model
from crftool.model.weights import WeightTable

WORDS = "the The THE big dog Dog dogs DOGS a b McCoy-3 1984 2024, (x) _B-1 Paris PARIS aa abab"
WORDS += " café CAFÉ İzmir Straße ẞ ΟΔΟΣ οδός ǅungla ǆ Москва 東京 ひら हिन्दी 👍🏽"
WORDS = f"{WORDS} J\u030c ǰ ½ x\u00a0y ſ \u212a ".encode().split(b" ")
WORDS += [b"\xff", b"a\xc3", b"\xed\xa0\x80", b"\xc0\xaf", b"\xf4\x90\x80\x80", b"\xe0\x80\xaf"]
WORDS += [b"a\nb", b"a b", b"\0", b"Long" * 20]
PATTERNS = ["o", "^A", "^[Ax]", r"\w(.*\w)?", "(?<=^.{1})...", r"(?<!\W)\W*$", r"(.)\1", r"\B."]
PATTERNS += ["(?i)[a-k]+", r"(?a)\w+", r"\bb", r"\d{4}", "(?s).$", r"(?x)a\ ?b #c", r"[^\W\d]{2}"]
PATTERNS += ["(a)?(?(1)b|o)", "(?i:s)|é", r"\s", "^(?=.{5})", "(o+)+g"]
WAPITI = r"""U0:%x[-6,0] U1:%X[-1,0]/%x[1,1] U2:%t[0,0,"^\u"] U3:%m[1,0,"o?g"]/%x[0,0]
    U4:%M[-2,0,"^.?.?"] U5:%x[@1,0]%x[@-1,1] *:%T[0,1,"1"] B""".replace(" ", "\n")


def random_value(rng, columns, depth=0):
    """A macro, with a place for its row."""
    column = rng.choice(columns)
    if depth < 3 and rng.random() < 0.5:
        column = random_value(rng, columns, depth + 1).replace("ROW", rng.choice("0000000001"))
    name = rng.choice(
        ["x", "lower", "lower", "shape", "prefix", "suffix", "re", "re", "class", "in"]
    )
    arguments = dict.fromkeys(["prefix", "suffix"], f",{rng.randint(1, 4)}")
    arguments |= {"re": f',"{rng.choice(PATTERNS)}"', "class": ',"classes"', "in": ',"list"'}
    return f"%{name}[ROW,{column}{arguments.get(name, '')}]"


def random_template(rng, columns="0001"):
    values = [random_value(rng, columns) for _ in range(6)]

    def macro():
        value, told = (
            rng.choice(values).replace("ROW", str(rng.choice([0, 0, 0, -1, 1, -2, 2, -8, 9])))
            for _ in range(2)
        )
        rare = [
            f"%earlier[0,{rng.choice(['0', '%lower[0,0]', told])},{value}]",
            f"%opening[{value}]",
        ]
        rare += [*rare, f"%earlier[1,0,{value}]", f"%first[0,0,{value}]"]
        return rng.choice(rare) if rng.random() < 0.15 else value

    lines = [
        f"U{rng.randrange(20)}:" + "".join(macro() + rng.choice(["", "|", "é"]) for _ in range(n))
        for n in rng.choices([0, 1, 1, 2, 2, 3], k=25)
    ]
    return "\n".join([*lines, "Unum:%num[0,1]" * (rng.random() < 0.2), "B"])


def random_corpus(rng, sentences=24, longest=9, words=WORDS):
    lengths = [150, *(rng.randint(1, longest) for _ in range(sentences))]
    rng.shuffle(lengths)
    rows = [
        [[rng.choice(words), rng.choice([b"0", b"1", b"2"])] for _ in range(n)] for n in lengths
    ]
    marked = sorted(rng.sample(range(len(rows)), rng.choice([0, 1, 4])))
    return replace(Corpus.of(rows), documents=np.array(marked, np.int64))


def attributes_of(template, corpus, edges=False):
    """For each token, its names with their values."""
    expansion = Expansion(template, corpus, edges)
    keys, values = expansion.keys(0, corpus.sentences), expansion.values(0, corpus.sentences)
    places, found = np.flatnonzero(keys >= 0), [[] for _ in keys]
    for place, name in zip(places, expansion.names(places).tolist(), strict=True):
        found[place // expansion.width].append((name, 1 if values is None else values.flat[place]))
    return found


def sums_of(model, corpus, edges=False):
    """(tokens, columns) in float64."""
    attributes = model.edge_attributes if edges else model.node_attributes
    table = model.tables[edges]
    weights = dict(zip(attributes.names.tolist(), table.to_dense()[:, : table.width], strict=True))
    nothing = np.zeros(table.width)
    return np.array(
        [
            sum((value * weights.get(name, nothing) for name, value in token), nothing)
            for token in attributes_of(model.template, corpus, edges)
        ]
    )


def random_model(template, corpus, space, seed, labels=None, scale=1.0):
    """It has most of the corpus's attributes, in either layout."""
    random, sides = np.random.default_rng(seed), []
    for edges, width in ((False, space.node_columns), (True, space.edge_columns)):
        names = sorted(
            {name for token in attributes_of(template, corpus, edges) for name, _ in token}
        )
        names = [name for name in names if name == b"B" or random.random() < 0.8]
        cells = random.normal(0, scale, (len(names), width)).astype(np.float32)
        kept = np.flatnonzero(
            random.random(cells.shape) < random.choice([0.2, 0.6, 1], (len(cells), 1))
        )
        table = WeightTable.dense(cells)
        sides += (
            Attributes.named(Strings.of(names)),
            table.only(kept, cells.flat[kept]) if seed % 2 else table,
        )
    labels = labels or [b"L%d" % n for n in range(space.label.max() + 1)]
    return Model(
        template,
        labels,
        space,
        *sides[::2],
        *sides[1::2],
        schema=Schema(schemes=schemes_of(labels)),
    )


def write_lists(folder):
    """Those that the templates name."""
    entries = "dog\nbig dog\nthe big dog\ndog the\nCAFÉ\na b\nb a b a b a b a b a b a\nAa a\n"
    (folder / "list").write_text(entries, encoding="utf-8")
    classes = (
        "the 0110\nDog 0111\ndogs É\nParis x\ncafé 10\nΟδος 11\nǰ 1\nǅungla 00\nAa 2\nМосква Σ"
    )
    (folder / "classes").write_text(classes, encoding="utf-8")
