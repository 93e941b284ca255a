"""Legacy encodings, decomposed accents, and text that does not match its model."""

import unicodedata
import warnings
from dataclasses import replace

import pytest
from shell import crftool, peer
from texts import SENTENCES, TEMPLATE, save, sentences_of, tag, train, written

from crftool.corpus.options import Purpose, ReadOptions
from crftool.errors import DataError, DataWarning, UsageError
from crftool.model.storage import load_model
from crftool.reading.loader import load, read_corpus

pytestmark = pytest.mark.filterwarnings("ignore::crftool.errors.DataWarning")

KANJI = [
    [("山田", "名", "人名"), ("行", "名", "O"), ("北京", "名", "地名"), ("表", "名", "O")],
    [("大阪", "名", "地名"), ("田中", "名", "人名"), ("来", "名", "O"), ("北京", "名", "地名")],
]
TEXTS = {"euc-jp": KANJI, "gbk": KANJI, "shift-jis": KANJI, "latin-1": SENTENCES}


def read(folder, content, **options):
    """As for a template of CRF++'s."""
    return read_corpus([save(folder, content)], ReadOptions(**options), Purpose(reads_bytes=True))


def echoed(sentences):
    return written([[(*row, row[-1]) for row in sentence] for sentence in sentences], "\t")


@pytest.mark.parametrize("encoding", TEXTS)
def test_undeclared_bytes_pass_through_with_one_warning_at_training(encoding, tmp_path):
    data = save(tmp_path, written(TEXTS[encoding]).encode(encoding))
    done = crftool("learn", "-c50", save(tmp_path, TEMPLATE, "template"), data, tmp_path / "model")
    (warning,) = [line for line in done.stderr.splitlines() if b"warning" in line]
    assert b"data:1" in warning and b"--encoding" in warning
    done = crftool("tag", "-m", tmp_path / "model", data)
    assert (done.stdout, done.stderr) == (echoed(TEXTS[encoding]).encode(encoding), b"")
    assert b"100.00" in crftool("eval", stdin=done.stdout).stdout


@pytest.mark.parametrize("encoding", TEXTS)
@pytest.mark.parametrize("trained_on", ["utf-8", "declared", "undeclared"])
def test_declared_text_is_converted_and_comes_back_as_it_was(encoding, trained_on, tmp_path):
    text = written(TEXTS[encoding])
    data = text if trained_on == "utf-8" else text.encode(encoding)
    model = train(read(tmp_path, data, encoding=encoding if trained_on == "declared" else None))
    output = tag(model, tmp_path, text.encode(encoding), encoding=encoding)
    assert output == echoed(TEXTS[encoding]).encode(encoding)


def test_a_model_of_declared_text_records_it_and_reads_both(tmp_path):
    text = written(KANJI)
    model = train(read(tmp_path, text.encode("euc-jp"), encoding="EUC-JP"))
    assert model.training["encoding"] == "euc_jp"
    assert tag(model, tmp_path, text) == echoed(KANJI).encode()
    with pytest.warns(DataWarning, match="data:1: .* not UTF-8, though the model.* --encoding"):
        assert tag(model, tmp_path, text.encode("euc-jp")) != echoed(KANJI).encode("euc-jp")


def test_a_delimiter_inside_a_declared_character_does_not_split_it(tmp_path):
    assert "ポ".encode("shift-jis").endswith(b"|")
    corpus = read(tmp_path, "ポ|B\n".encode("shift-jis"), encoding="sjis", delimiter="|")
    assert sentences_of(corpus) == [[("ポ", "B")]]


@pytest.mark.parametrize("encoding", TEXTS)
def test_bytes_pass_only_to_the_peers_macros_and_into_columns(encoding, tmp_path):
    text, refusal = written(TEXTS[encoding]), r"data:1: .* is not UTF-8; .*--encoding"
    data, template = save(tmp_path, text.encode(encoding), "train"), save(tmp_path, TEMPLATE, "own")
    for command in (["learn", "ner", data, tmp_path / "m"], ["check", data]):
        assert b"train:1: " in crftool(*command, status=1).stderr
    for form in ("jsonl", "spans", "xml", "words"):
        assert not crftool("convert", "--to", form, data, status=1).stdout
    copied = crftool("convert", "--to", "columns", data).stdout
    assert copied == written(TEXTS[encoding], "\t").encode(encoding)
    crftool("learn", "--encoding", encoding, "ner", data, tmp_path / "named")
    with pytest.raises(DataError, match=refusal):  # the model's encoding is no guide
        tag(load_model(str(tmp_path / "named")), tmp_path, text.encode(encoding))
    crftool("learn", template, data, tmp_path / "m")
    model = load_model(str(tmp_path / "m"))
    with pytest.raises(DataError, match=refusal):
        tag(model, tmp_path, text.encode(encoding), output={"format": "xml"})
    shown = tag(model, tmp_path, text.encode(encoding), output={"format": "xml"}, encoding=encoding)
    assert TEXTS[encoding][0][0][0] in shown.decode()
    with pytest.raises(DataError, match=r"data:1: .* is Unicode.* legacy encoding"):
        tag(model, tmp_path, "\ufeff" + text)


