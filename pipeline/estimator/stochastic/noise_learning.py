"""What a receiver's residuals show of its noise: its size, what that depends on, and how long errors last.

A variance is  prior × shape × level × band × elevation bin × strength bin, where all but the first two are variance
components. Errors are partly white and partly Gauss-Markov. The constants are tuned on the recordings of
docs/accuracy.md, for ellipsoids that hold their share of the errors.
"""

from math import exp, sqrt

import numpy as np

from cognss.pipeline.arrays import Floats, Record, Records
from cognss.pipeline.compiled import compiled, inner
from cognss.pipeline.estimator.stochastic.variance_components import (
    FACTOR,
    FREEDOM,
    MEAN,
    WEIGHT,
    renewal,
    update_component,
)
from cognss.pipeline.estimator.tracks import CODE, PHASE
from cognss.pipeline.signals import BAND_COUNT, CODES_PER_BAND, SATELLITES_PER_SYSTEM, SYSTEMS

SHORTEST_CORRELATION_S, PRIOR_CORRELATION_S, LONGEST_CORRELATION_S = 10.0, 100.0, 900.0
"""Multipath lasts from seconds, on a vehicle, to a quarter of an hour beside a wall."""
SHORT_TREND_S, LONG_TREND_S = 5.0, 100.0
"""Two lags far enough apart to tell those times."""
RECENT_S, LEVEL_MEMORY_S, FACTOR_MEMORY_S = 30.0, 200.0, 900.0
"""How long one signal's mean square, the level and the other components remember. Fewer data need longer."""
LEVEL_CONFIDENCE, FACTOR_CONFIDENCE = 3.0, 15.0
"""The degrees of freedom with which the prior is believed."""
BIAS_SIGMAS = 3.3
"""A long mean of residuals past this, one chance in 1,000, is a bias and no noise."""

# A receiver's components, for each kind.
LEVEL, LASTING, CORRELATION_TIME, FIRST_BAND = range(4)
FIRST_ELEVATION = FIRST_BAND + len(SYSTEMS) * BAND_COUNT
FIRST_STRENGTH = FIRST_ELEVATION + 4
COMPONENTS = FIRST_STRENGTH + 7

RESIDUAL = np.dtype(
    [
        ("value", np.float64, (2,)),  # in standard deviations of the model
        ("redundancy", np.float64, (2,)),
        ("variance_m2", np.float64),  # the model's, of the code
        ("is_gross", np.int64, (2,)),  # so far off that it cannot be noise
    ],
    align=True,
)
"""By track."""
HISTORY = np.dtype(
    [
        ("arc", np.int64),
        ("short_sum", np.float64, (2,)),  # two fading means of the residual, each as a sum and a weight
        ("short_weight", np.float64, (2,)),
        ("long_sum", np.float64, (2,)),
        ("long_weight", np.float64, (2,)),
        ("mean_square", np.float64, (2,)),
    ]
)


@inner
def components_of(track: Record) -> tuple[int, int, int]:
    sine, strength_dbhz = track["sin_elevation"], track["strength_dbhz"]
    band = track["satellite"] // SATELLITES_PER_SYSTEM * BAND_COUNT + track["signal"] // CODES_PER_BAND
    strength = 1 + int(min(max((strength_dbhz - 20.0) / 5.0, 0.0), 5.0)) if 10.0 < strength_dbhz < 70.0 else 0
    return FIRST_BAND + band, FIRST_ELEVATION + (sine > 0.3) + (sine > 0.45) + (sine > 0.7), FIRST_STRENGTH + strength


@inner
def student_factor(level: Floats) -> float:
    """How much wider a 95% ellipsoid is when its variance is an estimate with ν degrees of freedom.

    That is 3 F(3, ν) / χ²(3), which is close to 1 + 4.5 / ν. A prior far below the noise adds little to ν.
    """
    return float(1 + 4.5 / (level[FREEDOM] + LEVEL_CONFIDENCE / max(level[MEAN], 1.0)) if level[FREEDOM] > 0 else 1.0)


@inner
def learn(
    tracks: Records,
    residuals: Records,
    histories: Records,
    components: Floats,
    interval_s: float,
    levels: bool,
    factors: bool,
) -> None:
    """One receiver's epoch. `levels` and `factors` say which of its `components` are free."""
    for t in range(len(tracks)):
        history = histories[t]
        if history.arc != tracks[t].arc:
            history.arc = tracks[t].arc
            history.short_sum[PHASE] = history.short_weight[PHASE] = 0.0
            history.long_sum[PHASE] = history.long_weight[PHASE] = 0.0
    for kind in range(2):
        _learn_correlation(tracks, residuals, histories, components[kind], kind, interval_s)
        if levels:
            learn_sizes(tracks, residuals, histories, components[kind], kind, interval_s, factors)


@inner
def _is_biased(residual: Record, history: Record, kind: int) -> bool:
    weight = history["long_weight"][kind]
    return bool(residual["is_gross"][kind] or (weight > 3 and abs(history["long_sum"][kind]) > BIAS_SIGMAS * weight))


