"""The caster under load: how much of a core does the whole service take, and does every client get every epoch?

    python -m benchmarks.caster_load                    1,000 clients at 1 Hz for a minute
    python -m benchmarks.caster_load --spread 30        the same clients over 60 km, at many more places
    python -m benchmarks.caster_load --tls

The fleet is a base and ten users. Half of the clients speak NTRIP 1 and half NTRIP 2. All log in, drive, and send a GGA
every second, each at a moment of its own. Ten of them are the users. Other options go to `cognss serve`.
"""

import argparse
import selectors
import socket
import ssl
import sys
import tempfile
import time
from cmath import rect
from contextlib import ExitStack
from dataclasses import dataclass, field
from math import cos, radians, sqrt, tau
from pathlib import Path

import numpy as np
import psutil

from benchmarks.live_messages import Messages, prepare
from benchmarks.live_wire import connect, publish_packet
from cognss.adapters import ntrip
from cognss.adapters.caster.listening import claim_descriptors
from cognss.adapters.mqtt.topics import rtcm_topic
from cognss.adapters.rtcm.framing import Framer, message_number
from cognss.adapters.rtcm.tables import OBSERVATIONS
from tests.live.brokers import Mosquitto, Peer, make_certificate, wait_for
from tests.live.service import Service

SITE, USERS = "load", 10
SETTLING_EPOCHS = 5
MOST_CORES = 0.25
SPEED_M_S = 10.0
_METRES_PER_DEGREE = 111_200


@dataclass
class Rover:
    connection: socket.socket
    answer: ntrip.Answer
    north_m: float
    east_m: float
    framer: Framer = field(default_factory=Framer)
    arrivals_s: list[float] = field(default_factory=list)
    station: int = 0
    size: int = 0

    def drive(self, origin: tuple[float, float, float], second: int) -> None:
        lat_deg, lon_deg, height_m = origin
        lon_deg += self.east_m / _METRES_PER_DEGREE / cos(radians(lat_deg))
        lat_deg += (self.north_m + SPEED_M_S * second) / _METRES_PER_DEGREE
        self.connection.sendall(ntrip.gga_sentence((lat_deg, lon_deg, height_m), second).encode())

    def read(self) -> None:
        try:
            data = self.connection.recv(65_536)
        except ssl.SSLWantReadError:
            return
        if not data:
            raise SystemExit("The caster dropped a client.")
        self.size += len(data)
        for frame in self.framer.feed(self.answer.feed(data)):
            if message_number(frame) in OBSERVATIONS and not frame[9] & 2:  # The last message of its epoch.
                self.arrivals_s.append(time.monotonic())
                self.station = int.from_bytes(frame[4:6]) & 4095


def join(port: int, logins: list[str], spread_m: float, tls: ssl.SSLContext | None, stack: ExitStack) -> list[Rover]:
    """Evenly over a disc around the fleet."""
    rovers, random = [], np.random.default_rng(1)
    for number, login in enumerate(logins):
        connection = socket.create_connection(("127.0.0.1", port))
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if tls:
            connection = tls.wrap_socket(connection, server_hostname="127.0.0.1")
        mount = ntrip.Mount("127.0.0.1", port, SITE, login, "password")
        stack.enter_context(connection).sendall(ntrip.request(mount, 1 + number % 2))
        connection.setblocking(False)
        offset_m = rect(spread_m * sqrt(random.random()), tau * random.random())
        rovers.append(Rover(connection, ntrip.Answer(mount), offset_m.real, offset_m.imag))
    return rovers


def play(
    messages: Messages, epochs: range, broker: socket.socket, rovers: list[Rover], origin: tuple[float, float, float]
) -> list[float]:
    """In real time. Returns when each epoch was sent."""
    topics, sent_s, began_s = [rtcm_topic(SITE, name) for name in messages.names], [], time.monotonic()
    with selectors.DefaultSelector() as selector:

        def listen(until_s: float) -> None:
            while (left_s := until_s - time.monotonic()) > 0:
                for key, _ in selector.select(left_s):
                    key.data.read()

        for rover in rovers:
            selector.register(rover.connection, selectors.EVENT_READ, rover)
        for second, epoch in enumerate(epochs):
            sent_s.append(time.monotonic())
            broker.sendall(b"".join(map(publish_packet, topics, messages.payloads(epoch, USERS))))
            for number, rover in enumerate(rovers):
                listen(began_s + second + number / len(rovers))
                rover.drive(origin, epoch)
            listen(began_s + second + 1)
    return sent_s


