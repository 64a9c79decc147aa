"""UBX frames with known contents. convbin and the real logs vouch for the layouts that these are written by."""

import gzip
import struct
from dataclasses import replace
from functools import cache

from pyrtcm import RTCM_DATA_FIELDS

from cognss.adapters.raw import RawDecoder
from cognss.adapters.rtcm.bits import as_array, crc24q
from cognss.adapters.rtcm.encoder import encode_ephemeris
from cognss.adapters.rtcm.ephemerides import KEPLER_LAYOUTS
from cognss.adapters.rtcm.fields import read_fields
from cognss.adapters.ubx import layouts, parity
from cognss.adapters.ubx.messages import RAWX, SFRBX, TIM_TM2, framed
from cognss.adapters.ubx.numbering import SIGNAL_OF_SIG
from cognss.pipeline.ephemeris import Klobuchar
from cognss.pipeline.gpstime import SECOND_NS, WEEK_NS
from cognss.pipeline.notices import Notices
from cognss.pipeline.simulation import Receiver, Scenario, Simulation
from cognss.pipeline.simulation.constellation import broadcast
from tests.recordings import DATA

NOON_NS = Scenario(()).start_ns
GNSS_IDS = (0, 6, 2, 3, 5)
NAV_PVT = framed(0x620107, bytes(92))
LOGS = {
    "dominican": DATA / "dominican/20211127-075446-ubx-nmea-data.ubx.gz",
    "base": DATA / "ubx/base-20181009-1220.ubx.gz",
    "rover": DATA / "ubx/rover-20181009-1221.ubx.gz",
    "walk": DATA / "ubx/gnss_1730.ubx.gz",
    "qzss": DATA / "rtcm-streams/base-20181004-1452.ubx.gz",
}


@cache
def log(name):
    return gzip.decompress(LOGS[name].read_bytes())


def decode(*pieces, notices=None, site=None):
    decoder = RawDecoder("r", notices or Notices(), site=site)
    return [item for piece in pieces for item in decoder.feed(piece)] + decoder.flush()


def signal(gnss=0, number=5, sig=0, code=2.1e7, phase=1.1e8, doppler=-800.0, lock=64_500, status=7, steps=1, slot=0):
    return struct.pack("<ddfBBBBHBBBBBx", code, phase, doppler, gnss, number, sig, slot, lock, 45, 3, steps, 5, status)


def rawx(second, *signals, time_ns=NOON_NS):
    week, of_week_ns = divmod(time_ns, WEEK_NS)
    head = struct.pack("<dHbBBB2x", of_week_ns / SECOND_NS + second, week, 18, len(signals), 1, 1)
    return framed(RAWX, head + b"".join(signals))


