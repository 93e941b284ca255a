"""Exports as users meet them: the command, the script, bad input, and what the file reveals."""

import ast
import base64
import gc
import json
import re
import shutil
import subprocess
import sys
import zlib
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import feature_dicts
import numpy as np
import pycrfsuite
import pytest
from model_kinds import model_path
from runtimes import answers, assert_agrees, assert_close, module_of, node
from shell import ROOT, TIMEOUT
from shell import crftool as run

import crftool
from crftool import crfsuite
from crftool.corpus.text.tokeniser import Tokeniser
from crftool.features.template import EncoderRecord
from crftool.standalone import tables
from crftool.standalone.export import LANGUAGES, source_of

pytestmark = pytest.mark.filterwarnings("ignore::crftool.DataWarning")

TEXT = "Nadia Brandt flew to Oslo. She met 👩🏽 Zoë Brandt there.\n\n  \nBrandt\u00a0left.\n"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("exports")
    run("learn", "-q", "ner", ROOT / "data/entities/train.jsonl", "ner.model", cwd=folder)
    for to, name in (("python", "tagger.py"), ("javascript", "tagger.mjs")):
        assert run("convert", "--to", to, "ner.model", name, cwd=folder).stderr == b""
    return folder


@pytest.fixture(scope="module")
def model(folder):
    return crftool.load(folder / "ner.model")


def script(folder, *arguments, stdin=b"", python=sys.executable):
    """It can import nothing but the standard library."""
    command = [python, "-I", "-S", "-W", "error", "tagger.py", *arguments]
    return subprocess.run(command, cwd=folder, input=stdin, capture_output=True, timeout=TIMEOUT)


def records(done):
    assert done.returncode == 0, done.stderr
    return list(map(json.loads, done.stdout.splitlines()))


def tagged(folder, *files, stdin=b""):
    flags = "-m", "ner.model", "--text", "--format", "jsonl"
    return records(run("tag", *flags, *files, stdin=stdin, cwd=folder))


@pytest.mark.parametrize("text", [TEXT, "\ufeff" + TEXT.replace("\n", "\r\n"), TEXT.strip()])
def test_the_script_prints_what_tag_does(text, folder):
    found, expected = (
        records(script(folder, stdin=text.encode())),
        tagged(folder, stdin=TEXT.encode()),
    )
    assert_close(found, expected)
    assert list(map(list, found)) == list(map(list, expected)) and found[0]["spans"]


def test_the_script_names_each_of_several_files(folder):
    for name in "ab":
        (folder / name).write_text(TEXT, "utf-8")
    assert_close(records(script(folder, "--format", "jsonl", "a", "b")), tagged(folder, "a", "b"))


@pytest.mark.parametrize("version", ["3.10", "3.12", "3.13", "3.14"])
def test_other_versions_of_python(version, folder, monkeypatch):
    monkeypatch.setenv("PYENV_VERSION", version)  # or pyenv's stand-in would not run it
    python = shutil.which(f"python{version}")
    if not python or subprocess.run([python, "-V"], capture_output=True).returncode:
        pytest.skip(f"python{version} is not on PATH")
    found = script(folder, stdin=TEXT.encode(), python=python)
    assert_close(records(found), tagged(folder, stdin=TEXT.encode()))


def test_the_syntax_is_that_of_the_oldest_python(folder):
    assert ast.parse((folder / "tagger.py").read_bytes(), feature_version=(3, 10)).body


def test_the_script_answers_each_line_as_it_arrives(folder):
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    with subprocess.Popen([sys.executable, folder / "tagger.py"], bufsize=0, **pipes) as process:
        process.stdin.write(b"Oslo\n")
        assert json.loads(process.stdout.readline())["tokens"] == ["Oslo"]
        process.stdout.close()
        process.stdin.write(b"Oslo\n")
        assert process.stderr.read() == b""


@pytest.mark.parametrize(
    ("arguments", "stdin", "message", "answered"),
    [
        ([], "Oslo\nZoë\n".encode("cp1252"), b"<stdin>:2: this is not text in UTF-8", 1),
        ([], "Oslo\n".encode("utf-16-le"), b"<stdin>:1: this is not text in UTF-8", 0),
        (["absent"], b"", b"absent: No such file", 0),
    ],
)
def test_the_script_refuses_bad_input(arguments, stdin, message, answered, folder):
    done = script(folder, *arguments, stdin=stdin)
    assert (done.returncode, done.stdout.count(b"\n")) == (1, answered)
    assert message in done.stderr and b"Traceback" not in done.stderr


