"""Live RTK through Mosquitto on loopback, with the helpers on links of 0.2 to 3 s: python -m benchmarks.slow_links

Two punctual users in a street need eight under an open sky to fix. They must keep 90% of the fixes that they have when
no link is slow, and get 95% of their records within 50 ms of sending. Other options go to `cognss serve`.
"""

import argparse
import json
import sys
import tempfile
import time
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np

from benchmarks.live_messages import Messages, encode
from benchmarks.live_wire import Listener, connect, publish_packet
from cognss.adapters.mqtt.topics import rtcm_topic, solution_topic
from cognss.pipeline.calendar_time import to_datetime
from cognss.pipeline.horizon import Horizon
from cognss.pipeline.simulation import Receiver, Scenario, Simulation, fleet
from cognss.pipeline.simulation.scenario import STREET_MASK
from tests.live.brokers import Mosquitto
from tests.live.service import Service

SITE = "links"
LEAST_KEPT, LIMIT_MS = 0.9, 50.0


def prepare(folder: Path, epochs: int, seed: int) -> Messages:
    base, street = Receiver("base", noise_m=(1.0, 0.003), bands=1), Horizon.canyon(8, 20).combined(STREET_MASK)
    users = fleet(10, obstructed=2, moving=2, like=replace(base, noise_m=(0.3, 0.002)), street=street, seed=seed)
    simulation = Simulation(Scenario(users, base, epochs=epochs, seed=seed))
    steps = ([step.network.base, *step.network.users] for step in simulation if step.network.base)
    return encode("the simulator", folder, simulation.navigation_records, steps)


def measure(messages: Messages, links_s: Mapping[str, float], options: list[str]) -> tuple[int, list[float]]:
    """The street users' fixes, and their latencies in milliseconds."""
    names = messages.names
    schedule = sorted(
        (epoch + links_s.get(name, 0.0), at, epoch, payload)
        for epoch in range(len(messages.times_ns))
        for at, (name, payload) in enumerate(zip(names, messages.payloads(epoch, len(names) - 1), strict=True))
    )
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        broker = stack.enter_context(Mosquitto(folder))
        stack.enter_context(Service(folder, "--broker", broker.url, "--site", SITE, *options)).wait_for_log("online")
        listener = Listener(broker.port, solution_topic(SITE, "+"), folder / "solutions")
        connections = [stack.enter_context(connect(broker.port, name)) for name in names]
        connections[0].sendall(publish_packet(rtcm_topic(SITE, names[0]), messages.ephemerides))
        began_s, sent_s = time.monotonic() + 1.0, {}
        for due_s, at, epoch, payload in schedule:
            time.sleep(max(0.0, began_s + due_s - time.monotonic()))
            sent_s[names[at], epoch] = time.monotonic()
            connections[at].sendall(publish_packet(rtcm_topic(SITE, names[at]), payload))
        fixes, latencies_ms, first = 0, [], to_datetime(messages.times_ns[0])
        for arrived_s, payload in listener.finish(quiet_s=1.0):
            if (record := json.loads(payload))["user"].startswith("street"):
                epoch = round((datetime.fromisoformat(record["time_gps"]) - first).total_seconds())
                latencies_ms.append((arrived_s - sent_s[record["user"], epoch]) * 1000)
                fixes += record["status"] == "fixed"
    return fixes, latencies_ms


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seconds", type=int, default=120)
    parser.add_argument("--seed", type=int, default=0)
    given, options = parser.parse_known_args()
    with tempfile.TemporaryDirectory() as folder:
        messages = prepare(Path(folder), given.seconds, given.seed)
        helpers = [name for name in messages.names if name.startswith("open")]
        slow_s = dict(zip(helpers, np.linspace(0.2, 3.0, len(helpers)).tolist(), strict=True))
        (best, _), (fixes, latencies_ms) = (measure(messages, links_s, options) for links_s in ({}, slow_s))
    median_ms, high_ms = np.percentile(latencies_ms, [50, 95])
    holds = fixes >= LEAST_KEPT * best and high_ms <= LIMIT_MS
    print(
        f"Street users fix {fixes} of {len(latencies_ms)} epochs with slow helpers, and {best} with punctual ones; "
        f"latency in ms: median {median_ms:.1f}, 95% {high_ms:.1f} (limit {LIMIT_MS:.0f}): "
        + ("holds" if holds else "FAILS")
    )
    return not holds


if __name__ == "__main__":
    sys.exit(main())
