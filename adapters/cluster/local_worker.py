"""Dask loads this into each worker of our own local cluster."""

import signal


def dask_setup(worker: object) -> None:
    """A terminal signals every process, and a worker must outlast the flush that its command then begins."""
    for name in ("SIGINT", "SIGHUP"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