@pytest.mark.parametrize(
    ("name", "given", "message"),
    [
        ("tag", "Oslo", "give raw text to tag"),
        ("tag", None, "a row for each token"),
        ("tag", [["a", "1"], ["b"]], "too short; the model reads 2 columns"),
        ("tag", [{"word": "a"}], "cannot be a row"),
        ("spans", [["a", None]], "cannot be a"),
        ("tag", [["a", "1,5"]], "%num reads is '1,5'; give a number"),
        ("tag", [["a", ""]], "%num reads is ''; give a number"),
        ("tag_text", "Oslo", "reads 2 columns, and not raw text"),
        ("tag_text", ["Oslo"], "give one string"),
    ],
)
@pytest.mark.parametrize("runtime", ["python", "node"])
def test_a_bad_call_names_its_cause(name, given, message, runtime, tmp_path):
    job = crftool.load(model_path("rich", tmp_path)), [(name, given)]
    raised = (TypeError, ValueError) if runtime == "python" else AssertionError
    with pytest.raises(raised, match=re.escape(message)):
        answers(runtime, [job])


def test_python_takes_the_cells_that_crftool_does(tmp_path):
    rows = [(b"dog", 2), ["d\udcff", 0.5], [b"\xff", np.float32(3)], ["\ud83d", "1e0"]]
    assert_agrees("python", (crftool.load(model_path("plain", tmp_path)), [("marginals", rows)]))


@pytest.mark.parametrize("options", [{}, {"start_stop": True}, {"induce": True}, "crfsuite"])
def test_feature_dicts(options, tmp_path):
    (X, y), (new, _) = feature_dicts.sentences(), feature_dicts.sentences(20, 1)
    if options == "crfsuite":
        feature_dicts.trained(pycrfsuite, tmp_path / "m", X, y)
        model = crftool.load(tmp_path / "m")
    elif "induce" in options:
        X, new = ([[{"w": x["word"], "t": x["tags"]} for x in s] for s in one] for one in (X, new))
        model = crftool.learn(X, y, rounds=3, min_gain=0.1, **options)
    else:
        for n, item in enumerate(item for items in X + new for item in items):
            item |= {"short": np.arange(3) * item["signed"], "long": np.cos(np.arange(40) * n)}
        model = crftool.learn(X, y, **options)
    new.append([["bias", b"flag", "bias\0tail"], {b"word": b"\xc3\xa9O1", "tags": {"t1"}}, {}, []])
    calls = [(name, items) for name in ("tag", "spans", "marginals") for items in [[], *new]]
    assert any(assert_agrees("python", (model, [*calls, ("tag", crfsuite.ItemSequence(new[1]))])))
    for wrong in (["word"], [{"size": float("nan")}], [{"size": None}], [[1]]):
        with pytest.raises((TypeError, ValueError), match="give a"):
            module_of(model).tag(wrong)
    with pytest.raises(crftool.ModelError, match=r"feature dicts.*--to python"):
        model.save(tmp_path / "tagger.mjs", to="javascript")


@pytest.mark.parametrize("runtime", ["python", "node"])
@pytest.mark.parametrize(
    ("trained", "options", "given"),
    [
        ("{w} N {y}", {}, ["{w} N", "{w} N {y}"]),
        ("{n} {w} {y}", {}, ["{n} {w}", "{n} {w} {y}"]),
        ("{y} {w}", {"label_column": 0}, ["{y} {w}"]),
        ("N {w} {y}", {"word_column": 1}, ["N {w}", "N {w} {y} more"]),
        (
            "{n} {w} _ {y} _ _ 0 _ _ _",
            {"label_column": "upos"},
            ["{n} {w} _ _ _ _ 0 _ _ _"],
        ),
    ],
)
def test_the_word_is_read_where_training_had_it(trained, options, given, runtime, tmp_path):
    def rows(layout):
        tokens = enumerate([("sleeps", "O"), ("Ada", "B-X"), ("here", "O")], 1)
        return [layout.format(n=n, w=word, y=label).split() for n, (word, label) in tokens]

    (tmp_path / "train").write_text(("\n".join(map("\t".join, rows(trained))) + "\n\n") * 3)
    model = crftool.learn("ner", tmp_path / "train", **options)
    calls = [("marginals", rows(layout)) for layout in ["{w}", *given]]
    bare, *others = assert_agrees(runtime, (model, calls))
    assert_close(others, [bare] * len(others))


