"""`tag` writes one line for each record, with the record's other keys or columns."""

import csv
import datetime
import decimal
import io
import itertools
import json
import random
import subprocess

import pytest
from shell import COMMAND, ENVIRONMENT, ROOT
from shell import crftool as run
from texts import save

import crftool

CASE = ROOT / "tests/cases/tag-reads-metadata-as-annotations"
TEXTS = ["Maria Okafor flew to Lagos.", "", 'She said "no", twice.\nIt is in Oslo. Go!', " ", "😀"]
OWN = {"jsonl": {"tokens", "labels", "confidences", "probability"}, "spans": {"label"}}
LOOKALIKES = [
    {"answer": "reject"},
    {"answer": "ignore", "_view_id": "ner"},
    {"entities": [{"type": "url", "offset": 0, "length": 3}]},
    {"entities": [[0, 900, "X"]], "relations": []},
    {"ents": {"start": [1], "end": []}},
    {"annotations": ["a", 1], "data": {"k": 1}},
    {"annotation_id": "", "annotator": "x", "lead_time": 1},
    {"words": ["key", "word"], "tags": ["news"]},
    {"classes": ["a"], "annotations": [1, 2]},
    {"content": "other", "annotation": None},
]


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    path = tmp_path_factory.mktemp("records") / "model"
    crftool.learn("ner", ROOT / "data/entities/train.txt", cost=10).save(path)
    return path


def tagged(model, *arguments, form="spans", **how):
    done = run("tag", "-m", model, "--format", form, *arguments, **how)
    return [json.loads(line) for line in done.stdout.decode().split("\n")[:-1]]


def lines(records):
    return "".join(json.dumps(one) + "\n" for one in records).encode()


def others(record, form="spans"):
    return {k: v for k, v in record.items() if k not in {"text", "spans", *OWN[form]}}


def table(rows, delimiter=","):
    csv.writer(text := io.StringIO(), delimiter=delimiter).writerows(rows)
    return text.getvalue().encode()


@pytest.mark.parametrize("name", ["answer", "entities", "null"])
@pytest.mark.parametrize("form", OWN)
def test_the_case(model, name, form):
    given = [json.loads(line) for line in (CASE / f"{name}.jsonl").read_text().splitlines()]
    found = tagged(model, CASE / f"{name}.jsonl", form=form)
    assert [(one["id"], one["text"]) for one in found] == [
        (one["id"], one["text"] or "") for one in given
    ]
    assert all(one["spans"] == [] for one in found if not one["text"])


@pytest.mark.parametrize("form", OWN)
@pytest.mark.parametrize("shape", ["lines", "array", "indented"])
def test_keys_that_look_like_annotations_change_nothing(model, form, shape, monkeypatch):
    monkeypatch.setattr("crftool.corpus.sources.BLOCK_BYTES", 300)
    rng = random.Random(0)
    given = [{"n": n, "text": rng.choice(TEXTS)} | rng.choice(LOOKALIKES) for n in range(120)]
    data = json.dumps(given, indent=2 if shape == "indented" else None).encode()
    data = lines(given) if shape == "lines" else data
    found = tagged(model, "-p", 2, form=form, stdin=data)
    bare = tagged(model, form=form, stdin=lines({"text": one["text"]} for one in given))
    assert found == [one | own for one, own in zip(given, bare, strict=True)]
    assert not run("tag", "-m", model, "--format", form, stdin=data).stderr


def test_values_keep_their_spelling(model):
    own = '"id": 123456789012345678901234567890, "x": 0.10000000000000000000001, "y": 1E400, '
    own += '"é\\"": {"a":[1.50,null,"\\ud800 ø }"]}, "z": "\\u2028", '
    given = "{" + own.replace("\\u2028", "\u2028") + '"text": "Go"}\n'
    done = run("tag", "-m", model, "--format", "spans", stdin=given.encode())
    assert done.stdout.decode().startswith("{" + own + '"text": "Go"')


