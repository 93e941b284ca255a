"""The law of the way in: a file, a pipe cut at any byte, Python and a cluster agree.

They give the same labels or the same refusal, for every format, sound or damaged. FUZZ_ROUNDS sets
how many damaged inputs are tried.
"""

import functools
import json
import os
import random
import subprocess
import time
from xml.sax.saxutils import escape

import pytest
from layouts import EVERY, SENTENCES, laid_out
from shell import COMMAND, ENVIRONMENT
from texts import CONLLU, save, sentences_of
from webanno_files import NE, PARTS, PROJECT, document

import crftool
from crftool.cluster import shard
from crftool.cluster.sharding import divide
from crftool.corpus.options import ReadOptions
from crftool.corpus.sources import Source
from crftool.errors import Error
from crftool.features.template_files import read_template
from crftool.reading import batches
from crftool.reading.loader import join_parts, load, load_part
from crftool.tagging.files import FileTagger, OutputOptions

pytestmark = pytest.mark.filterwarnings("ignore::crftool.errors.DataWarning")

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", "400"))
TRUTH = [[label for _, label in rows] for rows in SENTENCES]
PLAIN = laid_out("{w} {l}")
WORDS = [[word for word, _ in rows] for rows in SENTENCES]
TEXTS = list(map(" ".join, WORDS))


def records(make):
    return "".join(json.dumps(make(n)) + "\n" for n in range(len(SENTENCES)))


def spans(number):
    """The first word, if it is a name's."""
    word, label = SENTENCES[number][0]
    return [[0, len(word), label[2:]]] * (label != "O")


def prodigy(number):
    found = [{"start": a, "end": b, "label": kind} for a, b, kind in spans(-1 - number)]
    return {"text": TEXTS[-1 - number], "answer": "accept"} | ({"spans": found} if found else {})


def shifted(number):
    return [[a + 3, b + 3, kind] for a, b, kind in spans(number)]


def label_studio(number):
    found = [{"value": {"start": a, "end": b, "labels": [kind]}} for a, b, kind in spans(number)]
    return {"data": {"text": TEXTS[number]}, "annotations": [{"result": found}] * (number != 1)}


