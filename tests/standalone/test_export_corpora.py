"""Exports agree with crftool on whole corpora, with models of its own and of its peers."""

import functools
import re
import tempfile
from pathlib import Path

import pytest
from runtimes import assert_agrees, module_of
from shell import peer

import crftool
from experiments.bench.feature_dicts import addresses
from experiments.common import as_written, read_sentences

pytestmark = pytest.mark.filterwarnings("ignore::crftool.DataWarning")


def on_columns(path, *names):
    sentences = read_sentences(path)
    return [(name, [row[:-1] for row in rows]) for name in names for rows in sentences]


def texts_in(conllu):
    return [("tag_text", x) for x in re.findall(r"(?m)^# text = (.*)", conllu.read_text("utf-8"))]


def entities(corpora):
    """Each document is a record, so that earlier mentions count."""
    documents = corpora("conll2003/eng.testb").read_text("utf-8").split("-DOCSTART-")[1:]
    words = (re.findall(r"(?m)^\S+", document)[1:] for document in documents)
    model = crftool.learn("ner", corpora("conll2003/eng.train"))
    return model, [("tag_text", as_written(own)) for own in words]


def fields(corpora):
    """Most are new to the model, so it is often unsure."""
    texts = addresses(corpora("addresses/train.xml"), test := corpora("addresses/test.xml"))
    return crftool.learn("fields", test), [("tag_text", text) for text in texts]


def known_fields(corpora):
    texts = addresses(train := corpora("addresses/train.xml"), corpora("addresses/test.xml"))
    return crftool.learn("fields", train), [("tag_text", text) for text in texts]


def chinese(corpora):
    dev, test = (corpora(f"ud-chinese/zh_gsdsimp-ud-{part}.conllu") for part in ("dev", "test"))
    return crftool.learn("characters", dev, input="words"), texts_in(test)


def parts_of_speech(corpora):
    dev, test = (corpora(f"ud-ewt/en_ewt-ud-{part}.conllu") for part in ("dev", "test"))
    return crftool.learn("pos", dev, label_column="xpos"), texts_in(test)


def morphology(corpora):
    """A thousand labels, with parts and pruning."""
    dev, test = (corpora(f"ud-finnish/fi_tdt-ud-{part}.conllu") for part in ("dev", "test"))
    return crftool.learn("pos", test, label_column="upos,feats"), texts_in(dev)[:300]


def crfpp(corpora):
    example = corpora("crfpp-examples/chunking")
    with tempfile.TemporaryDirectory() as folder:
        peer("crf_learn", example / "template", example / "train.data", path := Path(folder, "m"))
        model = crftool.load(path)
    return model, on_columns(corpora("conll2000/test.txt"), "tag", "spans")


def wapiti(corpora):
    example = corpora("wapiti-examples")
    return crftool.load(example / "np.model"), on_columns(example / "nptest.txt", "tag", "spans")


@functools.lru_cache(1)
def job(make, corpora):
    return make(corpora)


@pytest.mark.parametrize("runtime", ["python", "node", "chromium"])
@pytest.mark.parametrize(
    "make", [entities, fields, known_fields, chinese, parts_of_speech, morphology, crfpp, wapiti]
)
def test_a_whole_corpus(make, runtime, corpora):
    assert sum(map(len, assert_agrees(runtime, job(make, corpora)))) > 1000


def test_usaddress_tags_as_it_does_with_crfsuite(corpora):
    import usaddress

    tagger = module_of(model := crftool.load(Path(usaddress.MODEL_PATH)))
    texts = addresses(corpora("addresses/train.xml"), corpora("addresses/test.xml"))
    sentences = [usaddress.tokens2features(usaddress.tokenize(text)) for text in texts]
    assert list(map(tagger.tag, sentences)) == list(map(usaddress.TAGGER.tag, sentences))
    assert_agrees("python", (model, [("marginals", items) for items in sentences]))
