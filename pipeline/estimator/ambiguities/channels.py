"""The bias between GLONASS's channels, without which its integers cannot be fixed between unlike receivers.

It comes from one delay b between a receiver's code and its phase (Sleewaegen and others, 2012): each channel has its
own wavelength λ, and so turns b into another fraction of a cycle. Take r, the phase less the position and the code's
clock. With the position fixed by other systems, r − b is whole cycles and a common angle, so b has the log likelihood

    |Σ κ exp(2πi (r − b) / λ)| − Σ κ          κ = (λ / 2πσ)²
"""

from dataclasses import dataclass, field
from math import exp, inf, nan, tau

import numpy as np

from cognss.pipeline.arrays import Floats, Ints, Records
from cognss.pipeline.epoch import Station
from cognss.pipeline.estimator.adjustment.user import Adjustment
from cognss.pipeline.estimator.fleet import Fleet
from cognss.pipeline.estimator.rows import IONOSPHERE
from cognss.pipeline.estimator.stochastic.model import UPPER_BAND_M
from cognss.pipeline.estimator.stochastic.variance_components import renewal
from cognss.pipeline.estimator.tracks import CODE, PHASE

BIASES_M = np.arange(-266.0, 267.0)
"""All that differ: after 533 m, neighbouring channels have parted by a whole cycle."""
LEAST_ERROR_M = 0.005
"""Is added to σ: what one delay leaves of the channels' biases."""
LEAST_SATELLITES, PEAK_WIDTH_M, LOG_ODDS = 5, 15.0, 12.0
"""The best b must have these odds against all that are farther from it."""
REFUTING_M = 8.0
"""A few times the error of an estimate. On the recordings, estimates lie within 1.1 m of what RTCM and RINEX state."""
WORST_FIT = 2.0
"""The mean square residual, in units of σ. Above it, the biases are not those of one delay."""
INTERVAL_S, LASTING_S, MEMORY_S = 5.0, 30.0, 600.0
"""How often it is measured, how long the phases' errors last, and how long a measurement counts."""


@dataclass(slots=True)
class _Evidence:
    """By band: L1, L2."""

    log_likelihoods: Floats = field(default_factory=lambda: np.zeros((2, len(BIASES_M))))
    freedoms: Floats = field(default_factory=lambda: np.zeros(2))
    waited_s: float = inf


def stated_biases_m(user: Station, reference: Station) -> tuple[float, float]:
    """By band, as far as the two receivers' own words tell; else NaN."""
    alike = bool(user.receiver_type) and user.receiver_type == reference.receiver_type
    upper_m, lower_m = (
        reference_m - user_m if user_m is not None and reference_m is not None else 0.0 if alike else nan
        for user_m, reference_m in zip(user.glonass_biases_m, reference.glonass_biases_m, strict=True)
    )
    return upper_m, lower_m


class ChannelBiases:
    def __init__(self, fleet: Fleet) -> None:
        self._found = fleet.table(np.dtype([("datum", np.int64), ("is_known", np.bool_, 2), ("bias_m", np.float64, 2)]))
        self._evidence: list[_Evidence | None] = fleet.objects(lambda: None)

    def biases_m(self, slots: Ints, stations: list[Station], reference: Station, datum: int) -> Floats:
        """Slots × bands: what is stated, unless that is missing or measurements against this reference refute it."""
        keys = [(station.receiver_type, station.glonass_biases_m) for station in stations]
        kinds = dict(zip(keys, stations, strict=True))  # A fleet has few.
        stated = {key: stated_biases_m(station, reference) for key, station in kinds.items()}
        found, stated_m = self._found.array, np.array([stated[key] for key in keys]).reshape(-1, 2)
        for slot in slots[found["datum"][slots] != datum].tolist():
            found[slot], self._evidence[slot] = (datum, False, 0.0), None
        found_m = found["bias_m"][slots]
        return np.where(found["is_known"][slots] & ~(np.abs(found_m - stated_m) < REFUTING_M), found_m, stated_m)

    def learn(self, slot: int, tracks: Records, adjustment: Adjustment, offset_m: Floats, interval_s: float) -> None:
        """From an epoch whose position is fixed, if most of its GLONASS phases are not."""
        rows = adjustment.rows
        if 2 * np.count_nonzero(rows["by_channel"] & rows["floating"]) <= np.count_nonzero(rows["by_channel"]):
            return
        evidence = self._evidence[slot] = self._evidence[slot] or _Evidence()
        evidence.waited_s += interval_s
        if evidence.waited_s < INTERVAL_S:
            return
        kept, weight = exp(-evidence.waited_s / MEMORY_S), renewal(evidence.waited_s, 1.0, LASTING_S)
        evidence.log_likelihoods *= kept
        evidence.freedoms *= kept
        evidence.waited_s = 0.0
        phases = rows[rows["by_channel"] & ~tracks["half_cycle"][rows["track"]]]
        for clock in np.unique(phases["clock"]):
            if len(group := phases[phases["clock"] == clock]) >= LEAST_SATELLITES:
                band = int(group["wavelength_m"][0] > UPPER_BAND_M)
                evidence.log_likelihoods[band] += weight * _log_likelihoods(tracks, group, adjustment.errors, offset_m)
                evidence.freedoms[band] += weight * (len(group) - 2)
        for band, (likelihoods, freedom) in enumerate(zip(evidence.log_likelihoods, evidence.freedoms, strict=True)):
            best = likelihoods.argmax()
            apart_m = np.abs((BIASES_M - BIASES_M[best] + 266) % len(BIASES_M) - 266)
            stands_out = likelihoods[best] - likelihoods[apart_m > PEAK_WIDTH_M].max() > LOG_ODDS
            if stands_out and -2 * likelihoods[best] < WORST_FIT * freedom:
                self._found.array["is_known"][slot, band], self._found.array["bias_m"][slot, band] = (
                    True,
                    BIASES_M[best],
                )


def _log_likelihoods(tracks: Records, phases: Records, errors: Floats, offset_m: Floats) -> Floats:
    """Of `BIASES_M`, by the phases of one clock."""
    values_m = tracks["value_m"][phases["track"]] - (phases["design"] @ offset_m)[:, None]
    residuals_m, wavelengths_m = values_m[:, PHASE] - np.nanmedian(values_m[:, CODE]), phases["wavelength_m"]
    variances_m2 = phases["variance_m2"] + phases["base_variance_m2"] + (errors[IONOSPHERE] * phases["ionosphere"]) ** 2
    concentrations = (wavelengths_m / tau) ** 2 / (variances_m2 + LEAST_ERROR_M**2)
    turns = np.exp(1j * tau * (residuals_m - BIASES_M[:, None]) / wavelengths_m)
    likelihoods: Floats = np.abs(turns @ concentrations) - concentrations.sum()
    return likelihoods