BIOC = "".join(
    f"<document><passage>\n<offset>5</offset><text>Ann {escape(text)}</text>\n<annotation>"
    '<infon key="type">PER</infon><location offset="5" length="3"/></annotation>'
    "</passage></document>\n"
    for text in TEXTS
)
XML = "".join(f"<s><PER>Ann</PER> {escape(text)}</s>\n" for text in TEXTS)
WITH_PARTS = document([NE], ", ".join(f"{word} _ _" for word in "abcdefgh"), *PARTS)
INPUTS = EVERY | {
    name: (text, options[0] if options else {})
    for name, (text, *options) in {
        "bare words": [laid_out("{w}")],
        "numbered words": [laid_out("{t} {w}")],
        "numbered capitals": [laid_out("{t} {w}").upper()],
        "a short first sentence": ["1 TRADE\n\n" + laid_out("{t} {w}")],
        "numbers later": [laid_out("{w} X") + laid_out("{t} {w}")],
        "numbers first": [laid_out("{t} {w}") + laid_out("{w} X")],
        "labels first": [laid_out("{l} {w}")],
        "a space in the first token": ["New York\tB-LOC\n\n" + laid_out("{w}\t{l}")],
        "spaces in the first tokens": ["a b\tO\nc d\tO\n\n" + laid_out("{w}\t{l}")],
        "a space in a late token": [laid_out("{w}\t{l}") + "New York\tB-LOC\n\n"],
        "a late row with no tab": ["a b\tO\n" + laid_out("{w}\t{l}") + "Kell B-ORG\n\n"],
        "label studio": ["-DOCSTART- -X- O\n" + laid_out("{w} -X- _ {l}").replace("LOC", "a b")],
        "nested labels": [PLAIN.replace("I-ORG", "I-ORG B-LOC")],
        "a line break in conllu's text": [CONLLU + "# text = a\n\nb\n" + CONLLU],
        "uneven": [PLAIN + laid_out("{w} X {l}") + laid_out("{w}")],
        "an unusual header": ["wort klasse\n" + PLAIN],
        "a title": ["My corpus\n\nword\tlabel\n" + laid_out("{w}\t{l}")],
        "a title above semicolons": ["Report;;\n;;\nn;word;label\n1;Kell;B-ORG\n;;\n1;left;O\n"],
        "documents": [PLAIN + ("-DOCSTART- O\n\n" + PLAIN) * 2],
        "a mark first": [("-DOCSTART- O\n\n" + PLAIN) * 3],
        "cr": [PLAIN.replace("\n", "\r")],
        "crcrlf": [PLAIN.replace("\n", "\r\r\n")],
        "utf-16": [PLAIN.replace("Ines", "Inés").encode("utf-16")],
        "utf-8 with a mark": ["\ufeff" + PLAIN.replace("Ines", "Inés")],
        "latin-1": [(PLAIN + "Inés B-PER\n").encode("latin-1")],
        "named latin-1": [(PLAIN + "Inés B-PER\n").encode("latin-1"), {"encoding": "latin-1"}],
        "crfpp": [PLAIN, {"input": "crfpp"}],
        "conllu": [CONLLU * 2],
        "webanno with parts of tokens": [WITH_PARTS],
        "webanno joined by cat": ["".join([WITH_PARTS, *PROJECT, WITH_PARTS, *PROJECT])],
        "doccano": [records(lambda n: {"text": TEXTS[n], "label": spans(n)})],
        "prodigy": [records(prodigy)],
        "spans later": [records(lambda n: {"text": TEXTS[n]} | ({"label": []} if n > 2 else {}))],
        "tokens": ['{"tokens": ["I", "a"]}\n' + records(lambda n: {"tokens": WORDS[n]})],
        "marked records": [records(lambda n: {"tokens": WORDS[n % 2], "docstart": n == 1})],
        "an array": [json.dumps([[text, {"entities": []}] for text in TEXTS], indent=1)],
        "xml": [f'<?xml version="1.0"?>\n<r>\n\n{XML}</r>\n'],
        "xml with no prolog": [f"<r>\n\n{XML}</r>\n"],
        "utf-16 offsets": [records(lambda n: {"text": f"😀 {TEXTS[n]}", "label": shifted(n)})],
        "label studio in json": [json.dumps(list(map(label_studio, range(len(TEXTS)))), indent=1)],
        "binary": [records(lambda n: prodigy(n) | {"_is_binary": n % 2 == 0})],
        "a bad record": [
            '{"text": "a", "label": [[0, 9, "X"]], "docstart": true}\n' + records(prodigy),
            {"skip_bad": True},
        ],
        "pubtator": [
            "".join(
                f"{n}|t|Ann\n{n}|a|{text}\n{n}\t0\t3\tAnn\tPER\n\n" for n, text in enumerate(TEXTS)
            )
        ],
        "bioc": [f"<collection>\n{BIOC}</collection>\n"],
        "table": [
            "text,tags\n"
            + "".join(f'"{t}",{" ".join(x)}\n' for t, x in zip(TEXTS, TRUTH, strict=True))
        ],
        "word/tag": [
            "".join(" ".join(map("/".join, rows)) + "\n" for rows in SENTENCES),
            {"input": "word/tag"},
        ],
        "text": ["\n".join([*TEXTS, "", "It rained. Kell left. \u0301a"]), {"input": "text"}],
        "words": ["\n".join(TEXTS), {"input": "words"}],
        "attributes": [laid_out("{l}\tw={w}\tt={t}\ts={s}"), {"input": "attributes"}],
    }.items()
}
SPLINTERS = [
    *(bytes([byte]) for byte in b' \t\n\r",;#1\xe9'),
    *(b"\n\n", b'""', b"\n-DOCSTART-\n", b"\n# newdoc\n", b"\n# a note\n", b"\n<s>\n", b"\t\n"),
    *(b"\nword label\n", b"\n1 a\n2 b\n\n", b"\r\r\n", b"e\xcc\x81", b"\xef\xbb\xbf", b"\0"),
]


@functools.cache
def model_of(kind):
    documents = [[["-DOCSTART-", "O"]], *SENTENCES] * 2
    if kind == "attributes":
        return crftool.learn([[[f"w={word}"] for word in words] for words in WORDS], TRUTH)
    if kind == "numbered":
        numbered = [[[t, *row] for t, row in enumerate(rows, 1)] for rows in SENTENCES]
        return crftool.learn("ner", numbered, cost=50)
    own = {"own": "U:%x[0,0]\nB\n", "first": "U:%x[0,0]\nU1:%header[0]\nB\n"}
    return crftool.learn(own.get(kind, kind), documents, cost=50)


def outcome(run):
    try:
        return run()
    except Error as error:
        return str(error)


def tagged(model, path, form, reading):
    return b"".join(FileTagger(model._model, None, OutputOptions(*form), reading).tag_files([path]))


def cut_anywhere(rng):
    """In place of `Source._read`: what a pipe gives."""

    def read(source):
        with open(source.path, "rb") as file:
            most = rng.choice([1, 1, 7, 40])
            while block := file.read(rng.randint(1, most)):
                yield block

    return read


def assert_one_reading(model, path, options, rng):
    reading = ReadOptions(**options)
    form = rng.choice([("columns",), ("labels", 1), ("jsonl",), ("xml",)])
    expected = outcome(lambda: tagged(model, path, form, reading))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Source, "_read", cut_anywhere(rng))
        assert outcome(lambda: tagged(model, path, form, reading)) == expected

    def by_workers():
        parts = divide(path, reading, FileTagger(model._model).purpose, rng.choice([1, 60]))
        return b"".join(tagged(model, path, form, part.reading) for part in parts)

    assert outcome(by_workers) == expected
    printed = outcome(lambda: tagged(model, path, ("labels",), reading))
    found = outcome(lambda: model.tag_many(path, **options))
    if isinstance(printed, str):
        assert found == printed
    else:  # less the O that `tag` prints for each mark
        assert [x for labels in found for x in labels if x != "O"] == [
            x for x in printed.decode().split() if x != "O"
        ]
    return expected


