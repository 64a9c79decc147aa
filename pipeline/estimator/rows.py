"""One user's linear model at one epoch: y = G x + A a + S n + e, a row per single difference."""

import numpy as np

from cognss.pipeline.arrays import Floats, Records

CODE, PHASE = 0, 1
TROPOSPHERE, GRADIENT, ANTENNA, DETOUR = range(4)
COMMON_ERRORS = 4

ROW = np.dtype(
    [
        ("value_m", np.float64),  # observed less computed, user less base
        ("design", np.float64, (3,)),  # by the position
        ("common_m", np.float64, (COMMON_ERRORS,)),  # signed standard deviations of errors that all rows share
        ("ionosphere_m", np.float64),  # signed standard deviations of two errors that a satellite's rows share
        ("range_m", np.float64),
        ("variance_m2", np.float64),  # the user's own noise
        ("modelled_m2", np.float64),  # the part of that which the noise model learns from
        ("excess_m2", np.float64),  # added to an outlier's variance
        ("base_variance_m2", np.float64),
        ("weakness", np.float64),  # of a code's signal, from 0 to 1
        ("wavelength_m", np.float64),
        ("integer", np.float64),  # the ambiguity in cycles, where it is known
        ("residual", np.float64),  # in its own standard deviations, from the last test
        ("precision", np.float64),  # 1 / variance of a bias estimated for this row, from the last test
        ("arc", np.int64),  # names the ambiguity for as long as the carrier is unbroken
        ("slot", np.int32),  # the entry of the base's noise n
        ("clock", np.int32),  # rows with one number, counted from zero, share a clock
        ("satellite", np.int32),  # a satellite's rows are adjacent
        ("track", np.int32),
        ("kind", np.int8),
        ("floating", np.bool_),  # a phase with an unknown ambiguity; each phase clock has a row without one
        ("fixable", np.bool_),
        ("by_channel", np.bool_),
        ("confirmed", np.bool_),  # floating, but `integer` passed validation lately
    ],
    align=True,
)


def ideal_rows(
    design: Floats,
    satellites: np.ndarray,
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
