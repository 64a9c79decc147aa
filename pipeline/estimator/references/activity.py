"""How rough the ionosphere is today, from how fast it changes above one station with two bands.

Structures of the ionosphere pass a line of sight at a few hundred metres a second. So what changes quickly at one
station also differs between two. That needs no user and no integers, and so serves a user with one band.
"""

from math import exp
from typing import NamedTuple

import numpy as np

from cognss.pipeline import shared_errors
from cognss.pipeline.arrays import Floats, Ints, Records
from cognss.pipeline.atmosphere import ionosphere_mapping
from cognss.pipeline.estimator.robust import MEDIAN_OF_CHI_SQUARED
from cognss.pipeline.estimator.tracks import PHASE
from cognss.pipeline.signals import L1_HZ, LIGHT_M_S

SPEED_M_S = 250.0
"""The rate of the zenith delay over its slope. Fixed users show 170 to 400 on the recordings, by day and by night."""
WINDOW_S, FIRST_WINDOW_S, MEMORY_S = 60.0, 2.0, 600.0
"""The first windows double in length, so that a storm shows within seconds."""
LEAST_SATELLITES, LEAST_SINE = 5, 0.25
NOISE_ALLOWANCE = 3.0
"""So many times the phases' noise is not blamed on the ionosphere, since that noise may be misjudged by two."""


class _Delays(NamedTuple):
    """By satellite."""

    arcs: Ints
    """One number for the arcs of both its phases."""
    delays_m: Floats
    """On L1, up to a constant for each arc."""
    variances_m2: Floats
    mappings: Floats


class Activity:
    def __init__(self) -> None:
        self.factor = 1.0
        """On the variance of `shared_errors.IONOSPHERE_M`: of those that the data allow, the nearest to one."""
        self._start: _Delays | None = None
        self._elapsed_s, self._window_s = 0.0, FIRST_WINDOW_S
        self._sums = np.zeros(3)
        """Of degrees of freedom, and of those times the factor that was seen and that of the noise alone."""

    def follow(self, tracks: Records, corrections: Records, interval_s: float) -> None:
        """Take in the station's next epoch."""
        self._elapsed_s += interval_s
        if self._start and self._elapsed_s < self._window_s - 0.05:
            return
        delays, seen = _delays(tracks, corrections), None
        if self._start and self._elapsed_s <= 2 * WINDOW_S:
            seen = _compare(self._start, delays, self._elapsed_s)
        if seen:
            freedom, latest, latest_noise = seen
            self._sums = self._sums * exp(-self._elapsed_s / MEMORY_S) + freedom * np.array([1, latest, latest_noise])
            freedom, mean, noise = self._sums / (1, self._sums[0], self._sums[0])
            # A storm sets in faster than the mean follows.
            least = max(mean - NOISE_ALLOWANCE * noise, latest / 2 - NOISE_ALLOWANCE * latest_noise)
            self.factor = min(max(1.0, least), max(mean, latest / 2) * (1 + 4 / freedom))
            if self._elapsed_s < WINDOW_S - 0.05:
                self._window_s, self._sums = min(2 * self._elapsed_s, WINDOW_S), np.zeros(3)
                return
        self._start, self._elapsed_s = delays, 0.0
        self._window_s = WINDOW_S if self._sums[0] or not len(delays.arcs) else self._window_s


def _delays(tracks: Records, corrections: Records) -> _Delays:
    """From each satellite's shortest and longest wave."""
    usable = np.flatnonzero(np.isfinite(tracks["carrier_m"]) & (tracks["sin_elevation"] > LEAST_SINE))
    usable = usable[np.lexsort((tracks["wavelength_m"][usable], tracks["satellite"][usable]))]
    _, firsts, counts = np.unique(tracks["satellite"][usable], return_index=True, return_counts=True)
    short, long = usable[firsts], usable[firsts + counts - 1]
    scales = (tracks["wavelength_m"][long] ** 2 - tracks["wavelength_m"][short] ** 2) * (L1_HZ / LIGHT_M_S) ** 2
    # Two of the lower bands are too close to show anything.
    short, long, scales = (each[scales > 0.4] for each in (short, long, scales))
    variances_m2 = corrections["variance_m2"][:, PHASE]
    return _Delays(
        tracks["arc"][short] * 1_000_003 + tracks["arc"][long],
        (tracks["carrier_m"][short] - tracks["carrier_m"][long]) / scales,
        (variances_m2[short] + variances_m2[long]) / scales**2,
        np.array([ionosphere_mapping(sine) for sine in tracks["sin_elevation"][short].tolist()]),
    )


def _compare(start: _Delays, end: _Delays, elapsed_s: float) -> tuple[float, float, float] | None:
    """The degrees of freedom, the factor that the changes show, and the part of that which noise would."""
    _, before, now = np.intersect1d(start.arcs, end.arcs, return_indices=True)
    if len(now) < LEAST_SATELLITES:
        return None
    changes_m = (end.delays_m[now] - start.delays_m[before]) / end.mappings[now]
    # An even layer changes too, as the satellites rise and set.
    slants = 1 - start.mappings[before] / end.mappings[now]
    changes_m -= slants * (slants @ changes_m) / (slants @ slants + 1e-30)
    noise_m2 = np.mean((start.variances_m2[before] + end.variances_m2[now]) / end.mappings[now] ** 2)
    usual_m = shared_errors.IONOSPHERE_M / shared_errors.SCALE_DISTANCE_M * SPEED_M_S * elapsed_s
    # One satellite, as after a slip that was missed, counts as 4 σ at most.
    squares_m2 = np.minimum(changes_m**2, 16 * np.median(changes_m**2) / MEDIAN_OF_CHI_SQUARED)
    return len(now) - 1, squares_m2.sum() / (len(now) - 1) / usual_m**2, noise_m2 / usual_m**2