def test_a_key_of_ours_is_renamed(model):
    given = {"label": "sport", "input_label": 1, "text": 7, "rank": 3, "tokens": 5, "body": "Go"}
    [found] = tagged(model, "--text-field", "body", stdin=lines([given]))
    kept = {"input_label": 1, "input_text": 7, "body": "Go"}
    assert others(found) == kept | {"input_input_label": "sport", "rank": 3, "tokens": 5}
    found = tagged(model, "--text-field", "body", "-n", 2, form="jsonl", stdin=lines([given]))
    renamed = {"label": "sport", "input_rank": 3, "input_tokens": 5}
    assert [others(one, "jsonl") for one in found] == [kept | renamed | {"rank": n} for n in (0, 1)]


def test_a_record_with_no_text(model):
    given = [{"id": 0, "text": None}, {"id": 1, "text": "Go"}, {"id": 2}, {"id": 3, "text": 7}]
    assert [others(one) for one in tagged(model, stdin=lines(given))] == [
        {"id": 0, "input_text": None},
        {"id": 1},
        {"id": 2},
        {"id": 3, "input_text": 7},
    ]
    assert b":3: 2 records with no text" in run("tag", "-m", model, stdin=lines(given)).stderr
    assert b"--text-field" in run("tag", "-m", model, stdin=lines([{"b": "Go"}]), status=1).stderr


@pytest.mark.parametrize("form", ["jsonl", "spans", "columns", "labels", "xml"])
@pytest.mark.parametrize("keys", [{"answer": "accept"}, {"Comments": []}, {"annotation_id": 4}])
def test_eval_scores_the_predictions_and_not_what_came_through(model, form, keys, tmp_path):
    spans = [{"start": 0, "end": 12, "label": "PER"}, {"start": 13, "end": 17, "label": "X"}]
    one = {"id": 1, "text": TEXTS[0], "spans" if "answer" in keys else "entities": spans} | keys
    truth = save(tmp_path, lines([one, one | {"answer": "reject"}, {"text": None}, one]))
    printed = run("tag", "-m", model, "--format", form, truth).stdout
    found = json.loads(run("eval", "--json", "--truth", truth, stdin=printed).stdout)
    assert (found["true"], found["predicted"], found["correct"]) == (4, 4, 2)


def test_true_tags_that_came_through_are_not_taken_for_predictions(model, tmp_path):
    one = {"id": "0", "tokens": ["Maria", "Okafor", "flew"], "ner_tags": ["B-PER", "I-PER", "B-X"]}
    truth = save(tmp_path, lines([one]))
    [found] = tagged(model, truth, form="jsonl")
    assert others(found, "jsonl") == {"id": "0", "ner_tags": one["ner_tags"]}
    scores = json.loads(run("eval", "--json", "--truth", truth, stdin=lines([found])).stdout)
    assert (scores["true"], scores["correct"]) == (2, 1)


def test_a_task_that_was_labelled_twice_is_one_record(model):
    task = {"id": 5, "data": {"text": TEXTS[0]}, "annotations": [{"result": []}, {"result": []}]}
    assert [others(one) for one in tagged(model, stdin=lines([task]))] == [task]


@pytest.mark.parametrize("delimiter", ",;\t")
@pytest.mark.parametrize("form", OWN)
def test_a_column_of_a_table(model, delimiter, form):
    texts = [*TEXTS, "Lagos, now."]
    rows = [[f"00{n}", "Ada Li", text, "[[0, 99, 'X']]"] for n, text in enumerate(texts)]
    names = ["id", "author", "body", "entities"]
    found = tagged(model, "--text-field", "body", form=form, stdin=table([names, *rows], delimiter))
    bare = tagged(model, form=form, stdin=lines({"text": text} for text in texts))
    given = (dict(zip(names, row, strict=True)) for row in rows)
    assert found == [one | own for one, own in zip(given, bare, strict=True)]


@pytest.mark.parametrize("delimiter", ",\t")
def test_a_table_of_texts_is_not_taken_for_tokens_in_silence(model, delimiter, tmp_path):
    (path := tmp_path / "a.csv").write_bytes(table([["n", "Body"], [1, TEXTS[0]]], delimiter))
    assert b"--text-field" in run("tag", "-m", model, path).stderr
    for form in ("columns", "spans"):
        done = run("tag", "-m", model, "--format", form, "--text-field", "body", path)
        assert b"PER" in done.stdout and not done.stderr