@pytest.mark.parametrize("runtime", ["python", "node"])
def test_other_layouts_are_refused_where_the_word_is_in_doubt(runtime, model, tmp_path):
    (tmp_path / "train").write_text("1 Ada B-X\n2 sleeps O\n3 here O\n\n" * 3)
    numbered = crftool.learn("ner", tmp_path / "train")
    for own, rows in [
        (model, [["5", "Oslo"], ["6", "sleeps"]]),
        (model, [["doc", "1", "Oslo"], ["doc", "2", "sleeps"]]),
        (numbered, [["doc", "Oslo"], ["doc", "sleeps"]]),
    ]:
        with pytest.raises((ValueError, AssertionError), match="which column holds the words"):
            answers(runtime, [(own, [("tag", rows)])])
    plain = [["1", "CD"]], [["1st", "JJ"]], [["1", "CD"], ["a", "X"]], [["3", "CD"], ["4", "CD"]]
    tagged = crftool.learn("ner", [[["Ada", "NNP", "B-X"], ["won", "VBD", "O"], ["1", "CD", "O"]]])
    assert_agrees(runtime, (tagged, [("marginals", rows) for rows in plain]))


@pytest.mark.parametrize("to", LANGUAGES)
@pytest.mark.parametrize(
    ("kind", "reason"),
    [("memm", "a MEMM"), ("tree", "trees"), ("pruned-second-order", "without --order 2")],
)
def test_what_cannot_be_exported_is_refused(kind, reason, to, tmp_path):
    done = run("convert", "--to", to, model_path(kind, tmp_path), tmp_path / "out", status=1)
    assert reason.encode() in done.stderr and not (tmp_path / "out").exists()


def test_so_are_encoders_and_unnamed_encodings(model, tmp_path):
    inner, out = model._model, tmp_path / "out"
    for reason, change in {
        "its encoder": {"template": replace(inner.template, encoder=EncoderRecord("a", "b", "c"))},
        "token vectors": {"template": replace(inner.template, token_vectors=3)},
        "data to UTF-8": {"schema": inner.schema._replace(encoding="legacy", source_encoding=None)},
    }.items():
        with pytest.raises(crftool.ModelError, match=reason):
            crftool.Model(replace(inner, **change)).save(out, to="python")
    odd = crftool.learn('U:%re[0,0,"(a)?(?(1)b|c)"]\nB\n', [[["ab", "X"], ["c", "Y"]]])
    with pytest.raises(crftool.ModelError, match=r"JavaScript: in the pattern '\(a\)\?"):
        odd.save(out, to="javascript")
    assert not out.exists() and module_of(odd).tag(["c", "ab"]) == ["Y", "X"]


def test_an_export_replaces_only_an_export(folder, model, tmp_path):
    own, source = tmp_path / "parser.py", folder / "ner.model"
    for content in (b'"""My own parser."""\n', source.read_bytes()):
        own.write_bytes(content)
        assert (
            b"not an exported tagger"
            in run("convert", "--to", "python", source, own, status=2).stderr
        )
        with pytest.raises(crftool.UsageError):
            model.save(own, to="python")
        assert own.read_bytes() == content
    own.write_bytes((folder / "tagger.mjs").read_bytes())
    model.save(own, to="python")
    assert own.read_bytes() == (folder / "tagger.py").read_bytes()
    assert b"--to python" in run("convert", "--to", "javascript", source, own, status=2).stderr
    assert b"not a model" in run("convert", source, own, status=2).stderr
    assert b"an exported tagger" in run("tag", "-m", own, status=1).stderr


@pytest.mark.parametrize("to", LANGUAGES)
def test_an_export_is_the_runtime_and_a_literal(to, model):
    language = LANGUAGES[to]
    runtime = (ROOT / f"crftool/standalone/runtime{language.endings[0]}").read_text("utf-8")
    before, after = runtime.split(language.slot.format(language.nothing))
    opening, closing = language.slot.split("{}")
    literal = source_of(model._model, to).removeprefix(before + opening)
    literal = literal.removesuffix(closing + after)
    read = ast.literal_eval if to == "python" else lambda text: json.loads(text[:-3] + "}")
    assert read(literal)["labels"] == list(model.labels)


@pytest.mark.parametrize("runtime", ["python", "node"])
def test_users_text_stays_data(runtime):
    labels = ['"""+1/0#', "'\\", "${x}`", "*/</script><!--", "__proto__", "\u2028é", "{}", "\\N{"]
    rows = [[[f"w{n}", label] for n, label in enumerate(labels)]] * 3
    model = crftool.learn('U`\'*/${:%x[0,0]</script>\nU:%re[0,0,"\\"|`|/|\'"]\nB\n', rows)
    words = [word for word, _ in rows[0]]
    assert assert_agrees(runtime, (model, [("tag", words), ("marginals", words)]))[0] == labels
    assert "</" not in source_of(model._model, "javascript")


