"""RXM-RAWX to a time and the cells that the tracker takes. Stateless."""

import struct

import numpy as np

from cognss.adapters.rtcm.tables import UNKNOWN_CHANNEL
from cognss.adapters.rtcm.unpack import (
    CHANNEL,
    CODE_M,
    COLUMNS,
    HALF,
    LEGACY,
    LOCK_BELOW_MS,
    LOCK_MS,
    ORIGIN,
    PHASE_M,
    RATE_M_S,
    SATELLITE,
    SIGNAL,
    STRENGTH,
)
from cognss.adapters.ubx.messages import CHECKSUM_BYTES, HEADER_BYTES
from cognss.adapters.ubx.numbering import CHANNEL_OFFSET, IS_BEIDOU_GEO, LAST_NUMBER, SIGNAL_OF_SIG, SYSTEM_OF_GNSS
from cognss.pipeline.arrays import Floats, Records
from cognss.pipeline.compiled import compiled
from cognss.pipeline.gpstime import SECOND_NS, WEEK_NS
from cognss.pipeline.signals import (
    BEIDOU,
    CARRIER_HZ,
    CHANNEL_STEP_HZ,
    CODES_PER_BAND,
    GLONASS,
    LIGHT_M_S,
    SATELLITES_PER_SYSTEM,
)

WORST_M8_PHASE_STEPS, WORST_PHASE_STEPS = 5, 14
"""The largest cpStdev, in steps of 0.004 cycles, at which a phase is used: the limits that RTKLIB-EX found best.

15 means invalid. The M8, which is known by its single band, states smaller values for the same quality.
"""
LONGEST_LOCK_MS = 64_500
"""The lock time stops counting here."""

_HEAD = struct.Struct("<dHxB4x")
_FIRST_BYTE = HEADER_BYTES + _HEAD.size
_MEASUREMENT = np.dtype(
    {
        "names": "code_m phase_cycles doppler_hz gnss number sig frequency lock_ms strength phase_steps status".split(),  # noqa: SIM905
        "formats": ["<f8", "<f8", "<f4", "u1", "u1", "u1", "u1", "<u2", "u1", "u1", "u1"],
        "offsets": [0, 8, 16, 20, 21, 22, 23, 24, 26, 28, 30],
        "itemsize": 32,
    }
)
_CODE_VALID, _PHASE_VALID, _HALF_CYCLE_KNOWN, _HALF_CYCLE_SUBTRACTED = 1, 2, 4, 8
_LOCK_STEP_MS = 20.0
"""Lock times advance in steps that differ from the epochs' by up to a navigation bit."""
_WEEKS = range(1024, 8192)
"""From 1999. A receiver that does not know the time yet gives week 0."""


def is_whole(frame: bytes) -> bool:
    size = len(frame) - _FIRST_BYTE - CHECKSUM_BYTES
    return size >= 0 and size == _HEAD.unpack_from(frame, HEADER_BYTES)[2] * _MEASUREMENT.itemsize


def time_of(frame: bytes) -> int | None:
    """The time tag of a whole message. None while the receiver has no time, or no signal by which to set it."""
    second, week, count = _HEAD.unpack_from(frame, HEADER_BYTES)
    if not (count and week in _WEEKS and -1 < second < WEEK_NS / SECOND_NS + 1):
        return None
    return int(week * WEEK_NS + round(second * SECOND_NS))


def cells_of(frame: bytes) -> tuple[Floats, int]:
    """The cells of a whole message, and the number of phases that are left out."""
    count = (len(frame) - _FIRST_BYTE) // _MEASUREMENT.itemsize
    return _cells(np.frombuffer(frame, _MEASUREMENT, count, _FIRST_BYTE))


@compiled
def _cells(measurements: Records) -> tuple[Floats, int]:
    cells, doubtful = np.zeros((len(measurements), COLUMNS)), 0
    worst_steps = WORST_M8_PHASE_STEPS
    for given in measurements:
        worst_steps = WORST_PHASE_STEPS if given.sig > 1 else worst_steps
    for n in range(len(measurements)):
        cell, given = cells[n], measurements[n]
        system, status = SYSTEM_OF_GNSS[given.gnss], given.status
        channel = np.int64(given.frequency) - CHANNEL_OFFSET if system == GLONASS else np.int64(0)
        if system < 0 or not 0 < given.number <= LAST_NUMBER[system] or channel > 6:
            continue
        cell[SATELLITE], cell[SIGNAL] = system * SATELLITES_PER_SYSTEM + given.number, SIGNAL_OF_SIG[system, given.sig]
        band = SIGNAL_OF_SIG[system, given.sig] // CODES_PER_BAND
        wavelength_m = LIGHT_M_S / (CARRIER_HZ[system, band] + channel * CHANNEL_STEP_HZ[system, band])
        cell[CHANNEL], cell[LEGACY] = channel if system == GLONASS else UNKNOWN_CHANNEL, 0
        cell[CODE_M] = given.code_m if status & _CODE_VALID and 0 < abs(given.code_m) < 1e12 else np.nan
        cell[RATE_M_S] = -given.doppler_hz * wavelength_m if abs(given.doppler_hz) < 1e6 else np.nan
        cell[STRENGTH], cell[PHASE_M] = given.strength, np.nan
        # Without a phase it gives 0, or −0.5 once the half cycle is subtracted.
        if status & _PHASE_VALID and 0.5 < abs(given.phase_cycles) < 1e13:
            if given.phase_steps & 15 > worst_steps:
                doubtful += 1
            else:  # These receivers track the geostationary BeiDou satellites half a cycle from the others.
                turn = 0.5 if system == BEIDOU and IS_BEIDOU_GEO[given.number] else 0.0
                cell[PHASE_M] = (given.phase_cycles + turn) * wavelength_m
        cell[HALF], cell[ORIGIN] = status & _HALF_CYCLE_KNOWN == 0, status & _HALF_CYCLE_SUBTRACTED != 0
        cell[LOCK_MS] = given.lock_ms
        cell[LOCK_BELOW_MS] = given.lock_ms + _LOCK_STEP_MS if given.lock_ms < LONGEST_LOCK_MS else np.inf
    return cells, doubtful
