"""The measurements of a whole site, epoch by epoch."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from math import radians

import numpy as np

from cognss.pipeline.arrays import Floats, Ints, Records
from cognss.pipeline.atmosphere import klobuchar_delay_m
from cognss.pipeline.ephemeris import Klobuchar, NavigationRecord
from cognss.pipeline.epoch import OBSERVATION, SLIP, Epoch, NetworkEpoch, Station
from cognss.pipeline.gpstime import DAY_NS, SECOND_NS
from cognss.pipeline.horizon import elevation_scales
from cognss.pipeline.lost_slips import LostSlips
from cognss.pipeline.navigation import Navigation
from cognss.pipeline.orbits import Orbits
from cognss.pipeline.signals import (
    CARRIER_HZ,
    CHANNEL_STEP_HZ,
    CODES_PER_BAND,
    L1_HZ,
    LIGHT_M_S,
    SATELLITES_PER_SYSTEM,
    SYSTEMS,
    signal_id,
)
from cognss.pipeline.simulation.constellation import KLOBUCHAR, broadcast
from cognss.pipeline.simulation.disturbances import Disturbances
from cognss.pipeline.simulation.ground import Ground
from cognss.pipeline.simulation.paths import trace
from cognss.pipeline.simulation.receivers import Receivers
from cognss.pipeline.simulation.scenario import Receiver, Scenario

SIGNALS = {"G": "1C 2W 5Q", "R": "1C 2C", "E": "1C 7Q 5Q", "C": "2I 7I 6I", "J": "1C 2L 5Q"}
"""A receiver with fewer bands tracks the first of them."""
MOST_BANDS = 3
BROADCAST_ERROR_M = 0.5
"""What the broadcast orbit and clock get wrong along the line of sight, alike for all receivers."""
IONOSPHERE_OVER_MODEL = 1.2
ZENITH_STRENGTH_DBHZ = 45.0

_SIGNAL_IDS = np.array([[*map(signal_id, SIGNALS[system].split()), 0][:MOST_BANDS] for system in SYSTEMS])


@dataclass(frozen=True, slots=True)
class SimulatedEpoch:
    network: NetworkEpoch
    truth_ecef_m: dict[str, Floats]
    """Each receiver's marker at the time tag."""
    truth_velocity_enu_m_s: dict[str, Floats]
    slips: dict[str, int]
    """How many of each receiver's carriers jumped, flagged or not."""


