"""A reference station's measurements, turned into corrections: the same stages as a user's, for one receiver."""

from collections.abc import Iterator
from itertools import count
from math import radians, sin
from typing import NamedTuple

import numpy as np

from cognss.pipeline.arrays import Bools, Floats, Ints, Records, blank_records, select
from cognss.pipeline.compiled import compiled
from cognss.pipeline.epoch import Epoch
from cognss.pipeline.estimator.adjustment.pool import Pool
from cognss.pipeline.estimator.corrections import CORRECTION
from cognss.pipeline.estimator.fleet import Fleet
from cognss.pipeline.estimator.measurements.carriers import LONGEST_GAP_S
from cognss.pipeline.estimator.measurements.geometry import Sky, linearize
from cognss.pipeline.estimator.measurements.signals import own_tracks
from cognss.pipeline.estimator.measurements.smoothing import Smoothers
from cognss.pipeline.estimator.references.drift import DRIFT, Motion, drift_m_s, follow_drift, wander_m2_s
from cognss.pipeline.estimator.robust import median
from cognss.pipeline.estimator.stochastic.model import USUAL_MEAN_SQUARE
from cognss.pipeline.estimator.stochastic.noise import VARIANCE, NoiseModels
from cognss.pipeline.estimator.stochastic.noise_learning import RESIDUAL
from cognss.pipeline.estimator.tracks import CODE, PHASE, RECEIVER, Tracks
from cognss.pipeline.gpstime import SECOND_NS
from cognss.pipeline.orbits import Orbits
from cognss.pipeline.settings import EstimatorSettings, Noise
from cognss.pipeline.signals import SATELLITES_PER_SYSTEM

WILD_CODE_M = 120.0
"""More than the ionosphere and an old ephemeris explain."""
_NO_CORRECTIONS = blank_records(0, CORRECTION)


def arc_numbers() -> Iterator[int]:
    """The first of each epoch's new arcs. A site's stations share one, so that no two arcs have the same number."""
    return count(4096, 4096)


class Measured(NamedTuple):
    tracks: Tracks
    motion: Motion
    wild_satellites: set[int]


class Receiver:
    """`learnt` is the noise model that it had as a user."""

    def __init__(
        self, settings: EstimatorSettings, noise_m: Noise | None, arcs: Iterator[int], learnt: Floats | None = None
    ) -> None:
        self._fleet, self._arcs, self._least_sine = Fleet(), arcs, sin(radians(settings.elevation_mask_deg))
        self._drifts, self._noise = self._fleet.track_table(DRIFT), NoiseModels(self._fleet, settings.weighting)
        self._smoothers = Smoothers(self._fleet, settings.mode == "dgnss" and not settings.single_epoch)
        self._slots = np.array([self._fleet.admit("station")])
        self._noise.admit(0, noise_m, learnt)
        self.noise_is_given = noise_m is not None
        self._orbits: Orbits | None = None
        self._time_ns = self._learnt_ns = 0

    @property
    def noise_is_new(self) -> bool:
        return not self.noise_is_given and self._noise.are_new(self._slots)[0]

    @property
    def learnt(self) -> Floats:
        return self._noise.learnt(0)

    @property
    def typical_noise_m(self) -> list[float]:
        typical_m: list[float] = self._noise.models(self._slots)["typical_m"][0].tolist()
        return typical_m

    @property
    def code_correlation(self) -> Floats:
        correlation: Floats = self._noise.code_correlations(self._slots)[0]
        return correlation

    @property
    def jitter_m(self) -> float:
        return float(self._smoothers.jitters_m(self._slots)[0])

    def restart(self) -> None:
        """The next epoch begins new arcs."""
        self._time_ns = 0

    def measure(self, epoch: Epoch, sky: Sky, usable: Bools, antenna_m: Floats, misplaced_m: float) -> Measured:
        records = own_tracks(epoch.observations, usable, sky.orbits.glonass_channel, False)
        linearize(records, sky.states, sky.tag_s(epoch.time_ns), antenna_m)
        wild = _wild_codes(records)
        wild_satellites = set(records["satellite"][wild].tolist())
        records = select(records, (records["sin_elevation"] >= self._least_sine) & ~wild)
        interval_s = min((epoch.time_ns - self._time_ns) / SECOND_NS, 2 * LONGEST_GAP_S)
        tracks = Tracks(records, blank_records(1, RECEIVER))
        tracks.receivers["end"], tracks.receivers["interval_s"] = len(records), interval_s
        comparable = records
        if self._orbits is not None and self._orbits is not sky.orbits:
            # A new ephemeris moves the values by decimetres.
            old = Sky(self._orbits, epoch.time_ns, np.flatnonzero(usable & self._orbits.available))
            linearize(
                comparable := select(records, np.arange(len(records))), old.states, old.tag_s(epoch.time_ns), antenna_m
            )
        self._fleet.align(tracks)
        self._orbits, self._time_ns, values_m = sky.orbits, epoch.time_ns, comparable["value_m"][:, PHASE].copy()
        motion = follow_drift(records, values_m, self._drifts.array[0], interval_s, misplaced_m, next(self._arcs))
        self._smoothers.smooth(tracks, self._noise.code_correlations(self._slots))
        return Measured(tracks, motion, wild_satellites)

    def corrections(self, tracks: Tracks) -> Records:
        """For the newest tracks."""
        assert self._orbits is not None
        variances, records = (
            blank_records(len(tracks.records), VARIANCE),
            blank_records(len(tracks.records), CORRECTION),
        )
        self._noise.assign(tracks, variances, _NO_CORRECTIONS, True)
        _fill(records, tracks.records, variances, self._drifts.array[0], self._orbits.toe_ns, not self.noise_is_given)
        return records

    def take_all_code_noise(self, doubled: Floats) -> None:
        self._noise.take_all_code_noise(0, doubled)

    def learn(self, tracks: Tracks, by_slot: tuple[Ints, Ints], pool: Pool) -> None:
        """Once for the newest tracks. Their residuals are n̂ itself, whose variance is R_b − C."""
        if self._time_ns > self._learnt_ns:
            residuals, receivers = blank_records(len(tracks.records), RESIDUAL), tracks.receivers.copy()
            _fill_residuals(
                residuals, tracks.records, *by_slot, pool.noise_m, pool.noise_variances_m2, pool.base_variances_m2
            )
            receivers["interval_s"] = min((self._time_ns - self._learnt_ns) / SECOND_NS, LONGEST_GAP_S)
            self._noise.learn(Tracks(tracks.records, receivers), residuals)
            self._learnt_ns = self._time_ns


