"""The load test's RTCM, made beforehand so that the generator takes little of the cores that it shares."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from benchmarks.accuracy.noisy_fleet import (
    RECORDED_EPOCHS,
    STREET_SATELLITES,
    USER_NOISE_M,
    can_make_noisy_fleet,
    make_noisy_fleet,
    write_plain_rover,
)
from benchmarks.fleets import SYSTEMS
from cognss.adapters.rtcm.encoder import RtcmEncoder, encode_ephemeris
from cognss.adapters.sources import read_navigation, read_receiver
from cognss.pipeline.arrays import Ints
from cognss.pipeline.ephemeris import Klobuchar, NavigationRecord
from cognss.pipeline.epoch import Epoch
from cognss.pipeline.gpstime import SECOND_NS
from cognss.pipeline.navigation import Navigation
from cognss.pipeline.notices import Notices
from cognss.pipeline.settings import Noise
from cognss.pipeline.signals import (
    CARRIER_HZ,
    CODES_PER_BAND,
    LIGHT_M_S,
    SATELLITES_PER_SYSTEM,
    satellite_id,
    signal_id,
)
from cognss.pipeline.simulation import Scenario, Simulation, fleet

OBSTRUCTED_EVERY = 10
"""Each tenth user keeps only eight GPS satellites on L1."""


@dataclass(frozen=True)
class Messages:
    """One payload for each epoch and receiver, the base first, end to end in a file."""

    source: str
    names: list[str]
    times_ns: list[int]
    ephemerides: bytes
    path: Path
    starts: Ints
    """Where each payload begins, by epoch and receiver; the last column is where the epoch ends."""

    def payloads(self, epoch: int, users: int) -> list[bytes]:
        starts = self.starts[epoch, : users + 2].tolist()
        with self.path.open("rb") as file:
            file.seek(starts[0])
            return [file.read(end - start) for start, end in pairwise(starts)]


def prepare(folder: Path, users: int, epochs: int, rate_hz: int) -> Messages:
    """From the real recording where it is at hand and fits, which it does at 1 Hz for five minutes."""
    if can_make_noisy_fleet() and rate_hz == 1 and epochs <= RECORDED_EPOCHS:
        return encode("the Nagoya recording", folder, *_recorded(folder, users, epochs))
    scenario = Scenario(
        fleet(users, obstructed=users // OBSTRUCTED_EVERY),
        interval_ns=SECOND_NS // rate_hz,
        epochs=epochs,
        systems=SYSTEMS,
    )
    simulation = Simulation(scenario)
    steps = ([step.network.base, *step.network.users] for step in simulation if step.network.base)
    return encode("the simulator", folder, simulation.navigation_records, steps)


def _recorded(folder: Path, users: int, epochs: int) -> tuple[Iterable[NavigationRecord], Iterator[list[Epoch]]]:
    """The noisy fleet, with the users' noise added in memory rather than through RINEX."""
    made, random = make_noisy_fleet(folder, 0, SYSTEMS, epochs), np.random.default_rng(2)  # The base has seed 1.
    write_plain_rover(folder / "rover.obs", SYSTEMS, epochs)
    base, rover = (read_receiver(name, [folder / f"{name}.obs"], Notices()) for name in ("base", "rover"))
    cycles = random.integers(-999, 999, (users, SATELLITES_PER_SYSTEM))
    steps = (
        [at_base, *(_noisy(seen, f"u{k:04}", USER_NOISE_M, cycles[k], random) for k, seen in _skies(at_rover, users))]
        for at_base, at_rover in zip(base, rover, strict=True)
        if isinstance(at_base, Epoch) and isinstance(at_rover, Epoch)
    )
    return read_navigation([made.nav], Notices()), steps


def _skies(epoch: Epoch, users: int) -> Iterator[tuple[int, Epoch]]:
    rows = epoch.observations
    in_street = np.isin(rows["satellite"], [satellite_id(name) for name in STREET_SATELLITES])
    street = replace(epoch, observations=rows[in_street & (rows["signal"] == signal_id("1C"))])
    return ((k, epoch if (k + 1) % OBSTRUCTED_EVERY else street) for k in range(users))


def _noisy(epoch: Epoch, name: str, noise_m: Noise, cycles: Ints, random: np.random.Generator) -> Epoch:
    rows = epoch.observations.copy()
    system, number = np.divmod(rows["satellite"], SATELLITES_PER_SYSTEM)
    per_m = CARRIER_HZ[system, rows["signal"] // CODES_PER_BAND] / LIGHT_M_S
    rows["code_m"] += random.normal(0, noise_m[0], len(rows))
    rows["phase_cycles"] += random.normal(0, noise_m[1], len(rows)) * per_m + cycles[number]
    return replace(epoch, receiver=name, observations=rows)


def encode(source: str, folder: Path, records: Iterable[NavigationRecord], steps: Iterable[list[Epoch]]) -> Messages:
    encoders: defaultdict[str, RtcmEncoder] = defaultdict(RtcmEncoder)
    path, starts, times_ns = folder / "messages", [], []
    with path.open("wb") as file:
        for step in steps:
            payloads = [encoders[epoch.receiver].encode(epoch) for epoch in step]
            starts.append(np.cumsum([file.tell(), *map(len, payloads)]))
            times_ns.append(step[0].time_ns)
            file.write(b"".join(payloads))
    navigation = Navigation()
    for record in records:
        if not isinstance(record, Klobuchar):
            navigation.add(record)
    ephemerides = b"".join(encode_ephemeris(e, times_ns[0]) for e in navigation.orbits(times_ns[0]).ephemerides)
    return Messages(source, list(encoders), times_ns, ephemerides, path, np.array(starts))
