"""Observations to MSM4 or MSM7 messages. Compiled."""

import numpy as np

from cognss.adapters.rtcm.bits import Bytes, put
from cognss.adapters.rtcm.framing import MAX_MESSAGE_BYTES, framed
from cognss.adapters.rtcm.tables import COARSE_LOCK_MS, FINE_LOCK_MS, LIGHT_MS_M, MSM_BASE, MSM_SIGNALS, UNKNOWN_CHANNEL
from cognss.adapters.rtcm.tracking import find_track
from cognss.adapters.rtcm.unpack import MAX_CELLS
from cognss.pipeline.arrays import Floats, Ints, Records
from cognss.pipeline.compiled import compiled, inner
from cognss.pipeline.epoch import HALF_CYCLE, SLIP
from cognss.pipeline.signals import (
    BAND_COUNT,
    CARRIER_HZ,
    CHANNEL_STEP_HZ,
    CODES_PER_BAND,
    GLONASS,
    GPS,
    LIGHT_M_S,
    SATELLITE_COUNT,
    SATELLITES_PER_SYSTEM,
    SYSTEMS,
    signal_id,
)

# An arc is a signal's unbroken phase: when it began, and the whole cycles taken off to bring it near the code.
_KEY, _BEGAN_MS, _OFFSET_CYCLES = range(3)
_ARC_COLUMNS = 3
NO_NUMBER, NO_RANGE, NO_CHANNEL = range(3)
"""Why something was left out."""

_CODE, _PHASE, _LOCK, _HALF, _STRENGTH, _RATE = range(6)
# Each table has a row for MSM4, which lacks the rates and the GLONASS channel, and one for MSM7.
MSM_KINDS = (4, 7)
_CELL_BITS = np.array([[15, 22, 4, 1, 6, 0], [20, 24, 10, 1, 10, 15]])
_SATELLITE_BITS = np.array([[8, 0, 10, 0], [8, 4, 10, 14]])
_STEPS = np.array([[2.0**24, 2.0**29, 1.0], [2.0**29, 2.0**31, 16.0]])
"""Of code and of phase in a millisecond of light, and of strength in a decibel."""
_PHASE_REACH_M = 2.0**-8 * LIGHT_MS_M
_SYSTEM_COUNT = len(SYSTEMS)
_MESSAGE_NUMBERS = np.array([[MSM_BASE[system] + kind for system in range(_SYSTEM_COUNT)] for kind in MSM_KINDS])


def _signal_places() -> np.ndarray:
    places = np.full((_SYSTEM_COUNT, BAND_COUNT * CODES_PER_BAND), -1)
    for system, place in np.argwhere(MSM_SIGNALS)[::-1]:
        places[system, MSM_SIGNALS[system, place]] = place
    # MSM has no numbers for these ways of tracking the P(Y) code.
    for name, like in {"1Y": "1W", "2Y": "2W", "2D": "2W"}.items():
        places[GPS, signal_id(name)] = places[GPS, signal_id(like)]
    return places


_PLACES = _signal_places()


@inner
def _field(value: float, width: int) -> int:
    """Rounded; or the mark of an invalid value if it is NaN or does not fit."""
    limit = 1 << (width - 1)
    return int(np.rint(value)) if abs(value) < limit - 0.5 else -limit


@inner
def _lock_indicator(lock_ms: float, form: int) -> int:
    least_ms = FINE_LOCK_MS if form else COARSE_LOCK_MS
    low, high = 0, len(least_ms) - 1
    while high - low > 1:
        middle = (low + high) // 2
        if least_ms[middle] <= lock_ms:
            low = middle
        else:
            high = middle
    return low


@inner
def _follow_arc(arc: Floats, excess_m: float, wavelength_m: float, slipped: bool, time_ms: float) -> float:
    """The phase's excess over the rough range, less the arc's cycles. A phase that outgrows its field starts anew."""
    if arc[_BEGAN_MS] == time_ms:  # Another place of this instant began it, and has gone out with these cycles.
        return excess_m - float(arc[_OFFSET_CYCLES]) * wavelength_m
    if slipped:
        arc[_BEGAN_MS] = 0
    if np.isnan(excess_m):
        return excess_m
    if arc[_BEGAN_MS] == 0 or abs(excess_m - arc[_OFFSET_CYCLES] * wavelength_m) > 0.999 * _PHASE_REACH_M:
        arc[_BEGAN_MS] = time_ms
        if abs(excess_m - arc[_OFFSET_CYCLES] * wavelength_m) > _PHASE_REACH_M / 3:
            arc[_OFFSET_CYCLES] = np.rint(excess_m / wavelength_m)
    return excess_m - float(arc[_OFFSET_CYCLES]) * wavelength_m


