"""The user's settings for reaching a scheduler, and what to say when that fails."""

from __future__ import annotations

import asyncio
import contextlib
import os
import socket
import threading
from collections.abc import Iterator
from concurrent.futures import Future
from typing import Any

from crftool.errors import Error, summary
from crftool.extras import require

LOCAL = "local"
CONNECT_SECONDS = 5  # unless the user has chosen: Dask's own 30 are long to wait for a typo
TIMEOUT, TLS = "distributed.comm.timeouts.connect", "distributed.comm.tls"
_CORRECT = "correct Dask's configuration"


class ClusterError(Error):
    """The cluster cannot be reached, or cannot do the work."""


def libraries() -> tuple[Any, Any]:
    """`dask` and `distributed`, which read their configuration as they are imported."""
    with _as_a_setting("Dask cannot read its configuration"):
        return require("dask", "cluster"), require("distributed", "cluster")


def connect_seconds() -> float:
    dask, _ = libraries()
    config, value = dask.config, dask.config.get(TIMEOUT)
    is_written = config.get(TIMEOUT, None, config.collect()) is not None
    if not is_written and value == config.get(TIMEOUT, None, config.merge(*config.defaults)):
        return CONNECT_SECONDS
    with _as_a_setting(f"{TIMEOUT} is {value!r}, which is no length of time"):
        return float(dask.utils.parse_timedelta(value))


def check_security(address: str) -> None:
    """Dask's own errors name neither the setting nor the file."""
    dask, distributed = libraries()
    with _as_a_setting(f"a setting under {TLS} is wrong"):
        security = distributed.Security()
    needs_tls = security.require_encryption if address == LOCAL else _is_tls(address)
    if security.require_encryption and not needs_tls:
        raise ClusterError(
            f"Dask's configuration requires encryption, which {address} does not have; give the"
            " scheduler's tls:// address"
        )
    for role in ("client", "scheduler", "worker") if address == LOCAL else ("client",):
        keys = [f"{TLS}.{name}" for name in ("ca-file", f"{role}.cert", f"{role}.key")]
        values = {key: dask.config.get(key, None) for key in keys}
        if unset := [key for key in keys[:2] if not values[key]]:
            if needs_tls:
                raise ClusterError(f"TLS needs {' and '.join(unset)}; {_CORRECT}")
            continue
        for key, path in values.items():
            if path and "\n" not in str(path) and not os.access(str(path), os.R_OK):
                raise ClusterError(f"{key} names {path}, which cannot be read; {_CORRECT}")
        pair = f"{keys[1]} and {role}.key must be a pair, in PEM as ca-file is"
        with _as_a_setting(f"the settings for TLS do not work: {pair}, and any ciphers known"):
            security.get_connection_args(role)


def try_handshake(address: str, seconds: float) -> None:
    """A client would wait for ever on a port that says nothing, such as the dashboard's."""
    _, distributed = libraries()

    async def shake() -> None:
        arguments = distributed.Security().get_connection_args("client")
        connecting = distributed.comm.connect(address, seconds, **arguments)
        await (await asyncio.wait_for(connecting, seconds + 1)).close()

    def run() -> None:
        try:
            outcome.set_result(asyncio.run(shake()))
        except Exception as failure:
            outcome.set_exception(failure)

    # This thread may run a notebook's loop, and Ctrl-C must not wait for the other.
    outcome: Future[None] = Future()
    threading.Thread(target=run, daemon=True).start()
    outcome.result()


def unreachable(address: str, error: Exception, seconds: float) -> ClusterError:
    if address == LOCAL:
        return ClusterError(f"cannot start workers: {summary(error)}; try without --scheduler")
    is_silent = isinstance(error, OSError | asyncio.TimeoutError)
    if not _listens(address):
        cause = f"no answer in {seconds:g} s" if is_silent else summary(error)
        return ClusterError(
            f"cannot reach a scheduler at {address}: {cause}; check that `dask scheduler` runs"
            " there, and give its address, such as tcp://HOST:8786, or `local`"
        )
    if not _is_tls(address):
        advice = (
            "give the scheduler's port, and not the dashboard's; if it uses TLS, start the address"
            " with tls://"
        )
    elif "certificate does not match" in str(error):
        advice = f"its certificate is not signed by {TLS}.ca-file, or has expired; check both"
    else:
        advice = (
            f"check that its CA has signed {TLS}.client.cert; or, if it does not use TLS, start"
            " the address with tcp://"
        )
    if isinstance(error, asyncio.TimeoutError) or "handshak" in str(error):
        advice += f"; if it is only slow, raise {TIMEOUT} from {seconds:g} s"
    return ClusterError(f"something listens at {address}, but the handshake failed: {advice}")


def _is_tls(address: str) -> bool:
    scheme, mark, _ = address.partition("://")
    usual = libraries()[0].config.get("distributed.comm.default-scheme")
    return (scheme if mark else usual) in ("tls", "wss")


def _listens(address: str) -> bool:
    with contextlib.suppress(OSError, ValueError, OverflowError):
        place = libraries()[1].comm.get_address_host_port(address)
        socket.create_connection(place, timeout=1).close()
        return True
    return False


@contextlib.contextmanager
def _as_a_setting(fault: str) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError, TypeError, LookupError) as error:
        raise ClusterError(f"{fault} ({summary(error)}); {_CORRECT}") from None
