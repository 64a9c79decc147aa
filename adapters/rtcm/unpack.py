"""Observation messages to a table of cells, one per satellite and signal, in metres. Compiled, and stateless."""

import numpy as np

from cognss.adapters.rtcm.bits import Bytes, measured, unsigned
from cognss.adapters.rtcm.framing import message_number
from cognss.adapters.rtcm.tables import (
    COARSE_LOCK_MS,
    FINE_LOCK_MS,
    LEGACY_LOCK_MS,
    LIGHT_MS_M,
    MSM_SIGNALS,
    MSM_SYSTEM,
    UNKNOWN_CHANNEL,
)
from cognss.pipeline.arrays import Floats, Ints
from cognss.pipeline.compiled import compiled, inner
from cognss.pipeline.signals import GLONASS, GPS, SATELLITES_PER_SYSTEM, signal_id

# SIGNAL is zero in a cell that we cannot name. The lock time is at least LOCK_MS, and less than LOCK_BELOW_MS.
# DIVERGENCE_M, the phase less the L1 code, is set only in LEGACY cells.
# Phases of another ORIGIN do not continue each other, as those of the two kinds of message.
SATELLITE, SIGNAL, CHANNEL, CODE_M, PHASE_M, RATE_M_S, STRENGTH, HALF = range(8)
LOCK_MS, LOCK_BELOW_MS, LEGACY, DIVERGENCE_M, ORIGIN = range(8, 13)
COLUMNS = 13
MAX_CELLS = 64
MALFORMED = -1

_MSM_HEADER_BITS = 169
_LEGACY_L1 = np.array([signal_id("1C"), signal_id("1P")])
_LEGACY_L2 = np.array([[signal_id(name) for name in names.split()] for names in ("2X 2P 2D 2W", "2C 2P 2P 2P")])
_FIRST_LEGACY_SBAS = 40


@inner
def _set_places(data: Bytes, bit: int, width: int, places: Ints) -> int:
    count = 0
    for place in range(width):
        if data[(bit + place) >> 3] >> (7 - ((bit + place) & 7)) & 1:
            places[count] = place
            count += 1
    return count