def test_a_stray_quote_loses_no_row(model):
    texts = ['"Go', "on", '"No," she said', 'a 5" nail', '"so', 'far"']
    data = "id\ttext\n" + "".join(f"{n}\t{text}\n" for n, text in enumerate(texts))
    found = tagged(model, "--text-field", "text", stdin=data.encode())
    assert [one["text"] for one in found] == texts
    flags = "-m", model, "--text-field", "text", "--format", "spans"
    done = run("tag", *flags, stdin=b'id,text\n1,"Go\n2,on\n', status=1)
    assert b":2: a quote in this row is not closed" in done.stderr


def test_a_table_of_one_column_keeps_its_empty_texts(model):
    found = tagged(model, "--text-field", "text", stdin=table([["text"], ["a, b"], [""], ["c"]]))
    assert [one["text"] for one in found] == ["a, b", "", "c"]


def test_parquet(model, tmp_path):
    arrow, parquet = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    columns = {
        "id": [2**63 - 1, None],
        "text": [TEXTS[0], None],
        "at": [datetime.datetime(2020, 1, 2, 3, 4), None],
        "ns": arrow.array([1, None], arrow.timestamp("ns")),
        "price": [decimal.Decimal("1.50"), None],
        "score": [0.1, float("nan")],
        "meta": [{"raw": b"\xff", "tags": ["é"]}, None],
    }
    parquet.write_table(arrow.table(columns), tmp_path / "data")
    first, second = map(others, tagged(model, tmp_path / "data"))
    meta = {"raw": "/w==", "tags": ["é"]}
    at = "2020-01-02T03:04:00"
    assert first.pop("ns") == "1970-01-01T00:00:00.000000001" and second.pop("ns") is None
    assert first == {"id": 2**63 - 1, "at": at, "price": 1.5, "score": 0.1, "meta": meta}
    assert second == dict.fromkeys([*first, "input_text"])


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        ("77|t|Ada left\n77|a|Go.\n77\t0\t99\tAda\tPER\n77\t3\n", {"id": "77"}),
        ('<all>\n<s id="a" lang="en"><PER>Ada</PER> left</s>\n</all>', {"id": "a", "lang": "en"}),
        (
            '{"id": "9", "passages": [{"offset": 4, "text": "Go", "annotations": [3]}]}',
            {"id": "9", "offset": 4},
        ),
    ],
)
@pytest.mark.parametrize("form", OWN)
def test_the_ids_of_other_formats(model, data, expected, form):
    assert [others(one, form) for one in tagged(model, form=form, stdin=data.encode())] == [
        expected
    ]


def test_least_sure_gives_whole_records_with_their_keys(model):
    given = [{"id": n, "text": text} for n, text in enumerate([*TEXTS, "Brixt Olam. Ulm Eeb."])]
    every = tagged(model, stdin=lines(given))
    found = tagged(model, "--least-sure", 9, stdin=lines(given))
    assert sorted(found, key=lambda one: one["id"]) == [x for x in every if x["text"].strip()]


@pytest.fixture
def folder(tmp_path):
    texts = {"a.txt": "Maria Okafor flew\nto Lagos.\n \n\nGo.\n", "b/c": "Oslo", "b/d.md": ""}
    for name, text in (texts | {".git/x": "no", ".DS_Store": "\0"}).items():
        (path := tmp_path / "in" / name).parent.mkdir(exist_ok=True, parents=True)
        path.write_text(text)
    return tmp_path


@pytest.mark.parametrize(
    ("unit", "expected"),
    [
        ("line", ["Maria Okafor flew", "to Lagos.", " ", "", "Go.", "Oslo"]),
        ("paragraph", ["Maria Okafor flew\nto Lagos.", "Go.", "Oslo"]),
        ("file", ["Maria Okafor flew\nto Lagos.\n \n\nGo.\n", "Oslo", ""]),
    ],
)
def test_a_folder_of_texts(model, folder, unit, expected):
    found = tagged(model, "--record", unit, "in", cwd=folder)
    assert [one["text"] for one in found] == expected
    assert all(one["text"] in (folder / one["file"]).read_text() for one in found)
    alone = tagged(model, "--record", unit, "in/a.txt", cwd=folder)
    assert alone == [one for one in found if one.pop("file").endswith("a.txt")]
    each = tagged(model, "--record", unit, "in", form="jsonl", cwd=folder)
    labels = crftool.load(model).tag_many(folder / "in", record=unit)
    assert [x for one in labels for x in one] == [x for one in each for x in one["labels"]]


