"""Keeps a receiver's phases unbroken when its epochs come now from RAWX and now from its RTCM."""

from dataclasses import replace
from math import tau

import numpy as np

from cognss.pipeline.arrays import Floats, Ints, Records
from cognss.pipeline.epoch import SLIP, Epoch
from cognss.pipeline.signals import BAND_COUNT, CODES_PER_BAND, SATELLITES_PER_SYSTEM

RAWX_SOURCE, RTCM_SOURCE = 0, 1
SIGNALS = BAND_COUNT * CODES_PER_BAND
_WORST_FRACTION_CYCLES = 0.15
"""MSM4 rounds a code to 18 mm, which is ±0.05 cycles."""


def keys_of(rows: Records) -> Ints:
    keys: Ints = rows["satellite"].astype(np.int64) * SIGNALS + rows["signal"]
    return keys


class PhaseBridge:
    """The two count cycles from different origins. An instant that comes in both tells the difference."""

    def __init__(self, last: Epoch, source: int) -> None:
        self._shifts_cycles: tuple[dict[int, float], dict[int, float]] = ({}, {})
        """By source and signal: what makes its phase continue the one given out. Absent if nothing does."""
        self._shifts_cycles[source].update(dict.fromkeys(keys_of(last.observations).tolist(), 0.0))
        self._rtcm_doppler_sign = 1.0

    def give(self, epoch: Epoch, source: int) -> Epoch:
        """The epoch with its phases continued, or else marked as slipped."""
        self.pass_over(epoch, source)
        rows, own, other = epoch.observations.copy(), self._shifts_cycles[source], self._shifts_cycles[1 - source]
        with_phase = np.flatnonzero(~np.isnan(rows["phase_cycles"]))
        keys = keys_of(rows)[with_phase].tolist()
        for at, key in zip(with_phase.tolist(), keys, strict=True):
            if key not in own:
                rows["flags"][at] |= SLIP
                own[key] = 0.0
                other.pop(key, None)
        if source == RTCM_SOURCE:
            rows["doppler_hz"] *= self._rtcm_doppler_sign
        rows["phase_cycles"][with_phase] += [own[key] for key in keys]
        return replace(epoch, observations=rows)

    def pass_over(self, epoch: Epoch, source: int) -> None:
        """The slips of an epoch count, even if it is not given out."""
        rows = epoch.observations
        for key in keys_of(rows)[rows["flags"] & SLIP != 0].tolist():
            self._shifts_cycles[source].pop(key, None)

    def join(self, given: Records, twin: Records, wavelengths_m: Floats, source: int) -> None:
        """The same signals of one instant: as last given out from `source`, and from the other one."""
        # The M8P's MSM7 has the wrong sign, and its RAWX the right one.
        self._rtcm_doppler_sign = -1.0 if np.nansum(given["doppler_hz"] * twin["doppler_hz"]) < 0 else 1.0
        # The two have different clocks, which phase less code is free of.
        steps = given["phase_cycles"] - twin["phase_cycles"] - (given["code_m"] - twin["code_m"]) / wavelengths_m
        # A kind of signal has whole cycles, and one fraction for all satellites.
        kind = given["satellite"] // SATELLITES_PER_SYSTEM * SIGNALS + given["signal"]
        turns = np.nan_to_num(np.exp(1j * tau * steps))
        fractions = np.angle((kind[:, None] == kind) @ turns) / tau
        rounded = np.rint(steps - fractions) + fractions
        sound = np.abs(steps - rounded) < _WORST_FRACTION_CYCLES
        own, other = self._shifts_cycles[source], self._shifts_cycles[1 - source]
        for key, step in zip(keys_of(given)[sound].tolist(), rounded[sound].tolist(), strict=True):
            if key in own:
                other[key] = own[key] + step
