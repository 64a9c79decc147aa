"""The base station: its position, and its measurements turned into corrections."""

from dataclasses import dataclass
from itertools import count
from math import dist, isnan, nan, radians, sin, sqrt

import numpy as np

from cognss.pipeline import kinds
from cognss.pipeline.arrays import Bools, Floats, Ints, Records, Vector3
from cognss.pipeline.compiled import compiled
from cognss.pipeline.epoch import Epoch, Station
from cognss.pipeline.estimator.calibration import note_base_residuals
from cognss.pipeline.estimator.dense import median
from cognss.pipeline.estimator.geometry import Sky, linearize
from cognss.pipeline.estimator.model import CALM_UNREST
from cognss.pipeline.estimator.noise import NoiseModel
from cognss.pipeline.estimator.pool import Pool
from cognss.pipeline.estimator.rows import CODE, PHASE
from cognss.pipeline.estimator.single import single_point
from cognss.pipeline.estimator.slips import LONGEST_GAP_S, is_unbroken, start_arcs
from cognss.pipeline.estimator.smoothing import smooth
from cognss.pipeline.estimator.tracks import NO_TRACKS, TRACK, drift_m_s, follow, pick_own
from cognss.pipeline.geodesy import enu_axes_at
from cognss.pipeline.gpstime import SECOND_NS
from cognss.pipeline.navigation import Navigation
from cognss.pipeline.notices import InputError, Notices
from cognss.pipeline.orbits import Orbits
from cognss.pipeline.settings import EstimatorSettings
from cognss.pipeline.signals import SATELLITES_PER_SYSTEM, SYSTEMS, satellite_name

ARCS_PER_EPOCH = 4096
KEPT_EPOCHS = 32
FARTHEST_FROM_SINGLE_POINT_M = 100.0
FARTHEST_USABLE_M = 1000.0
WILD_AT_BASE_M = 120.0
"""More than the ionosphere and an old ephemeris explain."""
DRIFT_MEMORY_S = 360.0
_TRACK_BYTES = np.dtype((np.void, TRACK.itemsize))
"""numpy copies these whole, and tracks field by field."""


@dataclass(slots=True)
class Corrections:
    """One epoch of the base, and what users have found out about its noise."""

    epoch: Epoch
    orbits: Orbits
    """Users take the same ephemerides, so that their errors cancel."""
    frame_m: Floats
    """The antenna's position, and the direction up from it."""
    tracks: Records
    slots: Ints
    """Each track's two entries of the noise vector, or -1; one more row counts the entries."""
    pool: Pool | None = None
    pooled_users: frozenset[str] = frozenset()

    def variances_m2(self) -> Floats:
        """By slot."""
        by_track = self.tracks["variance_m2"].copy()
        by_track[:, CODE] *= self.tracks["smoothing_gain"]
        slots, by_slot = self.slots[:-1], np.empty(self.slots[-1, 0])
        by_slot[slots[slots >= 0]] = by_track[slots >= 0]
        return by_slot


def usable_satellites(orbits: Orbits, systems: str) -> np.ndarray:
    return orbits.available & np.repeat([system in systems for system in SYSTEMS], SATELLITES_PER_SYSTEM)


