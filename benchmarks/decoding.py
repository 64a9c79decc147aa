"""What UBX costs a live fleet beside RTCM: `python -m benchmarks.decoding`.

The fleet is copies of the Dominican F9P's log. One process takes their messages through the intake, the synchronizer
and the estimator, as the service's solving process does. That process limits the fleet, so its CPU time is compared.
"""

import gzip
import sys
import time
from statistics import median

from benchmarks.recordings.folders import recordings_folder
from cognss.adapters.mqtt.intake import Intake
from cognss.adapters.raw import RawDecoder
from cognss.adapters.raw.packets import Packetizer
from cognss.adapters.rtcm import RtcmSite
from cognss.adapters.rtcm.encoder import RtcmEncoder
from cognss.adapters.sources import read_receiver
from cognss.pipeline.epoch import Epoch
from cognss.pipeline.estimator import Estimator
from cognss.pipeline.navigation import Navigation
from cognss.pipeline.notices import Notices
from cognss.pipeline.synchronizer import Synchronizer
from cognss.settings.loading import load_site
from cognss.settings.overrides import nested

USERS, ROUNDS = 50, 3
LEAST_SHARE = 0.9
FOLDER = recordings_folder() / "dominican"
BASE_ECEF = "2078721.208,-5683487.665,2007608.4186"


class Fleet:
    def __init__(self, records: list, payloads: list[bytes], start_ns: int) -> None:
        notices, self._navigation, self._payloads = Notices(), Navigation(), payloads
        self._intake = Intake("base", notices, RtcmSite(), start_ns, USERS + 1)
        for record in records:
            self._navigation.add(record)
            self._intake.know(record)
        settings = load_site(None, nested({"base_ecef": BASE_ECEF})).estimator_settings()
        self._synchronizer, self._estimator = (
            Synchronizer("base", notices),
            Estimator(settings, self._navigation, notices),
        )
        self.intake_s = self.all_s = 0.0
        self.solutions = 0

    def step(self, second: int, base: Epoch) -> None:
        began_s = time.process_time()
        items = [one for n in range(USERS) for one in self._intake.feed(f"u{n}", self._payloads[second], False, second)]
        self.intake_s += time.process_time() - began_s
        networks = []
        for item in (base, *items):
            if isinstance(item, Epoch):
                networks += self._synchronizer.push(item, second)
            else:
                self._navigation.add(item)
        for network in networks + self._synchronizer.poll(second + 0.9):
            self.solutions += len(self._estimator.solve(network))
        self.all_s += time.process_time() - began_s


def main() -> int:
    log = gzip.decompress((FOLDER / "20211127-075446-ubx-nmea-data.ubx.gz").read_bytes())
    items = RawDecoder("u", Notices()).feed(log)
    epochs, records = ([one for one in items if isinstance(one, Epoch) == wanted] for wanted in (True, False))
    site = RtcmSite()
    for record in records:
        site.learn(record)
    formats = list(map(RtcmEncoder(site=site).encode, epochs)), [packet.payload for packet in Packetizer().feed(log)]
    recorded = read_receiver("base", [FOLDER / "2021-11-27_00-00-00_GNSS-1.obs.gz"], Notices())
    bases = {round(one.time_ns, -9): one for one in recorded}
    rounds = []
    for _ in range(ROUNDS):
        rtcm, ubx = (Fleet(records, payloads, epochs[0].time_ns) for payloads in formats)
        for second, epoch in enumerate(epochs):  # In turns, so that both meet the same machine.
            for fleet in (rtcm, ubx)[:: 1 if second % 2 else -1]:
                fleet.step(second, bases[round(epoch.time_ns, -9)])
        rounds.append((rtcm.all_s / ubx.all_s, rtcm, ubx))
    share = median(one[0] for one in rounds)
    _, rtcm, ubx = next(one for one in rounds if one[0] == share)
    for name, fleet in (("RTCM MSM7", rtcm), ("UBX", ubx)):
        intake_us, all_us = (1e6 * seconds / fleet.solutions for seconds in (fleet.intake_s, fleet.all_s))
        print(
            f"{name}: {all_us:.0f} µs for each of {fleet.solutions:,} records, {intake_us:.0f} µs of it in the intake"
        )
    print(f"A UBX fleet can be {share:.2f} of an RTCM fleet; the target is {LEAST_SHARE}.")
    return int(share < LEAST_SHARE)


if __name__ == "__main__":
    sys.exit(main())