@compiled
def _fill(records: Records, tracks: Records, variances: Records, drifts: Records, toe_ns: Ints, learnt: bool) -> None:
    for t in range(len(tracks)):
        record, track = records[t], tracks[t]
        record.arc, record.toe_ns, record.half_cycle = track.arc, toe_ns[track.satellite], track.half_cycle
        record.satellite, record.signal, record.wavelength_m = track.satellite, track.signal, track.wavelength_m
        record.pseudorange_m, record.smoothing_lag_s = track.pseudorange_m, track.smoothing_lag_s
        record.sin_elevation, record.wet_mapping = track.sin_elevation, track.wet_mapping
        record.drift_m_s, record.wander_m2_s = drift_m_s(drifts[t]), wander_m2_s(drifts[t])
        for kind in range(2):
            # No user can weigh down the reference's outliers, so its recent residuals must, and squared.
            factor = max(variances[t].mean_square[kind] / USUAL_MEAN_SQUARE, 1.0) ** 2 if learnt else 1.0
            record.value_m[kind], record.variance_m2[kind] = (
                track.value_m[kind],
                variances[t].modelled_m2[kind] * factor,
            )
        record.variance_m2[CODE] *= track.smoothing_gain


@compiled
def _fill_residuals(
    residuals: Records, tracks: Records, records: Ints, kinds: Ints, noise_m: Floats, left_m2: Floats, prior_m2: Floats
) -> None:
    for slot in range(len(noise_m)):
        residual, kind, seen_m2 = residuals[records[slot]], kinds[slot], prior_m2[slot] - left_m2[slot]
        if seen_m2 > 0.001 * prior_m2[slot]:
            residual.value[kind] = min(max(-noise_m[slot] / np.sqrt(seen_m2), -6.0), 6.0)
            residual.redundancy[kind] = seen_m2 / prior_m2[slot]
            if kind == CODE:
                residual.variance_m2 = prior_m2[slot] / tracks[records[slot]].smoothing_gain


@compiled
def _wild_codes(tracks: Records) -> Bools:
    """The tracks of satellites with a code far from the others of its system."""
    wild, values_m, start = np.zeros(len(tracks), np.bool_), np.empty(len(tracks)), 0
    for end in range(1, len(tracks) + 1):
        system = tracks[start].satellite // SATELLITES_PER_SYSTEM
        if end < len(tracks) and tracks[end].satellite // SATELLITES_PER_SYSTEM == system:
            continue
        for t in range(start, end):
            values_m[t - start] = tracks[t].value_m[CODE]
        clock_m = median(values_m, end - start)
        for k in range(end - start):
            values_m[k] = abs(values_m[k] - clock_m)
        limit_m = WILD_CODE_M + 5 * median(values_m, end - start)
        for t in range(start, end):
            if not values_m[t - start] <= limit_m:
                for other in range(start, end):
                    wild[other] |= tracks[other].satellite == tracks[t].satellite
        start = min(end, len(tracks) - 1)
    return wild