@compiled
def _quantize(
    observations: Records,
    arcs: Floats,
    used: int,
    channels: Ints,
    time_ms: float,
    shift_m: float,
    satellites: Ints,
    cells: Ints,
    rows: Ints,
    left_out: Ints,
    form: int,
) -> int:
    """Fill the fields of each satellite and each observation's cell. Gives the number of arcs in use.

    `rows` gets, by satellite and place in the signal mask, the number of the observation, counted from 1.
    """
    rough_m, rough_m_s = np.full(len(satellites), np.nan), np.full(len(satellites), np.nan)
    for n in range(len(observations)):
        satellite, steps = (
            observations[n]["satellite"],
            np.rint((observations[n]["code_m"] + shift_m) / LIGHT_MS_M * 1024),
        )
        if np.isnan(rough_m[satellite]) and 0 <= steps < 255 * 1024:
            rough_m[satellite] = steps / 1024 * LIGHT_MS_M
            satellites[satellite, 0], satellites[satellite, 2] = int(steps) // 1024, int(steps) % 1024
    code_steps, phase_steps, strength_steps = _STEPS[form]
    bits = _CELL_BITS[form]
    guess = 0
    for n in range(len(observations)):
        observation = observations[n]
        satellite, signal = int(observation["satellite"]), int(observation["signal"])
        system, band = satellite // SATELLITES_PER_SYSTEM, signal // CODES_PER_BAND
        place, channel = _PLACES[system, signal], channels[satellite % SATELLITES_PER_SYSTEM]
        if place < 0 or rows[satellite, place]:
            left_out[NO_NUMBER] += 1
            continue
        wavelength_m = LIGHT_M_S / (CARRIER_HZ[system, band] + channel * CHANNEL_STEP_HZ[system, band])
        if system == GLONASS:
            satellites[satellite, 1] = channel + 7 if channel <= 6 else 15
            if channel == UNKNOWN_CHANNEL and CHANNEL_STEP_HZ[system, band]:
                wavelength_m = np.nan
                left_out[NO_CHANNEL] += 1
        row = find_track(arcs, used, satellite * 32 + place, guess)
        used, guess = max(used, row + 1), row + 1
        arc = arcs[row]
        arc[_KEY] = satellite * 32 + place
        excess_m = observation["phase_cycles"] * wavelength_m + shift_m - rough_m[satellite]
        excess_m = _follow_arc(arc, excess_m, wavelength_m, observation["flags"] & SLIP != 0, time_ms)
        if np.isnan(rough_m[satellite]):
            left_out[NO_RANGE] += 1
            continue
        rate_m_s = -observation["doppler_hz"] * wavelength_m
        if np.isnan(rough_m_s[satellite]):
            satellites[satellite, 3] = _field(rate_m_s, 14)
            rough_m_s[satellite] = np.rint(rate_m_s) if abs(rate_m_s) < 8191 else np.nan
        cell = cells[n]
        code_excess_m = observation["code_m"] + shift_m - rough_m[satellite]
        cell[_CODE] = _field(code_excess_m / LIGHT_MS_M * code_steps, bits[_CODE])
        cell[_PHASE] = _field(excess_m / LIGHT_MS_M * phase_steps, bits[_PHASE])
        cell[_LOCK] = _lock_indicator(time_ms - arc[_BEGAN_MS], form) if arc[_BEGAN_MS] else 0
        cell[_HALF] = observation["flags"] & HALF_CYCLE != 0
        strength_dbhz = observation["strength_dbhz"]
        strongest = 2.0 ** bits[_STRENGTH] - 1
        cell[_STRENGTH] = int(min(strength_dbhz * strength_steps + 0.5, strongest)) if strength_dbhz > 0 else 0
        cell[_RATE] = _field((rate_m_s - rough_m_s[satellite]) * 1e4, 15)
        rows[satellite, place] = n + 1
    return used


