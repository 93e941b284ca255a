"""Training and tagging on a real cluster."""

import gzip
import io
import json
import os
import re
import shutil
import signal
import socket
import subprocess
import sys

import distributed
import pytest
from clusters import cluster_in
from shell import COMMAND, ENVIRONMENT, ROOT, crftool

import crftool as api
from crftool.errors import DataWarning
from crftool.model.storage import load_model

TRAIN, TEST = ROOT / "data/train.txt", ROOT / "data/test.txt"
TEMPLATE = "Uw:%x[0,0]\nUt:%x[-1,1]/%x[0,1]\nB\nBt:%x[0,1]\n"

pytestmark = pytest.mark.filterwarnings("ignore:training stopped before")


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    with cluster_in(tmp_path_factory.mktemp("cluster"), 3) as processes:
        yield processes.address


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """A file large enough to be split, with CRLF line ends, and a compressed one."""
    folder = tmp_path_factory.mktemp("data")
    (folder / "large").write_bytes((2 * TRAIN.read_bytes()).replace(b"\n", b"\r\n"))
    (folder / "small.gz").write_bytes(gzip.compress(TEST.read_bytes()))
    (folder / "template").write_text(TEMPLATE)
    return [folder / name for name in ("template", "large", "small.gz")]


def objectives(log):
    return [float(number) for number in re.findall(rb"obj=([\d.]+)", log)]


@pytest.mark.parametrize(
    "flags",
    [
        ["-f", 3, "--start-stop"],
        ["-a", "CRF-L1", "-f", 5],
        ["--missing", "I-VP", "-c", 0.1, "-f", 9],
        ["--sparse", "--missing", "I-VP", "-f", 2],
    ],
    ids=str,
)
def test_the_same_features_and_optimum_as_one_machine(address, files, tmp_path, flags):
    flags = ["-e1e-6", *flags, *files]
    alone = crftool("learn", *flags, tmp_path / "alone").stdout
    log = tmp_path / "log"
    shared = crftool("learn", "--scheduler", address, "--log", log, *flags, tmp_path / "shared")
    assert shared.stdout.split(b"iter=")[0] == alone.split(b"iter=")[0]
    assert objectives(shared.stdout)[-1] == pytest.approx(objectives(alone)[-1], rel=1e-4)
    one, many = (load_model(str(tmp_path / name)) for name in ("alone", "shared"))
    assert (one.labels, one.schema) == (many.labels, many.schema)
    if "CRF-L1" not in flags:
        assert one.node_attributes.names.tolist() == many.node_attributes.names.tolist()
        assert one.edge_attributes.names.tolist() == many.edge_attributes.names.tolist()
        assert one.node_weights.to_dense() == pytest.approx(many.node_weights.to_dense(), abs=0.05)
    assert json.loads(log.read_text().splitlines()[-1])["bytes_summed"] > 0  # several shards


@pytest.mark.parametrize(
    "settings",
    [
        {"algorithm": "iis-s"},
        {"algorithm": "iis-t"},
        {"algorithm": "iis-t", "family": "memm"},
        {"algorithm": "iis-t", "loss": "exponential"},
        {"algorithm": "cg"},
        {"family": "memm"},
        {"loss": "exponential"},
        {"family": "hrf", "hidden": 2},
        {"loss": "marginal"},
        {"init": "memm", "eta": 1e-2, "cost": 0.01},
        {"sparse": True, "family": "memm"},
        {"sparse": True, "algorithm": "iis-t"},
        {"sparse": True, "algorithm": "iis-s", "loss": "exponential"},
    ],
    ids=str,
)
def test_each_method_takes_the_same_steps(address, files, tmp_path, settings):
    settings = {"algorithm": "lbfgs"} | settings  # the shards are too small for SDCA

    def trace(**more):
        template = "Ut:%x[0,1]\nB\n"  # no duplicates, so one machine's layout is the cluster's
        api.learn(template, files[1:], freq=20, maxiter=4, log=tmp_path / "log", **settings, **more)
        return [json.loads(line)["objective"] for line in (tmp_path / "log").open()]

    alone = trace()
    assert len(alone) >= 4
    assert trace(scheduler=address) == pytest.approx(alone, rel=1e-3)


