"""One user's linear model at one epoch: y = G x + A a + S c + e, with a row for each single difference."""

from typing import NamedTuple

import numpy as np

from cognss.pipeline.arrays import Bools, Floats, Ints, Record, Records
from cognss.pipeline.compiled import inner
from cognss.pipeline.estimator.tracks import PHASE

IONOSPHERE, GRADIENT, TROPOSPHERE, SLANT, AGE, DRIFT = range(6)
ERROR_SIZES = 6
"""An array of `errors` holds the sizes of what differencing leaves (`shared_errors`), in this order.

All are standard deviations at the zenith in metres, but for AGE: the seconds that multiply a row's wander.
"""
NO_ERRORS = np.zeros(ERROR_SIZES)
DOUBTFUL_INTEGER_CYCLES = 0.3
"""A known phase that is an outlier by this much may have the wrong integer: half a cycle must not pass, with noise."""

ROW = np.dtype(
    [
        ("value_m", np.float64),  # observed less computed, user less reference
        ("design", np.float64, (3,)),  # by the position
        # The stochastic model.
        ("variance_m2", np.float64),  # the user's own noise
        ("modelled_m2", np.float64),  # the part of that which the noise model learns from
        ("base_variance_m2", np.float64),
        ("ionosphere", np.float64),  # how much of a zenith delay on L1 this row shows; negative for a phase
        ("wet_mapping", np.float64),
        ("wander_m2_s", np.float64),
        ("bias_m", np.float64),  # signed standard deviation of one error that all the user's rows of this kind share
        ("weakness", np.float64),  # of a code's signal, from 0 to 1
        ("mean_square", np.float64),  # of this signal's recent residuals
        # The last test.
        ("excess_m2", np.float64),  # added to an outlier's variance
        ("residual", np.float64),  # Baarda's w
        ("precision", np.float64),  # 1 / variance of a bias estimated for this row
        # The ambiguity.
        ("wavelength_m", np.float64),
        ("integer", np.float64),  # in cycles, where it is known
        ("arc", np.int64),  # names the ambiguity for as long as the carrier is unbroken
        ("floating", np.bool_),  # a phase with an unknown ambiguity; each phase clock has a row without one
        ("held", np.bool_),  # known since before this epoch
        ("confirmed", np.bool_),  # floating, but `integer` passed validation lately
        ("fixable", np.bool_),
        ("by_channel", np.bool_),
        # Where it belongs.
        ("kind", np.int8),
        ("slot", np.int32),  # the entry of the shared errors
        ("clock", np.int32),  # rows with one number, counted from zero, share a clock
        ("satellite", np.int32),  # a satellite's rows are adjacent
        ("track", np.int32),  # among the receiver's own
        ("correction", np.int32),
    ],
    align=True,
)


class Rows(NamedTuple):
    """The rows of all receivers of a `Tracks`. Each one's begin at twice the start of its tracks."""

    records: Records
    counts: Ints

    def only(self, chosen: Bools | Ints) -> "Rows":
        return Rows(self.records, self.counts[chosen])

    def hiding(self, hidden: Bools) -> "Rows":
        """These receivers stay, but seem to have no rows. A large fleet's do not fit a cache, so each pass counts."""
        return Rows(self.records, self.counts * ~hidden)


@inner
def rows_of(rows: Rows, receivers: Records, r: int) -> Records:
    return rows.records[2 * receivers[r].start : 2 * receivers[r].start + rows.counts[r]]


@inner
def clock_count(rows: Records) -> int:
    """Some may have no rows."""
    count = 0
    for row in rows:
        count = max(count, row.clock + 1)
    return count


@inner
def is_doubtful(row: Record) -> bool:
    limit_m = DOUBTFUL_INTEGER_CYCLES * row["wavelength_m"]
    return bool(row["kind"] == PHASE and not row["floating"] and row["excess_m2"] > limit_m**2)


@inner
def range_variance_m2(wet_mapping: float, wander_m2_s: float, errors: Floats) -> float:
    """Of the error that all signals of a satellite share alike."""
    return float((errors[SLANT] * wet_mapping) ** 2 + errors[AGE] * wander_m2_s + errors[DRIFT] ** 2)


def ideal_rows(
    design: Floats,
    satellites: Ints,
    values_m: Floats,
    variances_m2: Floats,
    base_variances_m2: Floats,
    wavelength_m: float = 0.0,
) -> Records:
    """The paper's model: one band, one clock, no atmosphere.

    `design` is satellites × 3. Values and variances are kinds × satellites: code, and phase if there is a second row.
    The base's noise has the slots `kinds * satellite + kind`. The first phase is the pivot, with the integer zero.
    """
    kinds = len(values_m)
    rows = np.zeros(kinds * len(design), ROW)
    for kind in range(kinds):
        part = rows[kind::kinds]
        part["value_m"], part["design"], part["satellite"] = values_m[kind], design, satellites
        part["variance_m2"], part["base_variance_m2"] = variances_m2[kind], base_variances_m2[kind]
        part["slot"], part["clock"], part["kind"] = kinds * satellites + kind, kind, kind
        if kind == PHASE:
            part["wavelength_m"], part["arc"], part["fixable"] = wavelength_m, satellites, True
            part["floating"][1:] = True
    return rows