def rawx_of(epoch):
    signals = []
    for satellite, name, _, code, phase, doppler, _ in epoch.observations.tolist():
        system, number = divmod(satellite, 64)
        band_of_sig = (SIGNAL_OF_SIG[system] // 32).tolist()
        sig = (
            SIGNAL_OF_SIG[system].tolist().index(name)
            if name in SIGNAL_OF_SIG[system]
            else band_of_sig.index(name // 32)
        )
        signals.append(signal(GNSS_IDS[system], number, sig, code, phase, doppler))
    return rawx(0, *signals, time_ns=epoch.time_ns)


def time_mark(second, flags=0xC8, count=1):
    week, of_week_ns = divmod(NOON_NS, WEEK_NS)
    milliseconds = of_week_ns // 10**6 + 1000 * second
    return framed(
        TIM_TM2, struct.pack("<BBHHHIIIII", 1, flags, count, week, week, milliseconds, 250, milliseconds + 5, 0, 20)
    )


@cache
def site():
    """Twenty epochs of a base and of a user 30 m away, and the ephemerides."""
    simulation = Simulation(Scenario((Receiver("r", (30.0, 0.0, 0.0)),), epochs=20))
    steps = [step.network for step in simulation]
    orbits = [record for record in simulation.navigation_records if not isinstance(record, Klobuchar)]
    return [step.base for step in steps], [step.users[0] for step in steps], orbits


def ephemeris(system, number=None, **changes):
    """As RTCM rounds it."""
    record = broadcast(system, NOON_NS, NOON_NS, 18)[1]
    number = number or {"C": 21}.get(system, 3)
    record = replace(record, satellite=record.satellite // 64 * 64 + number, **changes)
    return decode(rawx(0, *[signal(number=n) for n in range(1, 5)]), encode_ephemeris(record, NOON_NS))[-1]


def _put(length, *pieces):
    return sum(value % (1 << width) << length + 1 - first - width for first, width, value in pieces)


def _split(bits, count, width):
    return [bits >> width * (count - 1 - place) & (1 << width) - 1 for place in range(count)]


def _sound(word, check_bits, is_sound):
    return next(word | check for check in range(1 << check_bits) if is_sound(word | check))


def _crc(bits):
    return crc24q(as_array(bits.to_bytes(30)), 0, 30)


def _parts(layout, record, changes):
    fields = read_fields(encode_ephemeris(record, NOON_NS))
    names = KEPLER_LAYOUTS[layout.number].names if layout.number != 1020 else {}
    parts, used = {}, {}
    for place in reversed(layout.parts):
        parts[place] = 0
        for name, first, width in reversed(layout.parts[place]):
            field = names.get(name, name)
            kind, size, step = RTCM_DATA_FIELDS.get(field, ("BIT", 1, 1))[:3]
            value = changes.get(name, round(fields.get(field, 0) / (step or 1)))
            value = (1 << size - 1) - value if kind == "SNT" and value < 0 else value
            parts[place] |= _put(layout.bits, (first, width, value >> used.get(name, 0)))
            used[name] = used.get(name, 0) + width
    return dict(sorted(parts.items()))


def sfrbx(system, number, words, sig=0, slot=0):
    head = bytes([GNSS_IDS[system], number, sig, slot, len(words), 0, 2, 0])
    return framed(SFRBX, head + struct.pack(f"<{len(words)}I", *words))


def lnav(system, number, subframe, bits):
    second = NOON_NS % WEEK_NS // SECOND_NS
    bits |= _put(300, (1, 8, 0x8B), (31, 17, second // 6 + subframe), (50, 3, subframe))
    return sfrbx(system, number, [_sound(word, 6, parity.gps_word_is_sound) for word in _split(bits, 10, 30)])


def subframes(record, **changes):
    """The SFRBX frames that bring an ephemeris. `changes` give the bits of named values."""
    system, number = divmod(record.satellite, 64)
    second, frames = NOON_NS % WEEK_NS // SECOND_NS, []
    if system in (0, 4):
        for place, bits in _parts(layouts.QZSS_LNAV if system else layouts.GPS_LNAV, record, changes).items():
            frames.append(lnav(system, number, place, bits | _put(300, (271, 8, record.issue * (place == 3)))))
    elif system == 1:
        for place, bits in _parts(layouts.GLONASS_STRINGS, record, changes).items():
            string = _sound(bits | _put(85, (2, 4, place)), 8, parity.glonass_string_is_sound)
            frames.append(sfrbx(system, number, _split(string << 43 | 1, 4, 32), slot=record.channel + 7))
    elif system == 2 and record.fnav:
        for place, bits in _parts(layouts.GALILEO_FNAV, record, changes).items():
            bits |= _put(256, (1, 6, place), (7, 10, record.issue * (place > 1)))
            frames.append(sfrbx(system, number, _split(bits | _crc(bits >> 42) << 18, 8, 32), sig=3))
    elif system == 2:
        parts = _parts(layouts.GALILEO_INAV, record, changes)
        for place, bits in ({1: 0, 6: 0} | parts).items():  # convbin wants word 6 too.
            bits |= _put(128, (1, 6, place), (7, 10, record.issue * (place < 5)), (86, 20, second * (place == 5)))
            even, odd = bits >> 16, 1 << 81 | (bits & 0xFFFF) << 64
            frames.append(
                sfrbx(system, number, _split(even << 174 | odd << 78 | _crc(even << 82 | odd) << 54, 9, 32), 1)
            )
    else:
        is_d2 = number <= 5
        parts = _parts(layouts.BEIDOU_D2 if is_d2 else layouts.BEIDOU_D1, record, changes)
        for place, bits in sorted(({2: 0} | parts).items()):
            sent = second + place * (3 if is_d2 else 6)
            bits |= _put(300, (1, 11, 0x712), (16, 3, 1 if is_d2 else place), (19, 8, sent >> 12), (31, 12, sent))
            words = enumerate(_split(bits | _put(300, (43, 4, place * is_d2)), 10, 30))
            checked = [
                _sound(w, 8 if n else 4, lambda one, n=n: parity.beidou_word_is_sound(one, not n)) for n, w in words
            ]
            frames.append(sfrbx(system, number, checked))
    return frames


def ionosphere(system, first):
    values = [(at, 8, first + step) for step, (at, _) in enumerate(layouts.KLOBUCHAR_FIELDS)]
    return lnav(system, 3, 4, _put(300, (61, 2, 1), (63, 6, 56), *values))
