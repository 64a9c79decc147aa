"""Each receiver's noise: given, or learnt from its residuals as they arrive.

One user's residuals show only the sum of its own variance and the base's. So until the base's is known, a user's model
stands for both, in equal parts; or, if the user's noise is given, for the base's alone.
"""

from math import exp, sqrt

import numpy as np

from cognss.pipeline.arrays import Bools, Floats, Ints, Record, Records, blank_records, select
from cognss.pipeline.compiled import compiled, inner, threaded
from cognss.pipeline.estimator.adjustment.outliers import GROSS_SIGMAS
from cognss.pipeline.estimator.fleet import Fleet
from cognss.pipeline.estimator.rows import Rows, rows_of
from cognss.pipeline.estimator.stochastic.noise_learning import (
    COMPONENTS,
    CORRELATION_TIME,
    HISTORY,
    LASTING,
    LEVEL,
    PRIOR_CORRELATION_S,
    RESIDUAL,
    components_of,
    learn,
    learn_sizes,
    student_factor,
)
from cognss.pipeline.estimator.stochastic.variance_components import (
    COMPONENT_SIZE,
    FACTOR,
    FREEDOM,
    LARGEST_SQUARE,
    MEAN,
    UPDATES,
    WEIGHT,
)
from cognss.pipeline.estimator.tracks import CODE, PHASE, Tracks
from cognss.pipeline.parallel import in_parts
from cognss.pipeline.settings import Noise, Weighting
from cognss.pipeline.signals import GLONASS, SATELLITES_PER_SYSTEM

PRIOR_NOISE_M = (0.25, 0.002)
"""Between that of a geodetic receiver and a cheap one."""
AUTO, ELEVATION, STRENGTH, EQUAL = range(4)
_WEIGHTINGS = {"auto": AUTO, "elevation": ELEVATION, "strength": STRENGTH, "equal": EQUAL}

VARIANCE = np.dtype(
    [
        ("modelled_m2", np.float64, (2,)),  # what the receiver's model stands for
        ("other_m2", np.float64, (2,)),  # the rest of a single difference's noise, usually the base's
        ("mean_square", np.float64, (2,)),  # of the recent residuals
    ]
)
_MODEL = np.dtype(
    [
        ("given_m", np.float64, (2,)),
        ("typical_m", np.float64, (2,)),  # the standard deviation that gives the last signals the same total weight
        ("given_typical_m", np.float64, (2,)),
        ("is_given", np.bool_),
        ("is_learnt", np.bool_),  # as of the last epoch
    ],
    align=True,
)


class NoiseModels:
    def __init__(self, fleet: Fleet, weighting: Weighting) -> None:
        self._models, self._histories = fleet.table(_MODEL), fleet.track_table(HISTORY)
        self._components = fleet.table(np.float64, 2, COMPONENTS, COMPONENT_SIZE)
        self._weighting = _WEIGHTINGS[weighting]

    def admit(self, slot: int, given_m: Noise | None, like: Floats | None = None) -> None:
        """`like` is what `learnt` gave for the same receiver."""
        if given_m is not None:
            self._models.array["given_m"][slot], self._models.array["is_given"][slot] = given_m, True
        components = self._components.array[slot]
        components[:, :, FACTOR], components[:, CORRELATION_TIME, FACTOR] = 1.0, PRIOR_CORRELATION_S
        if like is not None:
            components[:] = like

    def learnt(self, slot: int) -> Floats:
        components: Floats = self._components.array[slot].copy()
        return components

    def models(self, slots: Ints) -> Records:
        """A copy of their typical noise, and of whether that is given or learnt."""
        return select(self._models.array, slots)

    def are_new(self, slots: Ints) -> Bools:
        new: Bools = self._components.array[slots, CODE, LEVEL, FREEDOM] == 0
        return new

    def phase_level(self, slot: int) -> float:
        return float(self._components.array[slot, PHASE, LEVEL, FACTOR])

    def phase_student_factors(self, slots: Ints) -> Floats:
        """The code's is part of its variances. The phase's would stand in the way of fixing, and is applied after."""
        return _student_factors(slots, self._components.array, self._models.array)

    def code_correlations(self, slots: Ints | int) -> Floats:
        """Slots × 2: the Gauss-Markov share of the variance, and its correlation time in seconds."""
        return self._components.array[slots, CODE, LASTING : CORRELATION_TIME + 1, FACTOR]

    def assign(self, tracks: Tracks, variances: Records, corrections: Records, base_known: bool) -> None:
        """Fill in `variances`, by track. A reference station has no `corrections`."""
        state = self._models.array, self._components.array, self._histories.array
        in_parts(
            _assign,
            len(tracks.receivers),
            tracks,
            variances,
            corrections,
            base_known,
            self._weighting,
            *state,
        )

    def learn(self, tracks: Tracks, residuals: Records) -> None:
        state = self._models.array, self._components.array, self._histories.array
        in_parts(_learn_all, len(tracks.receivers), tracks, residuals, self._weighting == AUTO, *state)

    def learn_code_levels(self, tracks: Tracks, residuals: Records) -> None:
        """For receivers' first epochs, which are then solved again."""
        for slot, start, end in tracks.receivers[["slot", "start", "end"]].tolist():
            history, components = self._histories.array[slot], self._components.array[slot, CODE]
            learn_sizes(tracks.records[start:end], residuals[start:end], history, components, CODE, 1.0, False)

    def relearn(self) -> None:
        """Let the next residuals replace all levels, as when base and users can first be told apart."""
        self._components.array[:, :, LEVEL, (WEIGHT, UPDATES)] = 0.0

    def forget_phases(self) -> None:
        """All receivers' phase noise goes back to the prior."""
        phases = self._components.array[:, PHASE]
        phases[:] = 0.0
        phases[:, :, FACTOR], phases[:, CORRELATION_TIME, FACTOR] = 1.0, PRIOR_CORRELATION_S
        self._histories.array["mean_square"][:, :, PHASE] = 0.0

    def take_all_code_noise(self, slot: int, doubled: Floats) -> None:
        """Begin with all the code noise that a `learnt` model shares out equally between a user and the base."""
        level = self._components.array[slot, CODE, LEVEL]
        level[:] = doubled[CODE, LEVEL]
        level[[FACTOR, MEAN]] *= 2
        level[[WEIGHT, UPDATES]] = 0.0