@pytest.mark.parametrize("name", INPUTS)
def test_every_format(name, tmp_path):
    content, options = INPUTS[name]
    kinds = ["attributes"] if name == "attributes" else ["ner", "numbered", "own", "first"]
    for seed, kind in enumerate(kinds * 2):
        assert_one_reading(model_of(kind), save(tmp_path, content), options, random.Random(seed))


def test_damaged_inputs(tmp_path):
    refused = 0
    for seed in range(ROUNDS):
        rng = random.Random(seed)
        content, options = INPUTS[name := rng.choice(sorted(INPUTS))]
        data = bytearray(content.encode() if isinstance(content, str) else content)
        for _ in range(rng.choice([1, 1, 2, 5])):
            at = rng.choice([0, rng.randint(0, 40), *[rng.randint(0, len(data))] * 3])
            data[at : at + rng.choice([0, 0, 1, 5])] = rng.choice(SPLINTERS)
        kind = name if name == "attributes" else rng.choice(["ner", "numbered", "own", "first"])
        try:
            found = assert_one_reading(model_of(kind), save(tmp_path, bytes(data)), options, rng)
        except AssertionError as error:
            raise AssertionError(f"seed {seed}, {kind}, {options}: {bytes(data)}") from error
        refused += isinstance(found, str)
    assert ROUNDS / 10 < refused < ROUNDS * 9 / 10


@pytest.mark.parametrize("kind", ["ner", "numbered"])
@pytest.mark.parametrize("row", ["{w}", "{w} {l}", "{t} {w}", "{t} {w} {l}", "d1 {s} {t} {w}"])
def test_lists_have_their_words_found_as_files_do(kind, row, tmp_path):
    model, text = model_of(kind), laid_out(row)
    lists = [[line.split() for line in block.splitlines()] for block in text.split("\n\n")[:-1]]
    assert model.tag_many(save(tmp_path, text)) == model.tag_many(lists) == TRUTH
    assert list(map(model.tag, lists)) == TRUTH


@pytest.mark.parametrize("name", ["numbers later", "numbers first", "spaces in the first tokens"])
def test_rows_that_contradict_the_first_sentence_name_the_flag(name, tmp_path):
    with pytest.raises(crftool.DataError, match=r"data:\d+: .*(--word-column|--delimiter tab)"):
        model_of("ner").tag_many(save(tmp_path, INPUTS[name][0]))


def test_a_users_template_is_not_given_row_numbers_for_words(tmp_path):
    path = save(tmp_path, laid_out("{t} {w}"))
    with pytest.raises(crftool.DataError, match=r"data:1: .* row numbers; .* --word-column 0"):
        model_of("own").tag_many(path)
    assert len(model_of("own").tag_many(path, word_column=0)) == len(SENTENCES)


def test_a_real_pipe_a_byte_at_a_time(tmp_path):
    model_of("ner").save(tmp_path / "m")
    data = ("1 TRADE\n\n" + laid_out("{t} {w}")).replace("\n", "\r\r\n").encode()
    command = [*COMMAND, "tag", "-m", tmp_path / "m", "--format", "labels"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, 0, env=ENVIRONMENT, **pipes) as process:
        for at in range(len(data)):
            process.stdin.write(data[at : at + 1])
            if data[: at + 1].endswith(b"TRADE\r\r\n\r\r\n"):
                process.stdout.readline()  # so it has started, and reads the rest as it comes
            time.sleep(0.001)
        process.stdin.close()
        assert process.stdout.read().decode().split() == [x for labels in TRUTH for x in labels]


@pytest.mark.parametrize("name", [name for name in INPUTS if name != "attributes"])
def test_training_reads_alike_from_a_file_a_pipe_and_workers(name, tmp_path, monkeypatch):
    content, options = INPUTS[name]
    paths = [
        save(tmp_path, content),
        save(tmp_path, laid_out("{w} X {l}").replace("-", "_"), "more"),
    ]
    template, reading = read_template("ner"), ReadOptions(**options)
    purpose, paths = template.purpose(), paths[: 1 + (not options)]

    def contents(corpus):
        return sentences_of(corpus), corpus.schema, corpus.documents.tolist()

    def by_workers():
        schema, files, _ = shard.decide_schemas(paths, reading, purpose, template)
        parts = [
            (p, own)
            for path, own in zip(paths, files, strict=True)
            for p in divide(path, reading, purpose, 60)
        ]
        corpora = [load_part(part.path, part.reading, purpose, own, schema) for part, own in parts]
        return contents(join_parts(list(filter(None, corpora)), schema, purpose))

    def alone():
        corpus = load(paths, reading, purpose).corpus
        shard.check_training_data(template, corpus, False, purpose.marks)
        return contents(corpus)

    expected = outcome(alone)
    assert outcome(by_workers) == expected
    monkeypatch.setattr(Source, "_read", cut_anywhere(random.Random(0)))
    monkeypatch.setattr(batches, "BATCH_BYTES", 1)
    assert outcome(alone) == expected