def test_ner_with_classes_and_documents_is_what_one_machine_makes(address, tmp_path):
    sentences = (ROOT / "data/entities/train.txt").read_text().strip().split("\n\n") * 9
    marked = (f"{'-DOCSTART- O' * (n % 50 == 3)}\n\n{text}\n\n" for n, text in enumerate(sentences))
    (train := tmp_path / "train").write_text("".join(marked))
    (table := tmp_path / "table").write_text("Lagos place\nBergen place\nin word\n")
    flags, shared = ["-m3", "--classes", table, "ner", train], ["--scheduler", address]
    logs = [
        crftool("learn", "--dense", *how, *flags, tmp_path / f"{len(how)}") for how in ([], shared)
    ]
    assert len({re.search(rb"covers .*? tokens", log.stderr)[0] for log in logs}) == 1
    one, many = (load_model(str(tmp_path / name)) for name in "02")
    assert one.node_attributes.names.tolist() == many.node_attributes.names.tolist()
    assert one.space.scheme == many.space.scheme and one.space.scheme.name == "IOB2"
    crftool("learn", *shared, *flags, compact := tmp_path / "compact")
    assert load_model(str(compact)).step and not many.step
    for model in (tmp_path / "2", compact):
        tagged = [crftool("tag", "-v1", *how, "-m", model, train) for how in ([], shared)]
        assert tagged[0].stdout == tagged[1].stdout


def test_a_shard_is_sent_only_the_weights_that_it_uses(address, tmp_path):
    paths = [tmp_path / name for name in "abc"]
    for path in paths:
        path.write_text("".join(f"{path.name}{i} {'XY'[i % 2]}\n\n" for i in range(6000)))
    settings = {"algorithm": "cg", "maxiter": 1, "log": tmp_path / "log"}
    api.learn("U:%x[0,0]\nB\n", paths, scheduler=address, **settings)
    last = json.loads((tmp_path / "log").read_text().splitlines()[-1])
    assert last["bytes_sent"] == 3 * 6000 * 8 * 4  # each word's padded row, once


def test_shards_stay_on_their_workers_and_their_texts_are_released(address, tmp_path):
    """Two shards on three workers, so that one worker is always idle."""
    paths = [tmp_path / name for name in "ab"]
    for path in paths:
        path.write_bytes(TRAIN.read_bytes())
    held = []

    def holders(dask_scheduler):
        return {key for key, task in dask_scheduler.tasks.items() if task.who_has}

    def received(dask_worker):
        return [key for transfer in dask_worker.transfer_incoming_log for key in transfer["keys"]]

    with distributed.Client(address, set_as_default=False) as client:

        class Log(io.StringIO):
            def write(self, text):
                if '"iteration": 15,' in text:
                    held.extend(client.run_on_scheduler(holders))

        api.learn("U:%x[0,1]\nB\n", paths, maxiter=15, scheduler=address, log=Log())
        moved = {key for keys in client.run(received).values() for key in keys}
    shards = {key for key in held if key.startswith("build_shard")}
    assert len(shards) == 2
    assert not shards & moved
    assert not any(key.startswith("read_shard") for key in held)


@pytest.mark.parametrize(
    ("head", "settings"),
    [
        (b"\xef\xbb\xbfsep=,\nword,label\n", {"skip_header": True}),
        (b"\xef\xbb\xbfword,label\n", {"skip_header": True, "delimiter": ",", "encoding": "gbk"}),
    ],
    ids=["sep", "mark"],
)
def test_what_a_file_begins_with_holds_for_all_of_it(address, tmp_path, head, settings):
    (tmp_path / "sheet").write_bytes(head + "été,X\nb,Y\n\n".encode() * 7000)
    models = [
        api.learn("U:%x[0,0]\nB\n", tmp_path / "sheet", maxiter=1, **settings, **more)._model
        for more in ({}, {"scheduler": address})
    ]
    assert models[0].node_attributes.names.tolist() == models[1].node_attributes.names.tolist()
    assert models[1].training["tokens"] == 14000


