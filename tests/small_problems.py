"""Small random training problems, and what the optimisers' tests do with them."""

import io
import json

import numpy as np

import crftool

TEMPLATE = 'U0:%x[0,0]\nU1:%x[-1,0]\nU2:%re[0,0,"a"]\nB\n'


def random_sentences(seed=0, count=30, longest=5):
    """Rows of a word, a number from 0 up, a parent, and a label that the word hints at."""
    rng = np.random.default_rng(seed)
    sentences = []
    for length in rng.integers(1, longest + 1, count):
        words = rng.integers(3, size=length)
        labels = np.where(rng.random(length) < 0.5, words, rng.integers(3, size=length))
        sentences.append(
            [
                ["abc"[word], f"{rng.random():.2f}", str(rng.integers(t) + 1 if t else 0), "ABC"[y]]
                for t, (word, y) in enumerate(zip(words, labels, strict=True))
            ]
        )
    return sentences


def train(folder, sentences, template=TEMPLATE, **options):
    """The model, and the objective at each iteration."""
    path, log = folder / "small.template", io.StringIO()
    path.write_text(template)
    model = crftool.learn(path, sentences, log=log, **options)
    return model, np.array([json.loads(line)["objective"] for line in log.getvalue().splitlines()])


def probabilities(model, rows):
    """Of every labelling of a short sentence."""
    return {tuple(labels): p for labels, p in model.nbest(rows, 1000)}
