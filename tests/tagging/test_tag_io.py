"""What `crftool tag` reads and writes, and how it behaves on pipes."""

import json
import os
import queue
import subprocess
import sys
import threading
from dataclasses import replace

import conllu
import pytest
from shell import COMMAND, ENVIRONMENT, crftool
from texts import CONLLU, SENTENCES, read, save, sentences_of, tag, train, written

from crftool.corpus import sources
from crftool.errors import DataError, DataWarning, UsageError
from crftool.formats.columns import writer
from crftool.model.formats.native import write_native
from crftool.reading.loader import read_corpus
from crftool.tagging.files import FileTagger
from crftool.tagging.stream import stream

WORD_TEMPLATE = "U:%x[0,0]\nB\n"
PIPES = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
HANG_SECONDS = 120


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    return train(read(tmp_path_factory.mktemp("clean"), written()))


@pytest.fixture(scope="module")
def model_path(model, tmp_path_factory):
    path = str(tmp_path_factory.mktemp("model") / "model")
    write_native(model, path)
    return path


def started(model_path, *flags):
    return subprocess.Popen(
        [*COMMAND, "tag", "-m", model_path, *flags], 0, env=ENVIRONMENT, **PIPES
    )


def feed(process, block, times):
    def write():
        try:
            for _ in range(times):
                process.stdin.write(block)
        except (BrokenPipeError, ValueError):
            pass

    feeder = threading.Thread(target=write, daemon=True)
    feeder.start()
    return feeder


@pytest.mark.parametrize(
    ("end", "blank", "threads"), [("\n", "", 1), ("\r\n", "", 2), ("\r", "", 2), ("\n", " \t", 2)]
)
def test_each_sentence_is_answered_before_the_next_is_sent(end, blank, threads, model_path):
    with started(model_path, "--format", "labels", f"-p{threads}") as process:
        lines = queue.Queue()
        threading.Thread(target=lambda: list(map(lines.put, process.stdout)), daemon=True).start()
        try:
            for sentence in SENTENCES:
                for row in [*(" ".join(row[:2]) for row in sentence), blank]:
                    process.stdin.write((row + end).encode())
                answer = [lines.get(timeout=HANG_SECONDS) for _ in range(len(sentence) + 1)]
                assert b"".join(answer).decode() == written([[row[-1:] for row in sentence]])
        finally:
            process.stdin.close()
        assert (process.wait(HANG_SECONDS), process.stderr.read()) == (0, b"")


@pytest.mark.parametrize("threads", [1, 3])
def test_it_ends_quietly_when_its_reader_leaves(threads, model_path):
    with started(model_path, f"-p{threads}") as process:
        feed(process, written().encode() * 1000, 10**9)
        assert process.stdout.readline() == "José\tN\tB-PER\tB-PER\n".encode()
        process.stdout.close()
        assert (process.wait(HANG_SECONDS), process.stderr.read()) == (0, b"")


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_memory_stays_flat_on_endless_input_with_ever_new_words(model_path):
    def write():
        block = written([[(f"@{i}-{j}", "N") for j in range(20)] for i in range(2500)]).encode()
        for number in range(60):
            process.stdin.write(block.replace(b"@", b"%d-" % number))
        process.stdin.close()

    def peak_after(tokens):
        while tokens > 0:
            tokens -= process.stdout.read(1 << 16).count(b"N")
        with open(f"/proc/{process.pid}/status") as status:
            return next(int(line.split()[1]) for line in status if line.startswith("VmHWM"))

    with started(model_path, "-p2") as process:
        threading.Thread(target=write, daemon=True).start()
        early, late = peak_after(750_000), peak_after(2_000_000)
        assert process.stdout.read().endswith(b"\n\n")
    assert late - early < 16 << 10  # KiB; keeping the new words alone would take over 25 MiB


