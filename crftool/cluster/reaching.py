"""The user's settings for reaching a scheduler, and what to say when that fails."""

from __future__ import annotations

import asyncio
import contextlib
import threading
from collections.abc import Iterator
from concurrent.futures import Future
from typing import Any

from crftool.errors import Error, summary
from crftool.extras import require

LOCAL = "local"
CONNECT_SECONDS = 5  # unless the user has chosen: Dask's own 30 are long to wait for a typo
TIMEOUT, TLS = "distributed.comm.timeouts.connect", "distributed.comm.tls"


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


def try_handshake(address: str, seconds: float) -> None:
    """`Client(timeout=)` waits for ever on a port that says nothing, such as the dashboard's."""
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
    cause = f"no answer in {seconds:g} s" if type(error) is asyncio.TimeoutError else summary(error)
    if address == LOCAL:
        return ClusterError(
            f"cannot start workers: {cause}; check any settings under {TLS}, or try without"
            " --scheduler"
        )
    return ClusterError(
        f"cannot reach a scheduler at {address}: {cause}; give the address that `dask scheduler`"
        " prints, with its tcp:// or tls://, or give `local`. TLS needs ca-file, client.cert and"
        f" client.key under {TLS}. If the scheduler is only slow, raise {TIMEOUT}"
    )


@contextlib.contextmanager
def _as_a_setting(fault: str) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError, TypeError, LookupError) as error:
        raise ClusterError(f"{fault} ({summary(error)}); correct Dask's configuration") from None
