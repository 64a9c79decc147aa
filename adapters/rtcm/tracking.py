"""From cells to observations: merge an epoch's messages, turn metres to cycles, and find slips from lock times."""

import numpy as np

from cognss.adapters.rtcm.bits import as_array
from cognss.adapters.rtcm.framing import message_number
from cognss.adapters.rtcm.tables import UNKNOWN_CHANNEL
from cognss.adapters.rtcm.unpack import (
    CHANNEL,
    CODE_M,
    DIVERGENCE_M,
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
    unknown_signal_numbers,
    unpack,
)
from cognss.pipeline import kinds
from cognss.pipeline.arrays import Floats, Ints, Records
from cognss.pipeline.compiled import compiled, inner
from cognss.pipeline.epoch import HALF_CYCLE, OBSERVATION, SLIP
from cognss.pipeline.notices import Notices
from cognss.pipeline.signals import (
    BAND_COUNT,
    CARRIER_HZ,
    CHANNEL_STEP_HZ,
    CODES_PER_BAND,
    LIGHT_M_S,
    SATELLITE_COUNT,
    SATELLITES_PER_SYSTEM,
)

# A track is what we remember of one signal of one satellite.
_KEY, _EPOCH, _SEEN_MS, _LOCK_MS, _SLIPPED_MS, _ORIGIN, _DIVERGENCE_CYCLES = range(7)
_TRACK_COLUMNS = 7
_FIRST_GAP_MS = 120_000.0
"""The gap assumed before a signal's first phase, so that a slip between two files of a receiver is seen."""
_ENDLESS_GAP_MS = 1e15
_NAMING_EPOCHS = 60
_LEGACY_ROLLOVER_CYCLES = 1500.0


@inner
def _slipped(cell: Floats, track: Floats, time_ms: float, first_gap_ms: float) -> bool:
    """Whether the phase is cut off from the track's newest one. An epoch that comes late leaves the track as it is."""
    lock_ms, below_ms = cell[LOCK_MS], cell[LOCK_BELOW_MS]
    first = track[_SEEN_MS] == 0
    gap_ms = first_gap_ms if first else time_ms - track[_SEEN_MS]
    changed = not first and cell[ORIGIN] != track[_ORIGIN]
    if gap_ms < 0:
        return bool(changed or track[_SLIPPED_MS] > time_ms or below_ms - gap_ms <= track[_LOCK_MS])
    # The lock must span the gap. The indicator rounds down, so a little of its step is given back.
    too_short = lock_ms + min(below_ms - lock_ms, gap_ms / 16) < gap_ms
    slipped: bool = changed or too_short or below_ms <= track[_LOCK_MS]
    track[_SEEN_MS], track[_LOCK_MS], track[_ORIGIN] = time_ms, lock_ms, cell[ORIGIN]
    if slipped:
        track[_SLIPPED_MS] = time_ms
    return slipped


@inner
def _rolled_over_cycles(divergence_cycles: float, track: Floats, slipped: bool) -> float:
    """Legacy messages keep phase less L1 code within its field by steps of 1,500 cycles. This undoes them."""
    known = not slipped and track[_DIVERGENCE_CYCLES] != 0
    steps = np.rint((track[_DIVERGENCE_CYCLES] - divergence_cycles) / _LEGACY_ROLLOVER_CYCLES) if known else 0.0
    track[_DIVERGENCE_CYCLES] = divergence_cycles + steps * _LEGACY_ROLLOVER_CYCLES
    return steps * _LEGACY_ROLLOVER_CYCLES


@inner
def find_track(tracks: Floats, used: int, key: int, guess: int) -> int:
    """The row that begins with `key`, or `used` if none does. Signals mostly keep their order between epochs."""
    for step in range(used):
        row = guess + step if guess + step < used else guess + step - used
        if tracks[row, _KEY] == key:
            return row
    return used