def test_output_depends_neither_on_threads_nor_on_batches(model, tmp_path, monkeypatch):
    text = ("-DOCSTART-\n\n" + written()) * 40
    settings = {"decoding": {"nbest": 3}, "output": {"verbose": 2}}
    whole = tag(model, tmp_path, text, **settings)
    assert whole.count(b"\n\n-DOCSTART-\tO\n\n# 0 ") == 39
    monkeypatch.setattr(writer, "BATCH_BYTES", 700)
    assert tag(model, tmp_path, text, **settings) == whole
    monkeypatch.setattr(sources, "BLOCK_BYTES", 100)
    assert tag(model, tmp_path, text, threads=3, **settings) == whole


def test_threads_end_when_the_caller_stops_listening():
    before = set(threading.enumerate())
    results = stream(lambda item: range(10**9), range(10**9), 3)
    assert next(results) == 0
    workers = set(threading.enumerate()) - before
    results.close()
    for worker in workers:
        worker.join(HANG_SECONDS)
    assert len(workers) == 3 and not any(worker.is_alive() for worker in workers)


def test_documents_are_not_divided_where_the_template_reads_them(tmp_path, monkeypatch):
    """Only the first mention tells what a later `x` is. The first document has no mark."""
    documents = [written([[("x", kind, kind)]] + [[("x", "?", kind)]] * 9) for kind in "ABBABA"]
    text = "-DOCSTART-\n\n".join(documents)
    model = train(read(tmp_path, text), "U:%first[0,0,1]\nB\n")
    monkeypatch.setattr(sources, "BLOCK_BYTES", 20)
    rows = [sentence[0] for sentence in sentences_of(read(tmp_path, tag(model, tmp_path, text)))]
    assert len(rows) == 60 and all(row[2] == row[3] for row in rows)


@pytest.mark.filterwarnings("ignore::crftool.errors.DataWarning")
def test_rows_may_have_uneven_extra_columns(model, tmp_path):
    text = "José N\nMuñoz N extra more\nleft V 1\n"
    output = tag(replace(model, origin="wapiti"), tmp_path, text)
    assert output.decode() == "José\tN\tB-PER\nMuñoz\tN\textra\tmore\tI-PER\nleft\tV\t1\tO\n\n"
    with pytest.raises(DataError, match="data:4: this row has 1 column, but the model reads 2"):
        tag(replace(model, origin="wapiti"), tmp_path, text + "short\n")
    with pytest.warns(DataWarning, match="data:2: this row has 4 columns"):
        assert tag(model, tmp_path, text) == output


@pytest.mark.parametrize(("column", "field"), [("upos", 3), ("xpos", 4), ("misc", 9)])
def test_conllu_gets_the_label_in_the_column_that_was_learnt(column, field, tmp_path):
    data = CONLLU.replace("SpaceAfter=No", "_") if column == "misc" else CONLLU
    data = data.replace("dep\t_\t_", "dep\t_\tA=B")
    model = train(read(tmp_path, data), WORD_TEMPLATE, label_column=column)
    rows = [line.split("\t") for line in data.split("\n")]
    for row in rows:
        if row[0].isdigit():
            row[field] = "?"
    blanked = "\n".join("\t".join(row) for row in rows)
    assert tag(model, tmp_path, blanked).decode() == data
    untidy = "\n" + blanked.replace("\n\n", "\n\n \n").replace("\n", " \r\n").rstrip()
    assert tag(model, tmp_path, untidy).decode() == data


def test_a_model_of_columns_fills_upos_or_the_column_named(tmp_path):
    model = train(read(tmp_path, "mar X\nal Y\n"), WORD_TEMPLATE)
    assert b"1\tmar\tmar\tX\tn\t" in tag(model, tmp_path, CONLLU)
    assert b"1\tmar\tmar\tNOUN\tX\t" in tag(
        model, tmp_path, CONLLU, output={"label_column": "XPOS"}
    )
    with pytest.raises(UsageError, match="no place"):
        tag(model, tmp_path, CONLLU, output={"verbose": 1})
    with pytest.raises(UsageError, match="column file"):
        tag(model, tmp_path, "mar\n", output={"label_column": "xpos"})


