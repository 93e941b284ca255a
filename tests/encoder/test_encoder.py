"""--encoder. `make test-encoder` runs these, in an environment that has torch."""

import io
import json
import shutil
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from shell import ROOT
from shell import crftool as command

import crftool
from crftool.corpus.lists import corpus_of
from crftool.features import encoder as module
from crftool.features import vector_cache
from crftool.features.encoder import Encoder

torch = pytest.importorskip("torch", reason="`make test-encoder` installs torch")
transformers = pytest.importorskip("transformers")
hub = pytest.importorskip("huggingface_hub")

SMALL = "sentence-transformers/all-MiniLM-L6-v2"
PIECES = [
    "[PAD]",
    "[UNK]",
    "[CLS]",
    "[SEP]",
    "[MASK]",
    *"abcNO[]SEP",
    *(f"##{c}" for c in "abcEPO"),
]
SIZES = {"hidden_size": 8, "num_hidden_layers": 5, "num_attention_heads": 2, "intermediate_size": 8}
DATA = [[["ab", "B-X"], ["c", "O"]], [["c", "O"], ["abc", "B-X"], ["a", "I-X"]]] * 3


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(vector_cache, "cache_folder", lambda: str(tmp_path / "cache"))
    module.encoder_for.cache_clear()
    return tmp_path / "cache"


def save_bert(folder, seed=0):
    """With random weights, and room for twelve pieces."""
    torch.manual_seed(seed)
    config = transformers.BertConfig(vocab_size=len(PIECES), max_position_embeddings=16, **SIZES)
    transformers.BertModel(config).save_pretrained(folder)
    (folder / "vocab.txt").write_text("\n".join(PIECES))
    (folder / "tokenizer_config.json").write_text('{"do_lower_case": false}')
    return folder


@pytest.fixture(scope="module")
def bert(tmp_path_factory):
    return save_bert(tmp_path_factory.mktemp("bert"))


def vectors(folder, sentences):
    block = Encoder(str(folder)).block(corpus_of(sentences)[0])
    return block.rows[block.which].astype(float)


def reference(folder, words):
    """By transformers' own alignment, one sentence at a time."""
    tokenizer = transformers.AutoTokenizer.from_pretrained(folder, add_prefix_space=True)
    model = transformers.AutoModel.from_pretrained(folder).eval()
    given = tokenizer(words, is_split_into_words=True, return_tensors="pt")
    with torch.no_grad():
        states = torch.stack(model(**given, output_hidden_states=True).hidden_states[-4:]).mean(0)[
            0
        ]
    owners = np.array(given.word_ids(), float)
    return np.array([states[owners == n].mean(0).numpy() for n in range(len(words))])


def test_a_token_has_the_mean_of_its_pieces(bert):
    sentences = [["abc", "a"], ["c"], ["ab", "zz", "a b", "NO", "cab"], ["c"]]
    expected = np.vstack([reference(bert, words) for words in sentences])
    assert vectors(bert, sentences) == pytest.approx(expected, abs=2e-3)


def test_pieces_of_bytes_are_aligned_too(tmp_path):
    letters = ["<s>", "<pad>", "</s>", "<unk>", "<mask>", "Ġ", "a", "b", "Ã", "©", "Ġa", "ab"]
    (tmp_path / "vocab.json").write_text(json.dumps({piece: n for n, piece in enumerate(letters)}))
    (tmp_path / "merges.txt").write_text("#version: 0.2\nĠ a\na b\n", encoding="utf-8")
    config = transformers.RobertaConfig(vocab_size=12, max_position_embeddings=18, **SIZES)
    transformers.RobertaModel(config).save_pretrained(tmp_path)
    words = ["ab", "bab", "é"]
    assert vectors(tmp_path, [words]) == pytest.approx(reference(tmp_path, words), abs=2e-3)
    assert np.isfinite(vectors(tmp_path, [words * 9])).all()


def test_a_long_sentence_is_read_in_windows_that_overlap(bert):
    words = list("abcabbaccbaabcbcaacbbacca")
    found = vectors(bert, [words])
    for first, kept in ((0, range(9)), (6, range(9, 15)), (13, range(19, 25))):
        expected = reference(bert, words[first : first + 12])[np.array(kept) - first]
        assert found[kept] == pytest.approx(expected, abs=2e-3)
    odd = vectors(bert, [["a" * 60, "\u200b", "[SEP]", "b"]])
    assert odd.shape == (4, 8) and (abs(odd).sum(axis=1) > 0).all()


def test_a_headline_is_read_as_if_capitalised(bert):
    assert vectors(bert, [["NO", "SEPP"]]) == pytest.approx(vectors(bert, [["No", "Sepp"]]))


