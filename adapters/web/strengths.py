"""Signal strengths as the receivers gave them, of many epochs at once."""

from collections.abc import Sequence

import numpy as np

from cognss.pipeline.arrays import Bools, Floats, Ints, Records
from cognss.pipeline.epoch import Epoch, all_observations
from cognss.pipeline.signals import CARRIER_HZ, CODES_PER_BAND, SATELLITES_PER_SYSTEM

_UPPER_BAND_HZ = 1.5e9
"""L1, E1, B1 and G1 lie above this, and all other bands below 1.3 GHz."""


def joined(epochs: Sequence[Epoch]) -> tuple[Records, Ints]:
    """All observations, and the index of the epoch that each is from."""
    return all_observations(epochs), np.arange(len(epochs)).repeat([len(epoch.observations) for epoch in epochs])


def is_lower_band(observations: Records) -> Bools:
    at = observations["satellite"] // SATELLITES_PER_SYSTEM, observations["signal"] // CODES_PER_BAND
    is_lower: Bools = CARRIER_HZ[at] < _UPPER_BAND_HZ
    return is_lower


def mean_strengths_dbhz(epochs: Sequence[Epoch]) -> Floats:
    """By epoch: of the upper band, which nearly every receiver has. NaN if it tells none."""
    observations, owners = joined(epochs)
    strengths_dbhz = observations["strength_dbhz"]
    known = (strengths_dbhz > 0) & ~is_lower_band(observations)
    counts = np.bincount(owners[known], minlength=len(epochs))
    return np.bincount(owners[known], strengths_dbhz[known], len(epochs)) / np.where(counts, counts, np.nan)