def test_least_sure_names_the_file_of_each_sentence(model, folder):
    found = tagged(model, "--record", "file", "--least-sure", 9, "in", cwd=folder)
    assert len(found) == 3
    assert all(one["text"] in (folder / one["file"]).read_text() for one in found)


def test_the_cluster_gives_the_same_lines(model, folder):
    (folder / "in/long").write_text("Maria Okafor flew\nto Lagos.\n\n" * 3000)
    for unit in ("paragraph", "file"):
        flags = "--record", unit, "in"
        found = tagged(model, *flags, "--scheduler", "local", "-p", 2, cwd=folder)
        assert found == tagged(model, *flags, cwd=folder)


@pytest.mark.parametrize(
    "flags", [["--record", "file", "--input", "jsonl"], ["--text", "--text-field", "a"]]
)
def test_flags_that_cannot_work_together(model, flags):
    assert b"leave" in run("tag", "-m", model, *flags, status=2).stderr


@pytest.mark.parametrize(
    ("flags", "opening", "record"),
    [
        (["--record", "paragraph"], b"", b"To\nLagos\n\n"),
        (["--text-field", "body"], b"id,body\n", b'1,"To\nLagos"\n'),
        (["--text-field", "body"], b"", b'{"id": 1, "body": "To\\nLagos"}\n'),
    ],
)
def test_a_pipe_is_answered_record_by_record(model, flags, opening, record):
    command = [*COMMAND, "tag", "-m", model, "--format", "spans", *flags]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
    with subprocess.Popen(command, env=ENVIRONMENT, **pipes) as process:
        for data in (opening + record, record):
            process.stdin.write(data)
            assert json.loads(process.stdout.readline())["text"] == "To\nLagos"


def texts_of(model, data, *flags):
    return [one["text"] for one in tagged(model, *flags, stdin=data)]


@pytest.mark.parametrize("delimiter", ",;\t")
@pytest.mark.parametrize("titles", [[], [["A survey", "", ""], [], ["Of\n2020"]]])
@pytest.mark.parametrize(
    "names", [*itertools.permutations(["Response\nID", "text", "Age\n(years)"])]
)
def test_line_breaks_in_a_header(model, delimiter, titles, names):
    rows = [[f"{name[0]} {n}" for name in names] for n in range(3)]
    found = tagged(model, "--text-field", "text", stdin=table([*titles, names, *rows], delimiter))
    assert [[one[name] for name in names] for one in found] == rows


@pytest.mark.parametrize("form", ["spans", "columns"])
@pytest.mark.parametrize("first", ["id", ""])
def test_a_row_of_data_is_never_the_header(model, form, first):
    data = table([[first, "type", "body"], [1, "text", "Ada in Oslo"], [2, "image", "Bo in Rome"]])
    done = run("tag", "-m", model, "--format", form, "--text-field", "text", stdin=data, status=1)
    assert b"no column is called 'text'" in done.stderr


@pytest.mark.parametrize("form", OWN)
def test_the_named_field_is_raw_text_whatever_stands_beside_it(model, form):
    text, flags = "Maria visited Lagos.", ("--text-field", "text")
    [bare] = tagged(model, form=form, stdin=lines([{"text": text}]))
    rows = [["text", "tags"], *([text, x] for x in ("travel news europe", "B-PER O B-LOC", "a b"))]
    record = {"text": text, "words": ["maria", "visited", "lagos"], "tags": ["a", "b", "c"]}
    found = tagged(model, *flags, form=form, stdin=table(rows))
    assert found == [{"tags": row[1]} | bare for row in rows[1:]]
    assert tagged(model, *flags, form=form, stdin=lines([record])) == [record | bare]