def test_a_second_run_encodes_only_what_is_new(bert, cache):
    first = crftool.learn("ner", DATA, encoder=bert)
    with mock.patch.object(
        Encoder, "_encode", side_effect=Encoder._encode, autospec=True
    ) as encode:
        assert crftool.learn("ner", DATA, encoder=bert).weights() == first.weights()
        assert not encode.called
        crftool.learn("ner", [*DATA, [["b", "O"]]], encoder=bert, dev=DATA[:2])
        assert [call.args[1] for call in encode.call_args_list] == [[("b",)]]
    for file in cache.glob("vectors/*/*.npz"):
        file.write_bytes(file.read_bytes()[:-400] + bytes(10) + file.read_bytes()[-390:])
    assert crftool.learn("ner", DATA, encoder=bert).weights() == first.weights()


def test_a_cache_that_cannot_be_written_is_only_a_warning(bert, cache):
    cache.write_text("a file")
    with pytest.warns(crftool.DataWarning, match="cannot keep the vectors"):
        crftool.learn("ner", DATA, encoder=bert)


def test_a_terminal_shows_a_bar(bert, monkeypatch):
    monkeypatch.setattr(
        "sys.stderr", screen := type("", (io.StringIO,), {"isatty": lambda _: True})()
    )
    crftool.learn("ner", DATA, encoder=bert)
    assert "encoding:" in screen.getvalue() and "/5 " in screen.getvalue()


@pytest.mark.filterwarnings("ignore:.*--word-column")
@pytest.mark.parametrize("template", ["pos", "Ubias\nB\n"])
def test_it_reads_the_word_wherever_that_is(bert, template):
    moved = [[["b", *row] for row in rows] for rows in DATA]
    found = crftool.learn(template, moved, word_column=1, encoder=bert).marginals_many(moved)
    assert found == crftool.learn(template, DATA, encoder=bert).marginals_many(DATA)


