"""Plays a day of a fleet through `cognss serve` and Mosquitto, as fast as the service solves it.

    python -m benchmarks.soak [--hours 24] [--users 50] [--interval 5]

Users come and go, each time under a new name. The broker is killed every three hours, and the base falls silent every
two, for up to ten minutes. Each hour one epoch comes far too late. The service must keep its memory flat, and each
epoch that reached it must end as a record or a count. What reached it is counted from its raw recording.
"""

import argparse
import csv
import json
import random
import re
import sys
import time
from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import psutil

from cognss.adapters.rtcm import RtcmSite
from cognss.adapters.rtcm.assembly import read_header
from cognss.adapters.rtcm.encoder import RtcmEncoder
from cognss.adapters.rtcm.framing import Framer, message_number
from cognss.adapters.rtcm.tables import OBSERVATIONS
from cognss.commands.publish.broadcast import Broadcast
from cognss.pipeline import kinds
from cognss.pipeline.gpstime import SECOND_NS
from cognss.pipeline.notices import Notices
from cognss.pipeline.simulation import Scenario, Simulation, fleet
from tests.live.brokers import Mosquitto, Peer, wait_for
from tests.live.service import Service, wait_until_online
from tests.web.test_live_page import fetch

HOUR_S = 3600
MEAN_STAY_S, MEAN_ABSENCE_S = 3 * HOUR_S, 600
EPOCHS_AHEAD, PATIENCE_S = 4, 2.0
"""The fleet waits for the service, but not for ever."""
MOST_GROWTH = 0.03
"""From the day's second quarter to its last. The first is left out, since the queues and tables are filling."""
DROPPED = (
    kinds.EPOCHS_TOO_OLD, kinds.EPOCHS_AHEAD, kinds.REPEATED_EPOCHS, kinds.EPOCHS_TOO_FAST, kinds.OVERLOAD_EPOCHS,
    kinds.RTCM_UNDATED_EPOCHS, kinds.TIME_TAGS_WRONG, kinds.SOLUTIONS_WITHHELD, kinds.CSV_RECORDS_LOST,
)  # fmt: skip


