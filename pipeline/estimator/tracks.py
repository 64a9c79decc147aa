"""A track is one signal of one satellite, followed from epoch to epoch at one receiver.

A base's tracks hold what it observed less what was computed; a user's hold that less the base's.
"""

from math import sqrt

import numpy as np

from cognss.pipeline.arrays import Ints, Record, Records, blank_records
from cognss.pipeline.compiled import compiled
from cognss.pipeline.epoch import HALF_CYCLE, SLIP
from cognss.pipeline.signals import (
    BEIDOU,
    CARRIER_HZ,
    CHANNEL_STEP_HZ,
    CODES_PER_BAND,
    GLONASS,
    GPS,
    LIGHT_M_S,
    SATELLITE_COUNT,
    SATELLITES_PER_SYSTEM,
    signal_id,
)

TRACK = np.dtype(
    [
        # Who it is. Tracks are sorted by `key`, and so by satellite and band.
        ("key", np.int64),
        ("group", np.int64),  # tracks of one group share their receiver biases, and so their clocks
        ("arc", np.int64),  # changes whenever the carrier breaks
        ("base_arc", np.int64),
        ("satellite", np.int32),
        ("signal", np.int32),
        ("base_track", np.int32),
        ("previous", np.int32),  # its place among the last epoch's tracks, or -1
        ("wavelength_m", np.float64),
        # What was measured.
        ("pseudorange_m", np.float64),
        ("carrier_m", np.float64),
        ("range_rate_m_s", np.float64),
        ("strength_dbhz", np.float64),
        # The model. Pairs are code, then phase.
        ("ageing_m", np.float64),  # standard deviation of what changed since the base measured
        ("correction_m", np.float64, (2,)),  # taken off the measurements: the base's value, or a model of it
        ("value_m", np.float64, (2,)),
        ("design", np.float64, (3,)),
        ("sin_elevation", np.float64),
        ("wet_mapping", np.float64),
        ("satellite_rate_m_s", np.float64),
        # The noise.
        ("variance_m2", np.float64, (2,)),
        ("base_variance_m2", np.float64, (2,)),
        ("residual", np.float64, (2,)),  # in standard deviations of the model
        ("redundancy", np.float64, (2,)),
        ("short_sum", np.float64, (2,)),  # two fading means of the residual, each as a sum and a weight
        ("short_weight", np.float64, (2,)),
        ("long_sum", np.float64, (2,)),
        ("long_weight", np.float64, (2,)),
        ("unrest", np.float64, (2,)),  # recent mean square of the residual
        # Carrier smoothing.
        ("code_less_carrier_m", np.float64),
        ("smoothed_epochs", np.float64),
        ("smoothing_lag_s", np.float64),
        ("smoothed_away_m", np.float64),
        ("smoothing_gain", np.float64),  # variance of the code in use over that of the raw code
        # The ambiguity.
        ("offset_cycles", np.float64),  # taken off the phase to keep the ambiguity small
        ("integer", np.float64),
        ("confirmed_s", np.float64),  # how long `integer` has kept passing validation
        ("settled_phase_m", np.float64),  # the phase value at the position that was solved
        ("phase_variance_m2", np.float64),  # of that value, from all sources that change between epochs
        # The base only: the drift of the phase value, as a sum of changes over a sum of intervals.
        ("drift_m", np.float64),
        ("drift_s", np.float64),
        ("wander_m2", np.float64),  # and the sum of its squared departures from that drift
        ("wander_s", np.float64),
        ("toe_ns", np.int64),
        ("slipped", np.bool_),
        ("half_cycle", np.bool_),
        ("held", np.bool_),  # `integer` is taken as known; a group's only held track is its pivot
        ("fixable", np.bool_),
        ("passed_over", np.bool_),  # as a pivot, after it led to no fix
    ],
    align=True,
)
NO_TRACKS = np.zeros(0, TRACK)
SHORTEST_RANGE_M, LONGEST_RANGE_M = 1e6, 1e8
WANDER_M2_S = 0.002**2
"""A satellite's clock walks away from the base's last measurement at about this rate, until the base knows better."""
DRIFT_ERROR_M_S = 0.0001

