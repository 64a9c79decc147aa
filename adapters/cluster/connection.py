"""A client of a Dask scheduler: somebody's, or one of our own on loopback."""

import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from tempfile import TemporaryDirectory
from typing import Any

import dask.config
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster, Security

from cognss.adapters.caster.listening import is_loopback
from cognss.adapters.cluster import LOCAL
from cognss.pipeline.notices import InputError

CONNECT_S = 10.0
_LOOPBACK = "127.0.0.1"
# Even without a dashboard each process serves HTTP, and one of its routes is a proxy.
_NO_PAGES: dict[str, list[str]] = {"distributed.scheduler.http.routes": [], "distributed.worker.http.routes": []}


@contextmanager
def connected(address: str, tasks: int, threads: int, warn: Callable[[str], None]) -> Iterator[Any]:
    """A local cluster gets a worker for each core that `tasks` can fill, each with room for `threads` of them."""
    # Dask logs a traceback for each lost connection. We say in our own words what matters of that.
    for name in ("distributed", "distributed.client", "distributed.worker", "tornado", "tornado.application"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    with ExitStack() as stack:
        if address == LOCAL:
            client = Client(_local_cluster(stack, min(CPU_COUNT, tasks), threads), set_as_default=False)
        else:
            client = _client_of(address, warn)
        try:
            yield client
        finally:
            with suppress(OSError):
                client.close(timeout=CONNECT_S)


def _local_cluster(stack: ExitStack, workers: int, threads: int) -> Any:
    """Every default that would listen or look beyond loopback is replaced.

    Whoever can reach a scheduler can run code as us, so other accounts on this machine are kept out by TLS, with a key
    that exists only in memory.
    """
    stack.enter_context(dask.config.set(_NO_PAGES))
    cluster = LocalCluster(
        n_workers=workers,
        threads_per_worker=threads,
        processes=True,
        host=_LOOPBACK,
        protocol="tls://",
        security=Security.temporary(),
        dashboard_address=f"{_LOOPBACK}:0",
        worker_dashboard_address=f"{_LOOPBACK}:0",
        scheduler_kwargs={"dashboard": False},
        memory_limit=0,
        local_directory=stack.enter_context(TemporaryDirectory(prefix="cognss-", ignore_cleanup_errors=True)),
        silence_logs=logging.CRITICAL,
        preload=["cognss.adapters.cluster.local_worker"],
    )
    return stack.enter_context(cluster)


def _client_of(address: str, warn: Callable[[str], None]) -> Any:
    scheme, _, place = address.partition("://")
    if scheme == "tcp" and not is_loopback(place.rpartition(":")[0].strip("[]")):
        warn(f"{address} has no TLS, so whoever can reach it can read the site files and run code on the cluster.")
    if scheme == "tls" and not dask.config.get("distributed.comm.tls.ca-file", None):
        raise InputError(
            f"--cluster {address} needs certificates. Name them under distributed.comm.tls in Dask's configuration."
        )
    try:
        return Client(address, timeout=CONNECT_S, set_as_default=False, direct_to_workers=False)
    except (OSError, RuntimeError) as error:
        cause = str(error.__cause__ or error).rpartition(">: ")[2]  # Without the address of Dask's object.
        raise ConnectionError(
            f"cannot reach the Dask scheduler at {address} ({cause}). Check that it runs, its address and its TLS."
        ) from None
