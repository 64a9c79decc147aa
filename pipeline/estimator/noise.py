"""One receiver's noise: given, or learnt from its residuals as they arrive.

A variance is  prior × shape(elevation, strength) × level × band × elevation bin × strength bin.  Each factor is a
running variance component estimate (Förstner 1979), Σ r z² / Σ r over residuals z with redundancy r, shrunk towards one
according to the number of independent residuals behind it. Errors are partly white and partly Gauss-Markov.
"""

from math import exp, nan, sqrt

import numpy as np

from cognss.pipeline.arrays import Floats, Record, Records
from cognss.pipeline.compiled import compiled
from cognss.pipeline.estimator.rows import CODE, PHASE
from cognss.pipeline.settings import Noise, Weighting
from cognss.pipeline.signals import BAND_COUNT, CODES_PER_BAND, GLONASS, SATELLITES_PER_SYSTEM, SYSTEMS

PRIOR_NOISE_M = (0.25, 0.002)
LEAST_LEVEL = 0.04
SHORTEST_CORRELATION_S, PRIOR_CORRELATION_S, LONGEST_CORRELATION_S = 10.0, 100.0, 900.0
SHORT_TREND_S, LONG_TREND_S = 5.0, 100.0
UNREST_TIME_S = 30.0
LEVEL_MEMORY_S, FACTOR_MEMORY_S = 200.0, 900.0
LEVEL_CONFIDENCE, FACTOR_CONFIDENCE = 3.0, 15.0
"""The degrees of freedom with which the prior is believed."""
LARGEST_SQUARE = 16.0
BIAS_SIGMAS = 3.3

AUTO, ELEVATION, STRENGTH, EQUAL = range(4)
_WEIGHTINGS = {"auto": AUTO, "elevation": ELEVATION, "strength": STRENGTH, "equal": EQUAL}

# Cells, for each kind. The atmosphere's two are the ionosphere and the range error; SLOPE is the former's gradient.
LEVEL, LASTING, CORRELATION_TIME, ATMOSPHERE, SLOPE, FIRST_BAND = range(6)
FIRST_ELEVATION = FIRST_BAND + len(SYSTEMS) * BAND_COUNT
FIRST_STRENGTH = FIRST_ELEVATION + 4
CELLS = FIRST_STRENGTH + 7
# What a cell holds.
FACTOR, MEAN, WEIGHT, FREEDOM, UPDATES = range(5)


class NoiseModel:
    def __init__(self, given_m: Noise | None, weighting: Weighting) -> None:
        self.given = given_m is not None
        self._deviations_m = given_m or PRIOR_NOISE_M
        self._weighting = _WEIGHTINGS[weighting]
        self.flexibility = not self.given, not self.given and weighting == "auto"
        """Whether the levels are learnt, and whether the other factors are."""
        self.cells = np.zeros((2, CELLS, 5))
        self.cells[:, :, FACTOR] = 1.0
        self.cells[:, CORRELATION_TIME, FACTOR] = PRIOR_CORRELATION_S
        self.typical_m: tuple[float, float] = (nan, nan)
        """Code and phase: the standard deviation that gives the signals last seen the same total weight."""

    @property
    def is_new(self) -> bool:
        return not self.given and self.cells.item(CODE, LEVEL, FREEDOM) == 0

    def assign(self, tracks: Records) -> None:
        self.typical_m = _assign(tracks, self.cells, self._weighting, *self._deviations_m)

    def learn(self, tracks: Records, interval_s: float) -> None:
        learn_from(tracks, self.cells, interval_s, *self.flexibility)

    def learn_level(self, tracks: Records) -> None:
        _learn_factors(tracks, self.cells[CODE], CODE, 1.0, False)

    def phase_caution(self) -> float:
        """The code's is part of its variances. The phase's would stand in the way of fixing, and is applied after."""
        return caution(self.cells[PHASE, LEVEL])

    def correlation(self, kind: int) -> tuple[float, float]:
        """The Gauss-Markov share of the variance, and its correlation time in seconds."""
        return self.cells.item(kind, LASTING, FACTOR), self.cells.item(kind, CORRELATION_TIME, FACTOR)

    def relearn(self) -> None:
        """Let the next residuals replace the levels, as when base and user can first be told apart."""
        self.cells[:, LEVEL, WEIGHT] = self.cells[:, LEVEL, UPDATES] = 0.0

    def start_from(self, doubled: "NoiseModel") -> None:
        """Begin with all the code noise that a model shares out equally between a user and the base."""
        self.cells[CODE, LEVEL] = doubled.cells[CODE, LEVEL]
        self.cells[CODE, LEVEL, (FACTOR, MEAN)] *= 2
        self.relearn()