class Base:
    def __init__(self, settings: EstimatorSettings, navigation: Navigation, notices: Notices) -> None:
        self.noise = NoiseModel(settings.base_noise_m, settings.weighting)
        self.jitter_m = nan
        self._settings, self._navigation, self._notices = settings, navigation, notices
        self._recent: dict[int, Corrections | str] = {}
        self._newest: Corrections | None = None
        self._station = Station()
        self._checked_m: Vector3 | None = None
        self._misplaced_m = 0.0
        self._learnt_ns = 0
        self._first_arcs = count(ARCS_PER_EPOCH, ARCS_PER_EPOCH)

    def corrections(self, epoch: Epoch) -> Corrections | str:
        """Those of this epoch, or the reason why there are none."""
        found = self._recent.get(epoch.time_ns)
        # What was missing, a position or ephemerides, may have come since.
        if not isinstance(found, Corrections):
            found = self._recent[epoch.time_ns] = self._derive(epoch)
            if len(self._recent) > KEPT_EPOCHS:
                del self._recent[next(iter(self._recent))]
        return found

    def learn(self, corrections: Corrections) -> None:
        """From the pool, once for each epoch of the base."""
        pool, time_ns = corrections.pool, corrections.epoch.time_ns
        if pool and time_ns > self._learnt_ns:
            tracks = corrections.tracks
            note_base_residuals(tracks, corrections.slots, pool.noise_m, pool.covariance_m2, pool.base_variances_m2)
            self.noise.learn(tracks, min((time_ns - self._learnt_ns) / SECOND_NS, LONGEST_GAP_S))
            self._learnt_ns = time_ns

    def _derive(self, epoch: Epoch) -> Corrections | str:
        settings, in_order = self._settings, not self._newest or epoch.time_ns > self._newest.epoch.time_ns
        if in_order:
            self._notice_changes(epoch.station)
        marker_m = settings.base_ecef_m or epoch.station.marker_ecef_m
        if marker_m is None:
            return "the base's position is not known: give it, or wait for RTCM message 1005 or 1006"
        axes = enu_axes_at(np.array(marker_m, float))
        antenna_m = marker_m + axes.T @ (settings.base_antenna_enu_m or epoch.station.antenna_enu_m)
        orbits = self._navigation.orbits(epoch.time_ns)
        usable = usable_satellites(orbits, settings.systems)
        sky = Sky(orbits, epoch.time_ns, np.flatnonzero(usable))
        if marker_m != self._checked_m:
            self._check_position(epoch, sky, usable, marker_m)
        if self._misplaced_m > FARTHEST_USABLE_M:
            return f"the base's own measurements put it {self._misplaced_m / 1000:,.0f} km from its stated position"
        before = self._newest if in_order else None
        interval_s = (epoch.time_ns - before.epoch.time_ns) / SECOND_NS if before else LONGEST_GAP_S
        previous = before.tracks if before and interval_s <= LONGEST_GAP_S else NO_TRACKS
        picks = pick_own(epoch.observations, usable, False)
        tracks = follow(epoch.observations, picks, NO_TRACKS, previous, orbits.glonass_channel, 0.0)
        linearize(tracks, sky.states, sky.tag_s(epoch.time_ns), antenna_m)
        wild = _wild_codes(tracks)
        for satellite in set(tracks["satellite"][wild].tolist()):
            message = f"The base's code of {satellite_name(satellite)} is far off, and was left out."
            self._notices.warn(kinds.BASE_WILD_CODES, message)
        tracks = _select(tracks, (tracks["sin_elevation"] >= sin(radians(settings.elevation_mask_deg))) & ~wild)
        if not len(tracks):
            return "the base has no satellite with an ephemeris above the mask"
        _follow_drift(tracks, previous, orbits.toe_ns, interval_s)
        if slips := start_arcs(tracks, next(self._first_arcs)):
            self._notices.count(kinds.BASE_CYCLE_SLIPS, slips)
        self.noise.assign(tracks)
        if not self.noise.given:
            tracks["variance_m2"] *= np.maximum(tracks["unrest"] / CALM_UNREST, 1.0) ** 2
        apply = settings.mode == "dgnss" and not settings.single_epoch
        jitter_m = smooth(tracks, interval_s, *self.noise.correlation(CODE), apply)
        self.jitter_m = running_jitter_m(self.jitter_m, jitter_m)
        slots = np.full((len(tracks) + 1, 2), -1)
        slots[-1] = 0
        corrections = Corrections(epoch, orbits, np.array([antenna_m, axes[2]]), tracks, slots)
        if in_order:
            self._newest = corrections
        return corrections

    def _notice_changes(self, station: Station) -> None:
        old, self._station = self._station, station
        if old is station or not old.marker_ecef_m or not station.marker_ecef_m:
            return
        moved_m = dist(old.marker_ecef_m, station.marker_ecef_m) + dist(old.antenna_enu_m, station.antenna_enu_m)
        # Beside a typed position, the base's own is only a rough one that wanders from file to file.
        if station.station_id != old.station_id or moved_m > (10.0 if self._settings.base_ecef_m else 0.001):
            self._newest = None
            self._notices.warn(
                kinds.BASE_STATION_CHANGES,
                f"The base changed from station {old.station_id} to {station.station_id} and moved by {moved_m:.3f} m. "
                "All ambiguities start again.",
            )

    def _check_position(self, epoch: Epoch, sky: Sky, usable: np.ndarray, marker_m: Vector3) -> None:
        own = single_point(epoch, sky, usable, self._navigation.klobuchar, 0.1, np.zeros(3))
        if isinstance(own, str) or len(own.rows) < 5:
            return
        self._checked_m = marker_m
        distance_m = dist(own.antenna_m, marker_m)
        far = distance_m > FARTHEST_FROM_SINGLE_POINT_M + 10 * sqrt(own.covariance_m2.trace())
        self._misplaced_m = distance_m if far else 0.0
        x_m, y_m, z_m = own.antenna_m
        measured = f"{distance_m:,.0f} m from where its own measurements put it, ECEF {x_m:.0f},{y_m:.0f},{z_m:.0f}"
        if self._settings.base_ecef_m:
            if far:
                raise InputError(
                    f"The position given for the base is {measured}. Check the order and the signs of the coordinates.",
                    setting="base_ecef_m",
                )
            return
        text = ",".join(f"{value:.4f}" for value in marker_m)
        self._notices.warn(
            kinds.BASE_POSITIONS_FROM_DATA,
            f"The base's position, ECEF {text}, is from its header or station message. That may be metres off, "
            "and every result moves with it; give a surveyed one." + (f" It is {measured}." if far else ""),
            setting="base_ecef_m",
        )