class Simulation:
    """Each iteration gives the same epochs. Without `navigation_records` the constellation is made up."""

    def __init__(self, scenario: Scenario, navigation_records: Iterable[NavigationRecord] | None = None) -> None:
        self.scenario = s = scenario
        self.receivers = (s.base, *sorted(s.users, key=lambda user: user.name))
        if navigation_records is None:
            end_ns = s.start_ns + s.epochs * s.interval_ns
            navigation_records = broadcast(s.systems, s.start_ns, end_ns, s.leap_seconds)
        self.navigation_records = list(navigation_records)
        self._origin_rad = radians(s.origin_llh[0]), radians(s.origin_llh[1])
        self._ground = ground = Ground(s.origin_llh, [receiver.centre_en_m for receiver in self.receivers])
        self._origin_m, self._axes = ground.origin_m, ground.axes
        offsets_m = np.array([receiver.offset_enu_m for receiver in self.receivers], np.float64)
        x_m, y_m, z_m = (ground.centres_m + ground.turned(offsets_m))[0].tolist()
        self.base_ecef_m = x_m, y_m, z_m
        self.stations = [self._station(receiver) for receiver in self.receivers]

        broadcasting = {record.satellite for record in self.navigation_records if not isinstance(record, Klobuchar)}
        chosen = [number for number in sorted(broadcasting) if SYSTEMS[number // SATELLITES_PER_SYSTEM] in s.systems]
        self._satellites = np.array(chosen, np.int64)
        self._broadcast_errors_m = np.random.default_rng([s.seed, 3]).normal(0, BROADCAST_ERROR_M, len(chosen))
        klobuchar = self.navigation().klobuchar or KLOBUCHAR
        self._klobuchar = np.array(klobuchar.alpha + klobuchar.beta)
        self._antennas_m = ground.turned(np.array([(0.0, 0.0, each.antenna_height_m) for each in self.receivers]))

    def navigation(self) -> Navigation:
        """A new store that holds all the records."""
        navigation = Navigation()
        for record in self.navigation_records:
            navigation.add(record)
        return navigation

    def __iter__(self) -> Iterator[SimulatedEpoch]:
        s = self.scenario
        navigation = self.navigation()
        receivers = Receivers(self.receivers, self._satellites, s.interval_ns / SECOND_NS, s.seed)
        disturbances = Disturbances(s, self._axes, len(self._satellites))
        unsent_slips, base = LostSlips(), None
        for number in range(s.epochs):
            time_ns = s.start_ns + number * s.interval_ns
            measured, epoch = self._epoch(time_ns, navigation.orbits(time_ns), receivers, disturbances)
            if (time_ns - s.start_ns) % (s.base_interval_ns or s.interval_ns):
                unsent_slips.keep(measured)
            else:
                base = unsent_slips.restore(measured)
            yield replace(epoch, network=replace(epoch.network, base=base))

    def _station(self, receiver: Receiver) -> Station:
        marker_m = self.base_ecef_m if receiver is self.scenario.base else None
        return Station(marker_m, (0.0, 0.0, receiver.antenna_height_m), "SIMULATED", "SIMULATED", receiver.name)

    def _epoch(
        self, time_ns: int, orbits: Orbits, receivers: Receivers, disturbances: Disturbances
    ) -> tuple[Epoch, SimulatedEpoch]:
        """What the base measures, whether it sends it or not, and the rest."""
        offsets_m, velocities_m_s = receivers.motion((time_ns - self.scenario.start_ns) / SECOND_NS)
        markers_m = self._ground.centres_m + self._ground.turned(offsets_m)
        rows, owners, slipped = self._measure(
            time_ns, orbits, receivers, disturbances, markers_m, self._ground.turned(velocities_m_s)
        )
        names = [receiver.name for receiver in self.receivers]
        ends = np.searchsorted(owners, np.arange(len(names) + 1)).tolist()
        base, *users = (
            Epoch(name, time_ns, rows[ends[at] : ends[at + 1]], self.stations[at]) for at, name in enumerate(names)
        )
        return base, SimulatedEpoch(
            NetworkEpoch(time_ns, None, tuple(users)),
            dict(zip(names, markers_m, strict=True)),
            dict(zip(names, velocities_m_s, strict=True)),
            dict(zip(names, np.bincount(slipped, minlength=len(names)).tolist(), strict=True)),
        )

    def _measure(
        self,
        time_ns: int,
        orbits: Orbits,
        receivers: Receivers,
        disturbances: Disturbances,
        markers_m: Floats,
        velocities_m_s: Floats,
    ) -> tuple[Records, Ints, Ints]:
        """All observations in order of receiver, the receiver of each, and the receiver of each slip."""
        states = orbits.states(time_ns, self._satellites)
        risen = np.flatnonzero(self._ground.risen(states[:, :3]))
        elapsed_s, antennas_m = (time_ns - self.scenario.start_ns) / SECOND_NS, markers_m + self._antennas_m
        clocks_s = receivers.clocks_s(elapsed_s)
        paths = trace(states[risen], antennas_m, velocities_m_s, clocks_s)
        alike_m, waves_m = disturbances.next_epoch_m(elapsed_s, antennas_m, risen, states[risen, :3])
        paths[0] += alike_m
        visible = receivers.visible(paths[2], paths[3])
        signal_ids = _SIGNAL_IDS[self._satellites[risen] // SATELLITES_PER_SYSTEM, : visible.shape[2]]
        receiver, column, band = np.nonzero(visible & (signal_ids > 0))
        signals = receiver, risen[column], band

        rows = np.zeros(len(receiver), OBSERVATION)
        rows["satellite"] = satellite = self._satellites[signals[1]]
        rows["signal"] = signal = signal_ids[column, band]
        carrier = satellite // SATELLITES_PER_SYSTEM, signal // CODES_PER_BAND
        carrier_hz = CARRIER_HZ[carrier] + CHANNEL_STEP_HZ[carrier] * orbits.glonass_channel[satellite]
        wavelength_m = LIGHT_M_S / carrier_hz
        range_m = paths[0, receiver, column] + LIGHT_M_S * clocks_s[receiver] + self._broadcast_errors_m[signals[1]]
        rate_m_s = paths[1, receiver, column] + LIGHT_M_S * receivers.drifts_s_s[receiver]
        at_l1_m = self._ionosphere_m(time_ns, paths, markers_m) + waves_m
        ionosphere_m = at_l1_m[receiver, column] * (L1_HZ / carrier_hz) ** 2
        hardware_m = LIGHT_M_S * orbits.group_delay_s[satellite, carrier[1]] + receivers.code_biases_m(signals)

        scales = elevation_scales(paths[3])[receiver, column]
        code_noise_m, phase_noise_m, doppler_noise_m_s = receivers.noise(signals, scales)
        offset_cycles, slipped, flagged = receivers.track(signals)
        rows["code_m"] = range_m + ionosphere_m + hardware_m + code_noise_m
        rows["phase_cycles"] = (range_m - ionosphere_m + phase_noise_m) / wavelength_m + offset_cycles
        rows["doppler_hz"] = -(rate_m_s + doppler_noise_m_s) / wavelength_m
        rows["strength_dbhz"] = np.round((ZENITH_STRENGTH_DBHZ - 20 * np.log10(scales)) * 4) / 4
        rows["flags"] = flagged * SLIP
        return rows, receiver, receiver[slipped]

    def _ionosphere_m(self, time_ns: int, paths: Floats, markers_m: Floats) -> Floats:
        """At L1, by receiver and satellite: the base's vertical delay, plus the gradient, at each one's slant."""
        second_of_day = time_ns % DAY_NS / SECOND_NS
        at_base_m = [
            klobuchar_delay_m(self._klobuchar, *self._origin_rad, azimuth_rad, elevation_rad, second_of_day)
            for azimuth_rad, elevation_rad in np.radians(paths[2:4, 0].T).tolist()
        ]
        north_m = (markers_m - self._origin_m) @ self._axes[1]
        vertical_m = IONOSPHERE_OVER_MODEL * np.array(at_base_m) / paths[4, 0]
        slant_m: Floats = (vertical_m + self.scenario.ionosphere_gradient * north_m[:, None]) * paths[4]
        return slant_m
