"""Live RTK through Mosquitto on loopback: is any epoch lost, and how long after its last input is a solution out?

    python -m benchmarks.live_load                          1,000 users at 1 Hz for five minutes
    python -m benchmarks.live_load --users 1 --rate 10      one user at 10 Hz
    python -m benchmarks.live_load --largest 3000           search for the largest fleet that holds

Each receiver has its own connection, and all send at the same instant. Other options go to `cognss serve`.
"""

import argparse
import json
import resource
import sys
import tempfile
import time
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np
import psutil

from adapters.mqtt.topics import rtcm_topic, solution_topic
from adapters.timescales import to_datetime
from benchmarks.live_messages import Messages, prepare
from benchmarks.live_wire import Listener, connect, publish_packet
from tests.live.brokers import Mosquitto
from tests.live.service import Service

SITE = "load"
SEARCH_SECONDS = 30
SEARCH_STEP = 100


@dataclass(frozen=True)
class Result:
    users: int
    epochs: int
    lost: int
    repeated: int
    fixed_share: float
    latency_ms: tuple[float, float, float]
    """Median, 99th percentile and worst."""
    limit_ms: float
    cpu_ms: tuple[float, float]
    """For each user and epoch: the service's main process, and the one that holds its connection."""
    memory_mb: float

    @property
    def holds(self) -> bool:
        return not self.lost and not self.repeated and self.latency_ms[1] <= self.limit_ms

    def __str__(self) -> str:
        median, high, worst = self.latency_ms
        return (
            f"{self.users:>5} users, {self.epochs} epochs: {self.lost} lost, {self.repeated} repeated, "
            f"{self.fixed_share:.1%} fixed; latency median {median:.1f}, 99% {high:.1f}, worst {worst:.1f} ms "
            f"(limit {self.limit_ms:.0f}); CPU {self.cpu_ms[0]:.3f} + {self.cpu_ms[1]:.3f} ms a user and epoch; "
            f"{self.memory_mb:.0f} MB: {'holds' if self.holds else 'FAILS'}"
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
        sent_s = _send(messages, users, epochs, rate_hz, broker.port, stack)
        arrivals = listener.finish(quiet_s=2.0)
        cpu_ms = (_cpu_s(main) - before_s) / (users * epochs) * 1000
        memory_mb = sum(process.memory_info().rss for process in (main, *main.children())) / 1e6
        service.stop()
        first = to_datetime(messages.times_ns[0])
        latencies_ms, fixed, count = {}, 0, 0
        for arrived_s, payload in arrivals:
            record = json.loads(payload)
            epoch = round((datetime.fromisoformat(record["time_gps"]) - first).total_seconds() * rate_hz)
            latencies_ms[epoch, record["user"]] = (arrived_s - sent_s[epoch]) * 1000
            fixed, count = fixed + (record["status"] == "fixed"), count + 1
        if not count:
            raise SystemExit(f"No solution came out. The service said:\n{service.log}")
    median, high, worst = np.percentile(list(latencies_ms.values()), [50, 99, 100])
    lost, repeated = users * epochs - len(latencies_ms), count - len(latencies_ms)
    limit_ms = 20.0 if users == 1 and rate_hz > 1 else 1000.0
    return Result(
        users, epochs, lost, repeated, fixed / count, (median, high, worst), limit_ms, tuple(cpu_ms), memory_mb
    )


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


def _cpu_s(main: psutil.Process) -> np.ndarray:
    return np.array([sum(main.cpu_times()[:2]), sum(sum(child.cpu_times()[:2]) for child in main.children())])


def find_largest(messages: Messages, most: int, epochs: int, rate_hz: int, options: list[str]) -> int:
    """Bisect with short runs, then step down until a run of the full length holds."""

    def holds(users: int, length: int) -> bool:
        print(result := measure(messages, users, length, rate_hz, options), flush=True)
        return result.holds

    low, high = 0, most // SEARCH_STEP + 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (
            (middle, high) if holds(middle * SEARCH_STEP, min(epochs, SEARCH_SECONDS * rate_hz)) else (low, middle)
        )
    while low and epochs > SEARCH_SECONDS * rate_hz and not holds(low * SEARCH_STEP, epochs):
        low -= 1
    return low * SEARCH_STEP


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--users", type=int, default=1000)
    parser.add_argument("--rate", type=int, default=1, help="epochs a second")
    parser.add_argument("--seconds", type=int, default=300)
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
        print(result := measure(messages, users, epochs, given.rate, options))
        return not result.holds


if __name__ == "__main__":
    sys.exit(main())
