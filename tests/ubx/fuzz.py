"""Hypothesis against the UBX reader and the checks behind it: `python -m tests.ubx.fuzz EXAMPLES`.

Run it as `tests.rtcm.fuzz` says.
"""

import sys
import warnings
from contextlib import suppress
from io import BytesIO

import numpy as np
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from cognss.adapters.raw import read_raw
from cognss.adapters.raw.framing import RawFramer
from cognss.adapters.raw.packets import Packetizer
from cognss.adapters.rtcm.encoder import RtcmEncoder
from cognss.adapters.ubx.messages import USED, framed, key_of
from cognss.pipeline.consistency import Consistency
from cognss.pipeline.navigation import Navigation
from cognss.pipeline.notices import InputError, Notices
from cognss.pipeline.signals import carrier_hz
from tests.rtcm.fuzz import cuts, pieces
from tests.rtcm.made import ephemerides_in, epochs_in, essence
from tests.ubx import made

BASES, USERS, ORBITS = made.site()
SETS = [made.subframes(made.ephemeris(system)) for system in "GRECJ"]
UBX = [*map(made.rawx_of, USERS[:4]), *(frame for frames in SETS for frame in frames), made.time_mark(1), made.NAV_PVT]
RTCM = [RtcmEncoder().encode(epoch) for epoch in (*made.decode(*UBX[:4]), BASES[1])]


@st.composite
def mutated(draw):
    """A good message with bytes changed or its end cut off, and then a right checksum."""
    frame = draw(st.sampled_from(UBX[:4]) | st.sampled_from(UBX))
    payload = bytearray(frame[6:-2])
    for at, value in draw(
        st.lists(st.tuples(st.integers(0, 50) | st.integers(0, 2000), st.integers(0, 255)), max_size=8)
    ):
        payload[at % len(payload)] = value
    return framed(key_of(frame), bytes(payload[: draw(st.none() | st.none() | st.integers(0, len(payload)))]))


invented = st.builds(framed, st.sampled_from(sorted(USED)), st.binary(max_size=80))
noisy = st.builds(
    lambda seed: made.rawx(
        seed % 5, *[np.random.default_rng([seed, n]).bytes(20) + made.signal(number=n)[20:] for n in range(1, 33)]
    ),
    st.integers(0, 2**32),
)
good = st.sampled_from(UBX)
junk = st.binary(max_size=30) | st.builds(lambda frame, size: frame[: size % (len(frame) - 2)], good, st.integers(0))
whole = st.sampled_from([*UBX[:4], *RTCM, *map(b"".join, SETS)])


@given(st.lists(mutated() | invented | noisy | whole | junk, max_size=12), cuts)
def any_stream_gives_sound_epochs_however_it_is_cut(parts, places):
    data = made.NAV_PVT + b"".join(parts)
    items = made.decode(data)
    assert essence(made.decode(*pieces(data, places))) == essence(items)
    navigation = Navigation()
    for record in ORBITS + ephemerides_in(items):
        navigation.add(record)
    checks = Consistency(navigation, Notices())
    for epoch in map(checks.check, epochs_in(items)):
        keys = epoch.observations[["satellite", "signal"]].tolist()
        assert len(set(keys)) == len(keys) and all(
            0 < satellite < 320 and carrier_hz(satellite, signal) for satellite, signal in keys
        )
        assert epoch.observations.flags.c_contiguous and epoch.observations.flags.writeable
    with suppress(InputError):
        list(read_raw(lambda: BytesIO(data), "log", "r", Notices()))
    packetizer = Packetizer()
    packets = packetizer.feed(data) + packetizer.flush()
    assert sum(len(packet.payload) for packet in packets) <= len(data)


@given(st.lists(st.tuples(junk, good), max_size=8), cuts)
def no_junk_hides_a_good_frame(pairs, places):
    framer, wanted = RawFramer(), [frame for _, frame in pairs]
    data = b"".join(part for pair in pairs for part in pair)
    assert [frame for piece in pieces(data, places) for frame in framer.feed(piece)] == wanted


def a_cut_at_any_byte_costs_only_the_frame_that_it_falls_in():
    frames = [made.rawx(0, *[made.signal(number=n) for n in range(1, 5)]), *SETS[0], made.rawx(1, made.signal())]
    data, ends = b"".join(frames), np.cumsum([0, *map(len, frames)])
    for at in range(len(data)):
        count = int(np.searchsorted(ends, at, side="right")) - 1
        assert essence(made.decode(data[:at])) == essence(made.decode(*frames[:count]))
        assert essence(made.decode(data[at:])) == essence(made.decode(*frames[count + (at != ends[count]) :]))
        assert essence(made.decode(data[:at], data[at:])) == essence(made.decode(data))


if __name__ == "__main__":
    warnings.simplefilter("error", RuntimeWarning)
    a_cut_at_any_byte_costs_only_the_frame_that_it_falls_in()
    chosen = settings(
        max_examples=int(sys.argv[1]),
        derandomize=True,
        deadline=None,
        database=None,
        suppress_health_check=list(HealthCheck),
    )
    for check in (any_stream_gives_sound_epochs_however_it_is_cut, no_junk_hides_a_good_frame):
        chosen(check)()
