"""Each signal's use, slips and residuals."""

from collections.abc import Sequence

import numpy as np

from cognss.pipeline.arrays import Floats, Ints, Records
from cognss.pipeline.diagnostics import Signals, Use
from cognss.pipeline.estimator.adjustment.outliers import LASTING_SIGMAS
from cognss.pipeline.estimator.rows import DOUBTFUL_INTEGER_CYCLES
from cognss.pipeline.estimator.steps.stages import Group
from cognss.pipeline.estimator.tracks import PHASE

_LOOSEST_PREDICTION_CYCLES = 2.0
"""Beyond this standard deviation the codes make the prediction. On the drive in Hong Kong, 95% of the departures
are under 0.07 m just within it, but only under 1 m at twice as much."""


def ranges(starts: Ints, counts: Ints) -> tuple[Ints, Ints]:
    """The indices of all ranges, one after the other, and the range that each belongs to."""
    owners = np.arange(len(starts)).repeat(counts)
    return np.arange(len(owners)) + (starts - counts.cumsum() + counts)[owners], owners


def signals_of_group(group: Group, chosen: Sequence[int]) -> Signals:
    """Before `remember`, which reuses the rows' residuals for learning the noise."""
    at, receivers = np.array(chosen, np.int64), group.tracks.receivers
    starts, counts = receivers["start"][at], receivers["end"][at] - receivers["start"][at]
    tracks, rovers = ranges(starts, counts)
    rows, owners = ranges(2 * starts, group.rows.counts[at])
    records, is_alone = group.rows.records, ~group.resolutions.adjustments.users["pooled"][at]
    # In a pool the base's noise is estimated, and so is no part of a residual.
    noise_m2 = _own_noise_m2(records, rows) + records["base_variance_m2"][rows] * is_alone[owners]
    residuals_m = _residuals_m(records, rows, noise_m2)
    floating, departures_cycles = _departures(group, chosen, records["floating"][rows], owners)
    residuals_m[floating] = departures_cycles * records["wavelength_m"][rows[floating]]
    entries = (counts.cumsum() - counts)[owners] + records["track"][rows]
    signals = _blank(group.tracks.records, tracks, rovers, [group.rovers[r].epoch.receiver for r in chosen])
    _fill(signals, entries, records, rows, residuals_m)
    return signals


def signals_of_single_point(name: str, tracks: Records, records: Records) -> Signals:
    rows, signals = np.arange(len(records)), _blank(tracks, np.arange(len(tracks)), np.zeros(len(tracks), int), [name])
    _fill(signals, records["track"], records, rows, _residuals_m(records, rows, _own_noise_m2(records, rows)))
    return signals


def _own_noise_m2(records: Records, rows: Ints) -> Floats:
    noise_m2: Floats = records["variance_m2"][rows] + records["excess_m2"][rows]
    return noise_m2


def _residuals_m(records: Records, rows: Ints, noise_m2: Floats) -> Floats:
    """v = R M y, where Baarda's w is M y over the root of its `precision`."""
    precisions = records["precision"][rows]
    return np.where(precisions > 0, records["residual"][rows] * np.sqrt(np.abs(precisions)) * noise_m2, np.nan)


def _departures(group: Group, chosen: Sequence[int], is_floating: Ints, owners: Ints) -> tuple[Ints, Floats]:
    """The float rows that have a past, and by how many cycles each lies above what that past predicts.

    An adjusted residual would say nothing: the filter gives its past so little weight that the newest phase fits.
    """
    floats, unsettled = group.resolutions.adjustments.phases.floats.tolist(), group.resolutions.unsettled
    has_past, cycles = np.zeros(len(chosen), np.bool_), [np.empty(0)]
    for k, r in enumerate(chosen):
        update = unsettled[r].update if r in unsettled else None
        if update and len(update.misfits) == floats[r] and not unsettled[r].newly_fixed:
            has_past[k], precisions = True, update.misfit_variances
            cycles.append(-update.misfits / np.where(precisions > _LOOSEST_PREDICTION_CYCLES**-2, precisions, np.nan))
    return (is_floating & has_past[owners]).nonzero()[0], np.concatenate(cycles)


def _blank(records: Records, tracks: Ints, rovers: Ints, names: list[str]) -> Signals:
    return Signals(
        rovers, records["satellite"][tracks], records["signal"][tracks], np.zeros(len(tracks), np.int8),
        records["slipped"][tracks], records["wild"][tracks].astype(np.int8), np.full((len(tracks), 2), np.nan), names,
    )  # fmt: skip


def _fill(signals: Signals, entries: Ints, records: Records, rows: Ints, residuals_m: Floats) -> None:
    """`entries` and `residuals_m` are by row."""
    kinds, excess_m2 = records["kind"][rows], records["excess_m2"][rows]
    signals.residuals_m[entries, kinds] = residuals_m
    np.add.at(signals.outliers, entries[(excess_m2 > 0) | (records["mean_square"][rows] > LASTING_SIGMAS**2)], 1)
    signals.uses[entries] = Use.CODE
    is_phase = kinds == PHASE
    phases, entries = rows[is_phase], entries[is_phase]
    if len(phases):
        is_sound = excess_m2[is_phase] <= (DOUBTFUL_INTEGER_CYCLES * records["wavelength_m"][phases]) ** 2
        is_known, clocks = is_sound & ~records["floating"][phases], records["clock"][phases]
        clocks = signals.rovers[entries] * (clocks.max() + 1) + clocks
        # A clock's pivot has an integer by definition. It is fixed only once another phase is fixed against it.
        signals.uses[entries] = np.where(is_known & (np.bincount(clocks, is_known)[clocks] > 1), Use.FIXED, Use.FLOAT)