@compiled
def _observe(
    cells: Floats,
    tracks: Floats,
    used: int,
    channels: Ints,
    epoch: int,
    time_ms: float,
    first_gap_ms: float,
    observations: Records,
) -> tuple[int, int, int, int]:
    """Observations written, tracks in use, cells with no name, and phases with no channel. The first cell wins."""
    msm_bands = np.zeros(SATELLITE_COUNT, np.int16)
    count = unnamed = no_channel = guess = 0
    for n in range(len(cells)):
        cell = cells[n]
        satellite, signal = int(cell[SATELLITE]), int(cell[SIGNAL])
        if signal == 0:
            unnamed += 1
            continue
        system, number, band = (
            satellite // SATELLITES_PER_SYSTEM,
            satellite % SATELLITES_PER_SYSTEM,
            signal // CODES_PER_BAND,
        )
        if (np.isnan(cell[CODE_M]) and np.isnan(cell[PHASE_M])) or (cell[LEGACY] and msm_bands[satellite] >> band & 1):
            continue
        if not cell[LEGACY]:
            msm_bands[satellite] |= 1 << band
        key = satellite * BAND_COUNT * CODES_PER_BAND + signal
        row = find_track(tracks, used, key, guess)
        used, guess = max(used, row + 1), row + 1
        track = tracks[row]
        if track[_EPOCH] == epoch:
            continue
        track[_KEY], track[_EPOCH] = key, epoch

        carrier_hz = CARRIER_HZ[system, band]
        if CHANNEL_STEP_HZ[system, band]:
            channel = channels[number] if cell[CHANNEL] == UNKNOWN_CHANNEL else int(cell[CHANNEL])
            if channels[number] == UNKNOWN_CHANNEL:
                channels[number] = channel
            carrier_hz += channel * CHANNEL_STEP_HZ[system, band]
            if channel == UNKNOWN_CHANNEL:
                carrier_hz = np.nan
                no_channel += 1
        cycles_per_m = carrier_hz / LIGHT_M_S
        phase_cycles, flags = cell[PHASE_M] * cycles_per_m, 0
        if not np.isnan(phase_cycles):
            slipped = _slipped(cell, track, time_ms, first_gap_ms)
            flags = SLIP * slipped + HALF_CYCLE * int(cell[HALF])
            if cell[LEGACY]:
                phase_cycles += _rolled_over_cycles(cell[DIVERGENCE_M] * cycles_per_m, track, slipped)

        observation = observations[count]
        observation["satellite"], observation["signal"], observation["flags"] = satellite, signal, flags
        observation["code_m"], observation["phase_cycles"] = cell[CODE_M], phase_cycles
        observation["doppler_hz"] = -cell[RATE_M_S] * cycles_per_m
        observation["strength_dbhz"] = cell[STRENGTH] if cell[STRENGTH] else np.nan
        count += 1
    return count, used, unnamed, no_channel


class Tracker:
    """One receiver's signals from epoch to epoch."""

    def __init__(self, receiver: str, notices: Notices, glonass_channels: Ints) -> None:
        self._receiver = receiver
        self._notices = notices
        self._channels = glonass_channels
        self._tracks = np.zeros((0, _TRACK_COLUMNS))
        self._used = 0
        self._epochs = 0
        self._first_gap_ms = _FIRST_GAP_MS

    def restart(self) -> None:
        """Have every phase begin anew: the clock or the station is another."""
        self._tracks[:], self._used, self._first_gap_ms = 0, 0, _ENDLESS_GAP_MS

    def observe(self, frames: list[bytes], time_ms: int) -> Records:
        """The observations in an epoch's frames, which come best first."""
        cells, malformed = unpack(as_array(b"".join(frames)), len(frames))
        if malformed:
            message = f"{self._receiver}: skipped an RTCM observation message that is shorter than its header says"
            self._notices.warn(kinds.RTCM_MALFORMED, message, malformed)
        observations = self.follow(cells, time_ms, kinds.RTCM_UNKNOWN_SIGNALS)
        if len(observations) < len(cells) and self._epochs % _NAMING_EPOCHS == 1:
            self._name_unknown_signals(frames)
        return observations

    def _name_unknown_signals(self, frames: list[bytes]) -> None:
        for frame in frames:
            if numbers := ", ".join(map(str, unknown_signal_numbers(frame))):
                which = f"its RTCM {message_number(frame)} holds signal numbers that cognss does not know ({numbers})"
                message = f"{self._receiver}: {which}. They are skipped, and its other signals are used."
                self._notices.warn(kinds.RTCM_UNKNOWN_SIGNALS, message, 0)

    def follow(self, cells: Floats, time_ms: int, unnamed_kind: str) -> Records:
        """The observations in an epoch's cells. Those without a name are counted as `unnamed_kind`."""
        if self._used + len(cells) > len(self._tracks):
            self._tracks = np.concatenate([self._tracks, np.zeros((len(cells), _TRACK_COLUMNS))])
        observations = np.empty(len(cells), OBSERVATION)
        self._epochs += 1
        count, self._used, unnamed, no_channel = _observe(
            cells,
            self._tracks,
            self._used,
            self._channels,
            self._epochs,
            float(time_ms),
            self._first_gap_ms,
            observations,
        )
        if unnamed:
            self._notices.count(unnamed_kind, unnamed)
        if no_channel:
            self._notices.count(kinds.RTCM_PHASES_WITHOUT_CHANNEL, no_channel)
        return observations[:count]
