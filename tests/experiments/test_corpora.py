"""make corpora, with NLTK's downloader replaced so that nothing reaches the network."""

import shutil
import zipfile

import nltk
import pytest
from nltk.corpus.util import LazyCorpusLoader

from experiments import corpora as recipes


@pytest.fixture
def downloads(monkeypatch, tmp_path):
    """Points CORPORA and NLTK_DATA at empty folders. Lists the downloads, which all fail."""
    asked = []
    monkeypatch.setenv("CORPORA", str(tmp_path / "corpora"))
    monkeypatch.setenv("NLTK_DATA", str(tmp_path / "nltk"))
    monkeypatch.setattr(nltk.data, "path", [str(tmp_path / "nltk")])
    monkeypatch.setattr(nltk, "download", lambda name, **_: asked.append(name))
    (tmp_path / "nltk/corpora").mkdir(parents=True)
    return asked


@pytest.mark.parametrize("name", recipes.RECIPES)
def test_reproduces_the_prepared_corpora(name, corpora, tmp_path, monkeypatch, request):
    recipe = recipes.RECIPES[name]
    archive = corpora(f"nltk_data/corpora/{recipe.package}.zip")
    references = [corpora(f"{name}/{file}") for file in recipe.files]
    asked = request.getfixturevalue("downloads")
    shutil.copy(archive, tmp_path / "nltk/corpora")
    recipes.main([name])
    assert not asked
    for reference in references:
        assert (tmp_path / "corpora" / name / reference.name).read_bytes() == reference.read_bytes()


@pytest.fixture
def unloaded(monkeypatch):
    """A loader that has not yet found its files, whatever other tests have done."""
    reader = nltk.corpus.reader.PlaintextCorpusReader
    monkeypatch.setattr(nltk.corpus, "conll2000", LazyCorpusLoader("conll2000", reader, r".*\.txt"))


def test_downloads_what_is_missing_and_keeps_what_is_there(
    downloads, unloaded, tmp_path, monkeypatch
):
    def download(name, download_dir, quiet):
        with zipfile.ZipFile(f"{download_dir}/corpora/{name}.zip", "w") as archive:
            for file in ("train.txt", "test.txt"):
                archive.writestr(f"{name}/{file}", "new\n")
        return True

    monkeypatch.setattr(nltk, "download", download)
    folder = tmp_path / "corpora/conll2000"
    folder.mkdir(parents=True)
    (folder / "train.txt").write_text("mine\n")
    recipes.main(["conll2000"])
    assert {f.name: f.read_text() for f in folder.iterdir()} == {
        "train.txt": "mine\n",
        "test.txt": "new\n",
    }


def test_a_failed_download_is_reported(downloads, unloaded, tmp_path):
    with pytest.raises(SystemExit, match="cannot download conll2000"):
        recipes.main(["conll2000"])
    assert downloads == ["conll2000"]
    assert not (tmp_path / "corpora").exists()


@pytest.mark.parametrize(
    ("tag", "simple"),
    [("nn-tl-hl", "NN"), ("ppss+ber", "PPSS"), ("md*", "MD"), ("*", "*"), ("fw-in+at-tl", "FW")],
)
def test_brown_tags(tag, simple):
    assert recipes.brown_tag(tag) == simple