def test_the_conllu_package_reads_a_tagged_treebank(corpora):
    dev, test = (corpora(f"ud-ewt/en_ewt-ud-{part}.conllu") for part in ("dev", "test"))
    model = train(read_corpus([dev]), "U:%lower[0,0]\nU1:%suffix[0,0,3]\nB\n", maxiter=15)
    tagged = conllu.parse(b"".join(FileTagger(model).tag_files([test], 2)).decode())
    right = []
    for ours, theirs in zip(tagged, conllu.parse(test.read_text("utf-8")), strict=True):
        assert ours.metadata == theirs.metadata
        for word, true in zip(ours, theirs, strict=True):
            if isinstance(true["id"], int):
                right.append(word.pop("upos") == true.pop("upos"))
            assert word == true
    assert len(right) == read_corpus([test]).tokens
    assert 0.75 < sum(right) / len(right) < 1


def test_the_decoding_flags_reach_the_decoder(model_path):
    text = "José N ?\nMuñoz N B-LOC\n".encode()
    flags = ["--known-column", 2, "--missing", "?", "--constrain", "bio", "--decode", "posterior"]
    done = crftool("tag", "--model", model_path, *flags, "--format", "jsonl", stdin=text)
    assert json.loads(done.stdout)["labels"] == ["B-PER", "B-LOC"]
    done = crftool("tag", "-m", model_path, "--decode=filter", "--format=labels", stdin=text)
    assert done.stdout == b"B-PER\nI-PER\n\n"


def test_crf_tests_spellings(model_path, tmp_path):
    data, out = save(tmp_path, written()), tmp_path / "out"
    short = crftool("tag", f"-m{model_path}", "-v1", "-n", 2, "-c0.5", data).stdout
    flags = ["--verbose=1", "--nbest=2", "--cost-factor=0.5", f"--output={out}"]
    assert crftool("tag", data, f"--model={model_path}", *flags).stdout == b""
    assert out.read_bytes() == short and short.count(b"# 1 0.") == len(SENTENCES)
    assert crftool("tag", "--version").stdout.startswith(b"crftool ")


@pytest.mark.parametrize(
    "flags", ["-v-1", "-n10001", "-n-1", "-c0", "-p-1", "-v1 --format jsonl", "--label-column id"]
)
def test_flags_out_of_range_are_bad_usage(flags, model_path):
    assert crftool("tag", "-m", model_path, *flags.split(), status=2).stdout == b""


def test_no_input_and_no_model_is_overwritten(model, model_path, tmp_path):
    data, link, other = save(tmp_path, written()), tmp_path / "link", str(tmp_path / "other")
    os.symlink(data, link)
    write_native(model, other)
    for target in (link, model_path, other):
        crftool("tag", "-m", model_path, "-o", target, data, status=2)
    with open(data, "ab") as appended:
        command = [*COMMAND, "tag", "-m", model_path, data]
        assert subprocess.run(command, stdout=appended, env=ENVIRONMENT).returncode == 2
    assert link.read_text("utf-8") == written()
    assert crftool("tag", "-m", other, data).stdout == crftool("tag", "-m", model_path, data).stdout


def test_a_failure_leaves_the_earlier_output_whole(model_path, tmp_path):
    out, bad = save(tmp_path, "earlier", "out"), save(tmp_path, "a N\nb\n", "bad")
    crftool("tag", "-m", model_path, "-o", out, save(tmp_path, written()), bad, status=1)
    assert (tmp_path / "out").read_text() == "earlier"
    assert sorted(os.listdir(tmp_path)) == ["bad", "data", "out"]


def test_an_empty_file_gets_a_warning_and_no_output(model, tmp_path):
    with pytest.warns(DataWarning, match="data: the file is empty"):
        assert tag(model, tmp_path, "\n") == b""


def test_eval_reads_what_tag_wrote_for_a_spreadsheet_with_documents(model_path):
    sheet = 'word;tag;label\n-DOCSTART-;;\n;;\nJosé;N;B-PER\n"de la; Vega";N;I-PER\nleft;V;O\n'
    flags = ["--delimiter", ";", "--skip-header"]
    tagged = crftool("tag", "-m", model_path, *flags, stdin=sheet.encode("utf-16")).stdout
    assert b"processed 3 tokens with 1 phrases" in crftool("eval", stdin=tagged).stdout
