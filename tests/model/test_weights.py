"""The weight table against plain matrices, and the models that it keeps small."""

import numpy as np
import pytest
from lattices import sparse
from model_kinds import KINDS, SENTENCES, model_path
from numpy.testing import assert_allclose
from shell import ROOT
from shell import crftool as run

import crftool
from crftool.errors import ModelError
from crftool.kernels.matrix import SparseMatrix
from crftool.model.formats.container import HEADER, read_container, write_container
from crftool.model.storage import load_model, parse_model
from crftool.model.weights import WeightTable

TRAIN, TEST = ROOT / "data/train.txt", ROOT / "data/test.txt"


def random_cells(random, height, width, share):
    cells = random.normal(size=(height, width)) * (random.random((height, width)) < share)
    return cells.astype(np.float32)


@pytest.mark.parametrize("share", [0, 0.05, 0.6])
@pytest.mark.parametrize("width", [1, 3, 8, 9, 22, 25, 70])
def test_both_layouts_are_the_same_matrix(width, share):
    random = np.random.default_rng(width)
    cells, tokens = random_cells(random, 30, width, share), random_cells(random, 40, 30, 0.3)
    dense = WeightTable.dense(cells)
    listed = dense.only(np.flatnonzero(cells), cells[cells != 0])
    rows = random.integers(30, size=9)
    for table in (dense, listed):
        assert_allclose(table.score(sparse(tokens))[:, :width], tokens @ cells, atol=1e-5)
        assert np.array_equal(np.vstack([*table.blocks()]), cells)
        assert np.array_equal(table.take(rows, 2.0).to_dense(), 2 * cells[rows])
        assert np.array_equal(table.between(4, 11).to_dense(), cells[4:11])
        stored = WeightTable.from_arrays(table.to_arrays(), 30, width)
        assert np.array_equal(stored.to_dense(), cells)
        for least in (0, 0.1, 1.5):
            large, (pruned, kept) = cells * (abs(cells) >= least), table.pruned(least)
            assert kept.tolist() == np.flatnonzero(large.any(axis=1)).tolist()
            assert np.array_equal(pruned.to_dense(), large[kept])
    assert np.array_equal(*(t.score(sparse(tokens))[:, :width] for t in (dense, listed)))


@pytest.mark.parametrize("share", [None, 0.05, 0.6])
@pytest.mark.parametrize("width", [3, 22, 70])
def test_folding_and_scattering_are_the_transpose_of_scoring(width, share):
    random = np.random.default_rng(width)
    layout, mask = WeightTable.blank(30, width), random.random((30, width)) < (share or 1)
    layout = layout.only(np.flatnonzero(mask)) if share else layout
    tokens, residuals = (
        random_cells(random, 40, 30, 0.3),
        random_cells(random, 40, layout.stride, 1),
    )
    expected = (tokens.T @ residuals)[:, :width] * mask
    table = layout.like(np.arange(30)).fold(sparse(tokens.T), residuals)
    assert_allclose(table.to_dense()[:, :width], expected, atol=1e-5)
    table.scatter(sparse(tokens), residuals)
    assert_allclose(table.to_dense()[:, :width], 2 * expected, atol=1e-5)


def test_l1_models_and_wapitis_stay_sparse(tmp_path):
    trained = crftool.learn("chunking", TRAIN, l1=0.5)
    trained.save(tmp_path / "model")
    labels = b"".join(b"1:%c,\n" % letter for letter in b"ABCDEFGHIJ")
    wapiti = b"#mdl#2#2\n#rdr#1/0/0\n9:*:%x[0,0],\n#qrk#10\n" + labels + b"#qrk#1\n3:*:a,\n"
    theirs = parse_model(memoryview(wapiti + b"3=0x1p+0\n57=0x1p+1\n"), "wapiti")
    old = load_model(str(ROOT / "tests/models/1/sparse.model"))
    for model in (trained._model, load_model(str(tmp_path / "model")), theirs, old):
        assert model.node_weights.is_sparse and model.node_weights.values.all()
    assert theirs.edge_weights.columns.tolist() == [47]


def test_a_bitmap_of_format_1_must_match_its_weights(tmp_path):
    description, arrays = read_container(
        memoryview((ROOT / "tests/models/1/sparse.model").read_bytes())
    )
    write_container(
        str(tmp_path / "m"), description, arrays | {"node.nonzero": ~arrays["node.nonzero"]}
    )
    data = bytearray((tmp_path / "m").read_bytes())
    data[8] = 1
    assert HEADER.unpack_from(data)[1] == 1
    with pytest.raises(ModelError, match="bitmap"):
        parse_model(memoryview(data), "m")


def test_prune_drops_the_small_weights_and_no_others(tmp_path):
    run("learn", "--dense", "chunking", TRAIN, "large", cwd=tmp_path)
    run("convert", "--prune", 0.05, "large", "small", cwd=tmp_path)
    large, small = (load_model(str(tmp_path / name)) for name in ("large", "small"))
    for side in ("node", "edge"):
        found = []
        for model, least in ((large, 0.05), (small, 0)):
            cells = getattr(model, f"{side}_weights").to_dense()
            rows = zip(getattr(model, f"{side}_attributes").names.tolist(), cells, strict=True)
            found.append(
                {
                    n: (row * (abs(row) >= least)).tolist()
                    for n, row in rows
                    if abs(row).max() >= least
                }
            )
        assert found[0] == found[1]
    assert (tmp_path / "small").stat().st_size < (tmp_path / "large").stat().st_size / 5
    crftool.load(tmp_path / "large").save(tmp_path / "again", prune=0.05)
    run("convert", "--prune", 0.01, "small", "twice", cwd=tmp_path)
    assert len({(tmp_path / name).read_bytes() for name in ("small", "again", "twice")}) == 1


@pytest.mark.parametrize("kind", KINDS)
def test_any_model_can_be_pruned(kind, tmp_path):
    source, rows = model_path(kind, tmp_path), [line.split() for line in SENTENCES.split("\n")[:3]]
    run("convert", "--prune", 1e-4, source, tmp_path / "small")
    before, after = (crftool.load(path).marginals(rows) for path in (source, tmp_path / "small"))
    assert after == [pytest.approx(marginals, abs=1e-3) for marginals in before]


@pytest.mark.parametrize(
    ("value", "message"), [(-1, b"from 0 up"), ("nan", b"from 0 up"), (99, b"largest is")]
)
def test_a_useless_threshold_is_refused(value, message, tmp_path):
    done = run(
        "convert", "--prune", value, model_path("plain", tmp_path), tmp_path / "out", status=2
    )
    assert message in done.stderr and not (tmp_path / "out").exists()


@pytest.mark.parametrize("room", [0, 64, 1 << 21])
def test_shortcuts_give_the_same_scores_within_their_room(monkeypatch, room):
    monkeypatch.setattr("crftool.model.weights.SHORTCUT_CELLS", room)
    random = np.random.default_rng(0)
    cells = random.integers(1, 9, (12, 21)) * (
        random.random((12, 21)) < random.random((12, 1)) ** 2
    )
    table = WeightTable.dense(np.float32(cells)).only(
        np.flatnonzero(cells), np.float32(cells[cells > 0])
    )
    quick, rows = table.with_shortcuts()
    assert bool(room) <= quick.whole <= room // 24
    found = quick.score(SparseMatrix(np.arange(13), rows))
    assert np.array_equal(found[:, :21], cells)