@compiled
def learn_sizes(
    tracks: Records,
    residuals: Records,
    histories: Records,
    components: Floats,
    kind: int,
    interval_s: float,
    factors: bool,
) -> None:
    squares, redundancies = np.zeros(COMPONENTS), np.zeros(COMPONENTS)
    tested = biased = 0
    for t in range(len(tracks)):
        tested += residuals[t].redundancy[kind] > 0
        biased += residuals[t].redundancy[kind] > 0 and _is_biased(residuals[t], histories[t], kind)
    for t in range(len(tracks)):
        redundancy = residuals[t].redundancy[kind]
        # A few steady biases say nothing of the others' noise.
        if redundancy > 0 and (4 * biased > tested or not _is_biased(residuals[t], histories[t], kind)):
            band, elevation, strength = components_of(tracks[t])
            square = redundancy * residuals[t].value[kind] ** 2
            _add(squares, redundancies, band, square, redundancy)
            _add(squares, redundancies, elevation, square, redundancy)
            _add(squares, redundancies, strength, square, redundancy)
    for at in range(FIRST_ELEVATION, FIRST_STRENGTH):
        _add(squares, redundancies, LEVEL, squares[at], redundancies[at])
    if not squares[LEVEL] > 0:
        return
    independent = renewal(interval_s, components[LASTING, FACTOR], min(components[CORRELATION_TIME, FACTOR], 60.0))
    square, level = squares[LEVEL] / redundancies[LEVEL], components[LEVEL]
    kept = max(exp(-interval_s / LEVEL_MEMORY_S), 0.9)
    update_component(level, square, redundancies[LEVEL], independent, kept, LEVEL_CONFIDENCE)
    # The prior guards against luck, and must not talk a noisy receiver down.
    level[FACTOR] = max(level[FACTOR], level[MEAN]) * (student_factor(level) if kind == CODE else 1.0)
    kept = exp(-min(interval_s, 30.0) / FACTOR_MEMORY_S)
    for at in range(FIRST_BAND, COMPONENTS):
        if factors and redundancies[at] > 0:
            relative = squares[at] / redundancies[at] / square
            update_component(components[at], relative, redundancies[at], independent, kept, FACTOR_CONFIDENCE)


@inner
def _add(squares: Floats, redundancies: Floats, at: int, square: float, redundancy: float) -> None:
    squares[at] += square
    redundancies[at] += redundancy


@inner
def _learn_correlation(
    tracks: Records, residuals: Records, histories: Records, components: Floats, kind: int, interval_s: float
) -> None:
    """Regress each residual on a short and a long mean of those before it.

    A share c of Gauss-Markov error with time τ gives the slope c τ / (τ + T) on a mean whose samples lag by T.
    Two slopes give c and τ.
    """
    recent_kept = max(exp(-interval_s / RECENT_S), 0.5)
    short_kept, long_kept = exp(-interval_s / SHORT_TREND_S), exp(-interval_s / LONG_TREND_S)
    short = long = square = count = 0.0
    for t in range(len(tracks)):
        track, history, redundancy, raw = (
            tracks[t],
            histories[t],
            residuals[t].redundancy[kind],
            residuals[t].value[kind],
        )
        if redundancy <= 0:
            continue
        history.mean_square[kind] += (1 - recent_kept) * (raw**2 - history.mean_square[kind])
        if kind == CODE and track.smoothing_gain < 1:
            raw = raw * sqrt(track.smoothing_gain) + track.smoothed_away_m / sqrt(residuals[t].variance_m2)
        if history.short_weight[kind] > 0:
            short += redundancy * raw * history.short_sum[kind] / history.short_weight[kind]
            long += redundancy * raw * history.long_sum[kind] / history.long_weight[kind]
            square += redundancy * raw**2
            count += redundancy
        history.short_sum[kind] = short_kept * history.short_sum[kind] + raw
        history.short_weight[kind] = short_kept * history.short_weight[kind] + 1
        history.long_sum[kind] = long_kept * history.long_sum[kind] + raw
        history.long_weight[kind] = long_kept * history.long_weight[kind] + 1
    if not square > 0 or interval_s > LONG_TREND_S:
        return
    share, time = components[LASTING], components[CORRELATION_TIME]
    share[WEIGHT] = share[WEIGHT] * exp(-interval_s / FACTOR_MEMORY_S) + count
    share[MEAN] += (min(short / square, 1.5) - share[MEAN]) * count / share[WEIGHT]
    # The long means are short ones until some time has passed, so their early slopes fade sooner.
    time[FREEDOM] += interval_s
    time[WEIGHT] = time[WEIGHT] * exp(-interval_s / min(time[FREEDOM], FACTOR_MEMORY_S)) + count
    time[MEAN] += (min(long / square, 1.5) - time[MEAN]) * count / time[WEIGHT]
    short_lag_s, long_lag_s = interval_s / (1 - short_kept), interval_s / (1 - long_kept)
    prior_ratio = (PRIOR_CORRELATION_S + short_lag_s) / (PRIOR_CORRELATION_S + long_lag_s)
    ratio = (max(time[MEAN], 0.0) + 0.03 * prior_ratio) / (max(share[MEAN], 0.0) + 0.03)
    ratio = min(prior_ratio + (ratio - prior_ratio) * time[FREEDOM] / (time[FREEDOM] + LONG_TREND_S), 0.99)
    time_s = (ratio * long_lag_s - short_lag_s) / (1 - ratio)
    time[FACTOR] = min(max(time_s, SHORTEST_CORRELATION_S), LONGEST_CORRELATION_S)
    lasting = share[MEAN] * (time[FACTOR] + short_lag_s) / time[FACTOR]
    # An upper bound, since taking lasting errors for white ones is the costly mistake.
    share[FACTOR] = min(max(lasting, 0.0) + 2 / share[WEIGHT] + 0.2 / sqrt(share[WEIGHT]), 1.0)
