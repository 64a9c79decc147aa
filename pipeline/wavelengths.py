"""The wavelengths of many signals at once."""

import numpy as np

from cognss.pipeline.arrays import Floats, Ints
from cognss.pipeline.signals import CARRIER_HZ, CHANNEL_STEP_HZ, CODES_PER_BAND, LIGHT_M_S, SATELLITES_PER_SYSTEM

HIGHEST_CHANNEL = 13


def wavelengths_m(satellites: Ints, signals: Ints, glonass_channels: Ints) -> Floats:
    """Channels are by GLONASS number, and an unknown one is above the highest. NaN where the carrier is not known."""
    systems, numbers = np.divmod(satellites, SATELLITES_PER_SYSTEM)
    bands, channels = signals // CODES_PER_BAND, glonass_channels[numbers]
    carriers_hz, steps_hz = CARRIER_HZ[systems, bands], CHANNEL_STEP_HZ[systems, bands]
    is_known = (carriers_hz > 0) & ((steps_hz == 0) | (channels <= HIGHEST_CHANNEL))
    return LIGHT_M_S / np.where(is_known, carriers_hz + channels * steps_hz, np.nan)
