"""Makes Dask's scheduler give up a silent worker soon. By default it waits between five and ten minutes."""

from typing import Any

from cognss.pipeline.notices import InputError

WORKER_TTL_S = 15.0
"""Thirty missed heartbeats. Dask then gives a worker's nanny up to 30 s, which keeps the whole under a minute."""
_CHECK_EVERY_MS = 2_000


def shorten_worker_ttl(client: Any) -> bool:
    """Whether it was longer. It is left so afterwards, since other services may rely on it by then."""
    try:
        before_s = client.run_on_scheduler(_shorten_patience, WORKER_TTL_S, _CHECK_EVERY_MS)
    except ImportError:
        raise InputError("the Dask scheduler lacks cognss. Install cognss[cluster] there too.") from None
    return bool(before_s is None or before_s > WORKER_TTL_S)


def _shorten_patience(ttl_s: float, check_every_ms: int, dask_scheduler: Any) -> float | None:
    from tornado.ioloop import PeriodicCallback

    before_s: float | None = dask_scheduler.worker_ttl
    dask_scheduler.worker_ttl = min(before_s or ttl_s, ttl_s)
    if old := dask_scheduler.periodic_callbacks.get("worker-ttl"):
        old.stop()
    check = PeriodicCallback(dask_scheduler.check_worker_ttl, check_every_ms)
    dask_scheduler.periodic_callbacks["worker-ttl"] = check
    check.start()
    return before_s
