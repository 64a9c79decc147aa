"""Four-parameter fits of how a receiver moves: velocity from Doppler, displacement from carrier changes."""

from math import sqrt

import numpy as np

from cognss.pipeline.arrays import Floats, Records
from cognss.pipeline.compiled import inner
from cognss.pipeline.estimator.linalg import solve_symmetric

DOPPLER_NOISE_M_S = 0.1
"""That of a cheap receiver in motion. The residuals of each fit then scale it."""
PRIOR_FREEDOM = 2.0
"""With which a stated noise is believed: five satellites alone say little of it."""


@inner
def fit_motion(
    tracks: Records, values: Floats, weights: Floats, misfits: Floats, precisions: Floats
) -> tuple[Floats, Floats]:
    """Three coordinates and a clock, with their covariance; NaN if undetermined. Tracks of zero weight are left out.

    `misfits` gets each track's estimated bias, and `precisions` the inverse of that estimate's variance.
    """
    # The sums and the factors stay in registers only in arrays that are not passed on.
    sums, factors, line = np.zeros((5, 4)), np.empty((5, 4)), np.full(4, 1.0)
    for t in range(len(tracks)):
        if weights[t] > 0:
            for i in range(3):
                line[i] = tracks[t].design[i]
            for i in range(4):
                sums[4, i] += weights[t] * line[i] * values[t]
                for j in range(4):
                    sums[i, j] += weights[t] * line[i] * line[j]
    system = np.empty((5, 4))
    for i in range(5):
        for j in range(4):
            system[i, j] = sums[i, j]
    motion, covariance = solve_symmetric(system[:4], system[4])
    for i in range(4):
        factors[4, i] = motion[i]
        for j in range(4):
            factors[i, j] = covariance[i, j]
    for t in range(len(tracks)):
        misfits[t] = precisions[t] = 0.0
        if weights[t] > 0:
            for i in range(3):
                line[i] = tracks[t].design[i]
            residual, redundancy = values[t], 1.0
            for i in range(4):
                residual -= line[i] * factors[4, i]
                for j in range(4):
                    redundancy -= weights[t] * line[i] * factors[i, j] * line[j]
            if redundancy > 1e-6:
                misfits[t], precisions[t] = residual / redundancy, weights[t] * redundancy
    return motion, covariance


@inner
def doppler_motion(tracks: Records, velocity_m_s: Floats, covariance_m2_s2: Floats) -> None:
    """Fill in the ECEF velocity and its covariance; NaN without Doppler from four satellites."""
    count = len(tracks)
    rates_m_s, weights, misfits, precisions = np.zeros(count), np.zeros(count), np.empty(count), np.empty(count)
    satellite, used = -1, 0
    for t in range(count):
        track = tracks[t]
        if track.satellite != satellite and not np.isnan(track.value_m[0]) and abs(track.range_rate_m_s) < 1e5:
            satellite, used = track.satellite, used + 1
            rates_m_s[t] = track.range_rate_m_s - track.satellite_rate_m_s
            weights[t] = max(track.sin_elevation, 0.1) / DOPPLER_NOISE_M_S**2
    while True:
        motion, covariance = fit_motion(tracks, rates_m_s, weights, misfits, precisions)
        worst, largest = -1, 4.0
        for t in range(count):
            if abs(misfits[t]) * sqrt(precisions[t]) > largest:
                worst, largest = t, abs(misfits[t]) * sqrt(precisions[t])
        if worst < 0 or used <= 5:
            _scale(motion, covariance, weights, misfits, precisions, velocity_m_s, covariance_m2_s2)
            return
        weights[worst], used = 0.0, used - 1


@inner
def carrier_motion(tracks: Records, changes_m: Floats, weights: Floats, moved_m: Floats, moved_m2: Floats) -> None:
    """Fill in the displacement by the carriers of some weight, and its covariance; NaN unless a slip could show."""
    misfits, precisions, used = np.empty(len(tracks)), np.empty(len(tracks)), 0
    motion, covariance = fit_motion(tracks, changes_m, weights, misfits, precisions)
    for weight in weights:
        used += weight != 0
    motion[0] = motion[0] if used > 4 else np.nan
    _scale(motion, covariance, weights, misfits, precisions, moved_m, moved_m2)


@inner
def _scale(
    motion: Floats,
    cofactors: Floats,
    weights: Floats,
    misfits: Floats,
    precisions: Floats,
    values: Floats,
    scaled: Floats,
) -> None:
    """Fill in the last two from a `fit_motion`, without its clock and with its variance factor."""
    squares, freedom = PRIOR_FREEDOM, PRIOR_FREEDOM
    for t in range(len(weights)):
        if precisions[t] > 0:
            squares += (misfits[t] * precisions[t]) ** 2 / weights[t]
            freedom += precisions[t] / weights[t]
    for i in range(3):
        values[i] = motion[i]
        for j in range(3):
            scaled[i, j] = cofactors[i, j] * (squares / freedom)
