"""Hypothesis against the RTCM and NTRIP parsers and the encoder: `python -m tests.rtcm.fuzz EXAMPLES`.

Run it with NUMBA_BOUNDSCHECK=1 and a NUMBA_CACHE_DIR of its own, since the cache does not know of that setting.
"""

import sys
from contextlib import suppress
from itertools import pairwise

import numpy as np
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from cognss.adapters import ntrip
from cognss.adapters.raw.packets import Packetizer
from cognss.adapters.rtcm import RtcmSite
from cognss.adapters.rtcm.encoder import RtcmEncoder
from cognss.adapters.rtcm.framing import Framer, framed
from cognss.adapters.rtcm.tables import EPHEMERIDES, OBSERVATIONS, STATION_MESSAGES
from cognss.pipeline.epoch import OBSERVATION, Epoch
from cognss.pipeline.navigation import Navigation
from cognss.pipeline.notices import InputError
from cognss.pipeline.signals import carrier_hz
from tests.rtcm import made
from tests.rtcm.made import NOON_MS, NOON_NS, decode, ephemerides_in, epochs_in, essence, read

GOOD = [
    *(made.msm(1070 + kind, NOON_MS + 1000 * kind, kind % 2, range(1, 9), (2, 10, 16)) for kind in range(4, 8)),
    made.msm(1087, made.moscow_tag(NOON_MS), 1, range(1, 33), (2, 8)),
    made.msm(1124, NOON_MS - 14_000, 0, range(1, 65)),
    made.legacy(NOON_MS, 0, range(1, 32)),
    made.position(),
    made.gps_ephemeris(),
    made.glonass_ephemeris(),
    made.date_message(),
]


@st.composite
def mutated(draw):
    """A good message with bits flipped, another number or its end cut off, and then a right CRC."""
    message = bytearray(draw(st.sampled_from(GOOD))[3:-3])
    for at in draw(st.lists(st.integers(0, 240) | st.integers(0, 8183), max_size=6)):
        message[at // 8 % len(message)] ^= 0x80 >> at % 8
    if draw(st.booleans()):
        message[:2] = (draw(numbers) << 4 | message[1] & 15).to_bytes(2)
    return framed(bytes(message[: draw(st.none() | st.integers(0, len(message)))]))


numbers = st.sampled_from(sorted(OBSERVATIONS | EPHEMERIDES | STATION_MESSAGES | {1013}))
invented = st.builds(
    lambda number, size, seed: framed((number << 4).to_bytes(2) + np.random.default_rng(seed).bytes(size)),
    numbers,
    st.integers(0, 1021),
    st.integers(0, 2**32),
)
good = st.sampled_from(GOOD)
junk = st.binary(max_size=30) | st.builds(lambda frame, size: frame[: size % (len(frame) - 3)], good, st.integers(0))
cuts = st.lists(st.integers(0, 4000), max_size=12).map(sorted)


def pieces(data, places):
    return [data[start:stop] for start, stop in pairwise([0, *places, None])]


@given(st.lists(mutated() | invented | good | junk, max_size=14), cuts, st.sampled_from([NOON_NS, None]))
def any_stream_gives_sound_epochs_however_it_is_cut(parts, places, near_ns):
    data = b"".join(parts)
    items = decode(data, near_ns=near_ns)
    assert essence(decode(*pieces(data, places), near_ns=near_ns)) == essence(items)
    for epoch in epochs_in(items):
        keys = epoch.observations[["satellite", "signal"]].tolist()
        assert len(set(keys)) == len(keys) and all(
            0 < satellite < 320 and carrier_hz(satellite, signal) for satellite, signal in keys
        )
        assert epoch.observations.flags.c_contiguous and epoch.observations.flags.writeable
    for record in ephemerides_in(items):
        Navigation().add(record)
    with suppress(InputError):
        read(data)
    packetizer = Packetizer()
    packets = packetizer.feed(data) + packetizer.flush()
    assert b"".join(packet.payload for packet in packets) == b"".join(Framer().feed(data))


@given(st.lists(st.tuples(junk, good), max_size=8), cuts)
def no_junk_hides_a_good_frame(pairs, places):
    framer, wanted = Framer(), [frame for _, frame in pairs]
    data = b"".join(part for pair in pairs for part in pair)
    assert [frame for piece in pieces(data, places) for frame in framer.feed(piece)] == wanted


values = st.floats(1.9e7, 4e7) | st.floats()
rows = st.tuples(
    st.integers(0, 319).filter(lambda satellite: satellite % 64),
    st.sampled_from([35, 67, 87, 73, 177]) | st.integers(0, 319),
    st.integers(0, 3),
    *[values] * 4,
)


@given(st.lists(st.lists(rows, max_size=40, unique_by=lambda row: row[:2]), min_size=1, max_size=3))
def any_epoch_is_encoded_with_true_codes(tables):
    encoder = RtcmEncoder(site=RtcmSite())
    for second, table in enumerate(tables):
        (back,) = decode(encoder.encode(Epoch("r", NOON_NS + second * 10**9, np.array(table, OBSERVATION))))
        for row in back.observations[np.isfinite(back.observations["code_m"])]:
            assert any(sent[0] == row["satellite"] and abs(sent[3] - row["code_m"]) < 1e-3 for sent in table)


words = st.sampled_from(
    [
        *(b"ICY 200 OK", b"HTTP/1.1 200 OK", b"SOURCETABLE 200 OK", b"HTTP/1.1 404 No", b"\r\n", b"\r\n\r\n", b"\n"),
        *(b"Transfer-Encoding: chunked", b"Content-Type: gnss/sourcetable", b"STR;A;", b"ENDSOURCETABLE"),
        *(b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n", b"0", b"5", b"-1", b"ffffffffff", b";x"),
    ]
)


@given(st.lists(words | st.binary(max_size=8), max_size=16), st.lists(st.integers(0, 150), max_size=8).map(sorted))
def any_answer_gives_data_or_an_ntrip_error(parts, places):
    answer = ntrip.Answer(ntrip.Mount("caster", 2101, "A"))
    with suppress(ntrip.NtripError):
        assert sum(len(answer.feed(piece)) for piece in pieces(b"".join(parts), places)) <= sum(map(len, parts))
    assert str(answer.why_closed()).isprintable()


def a_message_cut_short_gives_nothing():
    for frame in GOOD:
        for size in range(len(frame) - 6):
            items = decode(framed(frame[3 : 3 + size]))
            assert not ephemerides_in(items) and not any(len(epoch.observations) for epoch in epochs_in(items))


if __name__ == "__main__":
    a_message_cut_short_gives_nothing()
    chosen = settings(
        max_examples=int(sys.argv[1]),
        derandomize=True,
        deadline=None,
        database=None,
        suppress_health_check=list(HealthCheck),
    )
    for check in (
        any_stream_gives_sound_epochs_however_it_is_cut,
        no_junk_hides_a_good_frame,
        any_epoch_is_encoded_with_true_codes,
        any_answer_gives_data_or_an_ntrip_error,
    ):
        chosen(check)()