def test_a_model_finds_its_own_encoder_and_no_other(bert, tmp_path):
    own = shutil.copytree(bert, tmp_path / "own")
    (model := crftool.learn("ner", DATA, encoder=own)).save(path := tmp_path / "model")
    expected = model.marginals(words := ["c", "ab"])
    given = crftool.learn("ner", DATA, token_vectors=vectors(bert, DATA))
    same = given.marginals(words, token_vectors=vectors(bert, [words]))
    assert expected[1] == pytest.approx(same[1], abs=1e-4)
    assert model.tag_text("c ab")[0]["text"] == "ab"
    own.rename(moved := tmp_path / "moved")
    module.encoder_for.cache_clear()
    with pytest.raises(crftool.ModelError, match="own: no such folder"):
        crftool.load(path).tag(words)
    assert crftool.load(path, encoder=moved).marginals(words) == expected
    with pytest.raises(crftool.ModelError, match="not the weights of the encoder"):
        crftool.load(path, encoder=save_bert(tmp_path / "other", seed=1)).tag(words)


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("pickle", "there is no model.safetensors"),
        ("code", "cannot use this as an encoder"),
        ("vocabulary", "cannot use this as an encoder"),
        ("layers", "it lacks the weights encoder.layer.5"),
    ],
)
def test_an_unsafe_or_incomplete_encoder_is_refused(bert, fault, message, tmp_path):
    folder = shutil.copytree(bert, tmp_path / "encoder")
    config = json.loads((folder / "config.json").read_text())
    if fault == "pickle":
        (folder / "model.safetensors").rename(folder / "pytorch_model.bin")
    elif fault == "code":
        (folder / "own.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
        config |= {"model_type": "own", "auto_map": {"AutoConfig": "own.C", "AutoModel": "own.M"}}
    elif fault == "vocabulary":
        (folder / "vocab.txt").unlink()
    else:
        config["num_hidden_layers"] = 6
    (folder / "config.json").write_text(json.dumps(config))
    with pytest.raises(crftool.ModelError, match=message):
        crftool.learn("ner", DATA, encoder=folder)
    assert not (tmp_path / "ran").exists()


def test_the_commands_with_a_model_from_the_hub(tmp_path):
    from crftool.kernels.runtime.cache import cache_folder

    kernels = tmp_path / "kernels"
    kernels.mkdir()
    (kernels / "crftool").symlink_to(cache_folder())
    homes = {
        "HF_HUB_CACHE": tmp_path / "hub",
        "XDG_CACHE_HOME": tmp_path,
        "NUMBA_CACHE_DIR": kernels,
    }
    run = {"env": {name: str(path) for name, path in homes.items()}, "cwd": tmp_path}
    train, test = (ROOT / "data/entities" / name for name in ("train.txt", "test.txt"))
    (tmp_path / "t").write_text("Ushape:%shape[0,0]\nB\n")
    said = command("learn", "-q", "--encoder", SMALL, "t", train, "model", **run).stderr.decode()
    assert said.startswith(f"crftool: downloading the encoder {SMALL} ") and said.count("\n") == 1
    kinds = {path.suffix for path in (tmp_path / "hub").glob("*/snapshots/*/*")}
    assert kinds == {".json", ".txt", ".safetensors"}
    record = json.loads(command("inspect", "--json", "model", **run).stdout)["encoder"]
    assert record["name"] == SMALL and len(record["revision"]) == 40
    run["env"]["HF_HUB_OFFLINE"] = "1"
    command("learn", "t", train, "bare", **run)
    tagged = [command("tag", "-m", model, test, **run) for model in ("bare", "model")]
    without, with_it = (
        json.loads(command("eval", "--json", stdin=t.stdout).stdout) for t in tagged
    )
    assert with_it["f1"] > without["f1"] + 0.2 and not tagged[1].stderr
    assert b"best: -c" in command("tune", "-c1", "--encoder", SMALL, "t", train, **run).stdout
    assert b"disputed" in command("audit", "--encoder", SMALL, "t", train, **run).stderr


def test_a_part_of_an_encoder_in_the_hubs_cache_is_completed(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(hub.constants, "HF_HUB_CACHE", str(tmp_path / "hub"))
    for name in ("config.json", "model.safetensors"):  # as AutoModel leaves it
        folder = Path(hub.hf_hub_download(SMALL, name)).parent
    with monkeypatch.context() as offline:
        offline.setattr(hub, "snapshot_download", lambda *_, **__: str(folder))
        offline.setattr(hub, "hf_hub_download", mock.Mock(side_effect=OSError("no route")))
        with pytest.raises(crftool.Error, match="no route; check the name and the network"):
            Encoder(SMALL)
    whole = Encoder(SMALL).record
    for lost in (["config.json"], ["tokenizer_config.json"], ["vocab.txt", "tokenizer.json"]):
        shutil.rmtree(folder.parent.parent / "trees", ignore_errors=True)  # a new hub's listing
        for name in lost:
            (folder / name).unlink()
        assert Encoder(SMALL).record == whole and all((folder / name).exists() for name in lost)
    assert "downloading" in capsys.readouterr().err
    assert Encoder(SMALL).record == whole and not capsys.readouterr().err


@pytest.mark.parametrize("lost", ["model-00002-*", "*.index.json", "tokenizer_config.json"])
def test_the_hub_is_asked_once_for_what_is_missing(bert, lost, tmp_path, monkeypatch):
    """It has every file but the last of these."""
    monkeypatch.setattr(hub.constants, "HF_HUB_CACHE", str(tmp_path))
    remote, held, commit = tmp_path / "remote", tmp_path / "models--any--name", "0" * 40
    transformers.AutoModel.from_pretrained(bert).save_pretrained(remote, max_shard_size=4000)
    shutil.copy(bert / "vocab.txt", remote)
    folder = shutil.copytree(remote, held / "snapshots" / commit)
    (absent := held / ".no_exist" / commit / "tokenizer_config.json").parent.mkdir(parents=True)
    absent.touch()
    next(folder.glob(lost), absent).unlink()
    asked = []

    def snapshot(name, revision, local_files_only=False, **_):
        if not local_files_only:
            asked.append(revision)
            shutil.copytree(remote, folder, dirs_exist_ok=True)
        return str(folder)

    def no_such_file(*_, **__):
        absent.touch()
        raise hub.errors.EntryNotFoundError("404")

    monkeypatch.setattr(hub, "snapshot_download", snapshot)
    monkeypatch.setattr(hub, "hf_hub_download", no_such_file)
    assert Encoder("any/name").digest == Encoder("any/name").digest == Encoder(str(remote)).digest
    assert asked == [commit]


def test_the_last_layer_is_normalised_in_every_version_of_transformers(bert, tmp_path):
    """ModernBERT lists it as it is before that in version 4, and after it in version 5."""
    specials = {f"{name}_token_id": 0 for name in ("pad", "bos", "eos", "cls", "sep")}
    sizes = SIZES | {"num_hidden_layers": 1, "vocab_size": len(PIECES)}
    model = transformers.ModernBertModel(transformers.ModernBertConfig(**sizes, **specials)).eval()
    torch.nn.init.constant_(model.final_norm.weight, 3)
    model.save_pretrained(tmp_path)
    transformers.AutoTokenizer.from_pretrained(bert).save_pretrained(tmp_path)
    with torch.no_grad():
        expected = model(torch.tensor([[2, 5, 6, 3]])).last_hidden_state[0, 1:3].numpy()
    assert vectors(tmp_path, [["a", "b"]]) == pytest.approx(expected, abs=1e-2)


def test_explain_encodes_its_text_once(bert):
    model, words = crftool.learn("pos", DATA, encoder=bert), ["ab", "c"]
    labels = model.tag(words)
    with mock.patch.object(Encoder, "block", autospec=True, side_effect=Encoder.block) as block:
        explained = model.explain(words)
    assert [token["label"] for token in explained] == labels
    assert block.call_count == 1