@compiled
def renewal(interval_s: float, lasting_share: float, correlation_time_s: float) -> float:
    """What one more sample is worth, of an independent one: 1 / Σ autocorrelation = 1 / (1 + 2 c ρ / (1 − ρ))."""
    kept = exp(-max(interval_s, 1e-3) / correlation_time_s)
    return 1 / (1 + 2 * lasting_share * kept / (1 - kept))


@compiled
def shape(track: Record, weighting: int) -> float:
    """The variance relative to that at the zenith or at 45 dB-Hz."""
    if weighting == EQUAL:
        return 1.0
    by_elevation = 0.5 + 0.5 / max(track["sin_elevation"], 0.05) ** 2
    if weighting == ELEVATION or not 10.0 < track["strength_dbhz"] < 70.0:
        return by_elevation
    by_strength = exp(0.230258509 * (45.0 - track["strength_dbhz"]))
    return by_strength if weighting == STRENGTH else (by_elevation + by_strength) / 2


@compiled
def _cells_of(track: Record) -> tuple[int, int, int]:
    sine, strength_dbhz = track["sin_elevation"], track["strength_dbhz"]
    band = track["satellite"] // SATELLITES_PER_SYSTEM * BAND_COUNT + track["signal"] // CODES_PER_BAND
    strength = 1 + int(min(max((strength_dbhz - 20.0) / 5.0, 0.0), 5.0)) if 10.0 < strength_dbhz < 70.0 else 0
    return FIRST_BAND + band, FIRST_ELEVATION + (sine > 0.3) + (sine > 0.45) + (sine > 0.7), FIRST_STRENGTH + strength


@compiled
def _assign(tracks: Records, cells: Floats, weighting: int, code_m: float, phase_m: float) -> tuple[float, float]:
    code_weight = phase_weight = 0.0
    for track in tracks:
        relative = shape(track, weighting)
        band, elevation, strength = _cells_of(track)
        for kind in range(2):
            factor = cells[kind, LEVEL, FACTOR] * cells[kind, band, FACTOR]
            factor *= cells[kind, elevation, FACTOR] * cells[kind, strength, FACTOR]
            track.variance_m2[kind] = (phase_m if kind == PHASE else code_m) ** 2 * relative * factor
        if weighting == AUTO and track.satellite // SATELLITES_PER_SYSTEM == GLONASS:
            # A tenth of GPS's chip rate or half of it, and a bias for each channel.
            track.variance_m2[CODE] *= 3.0
        code_weight += 1 / track.variance_m2[CODE]
        phase_weight += 1 / track.variance_m2[PHASE]
    return sqrt(len(tracks) / code_weight / caution(cells[CODE, LEVEL])), sqrt(len(tracks) / phase_weight)


@compiled
def update_factor(
    cell: Floats, square: float, redundancy: float, independent: float, kept: float, confidence: float
) -> None:
    """Take in a mean square of residuals, in units of the variance in force."""
    cell[UPDATES] += 1
    # Early samples fade fastest: they were weighted by a model that was still wrong.
    cell[WEIGHT] = cell[WEIGHT] * min(kept, 1 - 1 / (cell[UPDATES] + 1)) + redundancy
    cell[MEAN] += (square * cell[FACTOR] - cell[MEAN]) * redundancy / cell[WEIGHT]
    cell[FREEDOM] = max(cell[FREEDOM] * kept + independent * redundancy, redundancy)
    cell[FACTOR] = max((confidence + cell[FREEDOM] * cell[MEAN]) / (confidence + cell[FREEDOM]), LEAST_LEVEL)


@compiled
def caution(level: Floats) -> float:
    """How much wider a 95% ellipsoid is when its variance is an estimate with ν degrees of freedom.

    That is 3 F(3, ν) / χ²(3), which is close to 1 + 4.5 / ν.
    """
    return 1 + 4.5 / (level[FREEDOM] + LEVEL_CONFIDENCE) if level[FREEDOM] > 0 else 1.0


