"""--embeddings with an encoder from the hub, against its own tokeniser and table."""

import numpy as np
import pytest

import crftool
from crftool.corpus.strings import Strings
from crftool.features.embeddings import Embeddings
from crftool.features.piece_files import read_pieces

transformers = pytest.importorskip("transformers", reason="`make test-encoder` installs it")

SMALL = "sentence-transformers/all-MiniLM-L6-v2"
WORDS = "The ferry McDonald's U.S. don't e-mail 1996-08-22 3.14 naïve ÉCOLE Straße Москва Ελλάδα"
WORDS += " unaffable Quenbyshire hyperbilirubinemia 東京 (x) #tag @user"


def test_words_are_cut_as_the_encoder_cuts_them():
    origin, pieces, rows = read_pieces(SMALL)
    tokeniser = transformers.AutoTokenizer.from_pretrained(SMALL)
    whole = transformers.AutoModel.from_pretrained(SMALL).get_input_embeddings().weight.detach()

    def in_bytes(numbers):
        return np.rint(numbers[:, :32] * 200 + 128).clip(0, 255).astype(np.uint8)

    keys, order = np.unique(Strings.of(pieces).keys(), return_index=True)
    table = Embeddings(origin, keys, in_bytes(rows)[order], [])
    found, _ = table.composed(Strings.of(WORDS.encode().split()), None)
    for word, vector in zip(WORDS.split(), found, strict=True):
        ids = tokeniser(word, add_special_tokens=False)["input_ids"]
        assert abs(vector - in_bytes(whole.numpy()[ids]).mean(axis=0)).max() <= 0.5, word


def test_a_model_records_the_commit_and_knows_other_names():
    kinds = {"B-LOC": "Paris Berlin Madrid Tokyo Cairo", "B-PER": "John Mary Peter Susan David"}
    train = [[["see", "O"], [word, label]] for label in kinds for word in kinds[label].split()]
    model = crftool.learn("U:\nB\n", train, embeddings=SMALL)
    [table] = model._model.template.embeddings.values()
    assert table.origin.name == SMALL and len(table.origin.revision) == 40
    assert [model.tag(["see", word])[1] for word in ("Vienna", "Robert")] == list(kinds)