# Codes that all satellites of a system send come first, so that a band's tracks fall into one group.
_RANK = np.zeros(CODES_PER_BAND, np.int64)
for _place, _code in enumerate(reversed("CWPQILXSDBZYAE")):
    _RANK[signal_id("0" + _code)] = _place + 1
ENCRYPTED_CODE = np.zeros(CODES_PER_BAND, np.bool_)
ENCRYPTED_CODE[[signal_id("0" + code) for code in "WPYD"]] = True
"""In GPS: tracked without knowledge of the code, which reads as a lower signal strength."""


@compiled
def has_code(observation: Record) -> bool:
    return SHORTEST_RANGE_M < observation["code_m"] < LONGEST_RANGE_M


@compiled
def pick_own(observations: Records, usable: np.ndarray, one_per_satellite: bool) -> Ints:
    """Pairs of an observation and -1, sorted: all with a code from the `usable` satellites, or the best of each."""
    picks, orders, count = np.full((len(observations), 2), -1), np.empty(len(observations), np.int64), 0
    for index in range(len(observations)):
        observation = observations[index]
        satellite, band = observation.satellite, observation.signal // CODES_PER_BAND
        if usable[satellite] and has_code(observation) and CARRIER_HZ[satellite // SATELLITES_PER_SYSTEM, band] > 0:
            order, place = satellite * 1024 + observation.signal, count
            while place > 0 and orders[place - 1] > order:
                orders[place], picks[place, 0] = orders[place - 1], picks[place - 1, 0]
                place -= 1
            orders[place], picks[place, 0] = order, index
            count += 1
    if not one_per_satellite:
        return picks[:count]
    kept = 0
    for k in range(count):
        satellite, signal = orders[k] // 1024, orders[k] % 1024
        # BeiDou's band 1 is newer than its band 2, and has no group delay in the ephemerides that we read.
        stand_in = satellite // SATELLITES_PER_SYSTEM == BEIDOU and signal // CODES_PER_BAND == 1
        if stand_in and k + 1 < count and orders[k + 1] // 1024 == satellite:
            continue
        if kept == 0 or observations[picks[kept - 1, 0]].satellite != satellite:
            picks[kept, 0] = picks[k, 0]
            kept += 1
    return picks[:kept]


@compiled
def pick_shared(observations: Records, base: Records) -> Ints:
    """Pairs of an observation and a base track, sorted: the best match for each satellite and band that both have."""
    first = np.full(SATELLITE_COUNT, -1)
    for b in range(len(base) - 1, -1, -1):
        first[base[b].satellite] = b
    picks, scores = np.empty((len(base), 2), np.int64), np.full(len(base), -1)
    for index in range(len(observations)):
        observation = observations[index]
        b, head = first[observation.satellite], -1
        if b < 0 or not has_code(observation):
            continue
        band, code = divmod(observation.signal, CODES_PER_BAND)
        while b < len(base) and base[b].satellite == observation.satellite:
            base_band, base_code = divmod(base[b].signal, CODES_PER_BAND)
            if base_band == band:
                head = b if head < 0 else head
                score = 4096 * (not np.isnan(observation.phase_cycles + base[b].carrier_m))
                score += 2048 * (code == base_code) + 1024 * (ENCRYPTED_CODE[code] == ENCRYPTED_CODE[base_code])
                score += 32 * _RANK[code] + _RANK[base_code]
                if score > scores[head]:
                    scores[head], picks[head, 0], picks[head, 1] = score, index, b
            b += 1
    count = 0
    for b in range(len(base)):
        if scores[b] >= 0:
            picks[count, 0], picks[count, 1] = picks[b, 0], picks[b, 1]
            count += 1
    return picks[:count]


@compiled
def _family(satellite: int) -> int:
    """Receivers delay BeiDou's geostationary, second and third generation satellites differently."""
    system, number = divmod(satellite, SATELLITES_PER_SYSTEM)
    if system != BEIDOU:
        return 3 * system
    return 3 * system + (0 if number <= 5 or number >= 59 else 1 if number <= 18 else 2)


def follow(
    observations: Records, picks: Ints, base: Records, previous: Records, channels: Ints, age_s: float
) -> Records:
    """This epoch's tracks: the picked measurements, with what `previous` remembers of the same signals."""
    tracks = blank_records(len(picks), TRACK)
    fill_tracks(tracks, observations, picks, base, previous, channels, age_s)
    return tracks


@compiled
def fill_tracks(
    tracks: Records, observations: Records, picks: Ints, base: Records, previous: Records, channels: Ints, age_s: float
) -> None:
    """`follow` into blank `tracks`."""
    cursor = 0
    for i in range(len(picks)):
        observation, b = observations[picks[i, 0]], picks[i, 1]
        satellite, signal = observation.satellite, observation.signal
        signals = signal * 1024 + (base[b].signal if b >= 0 else 0)
        key = (satellite << 20) + signals
        while cursor < len(previous) and previous[cursor].key < key:
            cursor += 1
        continued = cursor < len(previous) and previous[cursor].key == key
        if continued:
            tracks[i] = previous[cursor]
        track = tracks[i]
        track.key, track.satellite, track.signal, track.base_track = key, satellite, signal, b
        track.group, track.previous = (_family(satellite) << 20) + signals, cursor if continued else -1
        system, band = satellite // SATELLITES_PER_SYSTEM, signal // CODES_PER_BAND
        wavelength_m = LIGHT_M_S / (CARRIER_HZ[system, band] + channels[satellite] * CHANNEL_STEP_HZ[system, band])
        track.slipped = track.slipped or not continued or np.isnan(track.carrier_m) or observation.flags & SLIP != 0
        track.wavelength_m, track.half_cycle = wavelength_m, observation.flags & HALF_CYCLE != 0
        track.pseudorange_m, track.carrier_m = observation.code_m, observation.phase_cycles * wavelength_m
        track.range_rate_m_s, track.strength_dbhz = -observation.doppler_hz * wavelength_m, observation.strength_dbhz
        if system == GPS and ENCRYPTED_CODE[signal % CODES_PER_BAND]:
            track.strength_dbhz += 6.0
        if not abs(track.carrier_m) < 1e10:
            track.carrier_m = np.nan
        if b >= 0:
            _take_corrections(track, base[b], age_s)


@compiled
def is_by_channel(track: Record) -> bool:
    """GLONASS's FDMA signals, whose channels each make of receiver delays differently."""
    return track["satellite"] // SATELLITES_PER_SYSTEM == GLONASS and track["signal"] // CODES_PER_BAND <= 2


@compiled
def drift_m_s(track: Record) -> float:
    """Shrunk towards zero while the track is young."""
    return track["drift_m"] / (track["drift_s"] + 30.0)


@compiled
def _take_corrections(track: Record, base: Record, age_s: float) -> None:
    track["slipped"] |= track["base_arc"] != base["arc"]
    track["half_cycle"] |= base["half_cycle"]
    track["base_arc"] = base["arc"]
    wander_m2_s = (base["wander_m2"] + 60.0 * WANDER_M2_S) / (base["wander_s"] + 60.0)
    track["ageing_m"] = sqrt(wander_m2_s * abs(age_s) + (DRIFT_ERROR_M_S * age_s) ** 2)
    track["base_variance_m2"][0] = base["variance_m2"][0] * base["smoothing_gain"]
    track["base_variance_m2"][1] = base["variance_m2"][1]
    track["correction_m"][0] = base["value_m"][0]
    track["correction_m"][1] = base["value_m"][1] + drift_m_s(base) * age_s
    if np.isnan(base["value_m"][1]):
        track["carrier_m"] = np.nan


@compiled
def note_slips(tracks: Records, observations: Records) -> None:
    """Keep the loss-of-lock flags of an epoch that could not be used."""
    for observation in observations:
        if observation.flags & SLIP:
            for track in tracks:
                if track.satellite == observation.satellite and track.signal == observation.signal:
                    track.slipped = True
