"""How fast each range changes between two epochs, as the code, the phase and the Doppler each tell it."""

import numpy as np

from cognss.pipeline.arrays import Floats, Ints, Record, Records
from cognss.pipeline.compiled import compiled, inner
from cognss.pipeline.epoch import SLIP
from cognss.pipeline.signals import CARRIER_HZ, CHANNEL_STEP_HZ, CODES_PER_BAND, LIGHT_M_S, SATELLITES_PER_SYSTEM
from cognss.pipeline.wavelengths import HIGHEST_CHANNEL

CODE, PHASE, DOPPLER = range(3)
CODE_STEP_M = 15.0
"""How far a phone's code may jump from one epoch to the next. The rates of the satellites differ by 1,500 m/s."""
SWERVE_M_S2, WORST_SWERVE_M_S = 3.0, 40.0
"""A vehicle's mean velocity between two epochs is not the mean of its velocities at them."""


@compiled
def tolerance_m_s(observable: int, interval_s: float) -> float:
    swerve_m_s = min(SWERVE_M_S2 * interval_s, WORST_SWERVE_M_S) if observable == DOPPLER else 1.0
    return CODE_STEP_M / interval_s + swerve_m_s


@inner
def wavelength_m(row: Record, glonass_channels: Ints) -> float:
    """NaN if its channel is not known."""
    system, band = row["satellite"] // SATELLITES_PER_SYSTEM, row["signal"] // CODES_PER_BAND
    channel, step_hz = glonass_channels[row["satellite"] % SATELLITES_PER_SYSTEM], CHANNEL_STEP_HZ[system, band]
    is_known = not step_hz or channel <= HIGHEST_CHANNEL
    return float(LIGHT_M_S / (CARRIER_HZ[system, band] + channel * step_hz)) if is_known else np.nan


@compiled
def rates_m_s(rows: Records, earlier: Records, interval_s: float, glonass_channels: Ints) -> Floats:
    """Row × observable; NaN where one of the epochs lacks it. GLONASS needs its channel."""
    rates, at = np.full((len(rows), 3), np.nan), 0
    for n in range(len(rows)):
        row = rows[n]
        for _ in range(len(earlier)):  # Signals mostly keep their order between epochs.
            before, at = earlier[at], at + 1 if at + 1 < len(earlier) else 0
            if before.satellite == row.satellite and before.signal == row.signal:
                length_m = wavelength_m(row, glonass_channels)
                rates[n, CODE] = (row.code_m - before.code_m) / interval_s
                if not row.flags & SLIP:
                    rates[n, PHASE] = (row.phase_cycles - before.phase_cycles) * length_m / interval_s
                rates[n, DOPPLER] = -(row.doppler_hz + before.doppler_hz) / 2 * length_m
                break
    return rates
