"""Seeded sentences of feature dicts, and python-crfsuite beside our stand-in for it."""

import random

import pycrfsuite

from crftool import crfsuite

PACKAGES = crfsuite, pycrfsuite
LABELS = ["O", "I-X", "B-X", "B-Y"]  # not in order, since CRFsuite numbers them as they come


def token(rng, label):
    """With every kind of value. `signed` is negative on balance with some labels."""
    hint = label if rng.random() < 0.7 else rng.choice(LABELS)
    return {
        "bias": 1.0,
        "word": f"é{hint}{rng.randrange(5)}",
        "twin": {"a": hint, "b": hint},
        "flag": rng.random() < (0.6 if label == "O" else 0.05),
        "size": rng.random() * (1 + len(hint)),
        "signed": rng.gauss(LABELS.index(hint) - 1.5, 1),
        "tags": [f"t{rng.randrange(6)}" for _ in range(rng.randrange(3))],
    }


def sentences(count=40, seed=0):
    """X and y. I-X never follows O or B-Y."""
    rng, y = random.Random(seed), []
    for _ in range(count):
        labels = ["O"]
        for _ in range(rng.randrange(7)):
            labels.append(rng.choice([a for a in LABELS if a != "I-X" or "X" in labels[-1]]))
        y.append(labels)
    return [[token(rng, label) for label in labels] for labels in y], y


def trained(package, path, X, y, algorithm=None, held_out=0, **parameters):
    """The trainer, and a tagger. The last `held_out` sentences are in group 1."""
    names = {name.replace("feature_", "feature."): value for name, value in parameters.items()}
    trainer = package.Trainer(algorithm, names, verbose=False)
    for number, pair in enumerate(zip(X, y, strict=True)):
        trainer.append(*pair, group=int(number >= len(X) - held_out))
    trainer.train(str(path), 1 if held_out else -1)
    (tagger := package.Tagger()).open(str(path))
    return trainer, tagger


def weights_of(tagger):
    info = tagger.info()
    return info.state_features | {("->", *pair): w for pair, w in info.transitions.items()}


def marginals_of(tagger, items):
    tagger.set(items)
    return [{y: tagger.marginal(y, t) for y in tagger.labels()} for t in range(len(items))]


def flat(marginals):
    return [row[label] for row in marginals for label in sorted(row)]


def data_file(X, y):
    """The text of CRFsuite's format, with the attributes as python-crfsuite makes them."""

    def line(label, item):
        names = (name.replace("\\", "\\\\").replace(":", "\\:") for name in item)
        values = ("" if value == 1 else f":{value!r}" for value in item.values())
        return "\t".join([label, *map(str.__add__, names, values)]) + "\n"

    pairs = zip(y, (pycrfsuite.ItemSequence(x).items() for x in X), strict=True)
    return "".join("".join(map(line, labels, items)) + "\n" for labels, items in pairs)
