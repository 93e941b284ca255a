"""How a kernel is called: with groups, with keywords, and as plain Python."""

import importlib
import pkgutil
from collections import Counter
from unittest import mock

import numpy as np
import pytest
from fitting import WORDS, run, tagged
from lattices import Problem, state_space
from model_kinds import model_file
from shell import ROOT
from small_problems import TEMPLATE, random_sentences
from stories import stories, text_of
from tiny_encoders import labelled, write_encoder

import crftool
from crftool import kernels
from crftool.corpus.options import ReadOptions
from crftool.corpus.strings import MANY, Strings, Vocabulary
from crftool.corpus.text.token_offsets import TokenOffsets
from crftool.corpus.text.tokeniser import Tokeniser
from crftool.kernels.learning import sharing
from crftool.kernels.matrix import SparseMatrix, fill_transpose
from crftool.kernels.runtime.jit import Kernel, _Bound
from crftool.kernels.updates import Moving
from crftool.kernels.weights import Weights
from crftool.machine import Pool
from crftool.model.storage import parse_model
from crftool.segmentation.lexicon import StoryLexicon
from crftool.segmentation.triggers import learn_adaptive_model
from crftool.tagging.files import FileTagger, OutputOptions
from crftool.training.optimizers.sdca import driver

MATRIX = SparseMatrix(np.array([0, 2, 3]), np.array([0, 1, 0], np.int32))
TRAINING = [
    {},
    {"l1": 0.1},
    {"sparse": True, "l1": 0.1},
    {"algorithm": "cg"},
    *({"algorithm": name} for name in ("mira", "pa", "arow")),
    {"algorithm": "iis-s"},
    {"algorithm": "iis-t", "family": "memm"},
    {"family": "memm", "loss": "marginal"},
    {"family": "memm", "missing": "C"},
    {"loss": "marginal"},
    {"loss": "marginal", "parent_column": 2},
    {"parent_column": 2},
    {"beam": 2, "order": 2, "label_parts": "-"},
    {"induce": True, "rounds": 2},
]


ASCENTS = [  # the labels, and the options
    (3, {"l1": 0.1, "sparse": True}),
    (3, {"parent_column": 3}),
    (20, {"order": 2}),
]


def test_keywords_and_groups():
    out = SparseMatrix(np.array([0, 2, 3]), np.zeros(3, np.int32))
    fill_transpose(out=out, cursors=out.starts.copy(), matrix=MATRIX)
    assert out.ids.tolist() == [0, 1, 0]
    for message, call in {
        "missing a required argument: 'out'": lambda: fill_transpose(MATRIX, out.starts),
        "unexpected keyword": lambda: fill_transpose(MATRIX, out.starts, out, other=1),
        "matrix must be a SparseMatrix": lambda: fill_transpose(tuple(MATRIX), out.starts, out),
        "ids must be": lambda: fill_transpose(MATRIX, out.starts, out._replace(ids=out.starts)),
    }.items():
        with pytest.raises(TypeError, match=message):
            call()


def writable_arrays(values):
    for value in values:
        if isinstance(value, tuple):
            yield from writable_arrays(value)
        elif isinstance(value, np.ndarray) and value.flags.writeable:
            yield value


def share_a_round():
    """Of three rows the last two are shared, and only the last of them moves."""
    u, values, portions = np.float32([[1, 2, 3, 4, 5, 6], [0] * 6, [0.25] * 6])
    table = Moving.room(Weights(u, 3, 2, 2), values, portions, has_limits=True)
    table.limits[:] = 4
    before, lead = np.float32([[0] * 4, [4, -2, 0, 2]])
    copies, moved = (
        sharing.Copies(np.array([2, 4]), np.array([0, 2, 4]), before, lead),
        np.int32([0, 0]),
    )
    sharing.set_out(table, copies, 0.5)
    assert (u.tolist(), values[2:].tolist()) == ([1, 2, 5, 3, 5, 7], [1, 0, 1, 3])
    u[4] += 8
    assert moved[: sharing.take_changes(u, copies, portions, moved)].tolist() == [1]
    assert u.tolist() == [1, 2, 3, 4, 7, 6]
    assert (before[:2].tolist(), lead.tolist()) == ([2, 0], [0, 0, -6, 0])


