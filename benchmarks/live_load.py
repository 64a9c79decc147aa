"""Live RTK through Mosquitto on loopback: is any epoch lost, and how long after its last input is a solution out?

    python -m benchmarks.live_load                          2,000 users at 1 Hz for five minutes
    python -m benchmarks.live_load --users 1 --rate 10      one user at 10 Hz
    python -m benchmarks.live_load --largest 3000           search for the largest fleet that holds

Each receiver has its own connection, and all send at the same instant. A tenth of the users are obstructed.
Other options go to `cognss serve`.
"""

import argparse
import json
import resource
import sys
import tempfile
import time
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np
import psutil

from benchmarks.live_messages import Messages, prepare
from benchmarks.live_wire import Listener, connect, publish_packet
from cognss.adapters.mqtt.topics import rtcm_topic, solution_topic
from cognss.pipeline.arrays import Floats
from cognss.pipeline.calendar_time import to_datetime
from tests.live.brokers import Mosquitto
from tests.live.service import Service

SITE = "load"
FULL_SECONDS, SEARCH_SECONDS = 300, 30
SEARCH_STEP = 100


@dataclass(frozen=True)
class Result:
    latencies_ms: Floats
    """By epoch and user; NaN where no record came."""
    repeated: int
    fixed: int
    limit_ms: float
    cpu_ms: Floats
    """For each record: the service's main process, and the one that holds its connection."""
    memory_mb: float
    stolen_percent: float
    """Of this machine's CPU time, taken by its hypervisor. That delays every waking of a process."""

    @property
    def lost(self) -> int:
        return int(np.isnan(self.latencies_ms).sum())

    @property
    def settled_ms(self) -> Floats:
        """The last third, when the cost of starting every user at once is behind."""
        return self.latencies_ms[2 * len(self.latencies_ms) // 3 :]

    def holds(self, for_epochs: int) -> bool:
        """A run that is shorter than `for_epochs` is taken to go on as its last third did."""
        epochs, users = self.latencies_ms.shape
        slow = np.sum(self.latencies_ms > self.limit_ms)
        slow += np.mean(self.settled_ms > self.limit_ms) * (for_epochs - epochs) * users
        return not self.lost and not self.repeated and bool(slow <= 0.01 * for_epochs * users)

    def __str__(self) -> str:
        epochs, users = self.latencies_ms.shape
        median, high, worst = np.nanpercentile(self.latencies_ms, [50, 99, 100])
        return (
            f"{users} users, {epochs} epochs: {self.lost} lost, {self.repeated} repeated, "
            f"{self.fixed / (users * epochs):.1%} fixed; latency in ms: median {median:.1f}, 99% {high:.1f} "
            f"({np.nanpercentile(self.settled_ms, 99):.1f} in the last third; limit {self.limit_ms:.0f}), "
            f"worst {worst:.1f}; CPU {self.cpu_ms[0]:.3f} + {self.cpu_ms[1]:.3f} ms a record; {self.memory_mb:.0f} MB; "
            f"{self.stolen_percent:.0f}% of CPU stolen"
        )


def measure(messages: Messages, users: int, epochs: int, rate_hz: int, options: list[str]) -> Result:
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        broker = stack.enter_context(Mosquitto(folder))
        service = stack.enter_context(Service(folder, "--broker", broker.url, "--site", SITE, *options))
        service.wait_for_log("online")
        main = psutil.Process(service.process.pid)
        listener = Listener(broker.port, solution_topic(SITE, "+"), folder / "solutions")
        before_s = _cpu_s(main)
        psutil.cpu_times_percent()
        sent_s = _send(messages, users, epochs, rate_hz, broker.port, stack)
        stolen_percent = getattr(psutil.cpu_times_percent(), "steal", 0.0)
        arrivals = listener.finish(quiet_s=2.0)
        cpu_s = _cpu_s(main) - before_s
        memory_mb = sum(process.memory_info().rss for process in (main, *main.children())) / 1e6
        service.stop()
        latencies_ms, records, fixed = _tally(arrivals, messages, users, sent_s, rate_hz)
        if not records:
            raise SystemExit(f"No solution came out. The service said:\n{service.log}")
    repeated = records - int(np.isfinite(latencies_ms).sum())
    limit_ms = 20.0 if users == 1 and rate_hz > 1 else 1000.0
    return Result(latencies_ms, repeated, fixed, limit_ms, cpu_s / records * 1000, memory_mb, stolen_percent)


def _tally(
    arrivals: Iterable[tuple[float, bytes]], messages: Messages, users: int, sent_s: list[float], rate_hz: int
) -> tuple[Floats, int, int]:
    """Latencies by epoch and user, how many records came, and how many of them were fixed."""
    first, columns = to_datetime(messages.times_ns[0]), {name: k for k, name in enumerate(messages.names[1:])}
    latencies_ms, records, fixed = np.full((len(sent_s), users), np.nan), 0, 0
    for arrived_s, payload in arrivals:
        record = json.loads(payload)
        epoch = round((datetime.fromisoformat(record["time_gps"]) - first).total_seconds() * rate_hz)
        latencies_ms[epoch, columns[record["user"]]] = (arrived_s - sent_s[epoch]) * 1000
        records, fixed = records + 1, fixed + (record["status"] == "fixed")
    return latencies_ms, records, fixed


def _send(messages: Messages, users: int, epochs: int, rate_hz: int, port: int, stack: ExitStack) -> list[float]:
    """Returns the time at which each epoch's last message was about to be sent."""
    topics = [rtcm_topic(SITE, name) for name in messages.names[: users + 1]]
    connections = [stack.enter_context(connect(port, f"receiver{k}")) for k in range(users + 1)]
    connections[0].sendall(publish_packet(topics[0], messages.ephemerides))
    began_s, sent_s = time.monotonic() + 1.0, []
    for epoch in range(epochs):
        packets = list(map(publish_packet, topics, messages.payloads(epoch, users)))
        time.sleep(max(0.0, began_s + epoch / rate_hz - time.monotonic()))
        for connection, packet in zip(connections, packets, strict=True):
            last_s = time.monotonic()
            connection.sendall(packet)
        sent_s.append(last_s)
    return sent_s


def _cpu_s(main: psutil.Process) -> Floats:
    return np.array([sum(main.cpu_times()[:2]), sum(sum(child.cpu_times()[:2]) for child in main.children())])


def judge(messages: Messages, users: int, epochs: int, rate_hz: int, options: list[str]) -> bool:
    result = measure(messages, users, epochs, rate_hz, options)
    holds = result.holds(max(epochs, FULL_SECONDS * rate_hz))
    projected = " (projected to five minutes)" * (epochs < FULL_SECONDS * rate_hz)
    print(f"{result}: {'holds' if holds else 'FAILS'}{projected}", flush=True)
    return holds


def find_largest(messages: Messages, most: int, epochs: int, rate_hz: int, options: list[str]) -> int:
    """Bisect with short runs, then step down until a run of the full length holds."""
    short = min(epochs, SEARCH_SECONDS * rate_hz)
    low, high = 0, most // SEARCH_STEP + 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if judge(messages, middle * SEARCH_STEP, short, rate_hz, options) else (low, middle)
    while low and epochs > short and not judge(messages, low * SEARCH_STEP, epochs, rate_hz, options):
        low -= 1
    return low * SEARCH_STEP


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--users", type=int, default=2000)
    parser.add_argument("--rate", type=int, default=1, help="epochs a second")
    parser.add_argument("--seconds", type=int, default=FULL_SECONDS)
    parser.add_argument("--largest", type=int, metavar="MOST", help="search up to this many users")
    given, options = parser.parse_known_args()
    users, epochs = given.largest or given.users, given.seconds * given.rate
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = users + 1024
    resource.setrlimit(resource.RLIMIT_NOFILE, (wanted if hard < 0 else min(wanted, hard), hard))
    with tempfile.TemporaryDirectory() as folder:
        messages = prepare(Path(folder), users, epochs, given.rate)
        size = messages.path.stat().st_size / (users + 1) / epochs
        print(f"Live RTK at {given.rate} Hz from {messages.source}, {size:.0f} bytes a receiver and epoch", flush=True)
        if given.largest:
            largest = find_largest(messages, users, epochs, given.rate, options)
            print(f"The largest fleet that holds has {'at least ' * (largest + SEARCH_STEP > users)}{largest} users.")
            return not largest
        return not judge(messages, users, epochs, given.rate, options)


if __name__ == "__main__":
    sys.exit(main())
