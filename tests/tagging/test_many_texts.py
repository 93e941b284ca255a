"""One text, many texts and the command give the same spans; and a model's life in a service."""

import gc
import io
import json
import multiprocessing
import pydoc
import random
import threading
import tracemalloc
import weakref
from concurrent.futures import ThreadPoolExecutor

import pytest
from shell import ROOT
from shell import crftool as run

import crftool
from crftool.api import spans
from crftool.tagging import lexicon

pytestmark = pytest.mark.filterwarnings("ignore::crftool.DataWarning")

PIECES = ["Nadia", "Brandt", "flew", "to", "Oslo", ".", "She", "left.", "Mr.", "Oslo's", "12,", "("]
PIECES += ["Zürich", "Zu\u0308rich", "東京", "👍🏽", "İ", "\0"]
ENTITIES = ROOT / "data/entities/train.jsonl"


def random_texts(count, seed=0):
    rng = random.Random(seed)
    glued = (
        "".join(
            rng.choice(PIECES) + rng.choice([" ", " ", " ", "", "\t", "\u00a0"]) for _ in range(n)
        )
        for n in rng.choices([0, 1, 3, 8, 30], k=count)
    )
    return [*glued, "Oslo. " * 3000]


@pytest.fixture(scope="module")
def models(tmp_path_factory):
    folder = tmp_path_factory.mktemp("models")
    (folder / "lines").write_text("東京 to Oslo\nShe left 東京\n", encoding="utf-8")
    tags = [[["She", "PRON"], ["left", "VERB"], ["Oslo", "NOUN"], [".", "O"]]]
    trained = {
        "ner": crftool.learn("ner", ENTITIES),
        "fields": crftool.learn("fields", ENTITIES, tokens="whitespace"),
        "pattern": crftool.learn("ner", ENTITIES, tokens=r"\w+|\S"),
        "marginal": crftool.learn("pos", ENTITIES, loss="marginal", maxiter=3),
        "tags": crftool.learn("pos", tags),
        "words": crftool.learn("characters", folder / "lines", input="words"),
    }
    for name, model in trained.items():
        model.save(folder / name)
    return folder


@pytest.mark.parametrize("name", ["ner", "fields", "pattern", "marginal", "tags", "words"])
def test_one_text_many_texts_and_the_command_agree(name, models, monkeypatch):
    model, texts = crftool.load(models / name), random_texts(200)
    lines = "".join(json.dumps({"text": text}) + "\n" for text in texts).encode()
    printed = run("tag", "-m", models / name, "--format", "jsonl", stdin=lines).stdout
    expected = [json.loads(line)["spans"] for line in printed.splitlines()]
    assert sum(map(len, expected)) > 50
    assert [model.tag_text(text) for text in texts] == expected
    monkeypatch.setattr(spans, "BATCH_CHARACTERS", 500)
    assert model.tag_text_many(iter(texts)) == expected


def test_an_ordinary_text_needs_no_corpus(models, monkeypatch):
    model, text = crftool.load(models / "ner"), "Nadia Brandt flew to Zürich.\n\nBrandt left Oslo."
    [expected] = model.tag_text_many([text])
    monkeypatch.setattr(crftool.Model, "tag_text_many", None)
    assert model.tag_text(text) == expected and expected[0]["text"] == "Nadia Brandt"


def test_spans_many_gives_those_of_each_sentence(models, tmp_path):
    model = crftool.load(models / "ner")
    sentences = [text.replace("\0", "").split()[:40] for text in random_texts(50)]
    expected = [model.spans(words) for words in sentences]
    assert model.spans_many(iter(sentences)) == expected and any(expected)
    (tmp_path / "rows").write_text("".join("\n".join(s) + "\n\n" for s in sentences), "utf-8")
    found = model.spans_many(tmp_path / "rows", input="columns", delimiter="\t")
    assert found == [one for one, words in zip(expected, sentences, strict=True) if words]
    [[_, (span, *_)]] = [model.spans_many([[], ["-DOCSTART-", "Nadia", "Brandt", "flew"]])]
    assert (span["start"], span["end"], span["text"]) == (1, 3, "Nadia Brandt")
    assert model.spans_many([]) == model.tag_text_many([]) == []


def test_what_is_given_to_the_wrong_method_is_pointed_to_the_right_one(models):
    model, texts = crftool.load(models / "ner"), ["Ada flew to Oslo.", "Bo met Ada."]
    for method in (model.tag_many, model.spans_many, model.marginals_many):
        for given in (texts, texts[0], ["a\0b" * 999]):
            with pytest.raises(crftool.DataError, match=r"No such file.*tag_text_many"):
                method(given)
    with pytest.raises(crftool.DataError, match="give several to tag_text_many"):
        model.tag_text(texts)
    for one in (texts[0], {"id": texts[0]}):
        with pytest.raises(crftool.DataError, match="give one string to tag_text"):
            model.tag_text_many(one)
    with pytest.raises(crftool.DataError, match=r"text 1 \(counting from 0\) is NoneType"):
        model.tag_text_many([texts[0], None])