def test_a_legacy_encoding_in_a_later_shard_is_warned_of(address, tmp_path):
    (tmp_path / "data").write_bytes(b"a X\nb Y\n\n" * 9000 + b"caf\xe9 X\n")
    with pytest.warns(DataWarning, match="data:27001: .* is not UTF-8"):
        api.learn("U:%x[0,0]\nB\n", tmp_path / "data", maxiter=1, scheduler=address)


@pytest.mark.parametrize("flags", [[], ["-v1", "-n2"], ["--format", "jsonl"]], ids=str)
def test_tagging_keeps_the_order(address, files, tmp_path, flags):
    api.learn("chunking", TRAIN).save(tmp_path / "model")
    command = ["tag", "-m", tmp_path / "model", *flags, files[2], files[1], TEST]
    assert crftool(*command, "--scheduler", address).stdout == crftool(*command).stdout


def test_running_text(address, tmp_path):
    record = "<record><a>Ana Li</a> flew to <b>Oslo</b>.</record>\n"
    (data := tmp_path / "data").write_text("<all>\n" + f"{record}\n" * 2000 + "</all>\n")
    (raw := tmp_path / "raw").write_text("Ana Li flew to Oslo.\n\n" * 5000)
    api.learn("ner", data, scheduler=address).save(tmp_path / "model")
    command = ["tag", "-m", tmp_path / "model", "--text", "--format", "xml", raw]
    tagged = crftool(*command, "--scheduler", address).stdout.decode()
    assert tagged == f"{record}<record></record>\n" * 5000


def test_a_local_cluster(files, tmp_path):
    flags = ["-e1e-6", "-f3", *files]
    local = crftool("learn", "--scheduler", "local", "-p2", *flags, tmp_path / "local")
    alone = crftool("learn", *flags, tmp_path / "alone")
    assert objectives(local.stdout)[-1] == pytest.approx(objectives(alone.stdout)[-1], rel=1e-4)
    assert local.stderr.startswith(b"crftool: read columns") and local.stderr.count(b"\n") == 1


def test_ctrl_c_spares_local_workers_until_the_step_is_saved(tmp_path):
    model = tmp_path / "model"
    command = [*COMMAND, "learn", "-e1e-9", "--scheduler", "local", "-p1", "chunking", TRAIN, model]
    with subprocess.Popen(
        command,
        env=ENVIRONMENT,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as run:
        assert any(line.startswith(b"iter=1 ") for line in run.stdout)
        os.killpg(run.pid, signal.SIGINT)  # as a terminal does
        errors = run.communicate(timeout=90)[1]
    assert run.returncode == 130
    assert all(line.startswith(b"crftool: ") for line in errors.splitlines() if line)
    assert load_model(f"{model}.checkpoint").training["iterations"] >= 1


def test_a_script_with_no_main_guard_runs_once(tmp_path):
    (tmp_path / "script.py").write_text(
        "import crftool\n"
        "print('begun', flush=True)\n"
        f"crftool.learn('chunking', {str(TEST)!r}, scheduler='local', thread=1)\n"
    )
    command = [sys.executable, tmp_path / "script.py"]
    done = subprocess.run(command, env=ENVIRONMENT, capture_output=True, timeout=120)
    assert (done.returncode, done.stdout, done.stderr) == (0, b"begun\n", b"")


def test_a_local_cluster_listens_only_on_loopback():
    import psutil

    from crftool.cluster.connection import connect

    with connect("local", 1) as cluster:
        family = [psutil.Process(), *psutil.Process().children(recursive=True)]
        sockets = [s for process in family for s in process.net_connections()]
        assert {s.laddr.ip for s in sockets if s.status == "LISTEN"} == {"127.0.0.1"}
        applications = cluster.client.cluster.scheduler.http_application.applications
        assert not any("Bokeh" in type(app).__name__ for app in applications)


def interrupted_run(processes, files, model, victim):
    command = [*COMMAND, "learn", "-e1e-6", "--scheduler", processes.address, *files, model]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, env=ENVIRONMENT, **pipes) as run:
        seen = next(line for line in run.stdout if line.startswith(b"iter=1 "))
        victim.kill()
        output, errors = run.communicate(timeout=180)
    assert b"Traceback" not in errors
    return run.returncode, seen + output, errors


