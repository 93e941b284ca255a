"""--embeddings, on tiny encoders. `tests/encoder/` compares the pieces with a real one's."""

import itertools
import json
import random
import subprocess
import sys

import ml_dtypes
import numpy as np
import pytest
from runtimes import assert_agrees
from safetensors.numpy import save_file
from shell import ENVIRONMENT
from shell import crftool as run
from tiny_encoders import KINDS, PEOPLE, PLACES, TABLE, labelled, write_encoder

import crftool
from crftool.corpus.strings import Strings
from crftool.features import embeddings as module
from crftool.features.piece_files import read_pieces

ODD = "OSLO Osloville e-dog (the) ÉCOLE cafe\u0301 Café 東京 ΟΔΟΣ 👍 1984 a\u00a0b x-" + " son" * 2
WORDS = [*PLACES, *PEOPLE, *ODD.split(" "), "big dog", "ab" * 40]


def learn(folder, **options):
    return crftool.learn("U:\nB\n", labelled(), embeddings=folder, **options)


def table_of(model):
    [table] = model._model.template.embeddings.values()
    return table


@pytest.fixture(scope="module")
def encoder(tmp_path_factory):
    return write_encoder(tmp_path_factory.mktemp("hub") / "tiny")


@pytest.fixture
def train(tmp_path):
    rows = ("".join(f"{word} {label}\n" for word, label in one) + "\n" for one in labelled())
    (tmp_path / "train").write_text("".join(rows))
    return tmp_path / "train"


@pytest.mark.parametrize("kind", KINDS)
def test_it_knows_words_that_training_never_saw(tmp_path, kind):
    model = learn(write_encoder(tmp_path / "tiny", kind))
    wanted = {"Sofia": "B-LOC", "Tomas": "B-PER", "SOFIA": "B-LOC"}
    wanted |= {"Qville": "B-LOC", "Qson": "B-PER"}  # from their pieces
    assert {word: model.tag(["we", "saw", word, "."])[2] for word in wanted} == wanted


@pytest.mark.parametrize(
    ("word", "pieces"),
    [
        ("Osloville", [" Oslo", "ville"]),
        ("OSLO", [" Oslo"]),
        ("big-dogs", [" big", " -", " dog", "s"]),
        ("cafe\u0301", [" café"]),
        ("a東👍b", [" a", " 東", "b"]),
        ("big dog", [" big", " dog"]),
        ("a" * 40, [" a", *"a" * 15]),
        ("👍", []),
    ],
)
def test_a_vector_is_the_mean_of_the_pieces_and_a_class_the_nearest_centre(encoder, word, pieces):
    table, words = table_of(learn(encoder)), Strings.of([word.encode()])
    (found, is_known), [classes] = table.vectors_of(words, None), table.classes_of(words, None)
    assert is_known.tolist() == [bool(pieces)]
    if not pieces:
        assert (classes == -1).all()
        return
    rows = table.rows[np.searchsorted(table.keys, Strings.of(map(str.encode, pieces)).keys())]
    mean = np.floor(rows.mean(axis=0) + 0.5)
    assert (found[0] + 128).tolist() == mean.tolist()
    assert classes.tolist() == [np.square(own - mean).sum(axis=1).argmin() for own in table.centres]


def test_every_kind_of_vocabulary_gives_the_same_pieces(tmp_path):
    cased = [read_pieces(str(write_encoder(tmp_path / k, k))) for k in KINDS if k != "uncased"]
    assert all(one.pieces == cased[0].pieces and not one.origin.lowers for one in cased)
    assert all((one.rows == cased[0].rows).all() for one in cased)
    origin = read_pieces(str(write_encoder(tmp_path / "uncased", "uncased"))).origin
    assert origin.spelling("École") == "ecole"


@pytest.mark.parametrize("dtype", [np.float16, ml_dtypes.bfloat16])
def test_half_precision_is_read(tmp_path, encoder, dtype):
    half = read_pieces(str(write_encoder(tmp_path / "half", dtype=dtype, table="wte.weight")))
    np.testing.assert_allclose(half.rows, read_pieces(str(encoder)).rows, rtol=0.01, atol=1e-4)


def test_what_is_remembered_changes_no_answer(encoder, monkeypatch):
    model, rng = learn(encoder), random.Random(0)
    sentences = [rng.choices(WORDS, k=5) for _ in range(40)]
    wanted = [crftool.load(saved(model)).marginals(s) for s in sentences]
    monkeypatch.setattr(module, "MOST_WORDS", 4)
    assert [model.marginals(one) for one in sentences] == wanted


def saved(model):
    return model.__reduce__()[1][0]


