"""A mistake in Dask's settings is a plain error. All the servers are our own, on loopback."""

import shutil
import socket
import subprocess

import dask
import distributed
import pytest

from crftool.cluster import reaching
from crftool.cluster.connection import connect
from crftool.cluster.reaching import TIMEOUT, TLS, ClusterError

GOOD = {"ca-file": "ours.pem", "client.cert": "ours.pem", "client.key": "ours.key"}


@pytest.fixture(scope="module")
def place(tmp_path_factory):
    """A folder with two self-signed certificates, and the ports of two schedulers."""
    if not shutil.which("openssl"):
        pytest.skip("openssl is not installed")
    folder = tmp_path_factory.mktemp("tls")
    for name in ("ours", "other"):
        how = (
            f"req -x509 -newkey rsa:2048 -nodes -keyout {name}.key -out {name}.pem -subj /CN={name}"
        )
        subprocess.run(["openssl", *how.split()], cwd=folder, check=True, capture_output=True)
    files = {"cert": str(folder / "ours.pem"), "key": str(folder / "ours.key")}
    roles = {f"tls_{r}_{k}": files[k] for r in ("scheduler", "client", "worker") for k in files}
    security = distributed.Security(tls_ca_file=files["cert"], **roles)
    how = {"n_workers": 1, "processes": False, "host": "127.0.0.1", "dashboard_address": None}
    how["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(protocol="tls", security=security, **how) as secure,
        distributed.LocalCluster(protocol="tcp", **how) as plain,
    ):
        yield folder, {"secure": secure.scheduler.port, "plain": plain.scheduler.port}


def workers(place, address, settings, **others):
    folder, ports = place
    tls = {f"{TLS}.{k}": str(folder / v) if "." in str(v) else v for k, v in settings.items()}
    address = address.format(**{name: f"127.0.0.1:{port}" for name, port in ports.items()})
    with dask.config.set(tls | {TIMEOUT: "1s"} | others), connect(address) as cluster:
        return cluster.workers()


def test_the_right_settings_connect(place):
    assert workers(place, "tls://{secure}", GOOD, **{TIMEOUT: "20s"})[0].startswith("tls://")


@pytest.mark.parametrize(
    ("address", "settings", "cause"),
    [
        ("tls://{secure}", {}, "TLS configuration"),
        ("tls://{secure}", {"ca-file": "ours.pem"}, "TLS configuration"),
        ("tls://{secure}", GOOD | {"ca-file": "lost.pem"}, "No such file"),
        ("local", GOOD | {"client.key": "lost.key"}, "No such file"),
        ("tls://{secure}", GOOD | {"client.key": "other.key"}, "key values mismatch"),
        ("tls://{secure}", GOOD | {"ca-file": "ours.key"}, "no certificate"),
        ("tls://{secure}", GOOD | {"min-version": 7}, "min-version=7"),
        ("tls://{secure}", GOOD | {"ca-file": "other.pem"}, "certificate does not match"),
        (
            "tls://{secure}",
            GOOD | {"client.cert": "other.pem", "client.key": "other.key"},
            "TLS needs .*client.cert",
        ),
        ("tcp://{secure}", {}, "with its tcp:// or tls://"),
        ("tls://{plain}", GOOD, "with its tcp:// or tls://"),
    ],
)
def test_a_mistake_gives_its_cause_and_the_settings_to_check(address, settings, cause, place):
    with pytest.raises(ClusterError, match=f"{cause}.* under {TLS}"):
        workers(place, address, settings)


@pytest.mark.parametrize(
    ("address", "advice"), [("tcp://{plain}", "encryption required"), ("local", TLS)]
)
def test_encryption_that_is_required_and_missing(address, advice, place):
    with pytest.raises(ClusterError, match=advice):
        workers(place, address, {}, **{"distributed.comm.require-encryption": True})


def test_the_users_timeout_is_kept(place, monkeypatch):
    assert reaching.connect_seconds() == 5
    with dask.config.set({TIMEOUT: "2 minutes"}), connect(f"127.0.0.1:{place[1]['plain']}") as one:
        assert one.client._timeout == dask.utils.parse_timedelta(dask.config.get(TIMEOUT)) == 120
    with dask.config.set({TIMEOUT: "soon"}), pytest.raises(ClusterError, match="no length of time"):
        reaching.connect_seconds()
    monkeypatch.setenv("DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT", "30s")  # which is Dask's own
    assert reaching.connect_seconds() == 30


@pytest.mark.parametrize(
    ("listens", "advice"), [(False, "after 1 s"), (True, "no answer in 1 s.*only slow")]
)
def test_a_port_with_no_scheduler(listens, advice, place):
    with socket.socket() as server:
        server.bind(("127.0.0.1", 0))
        if listens:
            server.listen()
        with pytest.raises(ClusterError, match=advice):
            workers(place, f"tcp://127.0.0.1:{server.getsockname()[1]}", {})
