"""Four-parameter fits of how a receiver moves: velocity from Doppler, displacement from carrier changes."""

from math import sqrt

import numpy as np

from cognss.pipeline.arrays import Floats, Records
from cognss.pipeline.compiled import compiled
from cognss.pipeline.estimator.linalg import solve_symmetric

DOPPLER_NOISE_M_S = 0.1
"""That of a cheap receiver in motion. It only sets the size from which a Doppler is left out."""


@compiled
def fit_motion(
    tracks: Records, values: Floats, weights: Floats, misfits: Floats, precisions: Floats
) -> tuple[Floats, Floats]:
    """Three coordinates and a clock, with their covariance; NaN if undetermined. Tracks of zero weight are left out.

    `misfits` gets each track's estimated bias, and `precisions` the inverse of that estimate's variance.
    """
    normal, right, line = np.zeros((4, 4)), np.zeros(4), np.ones(4)
    for t in range(len(tracks)):
        if weights[t] > 0:
            for i in range(3):
                line[i] = tracks[t].design[i]
            for i in range(4):
                right[i] += weights[t] * line[i] * values[t]
                for j in range(i + 1):
                    normal[i, j] += weights[t] * line[i] * line[j]
    motion, covariance = solve_symmetric(normal, right)
    for t in range(len(tracks)):
        misfits[t] = precisions[t] = 0.0
        if weights[t] > 0:
            for i in range(3):
                line[i] = tracks[t].design[i]
            residual, redundancy = values[t], 1.0
            for i in range(4):
                residual -= line[i] * motion[i]
                for j in range(4):
                    redundancy -= weights[t] * line[i] * covariance[i, j] * line[j]
            if redundancy > 1e-6:
                misfits[t], precisions[t] = residual / redundancy, weights[t] * redundancy
    return motion, covariance


@compiled
def doppler_velocity(tracks: Records) -> Floats:
    """ECEF velocity in m/s, and the clock's drift; NaN without Doppler from four satellites."""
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
        motion = fit_motion(tracks, rates_m_s, weights, misfits, precisions)[0]
        worst, largest = -1, 4.0
        for t in range(count):
            if abs(misfits[t]) * sqrt(precisions[t]) > largest:
                worst, largest = t, abs(misfits[t]) * sqrt(precisions[t])
        if worst < 0 or used <= 5:
            return motion
        weights[worst], used = 0.0, used - 1
