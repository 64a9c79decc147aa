"""`cognss serve` as a process of its own, and a small simulated fleet to feed it."""

import re
import signal
import subprocess
import time
from functools import cache
from math import dist

from cognss.adapters.rtcm.encoder import RtcmEncoder, encode_ephemeris
from cognss.pipeline.ephemeris import Klobuchar
from cognss.pipeline.simulation import Receiver, Scenario, Simulation
from tests.live.brokers import wait_for
from tests.recordings import COGNSS

COMPILING_S = 600


class Service:
    def __init__(self, folder, *arguments, label="serve", **popen):
        self._log = folder / f"{label}.log"
        # A busy machine must not make it shed the epochs that a test counts.
        command = [*COGNSS, "serve", "--max-lag", "600", *map(str, arguments)]
        with self._log.open("w") as log:
            self.process = subprocess.Popen(command, stderr=log, cwd=folder, **popen)

    @property
    def log(self):
        return self._log.read_text()

    def wait_for_log(self, pattern, timeout_s=COMPILING_S):
        wait_for(lambda: re.search(pattern, self.log) or self.process.poll() is not None, timeout_s)
        found = re.search(pattern, self.log)
        assert found, self.log
        return found

    def stop(self, number=signal.SIGTERM):
        self.process.send_signal(number)
        code = self.process.wait(60)
        assert "Traceback" not in self.log, self.log
        return code

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()


class Fleet:
    """A base and the users a and b. `streams[name][k]` is epoch k as RTCM; the base's first has the ephemerides."""

    def __init__(self, epochs, *users):
        simulation = Simulation(Scenario(users or (Receiver("a"), Receiver("b")), epochs=epochs, systems="GE"))
        self.base_ecef_m = list(map(float, simulation.base_ecef_m))
        self.streams = {name: [] for name in ("base", "a", "b")}
        encoders = {name: RtcmEncoder() for name in self.streams}
        for step in simulation:
            for epoch in (step.network.base, *step.network.users):
                self.streams[epoch.receiver].append(encoders[epoch.receiver].encode(epoch))
        self.truth_ecef_m = step.truth_ecef_m
        now_ns = step.network.time_ns
        orbits = [record for record in simulation.navigation_records if not isinstance(record, Klobuchar)]
        self.ephemerides = b"".join(encode_ephemeris(record, now_ns) for record in orbits)
        self.streams["base"][0] = self.ephemerides + self.streams["base"][0]

    def play(self, peer, epochs, site="farm", names=("base", "a", "b"), pause_s=0.02):
        for k in epochs:
            for name in names:
                peer.publish(f"cognss/{site}/{name}/rtcm", self.streams[name][k])
            time.sleep(pause_s)

    def is_fixed(self, record):
        error_m = dist([record[key] or 0 for key in ("x_m", "y_m", "z_m")], self.truth_ecef_m[record["user"]])
        return record["status"] == "fixed" and error_m < 0.1


@cache
def small_fleet():
    return Fleet(60)


def wait_for_records(peer, user, count, site="farm"):
    wait_for(lambda: len(peer.payloads(f"cognss/{site}/{user}/solution")) >= count)
    return peer.records(user, site)


def wait_until_online(peer, service, site="farm"):
    wait_for(lambda: peer.status(site).get("state") == "online" or service.process.poll() is not None, COMPILING_S)
    assert service.process.poll() is None, service.log
    return peer.status(site)