def test_the_named_field_may_be_a_list_of_tokens(model):
    for data in (lines([{"body": ["to", "Lagos."]}]), table([["body"], [["to", "Lagos."]]])):
        [found] = tagged(model, "--text-field", "body", form="jsonl", stdin=data)
        assert found["tokens"] == ["to", "Lagos."]


@pytest.mark.parametrize("flags", [[], ["--text-field", "text"]])
def test_records_inside_a_list_are_not_cut_to_the_first(model, flags, tmp_path):
    one = {"text": "Ada left", "label": [[0, 3, "PER"]]}
    path = save(tmp_path, lines([{"schema": {}, "data": [one, one]}]))
    for command in (["tag", "-m", model, path], ["learn", "ner", path, tmp_path / "m"]):
        assert b"its texts are inside 'data'; write" in run(*command, *flags, status=1).stderr


def test_a_row_that_equals_the_header(model):
    found = texts_of(model, b"Review\nGreat\nReview\nok\n", "--text-field", "Review")
    assert found == ["Great", "Review", "ok"]
    labelled = table([["tokens", "tags"], ["Ada left us", "B-PER O O"]] * 2)
    labelled += b"Bo left us,B-PER O O\n" * 20
    done = run("tag", "-m", model, "--format", "spans", stdin=labelled)
    assert done.stdout.count(b"\n") == 22 and b":3: this row repeats the header" in done.stderr


def test_a_bad_file_is_a_bad_record(model, tmp_path):
    files = {"a": b"Go", "b": b"ok\nK\xf8ge", "c": b"\x89PNG\r\n\x1a\n\0", "d": b"\0", "e": b"On"}
    for name, data in files.items():
        (tmp_path / name).write_bytes(data)
    flags = "tag", "-m", model, "--format", "spans", "--record", "file"
    done = run(*flags, "--skip-bad", tmp_path)
    assert [json.loads(line)["text"] for line in done.stdout.splitlines()] == ["Go", "On"]
    latin, image, _ = done.stderr.splitlines()
    assert b"b:2: 1 bad record left out" in latin and b"an image" in image
    assert b"is not UTF-8" in run(*flags, tmp_path, status=1).stderr
    assert b"cannot read" in run(*flags, "--skip-bad", tmp_path / "none", status=1).stderr


def test_parquet_with_times_that_python_lacks_and_text_as_bytes(model, tmp_path):
    arrow, parquet = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    fine, time = arrow.timestamp("ns"), "1970-01-01T00:00:00.000000001"
    columns = {
        "text": ["Tromsø".encode(), None, b"\xff"],
        "in": arrow.array([{"t": [1, None]}, None, {}], arrow.struct([("t", arrow.list_(fine))])),
        "map": arrow.array([[("k", 1)], None, []], arrow.map_(arrow.string(), fine)),
        "day": arrow.array([2932897, 0, 0], arrow.date32()),  # the day after Python's last
        "far": arrow.array([2**62, None, 0], arrow.timestamp("us")),
    }
    parquet.write_table(arrow.table(columns), path := tmp_path / "data")
    first, second = tagged(model, "--skip-bad", path)
    assert [first[key] for key in ("text", "in", "map", "day")] == [
        "Tromsø",
        {"t": [time, None]},
        [["k", time]],
        "10000-01-01",
    ]
    assert str(2**62) in first["far"]
    assert [second[key] for key in ("in", "map", "day")] == [None, None, "1970-01-01"]
    assert b":3: 'text' has bytes that are not" in run("tag", "-m", model, path, status=1).stderr


@pytest.mark.parametrize("data", [b'{}\n{ }\n{"text": "Go"}\n', b'[{}, {},\n{"text": "Go"}]'])
def test_json_may_begin_with_an_empty_record(model, data):
    assert texts_of(model, data) == ["", "", "Go"]
    assert texts_of(model, b"{}\n") == [""]


def test_a_file_of_empty_texts_is_not_called_empty(model):
    done = run("tag", "-m", model, "--format", "spans", stdin=lines([{"text": ""}]))
    assert done.stderr.endswith(b"no record has a token to tag\n")
