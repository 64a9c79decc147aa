"""RTCM made for tests, field by field, with no code of the encoder; and ways to decode it."""

import gzip
from io import BytesIO

from pyrtcm import crc2bytes

from cognss.adapters.rtcm import RtcmDecoder, read_rtcm
from cognss.adapters.rtcm.fields import write_fields
from cognss.adapters.timescales import calendar_ns
from cognss.pipeline.epoch import SLIP, Epoch
from cognss.pipeline.gpstime import WEEK_NS
from cognss.pipeline.notices import Notices
from tests.recordings import DATA

WEEK = 2300
WEEK_START_NS = WEEK * WEEK_NS
NOON_MS = 302_400_000
"""Of Wednesday, 2024-02-07."""
NOON_NS = calendar_ns(2024, 2, 7, 12)
POSITION_M = (4_315_616.8, 606_520.4, 4_642_130.4)

RECORDINGS = sorted([*DATA.glob("rtcm-streams/*"), *DATA.glob("stromlo/*")])


def contents(path):
    return gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()


def frame(*fields):
    """From pairs of width and value."""
    bits = "".join(format(value % (1 << width), f"0{width}b") for width, value in fields)
    bits += "0" * (-len(bits) % 8)
    body = b"\xd3" + (len(bits) // 8).to_bytes(2) + int(bits, 2).to_bytes(len(bits) // 8)
    return body + crc2bytes(body)


def msm(number, tag, more=0, satellites=(5,), signals=(2,), lock=None, half=0, station=0, code=100, phase=200, info=0):
    """Every satellite has every signal, at a rough range of 70.5 ms."""
    fine, rates = number % 10 >= 6, number % 2
    lock = (704 if fine else 15) if lock is None else lock
    cells = len(satellites) * len(signals)
    masks = [(64, sum(1 << 64 - n for n in satellites)), (32, sum(1 << 32 - n for n in signals))] + [(1, 1)] * cells
    by_satellite = [(8, 70)] + [(4, info)] * rates + [(10, 512)] + [(14, -300)] * rates
    by_cell = zip(
        (20, 24, 10, 1, 10) if fine else (15, 22, 4, 1, 6), (code, phase, lock, half, 45 << 4 * fine), strict=True
    )
    return frame(
        *[(12, number), (12, station), (30, tag), (1, more), (18, 0), *masks],
        *[field for field in by_satellite for _ in satellites],
        *[field for field in [*by_cell, *[(15, 2500)] * rates] for _ in range(cells)],
    )


def legacy(tag, more=0, satellites=(5,), divergence_m=0.0, lock=127):
    """A 1004."""
    phase = [(20, round(divergence_m / 0.0005)), (7, lock)]
    rest = [(1, 0), (24, 1_000_000), *phase, (8, 70), (8, 180), (2, 3), (14, 50), *phase, (8, 160)]
    header = [(12, 1004), (12, 0), (30, tag), (1, more), (5, len(satellites)), (4, 0)]
    return frame(*header, *[field for number in satellites for field in [(6, number), *rest]])


def moscow_tag(week_ms, weekday=None):
    day, day_ms = divmod((week_ms - 18_000 + 10_800_000) % 604_800_000, 86_400_000)
    return (day if weekday is None else weekday) << 27 | day_ms


def position(position_m=POSITION_M, station=0, height_m=0.0):
    x_m, y_m, z_m = position_m
    return write_fields(1006, {"DF003": station, "DF025": x_m, "DF026": y_m, "DF027": z_m, "DF028": height_m})


def gps_ephemeris(number=5, week=WEEK, toe_s=302_400):
    return write_fields(1019, {"DF009": number, "DF076": week % 1024, "DF093": toe_s, "DF081": toe_s, "DF092": 5153.7})


def glonass_ephemeris(number=5, channel=-3, interval=60):
    return write_fields(1020, {"DF038": number, "DF040": channel + 7, "DF110": interval, "DF112": 25_500.0})


def date_message(mjd=60_347, second=43_182):
    return write_fields(1013, {"DF051": mjd, "DF052": second})


def decode(*pieces, near_ns=NOON_NS, notices=None, site=None):
    decoder = RtcmDecoder("r", notices or Notices(), near_ns, site)
    return [item for piece in pieces for item in decoder.feed(piece)] + decoder.flush()


def read(data, date=None, notices=None, **options):
    return list(read_rtcm(lambda: BytesIO(data), "r.rtcm", "r", notices or Notices(), date, **options))


def epochs_in(items):
    return [item for item in items if isinstance(item, Epoch)]


def ephemerides_in(items):
    return [item for item in items if not isinstance(item, Epoch)]


def slips(items):
    return [int((epoch.observations["flags"] & SLIP).sum()) for epoch in epochs_in(items)]


def essence(items):
    """Comparable with ==, NaN and all."""
    return [(i.time_ns, i.station, i.observations.tobytes()) if isinstance(i, Epoch) else i for i in items]