def cpu_s(main: psutil.Process) -> float:
    return sum(sum(process.cpu_times()[:2]) for process in (main, *main.children()))


def measure(folder: Path, given: argparse.Namespace, options: list[str], stack: ExitStack) -> bool:
    first = 3 * SETTLING_EPOCHS
    messages = prepare(folder, USERS, first + given.seconds, 1)
    logins = [*messages.names[1:], *(f"rover{n}" for n in range(given.clients))][: given.clients]
    (folder / "logins").write_text("".join(f"{login}:password\n" for login in logins))
    options, tls = [*options, "--caster", "0", "--caster-logins", "logins", "--caster-clients", len(logins)], None
    if given.tls:
        certificate, key = make_certificate(folder, "caster")
        options += ["--caster-cert-file", certificate, "--caster-key-file", key]
        tls = ssl.create_default_context(cafile=certificate)
    mosquitto = stack.enter_context(Mosquitto(folder))
    service = stack.enter_context(Service(folder, "--broker", mosquitto.url, "--site", SITE, *options))
    service.wait_for_log("online")
    main, broker = psutil.Process(service.process.pid), stack.enter_context(connect(mosquitto.port, "fleet"))
    broker.sendall(publish_packet(rtcm_topic(SITE, messages.names[0]), messages.ephemerides))
    with Peer(mosquitto.port) as peer:
        play(messages, range(SETTLING_EPOCHS), broker, [], (0, 0, 0))
        record = wait_for(lambda: peer.records(messages.names[1], SITE))[-1]
    origin, before_s = (record["lat_deg"], record["lon_deg"], record["height_m"]), cpu_s(main)
    play(messages, range(SETTLING_EPOCHS, 2 * SETTLING_EPOCHS), broker, [], origin)
    idle_cores, idle_mb = (cpu_s(main) - before_s) / SETTLING_EPOCHS, main.memory_info().rss / 1e6

    port = int(service.wait_for_log(r"Caster: ntrip://127.0.0.1:(\d+)")[1])
    rovers = join(port, logins, given.spread * 1000, tls, stack)
    play(messages, range(2 * SETTLING_EPOCHS, first), broker, rovers, origin)
    for rover in rovers:
        rover.arrivals_s, rover.size = [], 0
    before_s = cpu_s(main)
    sent_s = play(messages, range(first, first + given.seconds), broker, rovers, origin)
    cores, added_mb = (cpu_s(main) - before_s) / given.seconds, main.memory_info().rss / 1e6 - idle_mb
    service.stop()

    lost = sum(given.seconds - len(rover.arrivals_s) for rover in rovers)
    whole = [rover.arrivals_s for rover in rovers if len(rover.arrivals_s) == given.seconds]
    median_ms, high_ms = np.percentile((np.array(whole) - sent_s) * 1000, [50, 99]) if whole else (np.nan, np.nan)
    holds = not lost and cores < MOST_CORES
    print(
        f"{len(rovers)} clients at {len({rover.station for rover in rovers})} places, "
        f"{given.seconds} epochs from {messages.source}: {lost} lost; "
        f"{sum(rover.size for rover in rovers) / len(rovers) / given.seconds:.0f} bytes a client and second; "
        f"latency in ms: median {median_ms:.0f}, 99% {high_ms:.0f}; {added_mb:.0f} MB more; "
        f"{cores:.3f} of a core ({idle_cores:.3f} with no clients; limit {MOST_CORES}): {'holds' if holds else 'FAILS'}"
    )
    return holds


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--clients", type=int, default=1000)
    parser.add_argument("--seconds", type=int, default=60)
    parser.add_argument("--spread", type=float, default=5.0, metavar="KM", help="the radius within which clients are")
    parser.add_argument("--tls", action="store_true")
    given, options = parser.parse_known_args()
    claim_descriptors(given.clients + 1024)
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        return not measure(Path(folder), given, options, stack)


if __name__ == "__main__":
    sys.exit(main())