def test_a_model_loads_from_bytes_and_from_an_open_file(models):
    path, text = models / "ner", "Nadia Brandt flew to Oslo."
    expected, data = crftool.load(path).tag_text(text), bytearray(path.read_bytes())
    with path.open("rb") as file:
        loaded = list(
            map(crftool.load, [bytes(data), data, memoryview(data), io.BytesIO(data), file])
        )
    data[:] = bytes(len(data))
    assert [model.tag_text(text) for model in loaded] == [expected] * 5 and expected
    with path.open() as file, pytest.raises(crftool.UsageError, match='open it with "rb"'):
        crftool.load(file)
    with pytest.raises(crftool.UsageError, match="the model is int"):
        crftool.load(3)
    with pytest.raises(crftool.ModelError, match="<bytes>: not a model"):
        crftool.load(io.BytesIO(b"text"))


@pytest.mark.parametrize("name", ["ner", "marginal"])
def test_a_model_is_freed_with_its_last_reference(name, models):
    gc.disable()
    try:
        model, words = crftool.load(models / name), ["Nadia", "flew"]
        assert [model.tag_text("Nadia flew.")] == model.tag_text_many(["Nadia flew."])
        assert model.tag(words) and model.marginals(words) and model.nbest(words, 2)
        assert model.tag_many([words], constrain="bio") and model.spans_many([words])
        scorer = model._one._scorer
        [own] = scorer._idle[0].lexicons.values()
        held = list(
            map(weakref.ref, [model, model._model, scorer, own.rows, scorer.features.known])
        )
        del model, scorer, own
        assert [one() is None for one in held] == [True] * 5
    finally:
        gc.enable()


def test_memory_does_not_grow_with_new_words_or_new_options(models, monkeypatch):
    for name in ("ROW_BYTES", "FACT_BYTES", "MOST_ENTRIES"):
        monkeypatch.setattr(lexicon, name, 1 << 12)
    model, sizes, rng = crftool.load(models / "ner"), [], random.Random(0)
    tracemalloc.start()
    try:
        for _ in range(5):
            model.tag_text_many(
                " ".join(f"{rng.random():.8f}é" for _ in range(20)) for _ in range(500)
            )
            assert all(model.tag(["a"], cost_factor=1 + rng.random()) for _ in range(60))
            sizes.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert sizes[-1] - sizes[1] < 100_000


def test_threads_share_a_model(models):
    model, texts = crftool.load(models / "ner"), random_texts(600)
    expected = crftool.load(models / "ner").tag_text_many(texts)
    with ThreadPoolExecutor(6) as pool:
        many = pool.map(model.tag_text_many, [texts] * 4)
        assert list(pool.map(model.tag_text, texts)) == expected
        assert list(many) == [expected] * 4


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_workers_that_are_forked_while_a_thread_tags_share_its_model(models):
    model, texts = crftool.load(models / "ner"), random_texts(200)
    expected, context = model.tag_text_many(texts), multiprocessing.get_context("fork")

    def work():
        raise SystemExit(list(map(model.tag_text, texts)) != expected)

    with ThreadPoolExecutor(1) as pool:
        busy = pool.submit(model.tag_text_many, texts * 20)
        workers = [context.Process(target=work) for _ in range(3)]
        for worker in workers:
            worker.start()
        assert busy.result() == expected * 20
    assert [worker.join(60) or worker.exitcode for worker in workers] == [0] * 3


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.parametrize("inside", ["tagging.chain._exp", "features.functions.Memo._compute"])
def test_a_worker_inherits_no_lock_from_a_thread_that_is_in_the_middle_of_its_work(
    inside, monkeypatch
):
    template = "U0:%first[0,0,%prefix[0,0,17]]\nU1:%x[0,0]\nB\n"
    model = crftool.learn(template, [[["-DOCSTART-", "O"], ["a", "B-x"], ["b", "O"]]])
    own, arrived, forked = pydoc.locate(f"crftool.{inside}"), threading.Event(), threading.Event()

    def paused(*arguments):
        if not arrived.is_set():
            arrived.set()
            forked.wait(60)
        return own(*arguments)

    monkeypatch.setattr(f"crftool.{inside}", paused)
    with ThreadPoolExecutor(1) as pool:
        busy = pool.submit(model.marginals, [inside])
        assert arrived.wait(60)
        worker = multiprocessing.get_context("fork").Process(target=model.marginals, args=[["c"]])
        worker.start()
        forked.set()
        assert busy.result()
    worker.join(60)
    worker.kill()
    assert worker.exitcode == 0


def test_a_desk_learns_only_the_letters_of_its_text(models):
    model = crftool.load(models / "ner")
    model.tag(["a"])
    [workspace] = model._one._scorer._idle
    [own], old = workspace.lexicons.values(), "東京".encode()
    workspace.desk._text[50:56], workspace.desk._places[1, 9] = list(old), 56
    model.tag(["é"])
    assert [own._alphabet.letters.numbers[ord(c)] > 0 for c in "é東"] == [True, False]
