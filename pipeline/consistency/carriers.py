"""Finds the sign and unit of a receiver's phases or Dopplers. The codes are the judge."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from cognss.pipeline.arrays import Floats, Ints
from cognss.pipeline.consistency.mends import factors
from cognss.pipeline.consistency.units import AS_GIVEN, LEFT_OUT, UNITS

_FEWEST_SATELLITES = 3
_CLEAR_TOLERANCES = 3.0
"""A group is called wrong only if it misses by this many tolerances, which no noise does."""


class Verdicts(NamedTuple):
    units: dict[int, int]
    """By group. LEFT_OUT if no unit explains it; absent if it cannot be judged."""
    prevailing: int | None
    """The unit of all groups that could tell, if they agree. It stands for the others too."""


def judge(
    observable: int, rates_m_s: Floats, code_rates_m_s: Floats, lengths_m: Floats, groups: Ints, tolerance_m_s: float
) -> Verdicts:
    """From each row's rate with the observable as given."""
    places = [place for place in range(len(UNITS[observable])) if place != LEFT_OUT]
    known = np.isfinite(rates_m_s + code_rates_m_s + lengths_m)
    excesses_m_s = factors(observable, np.array(places)[:, None], lengths_m) * rates_m_s - code_rates_m_s
    by_group = {group: excesses_m_s[:, known & (groups == group)] for group in sorted(set(groups[known].tolist()))}
    units, votes, drifts_m_s = {}, Counter[int](), []
    for group, excesses in by_group.items():
        if excesses.shape[1] >= _FEWEST_SATELLITES:
            middles_m_s = np.median(excesses, axis=1)
            misfits = _typical(excesses - middles_m_s[:, None]) / tolerance_m_s
            # Were the satellites' rates all alike, the drift would take up any fault.
            if (
                misfits[places.index(AS_GIVEN) : 2].max() > _CLEAR_TOLERANCES
                and (unit := _chosen(misfits, places)) >= 0
            ):
                units[group] = unit
                votes[unit] += 1
                drifts_m_s += [middles_m_s[places.index(unit)]] if unit != LEFT_OUT else []
    prevailing = next(iter(votes)) if len(votes) == 1 else None
    drift_m_s = float(np.median(drifts_m_s or [0.0]))
    for group, excesses in by_group.items():
        if group not in units and drifts_m_s:
            misfits = _typical(excesses - drift_m_s) / tolerance_m_s
            fitting = [unit for unit, _ in votes.most_common() if unit != LEFT_OUT and misfits[places.index(unit)] < 1]
            if fitting or misfits[0] < 1:
                units[group] = fitting[0] if fitting else AS_GIVEN
            elif misfits[1] < 1 < misfits[0] / _CLEAR_TOLERANCES:  # So few satellites are sure only of a sign.
                units[group] = places[1]
    return Verdicts(units, prevailing)


def _typical(misfits: Floats) -> Floats:
    """For each unit, the size that two thirds of the satellites keep within. One of three is zero by construction."""
    typical: Floats = np.sort(np.abs(misfits), axis=1)[:, 2 * misfits.shape[1] // 3]
    return typical


def _chosen(misfits: Floats, places: list[int]) -> int:
    """Negative if nothing is clear. The first place is that of the observable as given."""
    if misfits[0] < 1:
        return AS_GIVEN
    best = int(np.argmin(misfits))
    if misfits[best] < 1 and misfits[0] > _CLEAR_TOLERANCES * misfits[best]:
        return places[best]
    return LEFT_OUT if misfits[best] > 1 and misfits[0] > _CLEAR_TOLERANCES else -1