@pytest.mark.parametrize("flags", [[], ["--dense"], ["--induce", "--min-gain", "0.01"]])
@pytest.mark.parametrize("to", LANGUAGES)
def test_an_export_holds_no_training_text(flags, to, tmp_path):
    secret = ROOT / "tests/cases/model-holds-training-text/train.jsonl"
    run("learn", "-q", *flags, "atoms" if flags[1:] else "ner", secret, tmp_path / "model")
    run("convert", "--to", to, tmp_path / "model", tmp_path / "export")
    words = re.compile(rb"(?i)zelda|quorr|patient|yarnwick|positive|example|1120|train\.jsonl")
    assert words.search(
        crftool.load(tmp_path / "model")._model.node_attributes.names.text.tobytes()
    )
    text = (tmp_path / "export").read_bytes()
    arrays = list(map(base64.b64decode, re.findall(rb"""data['"]: ?b?['"]([^'"]*)""", text)))
    arrays = list(map(zlib.decompress, arrays)) if to == "python" else arrays
    assert len(arrays) > 10 and not any(map(words.search, [text, *arrays]))


@pytest.mark.parametrize("to", LANGUAGES)
def test_nor_the_words_that_its_tokeniser_keeps_whole(to):
    words = ["It", "was", "Quorrington.", "of", "Yarnwicks'", "farm", ",", "he", "said", "."]
    model = crftool.learn("ner", [[[word, "O"] for word in words]] * 20)._model
    assert "Quorrington." in model.schema.tokeniser.known
    assert not re.search("(?i)quorr|yarnw", source_of(model, to))


def test_rare_words_leave_no_trace_under_freq():
    """So no guess at one can be tested."""

    def export(name, freq):
        rows = [
            [["Dr", "O"], [name, "B-PER"], ["left", "O"]],
            *[[["Dr", "O"], ["Bo", "B-PER"]]] * 4,
        ]
        return source_of(crftool.learn("U:%x[-1..1,0]\nB\n", rows, freq=freq)._model, "python")

    assert export("Zelda", 1) != export("Yarnw", 1) and export("Zelda", 2) == export("Yarnw", 2)


def test_what_it_remembers_is_bounded_and_shared_by_threads(model):
    texts = [f"Ada{n} Brandt flew to {n}th Street. Ada{n} left." for n in range(200)]
    expected, tagger = list(map(module_of(model).tag_text, texts)), module_of(model)
    memos = [one for one in gc.get_objects() if type(one) is tagger._Memo]
    for memo in memos:
        memo._most = 5
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(tagger.tag_text, texts)) == expected
    assert len(tagger._TAGGER._chain._template._words) < 10


def test_offsets_index_a_javascript_string(folder):
    found = node(
        'import { tagText } from "./tagger.mjs"; const text = "😀😀 Nadia Brandt flew to Oslo.";'
        "const slices = tagText(text).map((span) => text.slice(span.start_char, span.end_char));"
        "console.log(JSON.stringify(slices));",
        folder,
    )
    assert found[-2:] == ["Nadia Brandt", "Oslo"]


@pytest.mark.parametrize("runtime", ["python", "node"])
def test_a_long_word_and_a_large_table(runtime, monkeypatch):
    monkeypatch.setattr(tables, "MOST_SHORT_KEYS", 1)
    words = ["é😀" * 9000, "é😀" * 9000 + "a", "b"]
    model = crftool.learn("U:%x[0,0]\n", [[[word, str(n)]] for n, word in enumerate(words)])
    assert assert_agrees(runtime, (model, [("tag", words)])) == [["0", "1", "2"]]


def test_a_control_character_is_a_space_however_many_characters_came_before():
    model = crftool.learn("U:%x[0,0]\n", [[["a b", "X"]], [["c", "Y"]], [["d", "Y"]]])._model
    schema = model.schema._replace(tokeniser=Tokeniser(r"[^\n]+"))
    many = "".join(map(chr, range(0x4E00, 0x9FFF)))
    calls = [("tag_text", text) for text in ("a\tb", f"\t{many}", "a\0b")]
    first, _, last = assert_agrees("python", (crftool.Model(replace(model, schema=schema)), calls))
    assert first[0]["type"] == last[0]["type"] == "X"