@inner
def _unpack_msm(data: Bytes, start: int, stop: int, number: int, cells: Floats) -> int:
    """Fill `cells` from the message in bits `start` to `stop`; how many, or MALFORMED.

    Each field is sent for all satellites, or all cells, before the next field begins.
    """
    if start + _MSM_HEADER_BITS > stop:
        return MALFORMED
    system, kind = MSM_SYSTEM[number // 10 - 107], number % 10
    has_rates, fine = kind & 1, kind >= 6
    places = np.empty((3, MAX_CELLS), np.int64)
    satellites = _set_places(data, start + 73, 64, places[0])
    signals = _set_places(data, start + 137, 32, places[1])
    whole_at = start + _MSM_HEADER_BITS + satellites * signals
    if satellites * signals > MAX_CELLS or whole_at > stop:
        return MALFORMED
    count = _set_places(data, start + _MSM_HEADER_BITS, satellites * signals, places[2])

    code_bits, phase_bits, lock_bits, strength_bits = (20, 24, 10, 10) if fine else (15, 22, 4, 6)
    code_ms, phase_ms, strength_dbhz = (2.0**-29, 2.0**-31, 2.0**-4) if fine else (2.0**-24, 2.0**-29, 1.0)
    locks_ms = FINE_LOCK_MS if fine else COARSE_LOCK_MS
    info_at = whole_at + 8 * satellites
    fraction_at = info_at + 4 * satellites * has_rates
    rough_rate_at = fraction_at + 10 * satellites
    code_at = rough_rate_at + 14 * satellites * has_rates
    phase_at = code_at + code_bits * count
    lock_at = phase_at + phase_bits * count
    half_at = lock_at + lock_bits * count
    strength_at = half_at + count
    rate_at = strength_at + strength_bits * count
    if rate_at + 15 * count * has_rates > stop:
        return MALFORMED

    for n in range(count):
        cell = cells[n]
        s = places[2, n] // signals
        satellite_number = places[0, s] + 1
        cell[SATELLITE] = system * SATELLITES_PER_SYSTEM + satellite_number
        named = satellite_number < SATELLITES_PER_SYSTEM
        cell[SIGNAL] = MSM_SIGNALS[system, places[1, places[2, n] - s * signals]] if named else 0
        whole_ms = unsigned(data, whole_at + 8 * s, 8)
        rough_ms = np.nan if whole_ms == 255 else whole_ms + unsigned(data, fraction_at + 10 * s, 10) / 1024
        cell[CODE_M] = (rough_ms + measured(data, code_at + code_bits * n, code_bits) * code_ms) * LIGHT_MS_M
        cell[PHASE_M] = (rough_ms + measured(data, phase_at + phase_bits * n, phase_bits) * phase_ms) * LIGHT_MS_M
        lock = unsigned(data, lock_at + lock_bits * n, lock_bits)
        lock = min(lock, len(locks_ms) - 2)
        cell[LOCK_MS], cell[LOCK_BELOW_MS] = locks_ms[lock], locks_ms[lock + 1]
        cell[HALF] = unsigned(data, half_at + n, 1)
        cell[STRENGTH] = unsigned(data, strength_at + strength_bits * n, strength_bits) * strength_dbhz
        cell[CHANNEL], cell[RATE_M_S], cell[LEGACY], cell[ORIGIN] = UNKNOWN_CHANNEL, np.nan, 0, 0
        if has_rates:
            cell[RATE_M_S] = measured(data, rough_rate_at + 14 * s, 14) + measured(data, rate_at + 15 * n, 15) * 1e-4
            info = unsigned(data, info_at + 4 * s, 4)
            if system == GLONASS and info <= 13:
                cell[CHANNEL] = info - 7
    return count


@inner
def _unpack_legacy(data: Bytes, start: int, stop: int, number: int, cells: Floats) -> int:
    """As `_unpack_msm`, for 1002, 1004, 1010 and 1012, which send one satellite after another."""
    glonass = 1 if number >= 1009 else 0
    bands = 2 if number % 4 == 0 else 1
    first_at = start + 64 - 3 * glonass
    if first_at > stop:
        return MALFORMED
    satellites = unsigned(data, first_at - 9, 5)
    satellite_bits = 74 + 5 * glonass + 51 * (bands - 1)
    if first_at + satellites * satellite_bits > stop:
        return MALFORMED
    for s in range(satellites):
        at = first_at + s * satellite_bits
        satellite_number = unsigned(data, at, 6)
        channel = unsigned(data, at + 7, 5) - 7
        l1_at = at + 31 + 6 * glonass
        modulus_m = LIGHT_MS_M * (1 + glonass)
        remainder = unsigned(data, at + 7 + 5 * glonass, 24 + glonass)
        l1_code_m = remainder * 0.02 + unsigned(data, l1_at + 27, 8 - glonass) * modulus_m
        l1_strength_at = l1_at + 35 - glonass
        l2_at = l1_strength_at + 8
        for band in range(bands):
            cell = cells[s * bands + band]
            if band == 0:
                signal, phase_at, strength_at = _LEGACY_L1[unsigned(data, at + 6, 1)], l1_at, l1_strength_at
                # This pattern marks a GPS code as invalid only when the phase is so too: it is also a true range.
                lost = not glonass and remainder == 0x80000 and np.isnan(measured(data, l1_at, 20))
                l1_code_m = np.nan if lost else l1_code_m
                cell[CODE_M] = l1_code_m
            else:
                signal, phase_at, strength_at = _LEGACY_L2[glonass, unsigned(data, l2_at, 2)], l2_at + 16, l2_at + 43
                cell[CODE_M] = l1_code_m + measured(data, l2_at + 2, 14) * 0.02
            cell[SATELLITE] = (GLONASS if glonass else GPS) * SATELLITES_PER_SYSTEM + satellite_number
            cell[SIGNAL] = signal if 0 < satellite_number < _FIRST_LEGACY_SBAS else 0
            cell[CHANNEL] = channel if glonass and channel <= 13 else UNKNOWN_CHANNEL
            cell[DIVERGENCE_M] = measured(data, phase_at, 20) * 0.0005
            cell[PHASE_M] = l1_code_m + cell[DIVERGENCE_M]
            lock = unsigned(data, phase_at + 20, 7)
            cell[LOCK_MS], cell[LOCK_BELOW_MS] = LEGACY_LOCK_MS[lock], LEGACY_LOCK_MS[lock + 1]
            cell[STRENGTH] = unsigned(data, strength_at, 8) * 0.25
            cell[RATE_M_S], cell[HALF], cell[LEGACY], cell[ORIGIN] = np.nan, 0, 1, 1
    return satellites * bands


@compiled
def unpack(frames: Bytes, frame_count: int) -> tuple[Floats, int]:
    """The cells of whole frames of usable observations, laid end to end; and how many frames were malformed."""
    cells = np.empty((frame_count * MAX_CELLS, COLUMNS))
    count = malformed = stop = 0
    for _ in range(frame_count):
        start = stop + 24
        stop = start + 8 * unsigned(frames, start - 10, 10)
        number = unsigned(frames, start, 12)
        if number > 1070:
            added = _unpack_msm(frames, start, stop, number, cells[count:])
        else:
            added = _unpack_legacy(frames, start, stop, number, cells[count:])
        if added == MALFORMED:
            malformed += 1
        else:
            count += added
        stop += 24
    return cells[:count], malformed


def unknown_signal_numbers(frame: bytes) -> list[int]:
    """Those in the signal mask of a usable observation message that our tables lack."""
    number, first_bit = message_number(frame), 24 + 137
    if number < 1070 or 8 * len(frame) < 24 + _MSM_HEADER_BITS:
        return []
    mask, known = int.from_bytes(frame) >> 8 * len(frame) - first_bit - 32, MSM_SIGNALS[MSM_SYSTEM[number // 10 - 107]]
    return [place + 1 for place in range(32) if mask >> 31 - place & 1 and not known[place]]
