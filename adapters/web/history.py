"""What a report keeps of a replay of any length, in bounded memory."""

from base64 import b64encode
from dataclasses import dataclass, field
from math import hypot, inf, isfinite, nan, sqrt
from typing import NamedTuple

import numpy as np

from cognss.adapters.sinks.records import uncertainty
from cognss.adapters.truth import Truth
from cognss.pipeline.arrays import Vector3
from cognss.pipeline.geodesy import enu_axes_at
from cognss.pipeline.gpstime import MILLISECOND_NS, SECOND_NS
from cognss.pipeline.signals import satellite_name
from cognss.pipeline.solution import Solution, Status

WRONG_FIX_M = 0.15
RANKS = {status: rank for rank, status in enumerate(Status)}
"""From `none`, which is 0, up to `fixed`."""
_CHI2_95 = 7.815
_SKY_PERIOD_NS = 20 * SECOND_NS
_UNKNOWN = (nan, nan, nan)


class Sample(NamedTuple):
    time_ns: int
    rank: int
    ecef_m: Vector3
    sd_enu_m: tuple[float, ...]
    error_enu_m: Vector3
    together_m: float
    alone_m: float
    satellites: int
    ratio: float
    speed_m_s: float
    """Over the ground."""
    age_s: float


@dataclass(slots=True)
class Interval:
    """A stretch of time: its first epoch, its worst, the base's largest age, and how many had each status."""

    first: Sample
    worst: Sample
    badness: tuple[int, float]
    last_ns: int
    age_s: float = -inf
    statuses: list[int] = field(default_factory=lambda: [0] * len(RANKS))

    def absorb(self, later: "Interval") -> None:
        if later.badness > self.badness:
            self.worst, self.badness = later.worst, later.badness
        self.last_ns, self.age_s = later.last_ns, max(self.age_s, later.age_s)
        self.statuses = [ours + theirs for ours, theirs in zip(self.statuses, later.statuses, strict=True)]


class Errors:
    """Totals over every differential solution whose truth is known."""

    def __init__(self, truth: Truth) -> None:
        self._truth = truth
        self._axes: list[list[float]] = []
        self.count = self.fixed = self.inside = self.wrong_fixes = 0
        self._fixed_m2 = self._unfixed_m2 = 0.0
        self.largest_m = self._horizontal_m2 = self._vertical_m2 = 0.0

    def add(self, s: Solution) -> Vector3:
        """The error east, north and up."""
        true_m = None if s.status is Status.NONE else self._truth(s.time_ns)
        if true_m is None:
            return _UNKNOWN
        self._axes = self._axes or enu_axes_at(np.array(true_m)).tolist()
        x_m, y_m, z_m = (s.ecef_m[axis] - true_m[axis] for axis in range(3))
        error_m = east_m, north_m, up_m = tuple(a * x_m + b * y_m + c * z_m for a, b, c in self._axes)
        if s.status is not Status.SINGLE and s.covariance_enu_m2 is not None:
            self.count += 1
            self._horizontal_m2 += east_m**2 + north_m**2
            self._vertical_m2 += up_m**2
            self.largest_m = max(self.largest_m, hypot(*error_m))
            if s.status is Status.FIXED:
                self.fixed += 1
                self._fixed_m2 += hypot(*error_m) ** 2
                self.wrong_fixes += hypot(*error_m) > WRONG_FIX_M
            else:
                self._unfixed_m2 += hypot(*error_m) ** 2
            self.inside += _squared_distance((east_m, north_m, up_m), s.covariance_enu_m2.tolist()) <= _CHI2_95
        return east_m, north_m, up_m

    def rms_m(self) -> tuple[float, float]:
        """Horizontal and vertical."""
        return sqrt(self._horizontal_m2 / self.count), sqrt(self._vertical_m2 / self.count)

    def rms_by_status_m(self) -> list[float]:
        """In 3D, of the fixed solutions and of the others."""
        totals = (self._fixed_m2, self.fixed), (self._unfixed_m2, self.count - self.fixed)
        return [sqrt(sum_m2 / count) if count else nan for sum_m2, count in totals]


