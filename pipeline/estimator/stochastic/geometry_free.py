"""How rough the ionosphere is, from how the difference between two bands' phases changes. That needs no integers.

A Gauss-Markov delay with the variance σ² and the time τ changes in t by the mean square 2σ² (1 − exp(−t / τ)).
"""

from math import exp, sqrt

import numpy as np

from cognss.pipeline.arrays import Floats, Records
from cognss.pipeline.compiled import compiled, inner
from cognss.pipeline.estimator.fleet import Fleet
from cognss.pipeline.estimator.robust import MEDIAN_OF_CHI_SQUARED, MEDIAN_VARIANCE, median
from cognss.pipeline.estimator.stochastic.atmosphere import ATMOSPHERE_TIME_S
from cognss.pipeline.estimator.stochastic.model import ionosphere_factor
from cognss.pipeline.estimator.tracks import PHASE, Tracks

WINDOW_S = 60.0
"""In this time 3 ppm over 20 km change by twice the noise of cheap receivers' phases."""
LEAST_SATELLITES, CLEAR_OF_NOISE = 6, 4.0
"""The changes must have this many times the variance of their noise, which may itself be misjudged by two."""

_START = np.dtype([("arc", np.int64), ("value_m", np.float64)])
_WINDOW = np.dtype([("elapsed_s", np.float64), ("datum", np.int64)])


class GeometryFree:
    def __init__(self, fleet: Fleet) -> None:
        self._starts, self._windows = fleet.track_table(_START), fleet.table(_WINDOW)

    def ionospheres_m(self, tracks: Tracks, variances_m2: Floats, datum: int) -> Floats:
        """By receiver: σ at the zenith on L1, if a window ends now and shows it; else zero.

        `variances_m2` are the noise of the phase values, by track.
        """
        return _measure(tracks, variances_m2, datum, self._starts.array, self._windows.array)


@compiled
def _measure(tracks: Tracks, variances_m2: Floats, datum: int, starts: Records, windows: Records) -> Floats:
    ionospheres_m = np.zeros(len(tracks.receivers))
    for r in range(len(tracks.receivers)):
        receiver = tracks.receivers[r]
        own, window, before = (
            tracks.records[receiver.start : receiver.end],
            windows[receiver.slot],
            starts[receiver.slot],
        )
        window.elapsed_s += receiver.interval_s
        if window.datum == datum:
            if window.elapsed_s < WINDOW_S:
                continue
            change_m2 = _mean_square_change_m2(own, before, variances_m2[receiver.start : receiver.end])
            ionospheres_m[r] = sqrt(change_m2 / (2 - 2 * exp(-window.elapsed_s / ATMOSPHERE_TIME_S)))
        window.elapsed_s, window.datum = 0.0, datum
        for t in range(len(own)):
            before[t].arc, before[t].value_m = own[t].arc, own[t].carrier_m - own[t].correction_m[PHASE]
    return ionospheres_m


@inner
def _mean_square_change_m2(tracks: Records, starts: Records, variances_m2: Floats) -> float:
    squares_m2, noises_m2, count = np.empty(len(tracks)), np.empty(len(tracks)), 0
    for t in range(1, len(tracks)):
        first, second = tracks[t - 1], tracks[t]
        if first.satellite != second.satellite or first.arc != starts[t - 1].arc or second.arc != starts[t].arc:
            continue
        change_m = first.carrier_m - first.correction_m[PHASE] - starts[t - 1].value_m
        change_m -= second.carrier_m - second.correction_m[PHASE] - starts[t].value_m
        scale = ionosphere_factor(first.sin_elevation, first.wavelength_m, PHASE)
        scale -= ionosphere_factor(first.sin_elevation, second.wavelength_m, PHASE)
        # Two of the lower bands are too close to show anything.
        if abs(scale) > 0.4 and not np.isnan(change_m):
            squares_m2[count], noises_m2[count] = (change_m / scale) ** 2, 2 * (variances_m2[t - 1] + variances_m2[t])
            noises_m2[count] /= scale**2
            count += 1
    square_m2, noise_m2 = median(squares_m2, count) / MEDIAN_OF_CHI_SQUARED, median(noises_m2, count)
    if count < LEAST_SATELLITES or not square_m2 > CLEAR_OF_NOISE * noise_m2:
        return 0.0
    # One standard deviation low, since the largest of many windows is the one that counts.
    return (square_m2 - noise_m2) / (1 + sqrt(MEDIAN_VARIANCE / count))