def users_of(options):
    """The last one stays all day, and its records set the pace."""
    return fleet(options.users, obstructed=options.users // 10, moving=options.users // 4)


class Day:
    def __init__(self, broker, peer, service, options):
        self._broker, self._peer, self._service, self._options = broker, peer, service, options
        self._random, self._url = random.Random(0), service.wait_for_log(r"http://\S+/")[0]
        users = users_of(options)
        epochs = options.hours * HOUR_S // options.interval
        self._simulation = Simulation(Scenario(users, epochs=epochs, interval_ns=options.interval * SECOND_NS))
        self._steady = users[-1].name
        self._names = {user.name: user.name for user in users} | {"base": "base"}
        self._encoders = {name: RtcmEncoder() for name in self._names}
        self._delayed, self._awaited = None, 0
        self.events, self.memory_mb = Counter(), []

    def play(self):
        broadcast = Broadcast(RtcmSite(), Notices())
        for record in self._simulation.navigation_records:
            broadcast.add(record)
        for k, step in enumerate(self._simulation):
            second = k * self._options.interval
            if second % 600 < self._options.interval:
                self._send("orbits", b"".join(broadcast.due(step.network.time_ns)))
                self._look()
            if not self._base_is_out(second):
                self._send("base", self._encoders["base"].encode(step.network.base))
            for epoch in step.network.users:
                self._send_user(epoch, second)
            if second % (3 * HOUR_S) == HOUR_S:
                self._restart_the_broker()
            self._wait_for_service()

    def _base_is_out(self, second):
        turn, within_s = divmod(second - 1800, 2 * HOUR_S)
        self.events["base outages"] += within_s == 0
        return second >= 1800 and within_s < (30, 120, 600)[turn % 3]

    def _send_user(self, epoch, second):
        user, name = epoch.receiver, self._names[epoch.receiver]
        mean_s = MEAN_STAY_S if name else MEAN_ABSENCE_S
        if user != self._steady and self._random.random() < self._options.interval / mean_s:
            self.events["departures" if name else "arrivals"] += 1
            name = self._names[user] = "" if name else f"{user}-{self.events['arrivals']}"
            self._encoders[user] = RtcmEncoder()
        if not name:
            return
        payloads = [self._encoders[user].encode(epoch)]
        if user == self._steady and second % HOUR_S == 1200:
            self._delayed = payloads.pop()
        elif user == self._steady and second % HOUR_S == 2400:
            payloads.insert(0, self._delayed)
        for payload in payloads:
            self._send(name, payload)
            self.events["epochs sent"] += 1
            self._awaited += user == self._steady and payload is not self._delayed

    def _send(self, name, payload):
        self._peer.publish(f"cognss/farm/{name}/raw", payload)

    def _wait_for_service(self):
        until_s, messages = time.monotonic() + PATIENCE_S, self._peer.messages
        while self._awaited > EPOCHS_AHEAD:
            if messages:
                self._awaited -= messages.pop(0)[0].endswith(f"/{self._steady}/solution")
            elif time.monotonic() > until_s:
                self._awaited = 0
            else:
                time.sleep(0.001)

    def _restart_the_broker(self):
        """With epochs in flight."""
        self._broker.kill()
        wait_for(lambda: not self._peer.subscribed.is_set())
        self._peer.messages.clear()
        self._broker.start()
        wait_until_online(self._peer, self._service)
        self.events["broker restarts"] += 1
        self._awaited = 0

    def _look(self):
        for path in ("/metrics", "/status.json", "/healthz"):
            fetch(self._url, path)
        service = psutil.Process(self._service.process.pid)
        self.memory_mb.append(sum(each.memory_info().rss for each in (service, *service.children())) / 2**20)


def epochs_in(stream):
    """By the messages that say that they are an epoch's last."""
    frames = ((message_number(frame), frame) for frame in Framer().feed(stream.read_bytes()))
    return sum(not read_header(number, frame, 0)[3] for number, frame in frames if number in OBSERVATIONS)


def soak(folder, options):
    with ExitStack() as stack:
        broker = stack.enter_context(Mosquitto(folder))
        steady = users_of(options)[-1].name
        peer = stack.enter_context(Peer(broker.port, f"cognss/farm/{steady}/solution", "cognss/farm/status"))
        flags = "--site", "farm", "--broker", broker.url, "--http", 0, "--csv", "fleet.csv", "--record", "raw"
        service = stack.enter_context(Service(folder, *flags, "--idle", 5, "--max-lag", 5, "--deadline", 0.2))
        wait_until_online(peer, service)
        began_s, day = time.monotonic(), Day(broker, peer, service, options)
        day.play()
        time.sleep(PATIENCE_S)
        assert service.stop() == 0, service.log
        wait_for(lambda: peer.status().get("state") == "offline")
        counts = json.loads(peer.payloads("cognss/farm/status")[-1])["counts"]
    print(f"{options.hours} hours of {options.users} users in {time.monotonic() - began_s:.0f} s: {dict(day.events)}")
    reached = sum(epochs_in(file) for file in folder.glob("raw/farm/*/*.rtcm3") if file.stem != "base")
    with (folder / "fleet.csv").open() as file:
        outcomes = Counter((row["status"], re.sub(r"\d+", "N", row["reason"])) for row in csv.DictReader(file))
    for (status, reason), count in outcomes.most_common(6):
        print(f"{count:>10,} {status} {reason}")
    records, dropped = outcomes.total(), {kind: counts[kind] for kind in DROPPED if kind in counts}
    unexplained = reached - records - sum(dropped.values())
    print(f"{day.events['epochs sent'] - reached:,} epochs died with the broker, and {reached:,} reached the service")
    print(f"{records:,} records; counted {dropped}; unexplained: {unexplained}")
    size = len(day.memory_mb) // 4
    quarters_mb = [median(day.memory_mb[k * size : (k + 1) * size]) for k in range(4)]
    growth = quarters_mb[3] / quarters_mb[1] - 1
    print(f"Memory by quarter: {', '.join(f'{each:.1f}' for each in quarters_mb)} MB; growth {growth:+.1%}")
    return unexplained == 0 and growth <= MOST_GROWTH


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--hours", type=int, default=24)
    parser.add_argument("--users", type=int, default=50)
    parser.add_argument("--interval", type=int, default=5, choices=(1, 2, 5, 10, 30), help="seconds between epochs")
    with TemporaryDirectory() as folder:
        return 0 if soak(Path(folder), parser.parse_args()) else "A target was missed."


if __name__ == "__main__":
    sys.exit(main())