@inner
def _write_body(
    data: Bytes, chosen: Ints, signal_mask: int, satellites: Ints, cells: Ints, rows: Ints, form: int
) -> int:
    """All from the satellite mask on. Gives the message's length in bytes."""
    for satellite in chosen:
        put(data, 73 + satellite % SATELLITES_PER_SYSTEM - 1, 1, 1)
    bit = put(data, 137, 32, signal_mask)
    present = np.empty(MAX_CELLS, np.int64)
    count = 0
    for satellite in chosen:
        for place in range(32):
            if signal_mask >> (31 - place) & 1:
                if rows[satellite, place]:
                    put(data, bit, 1, 1)
                    present[count] = rows[satellite, place] - 1
                    count += 1
                bit += 1
    for field, width in enumerate(_SATELLITE_BITS[form]):
        for satellite in chosen:
            bit = put(data, bit, width, satellites[satellite, field])
    for field, width in enumerate(_CELL_BITS[form]):
        for n in range(count):
            bit = put(data, bit, width, cells[present[n], field])
    return (bit + 7) // 8


@compiled
def _write(satellites: Ints, cells: Ints, rows: Ints, station_id: int, tags: Ints, form: int) -> tuple[Bytes, Ints]:
    """Messages, and their lengths. A system takes as many as it needs to keep each within 64 cells."""
    count = 0
    listed, ends = np.empty(len(rows), np.int64), np.zeros((len(rows) + 1, 2), np.int64)
    messages = mask = 0
    for satellite in range(len(rows)):
        own_mask = 0
        for place in range(32):
            own_mask |= (rows[satellite, place] != 0) << (31 - place)
        if own_mask:
            signals = 0
            for place in range(32):
                signals += (mask | own_mask) >> place & 1
            another = count == 0 or satellite // SATELLITES_PER_SYSTEM != listed[count - 1] // SATELLITES_PER_SYSTEM
            if another or (count + 1 - ends[messages - 1, 0]) * signals > MAX_CELLS:
                messages, mask = messages + 1, 0
            listed[count] = satellite
            count, mask = count + 1, mask | own_mask
            ends[messages, 0], ends[messages, 1] = count, mask
    # An epoch with no signals is still an epoch: it goes as one empty message.
    messages = max(messages, 1)
    data, lengths = np.zeros((messages, MAX_MESSAGE_BYTES), np.uint8), np.empty(messages, np.int64)
    for n in range(messages):
        chosen = listed[ends[n, 0] : ends[n + 1, 0]]
        system = chosen[0] // SATELLITES_PER_SYSTEM if count else GPS
        header = (_MESSAGE_NUMBERS[form, system] << 12 | station_id) << 30 | tags[system]
        put(data[n], 0, 55, 2 * header + (n < messages - 1))
        put(data[n], 65, 2, 2)  # Whether the clock is steered: unknown.
        lengths[n] = _write_body(data[n], chosen, ends[n + 1, 1], satellites, cells, rows, form)
    return data, lengths


class MsmPacker:
    """One receiver's signals from epoch to epoch.

    It may be given one instant several times, as seen from several places. All then get the same lock times and lose
    the same whole cycles.
    """

    def __init__(self, glonass_channels: Ints, msm: int = 7) -> None:
        self._channels = glonass_channels
        self._form = MSM_KINDS.index(msm)
        self._arcs = np.zeros((0, _ARC_COLUMNS))
        self._used = 0

    def pack(
        self, observations: Records, time_ms: int, shift_m: float, station_id: int, tags: Ints
    ) -> tuple[bytes, list[int]]:
        """Frames, and how much was left out for each reason. `tags` is each system's time field."""
        if self._used + len(observations) > len(self._arcs):
            self._arcs = np.concatenate([self._arcs, np.zeros((len(observations), _ARC_COLUMNS))])
        satellites = np.zeros((SATELLITE_COUNT, _SATELLITE_BITS.shape[1]), np.int64)
        cells = np.empty((len(observations), _CELL_BITS.shape[1]), np.int64)
        rows, left_out = np.zeros((SATELLITE_COUNT, 32), np.int16), np.zeros(3, np.int64)
        self._used = _quantize(
            observations,
            self._arcs,
            self._used,
            self._channels,
            float(time_ms),
            shift_m,
            satellites,
            cells,
            rows,
            left_out,
            self._form,
        )
        messages, lengths = _write(satellites, cells, rows, station_id, tags, self._form)
        frames = [framed(message[:length].tobytes()) for message, length in zip(messages, lengths, strict=True)]
        return b"".join(frames), left_out.tolist()