def _squared_distance(error: Vector3, covariance: list[list[float]]) -> float:
    """eᵀ C⁻¹ e, by the adjugate."""
    (a, b, c), (_, d, e), (_, _, f) = covariance
    x, y, z = error
    xx, xy, xz = d * f - e * e, c * e - b * f, b * e - c * d
    yy, yz, zz = a * f - c * c, b * c - a * e, a * d - b * b
    determinant = a * xx + b * xy + c * xz
    form = xx * x * x + yy * y * y + zz * z * z + 2 * (xy * x * y + xz * x * z + yz * y * z)
    return form / determinant if determinant > 0 else inf


class Sky:
    """The places in the sky where any user used a satellite. Users of one site see nearly the same sky."""

    def __init__(self, cell_deg: float) -> None:
        self._cell_deg = cell_deg
        self._numbers: dict[tuple[int, int, int], int] = {}
        self.points: list[tuple[str, float, float]] = []

    def bits(self, s: Solution) -> int:
        """One bit set for each of `points` that this solution used."""
        if s.satellite_ids is None or s.sky_deg is None:
            return 0
        bits = 0
        for satellite, (azimuth_deg, elevation_deg) in zip(s.satellite_ids.tolist(), s.sky_deg.tolist(), strict=True):
            if isfinite(azimuth_deg + elevation_deg):
                cell = satellite, int(azimuth_deg % 360 / self._cell_deg), int(elevation_deg / self._cell_deg)
                if cell not in self._numbers:
                    self._numbers[cell] = len(self.points)
                    self.points.append((satellite_name(satellite), round(azimuth_deg, 1), round(elevation_deg, 1)))
                bits |= 1 << self._numbers[cell]
        return bits


class UserHistory:
    """Intervals double in length whenever there are too many. Each keeps its worst epoch, so no spike is lost."""

    def __init__(self, most_intervals: int, sky: Sky, truth: Truth | None) -> None:
        self.intervals: dict[int, Interval] = {}
        self.errors = Errors(truth) if truth else None
        self.step_ns = inf
        """The shortest time between two epochs."""
        self._most, self._sky = most_intervals, sky
        self._length_ns = 10 * MILLISECOND_NS
        self._sky_bits = self._sky_due_ns = self._previous_ns = 0

    def add(self, s: Solution) -> None:
        error_m = self.errors.add(s) if self.errors else _UNKNOWN
        rank, size_m = RANKS[s.status], hypot(*error_m)
        badness = -rank, size_m if size_m >= 0 else s.sd_3d_m
        key = s.time_ns // self._length_ns
        interval = self.intervals.get(key)
        if interval is None or badness > interval.badness:
            sample = Sample(
                s.time_ns, rank, s.ecef_m, uncertainty(s)[:3], error_m, s.sd_3d_m, s.sd_3d_alone_m, s.satellites,
                s.ratio, hypot(*s.velocity_enu_m_s[:2]), s.age_s,
            )  # fmt: skip
            interval = self.intervals.setdefault(key, Interval(sample, sample, badness, s.time_ns))
            interval.worst, interval.badness = sample, badness
        interval.last_ns = s.time_ns
        interval.statuses[rank] += 1
        if s.age_s > interval.age_s:
            interval.age_s = s.age_s
        while len(self.intervals) > self._most:
            self._coarsen()
        if self._previous_ns and s.time_ns > self._previous_ns:
            self.step_ns = min(self.step_ns, s.time_ns - self._previous_ns)
        self._previous_ns = s.time_ns
        if rank and s.time_ns >= self._sky_due_ns:
            self._sky_bits |= self._sky.bits(s)
            self._sky_due_ns = s.time_ns + _SKY_PERIOD_NS

    def samples(self) -> list[Sample]:
        """Each has the largest age of its interval, which the worst epoch may not have had."""
        return [
            sample._replace(age_s=each.age_s)
            for each in self.intervals.values()
            for sample in ((each.first,) if each.worst is each.first else (each.first, each.worst))
        ]

    def sky_base64(self) -> str:
        return b64encode(self._sky_bits.to_bytes(self._sky_bits.bit_length() // 8 + 1, "little")).decode()

    def _coarsen(self) -> None:
        finer, self.intervals = self.intervals, {}
        self._length_ns *= 2
        for key, interval in finer.items():
            if (earlier := self.intervals.setdefault(key // 2, interval)) is not interval:
                earlier.absorb(interval)