def use_every_kernel(folder):
    share_a_round()
    with mock.patch.object(driver, "suits", return_value=True):
        for labels, options in ASCENTS:
            assert run(WORDS + "B1:%num[0,2]\n", tagged(50, labels), maxiter=1, **options).rounds
    for options in TRAINING:
        model = crftool.learn(TEMPLATE, random_sentences(count=8), maxiter=2, thread=1, **options)
    model.nbest([["a"], ["b"]], 3)
    encoder = write_encoder(folder / "encoder")
    crftool.learn("U:\nB\n", labelled(), embeddings=encoder, maxiter=1).tag(
        ["É-Oslo"], threshold=0.1
    )
    rows = tagged(20, 3)
    crftool.learn("fields", rows, freq=2, maxiter=1, thread=1)
    vectors = np.random.default_rng(0).normal(size=(sum(map(len, rows)), 7))
    crftool.learn(WORDS, rows, token_vectors=vectors, maxiter=1, thread=1)
    model.marginals([["a"], ["b"]], decode="filter")
    crftool.learn("ner", ROOT / "data/entities/train.jsonl", maxiter=1).tag_text("Éa ran. Bo, éa.")
    assert crftool.Model(parse_model(memoryview(model_file("seen")), "m")).tag([["a", "1"]] * 2)
    TokenOffsets.cut(["Mr. Oslo isn't"], Tokeniser(joiners=".'", known=frozenset(["Mr.", "n't"])))
    Vocabulary().add(Strings.of([b"ab", b"c"] * MANY).spans())
    (folder / "list").write_text("a\na b\n")
    (folder / "template").write_text('U:%in[-1..0,0,"list"]\nB\n')
    crftool.learn(folder / "template", [[["a", "A"], ["b", "B"]]]).tag(["a", "b", "a", "c"])
    items = crftool.learn([[["a"], {"b": 2}]], [["A", "B"]])
    items.save(folder / "model", to="crfsuite")
    (folder / "items").write_text("A\ta\\:\tb:2\n")
    assert items.tag([["a"], {"b": 2}]) and items.tag_many(folder / "items")
    for space, scale in (("second-12", 1), ("plain-3", 512)):
        problem = Problem(state_space(space), lengths=(3, 2))
        problem.objective("joint").evaluate(problem.random_weights(scale), problem.layout.zeros())
    (folder / "data").write_bytes("the,1\nÿcat,2\n".encode("latin-1"))
    for kind, form in (("crfpp-binary", "columns"), ("wapiti", "labels"), ("wapiti", "jsonl")):
        model = parse_model(memoryview(model_file(kind)), kind)
        tagger = FileTagger(
            model,
            None,
            OutputOptions(form),
            ReadOptions(delimiter=",", encoding="latin-1" if form == "jsonl" else None),
        )
        list(tagger.tag_files([str(folder / "data")]))
    text = text_of(stories(6, 0))
    learn_adaptive_model(text, StoryLexicon.count(text), Pool(1))


@pytest.mark.filterwarnings("ignore::crftool.DataWarning")
def test_every_kernel_does_the_same_as_plain_python(monkeypatch, tmp_path):
    calls, compiled = Counter(), Kernel.__call__

    def both_ways(kernel, *arguments, **keywords):
        calls[kernel.symbol] += 1
        if calls[kernel.symbol] > 4:
            return compiled(kernel, *arguments, **keywords)
        arrays = [*writable_arrays([*arguments, *keywords.values()])]
        before = [array.copy() for array in arrays]
        expected = kernel.function(*arguments, **keywords)
        after = [array.copy() for array in arrays]
        for array, original in zip(arrays, before, strict=True):
            array[...] = original
        found = compiled(kernel, *arguments, **keywords)
        assert (found or 0) == pytest.approx(expected or 0, rel=1e-4), kernel.symbol
        for ours, theirs in zip(arrays, after, strict=True):
            # The uint16 are bfloat16, whose last bit may round either way.
            slack = {"f": 1e-3, "u": int(ours.itemsize == 2)}.get(ours.dtype.kind, 0)
            share = 1e-5 if ours.dtype.kind == "f" else 1e-4
            with np.errstate(invalid="ignore"):  # unused scratch holds anything
                same = (ours == theirs) | np.isclose(ours, theirs, share, slack, True) & (slack > 0)
            assert same.all(), kernel.symbol
        return found

    monkeypatch.setattr(Kernel, "__call__", both_ways)
    monkeypatch.setattr(_Bound, "__call__", lambda one, *rest: one.kernel(*one.first, *rest))
    use_every_kernel(tmp_path)
    modules = pkgutil.walk_packages(kernels.__path__, "crftool.kernels.")
    names = [module.name for module in modules if ".runtime" not in module.name]
    members = (value for name in names for value in vars(importlib.import_module(name)).values())
    assert set(calls) == {value.symbol for value in members if isinstance(value, Kernel)}
