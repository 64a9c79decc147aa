"""From an epoch's residuals to what the noise models learn from."""

from math import exp, sqrt

import numpy as np

from cognss.pipeline.arrays import Floats, Ints, Records
from cognss.pipeline.compiled import compiled
from cognss.pipeline.estimator.adjustment import Fit, weighted_residuals
from cognss.pipeline.estimator.noise import ATMOSPHERE, LARGEST_SQUARE, SLOPE, renewal, update_factor
from cognss.pipeline.estimator.rows import GRADIENT, PHASE

ATMOSPHERE_TIME_S = 600.0


@compiled
def _clear(tracks: Records) -> None:
    for track in tracks:
        track.redundancy[0] = track.redundancy[1] = 0.0


@compiled
def note_user_residuals(tracks: Records, rows: Records, code_surge: float, phase_surge: float) -> None:
    """Residuals as the noise model alone would have seen them; an outlier counts as a large one and no more."""
    _clear(tracks)
    surges = (code_surge, phase_surge)
    for row in rows:
        if row.precision > 0:
            track, limit = tracks[row.track], sqrt(LARGEST_SQUARE * surges[row.kind])
            added_m2 = row.variance_m2 + row.excess_m2 - row.modelled_m2
            variance_m2 = max(1 / row.precision - added_m2, row.modelled_m2)
            track.residual[row.kind] = min(max(row.residual / sqrt(row.precision * variance_m2), -limit), limit)
            track.redundancy[row.kind] = row.modelled_m2 / variance_m2


@compiled
def note_float_residuals(rows: Records, misfits: Floats, variances: Floats, level: float) -> None:
    """Without integers, a phase's noise shows as its disagreement with the memory: take that as its residual.

    About half of the variance lasts long enough to hide in the float ambiguities, so what shows is doubled.
    Even so it may be too little, and so it never takes the `level` below the prior.
    """
    k, excess = 0, 0.0
    for row in rows:
        if row.floating:
            redundancy = min(row.modelled_m2 * variances[k] / row.wavelength_m**2, 1.0)
            if redundancy > 1e-3:
                row.residual = -misfits[k] * sqrt(2 * row.variance_m2 / row.modelled_m2 / variances[k])
                row.precision, row.variance_m2 = redundancy / row.modelled_m2, row.modelled_m2
                excess += redundancy * (level * min(row.residual**2, LARGEST_SQUARE) - 1)
            k += 1
    if excess < 0 and level <= 1.0:
        for row in rows:
            row.precision *= not row.floating


@compiled
def note_base_residuals(
    tracks: Records, slots: Ints, noise_m: Floats, covariance_m2: Floats, variances_m2: Floats
) -> None:
    """The base's residuals are n̂ itself, whose variance is R_b − C."""
    _clear(tracks)
    for t in range(len(tracks)):
        for kind in range(2):
            slot = slots[t, kind]
            if slot >= 0 and covariance_m2[slot, slot] < 0.999 * variances_m2[slot]:
                seen_m2 = variances_m2[slot] - covariance_m2[slot, slot]
                tracks[t].residual[kind] = min(max(-noise_m[slot] / sqrt(seen_m2), -6.0), 6.0)
                tracks[t].redundancy[kind] = seen_m2 / variances_m2[slot]


@compiled
def learn_atmosphere(rows: Records, fit: Fit, cells: Floats, interval_s: float) -> None:
    """Variance components of the two errors that a satellite's rows share: (pᵀ M y)² against pᵀ M p."""
    pattern = np.empty(len(rows))
    for part in range(2):
        squares = redundancy = 0.0
        for block in range(len(fit.blocks) - 1):
            start, end = fit.blocks[block], fit.blocks[block + 1]
            score = variance = first = second = 0.0
            for i in range(start, end):
                row = rows[i]
                used = row.kind == PHASE and row.precision > 0
                pattern[i] = (row.range_m if part else row.ionosphere_m) if used else 0.0
                score += pattern[i] * row.residual * sqrt(row.precision)
                variance += fit.weights[0, i] * pattern[i] ** 2
                first += fit.weights[1, i] * pattern[i]
                second += fit.weights[2, i] * pattern[i]
            variance -= first**2 + second**2
            for k in range(len(fit.whitened)):
                projection = 0.0
                for i in range(start, end):
                    projection += fit.whitened[k, i] * pattern[i]
                variance -= projection**2
            if variance > 1e-3:
                squares += min(score**2, LARGEST_SQUARE * variance)
                redundancy += variance
        if redundancy > 0:
            independent = renewal(interval_s, 1.0, 60.0 if part else ATMOSPHERE_TIME_S / 3)
            kept = exp(-min(interval_s, 30.0) / ATMOSPHERE_TIME_S)
            update_factor(cells[part, ATMOSPHERE], squares / redundancy, redundancy, independent, kept, 0.5)


@compiled
def learn_gradient(rows: Records, fit: Fit, cells: Floats, interval_s: float) -> None:
    """The same for the ionosphere that all satellites share. It hardly shows on one band."""
    pattern, score, variance = np.empty(len(rows)), 0.0, 0.0
    for i in range(len(rows)):
        pattern[i] = rows[i].common_m[GRADIENT]
        score += pattern[i] * rows[i].residual * sqrt(rows[i].precision)
    weighted = weighted_residuals(fit, pattern)[0]
    for i in range(len(rows)):
        variance += pattern[i] * weighted[i]
    if variance > 1e-3:
        independent, kept = renewal(interval_s, 1.0, 20.0), exp(-min(interval_s, 30.0) / ATMOSPHERE_TIME_S)
        # Two antennas differ between bands much as a small gradient does, so only half of what shows is believed.
        update_factor(cells[0, SLOPE], min(score**2 / variance / 4, 100.0), variance, independent, kept, 0.3)