@compiled
def learn_from(tracks: Records, cells: Floats, interval_s: float, levels: bool, factors: bool) -> None:
    for kind in range(2):
        _learn_correlation(tracks, cells[kind], kind, interval_s)
        if levels:
            _learn_factors(tracks, cells[kind], kind, interval_s, factors)


@compiled
def _is_biased(track: Record, kind: int) -> bool:
    return track["long_weight"][kind] > 3 and abs(track["long_sum"][kind]) > BIAS_SIGMAS * track["long_weight"][kind]


@compiled
def _learn_factors(tracks: Records, cells: Floats, kind: int, interval_s: float, factors: bool) -> None:
    squares, redundancies = np.zeros(CELLS), np.zeros(CELLS)
    tested = biased = 0
    for track in tracks:
        tested += track.redundancy[kind] > 0
        biased += track.redundancy[kind] > 0 and _is_biased(track, kind)
    for track in tracks:
        redundancy = track.redundancy[kind]
        # A few steady biases say nothing of the others' noise.
        if redundancy > 0 and (4 * biased > tested or not _is_biased(track, kind)):
            band, elevation, strength = _cells_of(track)
            for cell in (int(LEVEL), band, elevation, strength):
                squares[cell] += redundancy * track.residual[kind] ** 2
                redundancies[cell] += redundancy
    if not squares[LEVEL] > 0:
        return
    independent = renewal(interval_s, cells[LASTING, FACTOR], min(cells[CORRELATION_TIME, FACTOR], 60.0))
    square, kept = squares[LEVEL] / redundancies[LEVEL], max(exp(-interval_s / LEVEL_MEMORY_S), 0.9)
    update_factor(cells[LEVEL], square, redundancies[LEVEL], independent, kept, LEVEL_CONFIDENCE)
    # The prior guards against luck, and must not talk a noisy receiver down.
    level = cells[LEVEL]
    level[FACTOR] = max(level[FACTOR], level[MEAN]) * (caution(level) if kind == CODE else 1.0)
    kept = exp(-min(interval_s, 30.0) / FACTOR_MEMORY_S)
    for cell in range(FIRST_BAND, CELLS):
        if factors and redundancies[cell] > 0:
            relative = squares[cell] / redundancies[cell] / square
            update_factor(cells[cell], relative, redundancies[cell], independent, kept, FACTOR_CONFIDENCE)


@compiled
def _learn_correlation(tracks: Records, cells: Floats, kind: int, interval_s: float) -> None:
    """Regress each residual on a short and a long mean of those before it.

    A share c of Gauss-Markov error with time τ gives the slope c τ / (τ + T) on a mean whose samples lag by T.
    Two slopes give c and τ.
    """
    unrest_kept = max(exp(-interval_s / UNREST_TIME_S), 0.5)
    short_kept, long_kept = exp(-interval_s / SHORT_TREND_S), exp(-interval_s / LONG_TREND_S)
    short = long = square = count = 0.0
    for track in tracks:
        redundancy, raw = track.redundancy[kind], track.residual[kind]
        if redundancy <= 0:
            continue
        track.unrest[kind] += (1 - unrest_kept) * (raw**2 - track.unrest[kind])
        if kind == CODE and track.smoothing_gain < 1:
            raw = raw * sqrt(track.smoothing_gain) + track.smoothed_away_m / sqrt(track.variance_m2[CODE])
        if track.short_weight[kind] > 0:
            short += redundancy * raw * track.short_sum[kind] / track.short_weight[kind]
            long += redundancy * raw * track.long_sum[kind] / track.long_weight[kind]
            square += redundancy * raw**2
            count += redundancy
        track.short_sum[kind] = short_kept * track.short_sum[kind] + raw
        track.short_weight[kind] = short_kept * track.short_weight[kind] + 1
        track.long_sum[kind] = long_kept * track.long_sum[kind] + raw
        track.long_weight[kind] = long_kept * track.long_weight[kind] + 1
    if not square > 0 or interval_s > LONG_TREND_S:
        return
    share, time = cells[LASTING], cells[CORRELATION_TIME]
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
