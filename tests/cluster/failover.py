"""Six sites on two Dask workers over one Mosquitto, and what becomes of them when one worker fails."""

import csv
import os
import re
import signal
import time
from collections import Counter
from contextlib import ExitStack, contextmanager, suppress
from typing import NamedTuple

from tests.cluster.processes import Cluster
from tests.live.brokers import Mosquitto, Peer, wait_for
from tests.live.service import Fleet, Service, wait_until_online
from tests.web.test_live_page import fetch

SITES = [f"site{number}" for number in range(6)]
EPOCHS = 500
BEFORE, AFTER = 12, 10
"""Epochs before the fault, and after the last site is back."""


class Findings(NamedTuple):
    moved: list[str]
    gap_s: float
    """From the fault until the last of the moved sites had a fix again."""
    doubled: int
    lost_by_others: int


class Farm:
    """Ephemerides are sent once, before the first epoch, so a site that moves must take them along."""

    def __init__(self, folder, peer, service, period_s):
        self.folder, self.peer, self.service, self._period_s = folder, peer, service, period_s
        self.fleet, self.played = Fleet(EPOCHS), 0
        for site in SITES:
            wait_until_online(peer, service, site)
        self._url = service.wait_for_log(r"http://\S+/")[0]

    def play(self, epochs):
        for _ in range(epochs):
            assert self.played < EPOCHS, self.service.log
            began_s = time.monotonic()
            for site in SITES:
                self.fleet.play(self.peer, [self.played], site, pause_s=0)
            self.played += 1
            time.sleep(max(began_s + self._period_s - time.monotonic(), 0))

    def get(self, path):
        return fetch(self._url, path)

    def pid_of(self, site):
        return int(self.peer.status(site)["instance"].rpartition(":")[2])

    def fail_a_worker(self, number, also=lambda pid: []):
        """By SIGKILL; or by SIGSTOP, with SIGCONT once it is replaced. `also` gives more of its processes."""
        self.play(BEFORE)
        while not all(
            self._has_fix(site, 0) and (self.folder / f"cognss-state/{site}.json").exists() for site in SITES
        ):
            self.play(1)
        pid = self.pid_of(SITES[0])
        moved, victims = [site for site in SITES if self.pid_of(site) == pid], [*also(pid), pid]
        for each in victims:
            os.kill(each, number)
        failed_s = time.monotonic()
        self.play(1)
        had = {site: len(self.peer.records("a", site)) for site in moved}
        while not all(self._has_fix(site, had[site]) for site in moved):
            self.play(1)
        gap_s = time.monotonic() - failed_s
        for each in victims if number == signal.SIGSTOP else ():
            with suppress(ProcessLookupError):  # Its nanny may have ended it.
                os.kill(each, signal.SIGCONT)
        self.play(AFTER)
        return moved, gap_s

    def findings(self, moved, gap_s):
        """Stops the service."""
        others = [site for site in SITES if site not in moved]
        with suppress(AssertionError):  # What never comes is counted below.
            wait_for(lambda: all(len(self.peer.records("b", site)) >= self.played for site in others), 30)
        assert self.service.stop() == 0, self.service.log
        wait_for(lambda: all(self.peer.status(site)["state"] == "offline" for site in SITES))
        doubled = lost = 0
        for site in SITES:
            published = [record for user in "ab" for record in self.peer.records(user, site)]
            for records in (published, list(csv.DictReader((self.folder / f"{site}.csv").open()))):
                counts = Counter((record["user"], record["time_gps"]) for record in records)
                doubled += counts.total() - len(counts)
                lost += (2 * self.played - len(counts)) * (site in others)
        return Findings(moved, gap_s, doubled, lost)

    def _has_fix(self, site, since):
        return any(map(self.fleet.is_fixed, self.peer.records("a", site)[since:]))


@contextmanager
def six_sites(folder, period_s, threads=6, **cluster_options):
    for site in SITES:
        (folder / f"{site}.toml").write_text(f'name = "{site}"\n[output]\ncsv = "{site}.csv"\n')
    with ExitStack() as stack:
        broker = stack.enter_context(Mosquitto(folder))
        peer = stack.enter_context(Peer(broker.port))
        cluster = stack.enter_context(Cluster(folder, 2, threads, **cluster_options))
        flags = *(f"{site}.toml" for site in SITES), "--cluster", cluster.address, "--broker", broker.url, "--http", 0
        service = stack.enter_context(Service(folder, *flags, env=cluster.environment))
        for site in SITES:
            service.wait_for_log(f"{site}: online")
        yield Farm(folder, peer, service, period_s)


def figure(metrics, name, site):
    return float(re.search(rf'(?m)^{name}{{.*site="{site}".*}} (.*)', metrics)[1])