def test_text_that_may_be_utf8_by_chance_gets_only_a_warning(tmp_path):
    model = train(read(tmp_path, written(KANJI).encode("gbk")))
    with pytest.warns(DataWarning, match="legacy"):
        assert tag(model, tmp_path, "一 N\n".encode("gbk")).startswith("一".encode("gbk"))


def test_a_model_of_ascii_takes_any_bytes(tmp_path):
    model = train(read(tmp_path, "a N B\nb V O\n"))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert tag(model, tmp_path, b"caf\xe9 N\n") == b"caf\xe9\tN\tB\n\n"


def test_one_damaged_word_does_not_make_utf8_legacy(tmp_path):
    with pytest.warns(DataWarning, match=r"data:21: .* most of the text"):
        model = train(read(tmp_path, written().encode() + b"caf\xc3 N O\n"))
    assert tag(model, tmp_path, written()) == echoed(SENTENCES).encode()


def test_files_in_two_encodings_are_not_joined_in_silence(tmp_path):
    paths = [save(tmp_path, written(), "new"), save(tmp_path, written().encode("latin-1"), "old")]
    with pytest.raises(DataError, match=r"old:1: .* is not UTF-8"):
        read_corpus(paths)
    said = crftool("learn", save(tmp_path, TEMPLATE, "own"), *paths, tmp_path / "m").stderr
    assert b"old:1: 'Jos\\xe9' is not UTF-8" in said


def test_a_wrong_declaration_is_noticed(tmp_path):
    with pytest.raises(DataError, match=r"data:3: '\\xe9' is not UTF-8"):
        read(tmp_path, b"a O\r\nb O\r\n\xe9 O\r\n", encoding="utf8")
    with pytest.warns(DataWarning, match="looks like UTF-8"):
        train(read(tmp_path, written(), encoding="latin-1"))
    for name in ("klingon", "base64", ""):
        with pytest.raises(UsageError, match="not an encoding"):
            ReadOptions(encoding=name)


def test_decomposed_accents_get_the_same_labels_and_keep_their_bytes(tmp_path):
    decomposed = unicodedata.normalize("NFD", written())
    both = read(tmp_path, decomposed + written())
    assert sentences_of(both) == SENTENCES * 2
    assert len(both.vocabulary) == len(read(tmp_path, written()).vocabulary)
    exact = load([save(tmp_path, decomposed)], ReadOptions(), Purpose(), verbatim=True).corpus
    assert written(sentences_of(exact)) == decomposed
    model, verbose = train(both), {"verbose": 2}
    clean = tag(model, tmp_path, written(), output=verbose).decode()
    expected = unicodedata.normalize("NFD", clean).encode()
    assert tag(model, tmp_path, decomposed, output=verbose) == expected
    assert tag(replace(model, origin="crfpp"), tmp_path, decomposed, output=verbose) != expected


def test_crfpp_models_read_bytes_as_crf_test_does(tmp_path):
    pytest.importorskip("crfpy")
    template, path = save(tmp_path, TEMPLATE, "template"), str(tmp_path / "model")
    peer("crf_learn", "-c", 50, template, save(tmp_path, written()), path)
    decomposed = unicodedata.normalize("NFD", written())
    output = tag(load_model(path), tmp_path, decomposed)
    assert output == peer("crf_test", "-m", path, tmp_path / "data") != echoed(SENTENCES).encode()
    with pytest.warns(DataWarning, match="trained on UTF-8"):
        output = tag(load_model(path), tmp_path, written().encode("latin-1"))
    assert output == peer("crf_test", "-m", path, tmp_path / "data")

    legacy = written(KANJI).encode("euc-jp")
    peer("crf_learn", "-c", 50, template, save(tmp_path, legacy), path)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for declared in (None, "euc-jp"):
            output = tag(load_model(path), tmp_path, legacy, encoding=declared)
            assert output == echoed(KANJI).encode("euc-jp")
    with pytest.warns(DataWarning, match="legacy"):
        output = tag(load_model(path), tmp_path, written(KANJI))
    assert output == peer("crf_test", "-m", path, tmp_path / "data")