def _select(tracks: Records, kept: Bools) -> Records:
    return tracks.view(_TRACK_BYTES)[kept].view(TRACK)


def running_jitter_m(mean_m: float, latest_m: float) -> float:
    if isnan(latest_m):
        return mean_m
    return latest_m if isnan(mean_m) else mean_m + (latest_m - mean_m) / 30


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
        limit_m = WILD_AT_BASE_M + 5 * median(values_m, end - start)
        for t in range(start, end):
            if not values_m[t - start] <= limit_m:
                for other in range(start, end):
                    wild[other] |= tracks[other].satellite == tracks[t].satellite
        start = min(end, len(tracks) - 1)
    return wild


@compiled
def _follow_drift(tracks: Records, previous: Records, toe_ns: Ints, interval_s: float) -> None:
    """At a known position a phase value only drifts, by the ionosphere and the satellite's clock; a jump is a slip."""
    changes_m, ordered_m, tested = np.full(len(tracks), np.nan), np.empty(len(tracks)), 0
    for t in range(len(tracks)):
        track = tracks[t]
        if is_unbroken(track) and track.toe_ns == toe_ns[track.satellite]:
            changes_m[t] = track.value_m[PHASE] - previous[track.previous].value_m[PHASE]
            ordered_m[tested] = changes_m[t] - drift_m_s(track) * interval_s
            tested += 1
        track.toe_ns = toe_ns[track.satellite]
    clock_m, kept = median(ordered_m, tested), np.exp(-interval_s / DRIFT_MEMORY_S)
    for t in range(len(tracks)):
        track, change_m = tracks[t], changes_m[t] - clock_m
        if abs(change_m - drift_m_s(track) * interval_s) > 0.15 + 0.02 * interval_s:
            track.slipped = True
        elif not np.isnan(change_m):
            track.wander_m2 = kept**0.25 * track.wander_m2 + (change_m - drift_m_s(track) * interval_s) ** 2
            track.wander_s = kept**0.25 * track.wander_s + interval_s
            track.drift_m, track.drift_s = kept * track.drift_m + change_m, kept * track.drift_s + interval_s
