"""Which of a receiver's observations become tracks."""

import numpy as np

from cognss.pipeline.arrays import Bools, Ints, Record, Records, blank_records
from cognss.pipeline.compiled import compiled, inner
from cognss.pipeline.epoch import HALF_CYCLE, SLIP
from cognss.pipeline.estimator.corrections import correction_m
from cognss.pipeline.estimator.tracks import PHASE, TRACK
from cognss.pipeline.orbits import Orbits
from cognss.pipeline.signals import (
    BEIDOU,
    CARRIER_HZ,
    CHANNEL_STEP_HZ,
    CODES_PER_BAND,
    GPS,
    LIGHT_M_S,
    SATELLITE_COUNT,
    SATELLITES_PER_SYSTEM,
    SYSTEMS,
    signal_id,
)

SHORTEST_RANGE_M, LONGEST_RANGE_M = 1e6, 1e8
"""Satellites are 19,000 to 42,000 km away. This leaves room for a clock that is 60 ms behind or 190 ms ahead."""
SIGNALS = 1024
"""More than there are numbers of signals. A track's key is its satellite times this, plus its signal."""

# Codes that all satellites of a system send come first, so that a band's tracks fall into one group.
_RANK = np.zeros(CODES_PER_BAND, np.int64)
for _place, _code in enumerate(reversed("CWPQILXSDBZYAE")):
    _RANK[signal_id("0" + _code)] = _place + 1
_ENCRYPTED = np.zeros(CODES_PER_BAND, np.bool_)
_ENCRYPTED[[signal_id("0" + code) for code in "WPYD"]] = True


def usable_satellites(orbits: Orbits, systems: str) -> Bools:
    chosen: Bools = np.repeat([system in systems for system in SYSTEMS], SATELLITES_PER_SYSTEM)
    return chosen & orbits.available


def own_tracks(observations: Records, usable: Bools, channels: Ints, one_per_satellite: bool) -> Records:
    """Undifferenced tracks: all with a code from the `usable` satellites, or the best of each."""
    tracks = blank_records(len(observations), TRACK)
    return tracks[: _fill_own(tracks, observations, usable, channels, one_per_satellite)]


@compiled
def _fill_own(tracks: Records, observations: Records, usable: Bools, channels: Ints, one_per_satellite: bool) -> int:
    picks, keys, count = np.empty(len(observations), np.int64), np.empty(len(observations), np.int64), 0
    for index in range(len(observations)):
        observation = observations[index]
        satellite, band = observation.satellite, observation.signal // CODES_PER_BAND
        if usable[satellite] and _has_code(observation) and CARRIER_HZ[satellite // SATELLITES_PER_SYSTEM, band] > 0:
            key, place = satellite * SIGNALS + observation.signal, count
            while place > 0 and keys[place - 1] > key:
                keys[place], picks[place] = keys[place - 1], picks[place - 1]
                place -= 1
            keys[place], picks[place] = key, index
            count += 1
    kept = 0
    for k in range(count):
        satellite, signal = divmod(keys[k], SIGNALS)
        # BeiDou's band 1 is newer than its band 2, and has no group delay in the ephemerides that we read.
        last_resort = satellite // SATELLITES_PER_SYSTEM == BEIDOU and signal // CODES_PER_BAND == 1
        has_other = k + 1 < count and keys[k + 1] // SIGNALS == satellite
        taken = kept > 0 and tracks[kept - 1].satellite == satellite
        if not (one_per_satellite and (taken or (last_resort and has_other))):
            _fill(tracks[kept], observations[picks[k]], channels)
            kept += 1
    return kept


@inner
def fill_differenced(tracks: Records, observations: Records, corrections: Records, channels: Ints, age_s: float) -> int:
    """One track for each satellite and band that both receivers have, from their best match. Returns the count."""
    first = np.full(SATELLITE_COUNT, -1)
    for c in range(len(corrections) - 1, -1, -1):
        first[corrections[c].satellite] = c
    picks, scores = np.empty((len(corrections), 2), np.int64), np.full(len(corrections), -1)
    for index in range(len(observations)):
        observation = observations[index]
        c, head = first[observation.satellite], -1
        if c < 0 or not _has_code(observation):
            continue
        band, code = divmod(observation.signal, CODES_PER_BAND)
        while c < len(corrections) and corrections[c].satellite == observation.satellite:
            base_band, base_code = divmod(corrections[c].signal, CODES_PER_BAND)
            if base_band == band:
                head = c if head < 0 else head
                score = 4096 * (not np.isnan(observation.phase_cycles + corrections[c].value_m[PHASE]))
                score += 2048 * (code == base_code) + 1024 * (_ENCRYPTED[code] == _ENCRYPTED[base_code])
                score += 32 * _RANK[code] + _RANK[base_code]
                if score > scores[head]:
                    scores[head], picks[head, 0], picks[head, 1] = score, index, c
            c += 1
    count = 0
    for head in range(len(corrections)):
        if scores[head] >= 0:
            track, correction = tracks[count], corrections[picks[head, 1]]
            _fill(track, observations[picks[head, 0]], channels)
            track.correction, track.group = picks[head, 1], track.group + correction.signal
            track.half_cycle |= correction.half_cycle
            for kind in range(2):
                track.correction_m[kind] = correction_m(correction, kind, age_s)
            if np.isnan(correction.value_m[PHASE]):
                track.carrier_m = np.nan
            count += 1
    return count


@inner
def _has_code(observation: Record) -> bool:
    return bool(SHORTEST_RANGE_M < observation["code_m"] < LONGEST_RANGE_M)


@inner
def _fill(track: Record, observation: Record, channels: Ints) -> None:
    satellite, signal = observation["satellite"], observation["signal"]
    system, number = divmod(satellite, SATELLITES_PER_SYSTEM)
    # Receivers delay BeiDou's geostationary, second and third generation satellites differently.
    family = 3 * system + (0 if system != BEIDOU or number <= 5 or number >= 59 else 1 if number <= 18 else 2)
    track["key"], track["group"] = satellite * SIGNALS + signal, (family * SIGNALS + signal) * SIGNALS
    track["satellite"], track["signal"] = satellite, signal
    band = signal // CODES_PER_BAND
    wavelength_m = LIGHT_M_S / (CARRIER_HZ[system, band] + channels[satellite] * CHANNEL_STEP_HZ[system, band])
    track["lost_lock"], track["half_cycle"] = observation["flags"] & SLIP != 0, observation["flags"] & HALF_CYCLE != 0
    track["wavelength_m"], track["pseudorange_m"] = wavelength_m, observation["code_m"]
    carrier_m = observation["phase_cycles"] * wavelength_m
    track["carrier_m"] = carrier_m if abs(carrier_m) < 1e10 else np.nan
    track["range_rate_m_s"], track["smoothing_gain"] = -observation["doppler_hz"] * wavelength_m, 1.0
    # GPS's encrypted code is tracked without knowledge of it, which reads as a lower strength than its noise shows.
    codeless = system == GPS and _ENCRYPTED[signal % CODES_PER_BAND]
    track["strength_dbhz"] = observation["strength_dbhz"] + 6.0 * codeless