@pytest.mark.parametrize("runtime", ["python", "node", "chromium"])
def test_exports_compose_words_as_crftool_does(tmp_path, runtime):
    rng, jobs = random.Random(0), []
    made_up = ["".join(rng.choices([*WORDS[:-1], "-", "É", "'"], k=3)) for _ in range(60)]
    calls = [("marginals", WORDS + made_up), ("tag_text", " ".join(WORDS))]
    for kind in ("wordpiece", "uncased", "bytes"):
        folder = write_encoder(tmp_path / kind, kind)
        jobs.append((crftool.learn("ner", labelled(), embeddings=folder, threshold=0.3), calls))
    assert_agrees(runtime, *jobs)


def test_training_needs_no_torch_and_tagging_needs_nothing(tmp_path, train):
    def without(modules, *arguments, stdin=None):
        program = (
            f"import sys; sys.modules.update(dict.fromkeys({modules})); import crftool.__main__"
        )
        command = [sys.executable, "-c", program, *map(str, arguments)]
        return subprocess.run(command, input=stdin, capture_output=True, env=ENVIRONMENT)

    folder, model = write_encoder(tmp_path / "private" / "tiny"), tmp_path / "model"
    heavy, extra = ["torch", "transformers"], ["safetensors", "huggingface_hub", "ml_dtypes"]
    learning = "learn", "--embeddings", folder, "ner", train, model
    assert without(extra, *learning).stderr.endswith(b"pip install '.[embeddings]'\n")
    assert without(heavy, *learning).returncode == 0
    folder.rename(tmp_path / "gone")
    done = without(heavy + extra, "tag", "-m", model, "--text", stdin=b"we saw Sofia.")
    assert b"Sofia\tB-LOC" in done.stdout
    [origin] = json.loads(run("inspect", "--json", model).stdout)["embeddings"]
    assert origin["name"] == "tiny" and len(origin["revision"]) == 24
    assert b"private" not in model.read_bytes()


def test_the_model_is_the_same_on_any_number_of_threads(encoder):
    assert saved(learn(encoder, thread=1)) == saved(learn(encoder, thread=3))


def test_several_encoders_are_stacked_and_an_adapted_model_takes_none_twice(tmp_path, encoder):
    other = write_encoder(tmp_path / "tiny", "uncased")
    model = crftool.load(saved(learn([encoder, other])))
    assert list(model._model.template.embeddings) == [b"tiny", b"tiny+"]
    adapted = learn(encoder, adapt=model)
    assert adapted._model.template.text == model._model.template.text


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (
            lambda f: save_file({"conv.weight": np.ones((3, 3))}, f / "model.safetensors"),
            "no table",
        ),
        (lambda f: save_file({TABLE: np.ones((3, 3))}, f / "model.safetensors"), "does not fit"),
        (lambda f: (f / "model.safetensors").rename(f / "pytorch_model.bin"), "can run code"),
        (lambda f: (f / "model.safetensors").write_bytes(b"\0" * 40), "damaged"),
        (lambda f: (f / "tokenizer.json").unlink(), "no tokenizer.json"),
        (lambda f: (f / "tokenizer.json").write_text("[1]"), "damaged"),
        (lambda f: f.rename(f.with_name("gone")), "no such folder"),
    ],
)
def test_an_encoder_with_no_such_table_is_refused(tmp_path, train, damage, cause):
    damage(folder := write_encoder(tmp_path / "tiny"))
    done = run("learn", "--embeddings", folder, "ner", train, tmp_path / "model", status=1)
    assert f"{folder}: " in done.stderr.decode() and cause in done.stderr.decode()
    assert not (tmp_path / "model").exists()


def test_an_encoder_for_another_script_is_warned_of(encoder):
    with pytest.warns(crftool.DataWarning, match="an encoder that knows this language"):
        crftool.learn(
            "ner", [[["мы", "O"], ["Москва", "B-LOC"], [".", "O"]]] * 3, embeddings=encoder
        )


def test_a_template_may_look_up_a_macros_value(encoder):
    old = learn(encoder)
    model = crftool.learn('Unew:%class[0,%suffix[0,0,2],"tiny:0"]\n', labelled(), adapt=old, cost=9)
    assert_agrees("python", (model, [("marginals", WORDS)]))


def test_a_malformed_table_is_refused(encoder):
    table = table_of(learn(encoder))
    arrays, record = table.to_arrays(), table.origin._asdict()
    for name, cut in itertools.product(arrays, [slice(1, None), slice(0)]):
        with pytest.raises(ValueError, match="malformed"):
            module.Embeddings.from_arrays(arrays | {name: arrays[name][cut]}, record)