def test_losing_a_worker_and_then_the_scheduler(files, tmp_path):
    best = objectives(crftool("learn", "-e1e-6", *files, tmp_path / "alone").stdout)[-1]
    with cluster_in(tmp_path, 2) as processes:
        worker = processes.workers[0]
        status, output, _ = interrupted_run(processes, files, tmp_path / "first", worker)
        assert status == 0
        assert objectives(output)[-1] == pytest.approx(best, rel=1e-4)

        model = tmp_path / "second"
        status, output, errors = interrupted_run(processes, files, model, processes.scheduler)
    assert status == 1
    assert b"lost the scheduler" in errors
    assert not model.exists()
    resumed = crftool("learn", "-e1e-6", "--init", f"{model}.checkpoint", *files, model).stdout
    assert objectives(resumed)[0] <= objectives(output)[0] * (1 + 1e-5)
    assert objectives(resumed)[-1] == pytest.approx(best, rel=1e-4)


def refusal(address, tmp_path, *arguments, status=1):
    arguments = ["--scheduler", address, *arguments, tmp_path / "model"]
    return crftool("learn", *arguments, status=status).stderr.decode()


def test_an_unreachable_scheduler(tmp_path):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        assert f"cannot reach a scheduler at {address}" in refusal(address, tmp_path, "pos", TRAIN)


def test_a_file_that_workers_cannot_see(address, tmp_path):
    message = refusal(address, tmp_path, "pos", TRAIN, tmp_path / "elsewhere")
    assert re.search(r"elsewhere: the worker on \S+ cannot read it", message)
    assert "name files" in refusal(address, tmp_path, "pos", "-", status=2)


def test_a_bad_row_in_a_later_shard_has_its_own_line(address, files, tmp_path):
    lines = files[1].read_text().splitlines()
    bad = next(n for n in range(len(lines) - 30, len(lines)) if lines[n - 1] and lines[n])
    lines[bad] += " stray"
    (tmp_path / "bad").write_text("\n".join(lines))
    assert f"bad:{bad + 1}: " in refusal(address, tmp_path, "chunking", tmp_path / "bad")


def test_a_worker_with_another_version(tmp_path):
    shutil.copytree(ROOT / "crftool", tmp_path / "old/crftool")
    package = tmp_path / "old/crftool/__init__.py"
    package.write_text(package.read_text().replace(api.__version__, "0.0.1"))
    with cluster_in(tmp_path, 1, PYTHONPATH=os.fspath(tmp_path / "old")) as processes:
        message = refusal(processes.address, tmp_path, "pos", TRAIN)
    assert f"has crftool 0.0.1, and the client {api.__version__}" in message


@pytest.mark.parametrize("flags", [["-a", "mira"], ["--induce"], ["--family", "hmm"]], ids=str)
def test_what_a_cluster_cannot_do_is_refused(tmp_path, flags):
    message = refusal("local", tmp_path, *flags, "pos", TRAIN, status=2)
    assert re.search(r"--scheduler cannot be used with .*: it ", message)


@pytest.mark.parametrize(
    ("template", "data"),
    [
        ("crf-test-uneven-rows/wide.pattern", "crf-test-uneven-rows/wide-train.txt"),
        ("pos", "webanno-tsv/train.tsv"),
    ],
)
def test_shards_are_read_as_their_files_opening_shows(template, data, tmp_path):
    cases = ROOT / "tests/cases"
    head, *sentences = (cases / data).read_text().split("\n\n")
    (path := tmp_path / "data").write_text(
        "\n\n".join([head, *sentences[:2] * 150, *sentences[1:] * 300])
    )
    flags = ["-m2", cases / template if "/" in template else template, path]
    local = crftool("learn", "--scheduler", "local", "-p2", *flags, tmp_path / "local")
    alone = crftool("learn", *flags, tmp_path / "alone")
    assert local.stdout.splitlines()[:2] == alone.stdout.splitlines()[:2]
    said = [[x for x in done.stderr.splitlines() if b": read " in x] for done in (local, alone)]
    assert said[0] == said[1] != []