@inner
def shape(track: Record, weighting: int) -> float:
    """The variance relative to that at the zenith or at 45 dB-Hz."""
    if weighting == EQUAL:
        return 1.0
    by_elevation: float = 0.5 + 0.5 / max(track["sin_elevation"], 0.05) ** 2
    if weighting == ELEVATION or not 10.0 < track["strength_dbhz"] < 70.0:
        return by_elevation
    by_strength = exp(0.230258509 * (45.0 - track["strength_dbhz"]))
    return by_strength if weighting == STRENGTH else (by_elevation + by_strength) / 2


@threaded
def _assign(
    first: int,
    last: int,
    tracks: Tracks,
    variances: Records,
    corrections: Records,
    base_known: bool,
    weighting: int,
    models: Records,
    all_components: Floats,
    histories: Records,
) -> None:
    for receiver in tracks.receivers[first:last]:
        model, components, weights = models[receiver.slot], all_components[receiver.slot], np.zeros((2, 2))
        model.is_learnt = not (model.is_given and base_known)
        for t in range(receiver.start, receiver.end):
            track, variance = tracks.records[t], variances[t]
            relative, (band, elevation, strength) = shape(track, weighting), components_of(track)
            for kind in range(2):
                # GLONASS's codes have half of GPS's chip rate or less, and a bias for each channel.
                coarse = kind == CODE and weighting == AUTO and track.satellite // SATELLITES_PER_SYSTEM == GLONASS
                factor = components[kind, LEVEL, FACTOR] * components[kind, band, FACTOR]
                factor *= components[kind, elevation, FACTOR] * components[kind, strength, FACTOR]
                given_m2 = model.given_m[kind] ** 2 * relative * (3.0 if coarse else 1.0)
                own_m2 = PRIOR_NOISE_M[kind] ** 2 * relative * (3.0 if coarse else 1.0) * factor
                own_m2 = own_m2 if model.is_learnt else given_m2
                weights[0, kind] += 1 / own_m2
                weights[1, kind] += 1 / given_m2
                variance.modelled_m2[kind] = own_m2 if base_known or model.is_given else 2 * own_m2
                variance.other_m2[kind] = 0.0 if base_known else given_m2
                if base_known and len(corrections):
                    variance.other_m2[kind] = corrections[track.correction].variance_m2[kind]
                variance.mean_square[kind] = histories[receiver.slot, t - receiver.start].mean_square[kind]
        if model.is_learnt:
            weights[0, CODE] *= student_factor(components[CODE, LEVEL])
        for kind in range(2):
            model.typical_m[kind] = sqrt((receiver.end - receiver.start) / weights[0, kind])
            model.given_typical_m[kind] = sqrt((receiver.end - receiver.start) / weights[1, kind])


@compiled
def _student_factors(slots: Ints, components: Floats, models: Records) -> Floats:
    factors = np.full(len(slots), 1.0)
    for r in range(len(slots)):
        if models[slots[r]].is_learnt:
            factors[r] = student_factor(components[slots[r], PHASE, LEVEL])
    return factors


@threaded
def _learn_all(
    first: int,
    last: int,
    tracks: Tracks,
    residuals: Records,
    factors: bool,
    models: Records,
    components: Floats,
    histories: Records,
) -> None:
    for receiver in tracks.receivers[first:last]:
        slot, start, end = receiver.slot, receiver.start, receiver.end
        own, levels = tracks.records[start:end], models[slot].is_learnt
        learn(own, residuals[start:end], histories[slot], components[slot], receiver.interval_s, levels, factors)


def user_residuals(tracks: Tracks, rows: Rows, factors: Floats) -> Records:
    """The residuals of the last test as the noise model alone would have seen them. `factors` is receivers × 2."""
    residuals = blank_records(len(tracks.records), RESIDUAL)
    _fill_residuals(residuals, tracks, rows, factors)
    return residuals


@compiled
def _fill_residuals(residuals: Records, tracks: Tracks, rows: Rows, factors: Floats) -> None:
    for r in range(len(tracks.receivers)):
        for row in rows_of(rows, tracks.receivers, r):
            if row.precision > 0:
                t, limit = tracks.receivers[r].start + row.track, sqrt(LARGEST_SQUARE * factors[r, row.kind])
                added_m2 = row.variance_m2 + row.excess_m2 - row.modelled_m2
                variance_m2 = max(1 / row.precision - added_m2, row.modelled_m2)
                residuals[t].value[row.kind] = min(max(row.residual / sqrt(row.precision * variance_m2), -limit), limit)
                residuals[t].redundancy[row.kind] = row.modelled_m2 / variance_m2
                if row.kind == CODE:
                    residuals[t].is_gross[CODE] = row.residual**2 > GROSS_SIGMAS**2 * row.precision * variance_m2
                    residuals[t].variance_m2 = row.modelled_m2 / tracks.records[t].smoothing_gain


@compiled
def note_float_residuals(rows: Records, misfits: Floats, variances: Floats, level: float) -> None:
    """Without integers, a phase's noise shows as its disagreement with the filter: take that as its residual.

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
