"""A Dask scheduler and its workers, started as docs/cluster.md says. Only for use inside tests/own_network.py."""

import os
import socket
import subprocess
import sys
from contextlib import suppress

import psutil

from tests.live.brokers import free_port, is_listening, make_certificate, wait_for

ON_LOOPBACK = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"


def tls_environment(folder):
    """One certificate that is its own authority, for all three roles."""
    certificate, key = map(str, make_certificate(folder, "dask"))
    settings = {"REQUIRE_ENCRYPTION": "True", "TLS__CA_FILE": certificate}
    for role in ("SCHEDULER", "WORKER", "CLIENT"):
        settings |= {f"TLS__{role}__CERT": certificate, f"TLS__{role}__KEY": key}
    return {f"DASK_DISTRIBUTED__COMM__{name}": value for name, value in settings.items()}


class Cluster:
    def __init__(self, folder, workers, threads, nannies=False, tls=False):
        assert [name for _, name in socket.if_nameindex()] == ["lo"], "Dask runs only in a network of its own"
        self._folder, self._threads, self._nannies, self._processes = folder / "cluster", threads, nannies, []
        self._folder.mkdir(exist_ok=True)
        self.environment = os.environ | (tls_environment(self._folder) if tls else {})
        port, self._scheme = free_port(), "tls" if tls else "tcp"
        self.address = f"{self._scheme}://127.0.0.1:{port}"
        self.scheduler = self._start("scheduler", "--port", port)
        self._log = self._folder / "0.log"
        wait_for(lambda: is_listening(port))
        self.workers = [self.add_worker() for _ in range(workers)]
        wait_for(lambda: self._log.read_text().count("Register worker") >= workers)

    def add_worker(self):
        nanny = "--nanny" if self._nannies else "--no-nanny"
        return self._start("worker", self.address, "--nthreads", self._threads, nanny, "--local-directory", ".")

    def _start(self, *words):
        command = [sys.executable, "-m", "dask", *map(str, words), "--protocol", self._scheme, *ON_LOOPBACK]
        with (self._folder / f"{len(self._processes)}.log").open("w") as log:
            self._processes.append(psutil.Popen(command, cwd=self._folder, env=self.environment, stderr=log))
        return self._processes[-1]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self._processes:
            with suppress(psutil.NoSuchProcess):
                for each in (*process.children(recursive=True), process):
                    each.kill()
            with suppress(subprocess.TimeoutExpired, psutil.TimeoutExpired):
                process.wait(5)
