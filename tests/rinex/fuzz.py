"""Mutate our own files and read them. Anything but a result or an InputError is a finding.

NUMBA_BOUNDSCHECK=1 NUMBA_CACHE_DIR=$(mktemp -d) python -m tests.rinex.fuzz EXAMPLES [SEED]
"""

import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import numba
import numpy as np
from hypothesis import HealthCheck, given, seed, settings
from hypothesis import strategies as st

from cognss.adapters.sources import read_navigation, read_receiver
from cognss.pipeline.epoch import Epoch
from cognss.pipeline.notices import InputError, Notices
from cognss.pipeline.signals import SATELLITE_COUNT, carrier_hz
from tests.rinex import made

EXTRA = (
    made.position(4e6, 1e5, 5e6)
    + made.record("G   10   1 L1C", "SYS / SCALE FACTOR")
    + made.record("    10     1    L1", "OBS SCALE FACTOR")
    + made.record("     1     2", "WAVELENGTH FACT L1/2")
    + made.record("  2021     3    19    12     0    3.0000000     GPS", "TIME OF LAST OBS")
)
IONOSPHERE = "".join(made.record(f"GPS{letter} " + "  0.1118D-07" * 4, "IONOSPHERIC CORR") for letter in "AB")
OBSERVATIONS = [
    made.observations_3(extra=EXTRA),
    made.observations_2(range(3), count=14),
    made.header(2.12, "C1 P1 L1 CA LA", EXTRA) + made.epoch_2(0, {"G01": [1, 2, 3, 4, 5]}) * 2 + made.epoch_2(1, {}),
    made.header(types={"E": "C1X L1X " * 128}) + made.epoch_3(0, {"E01": [1] * 256}),
]
NAVIGATION = [
    made.navigation_3(),
    made.navigation_header(2.11) + made.navigation_record(" 5"),
    made.navigation_header(4.0, extra=IONOSPHERE)
    + f"> EPH E11 INAV\n{made.navigation_record('E11')}> ION G01 LNAV\n{made.navigation_record('G01', range(9))}",
]
LINES = sorted({line.encode() for text in OBSERVATIONS + NAVIGATION for line in text.splitlines(keepends=True)})
WORDS = [
    *(bytes([byte]) for byte in b" \n\r\t0169.->GRS\0\xff"),
    b"999",
    b"  0",
    b"nan",
    b"E+999",
    b"E+300",
    b"\xc2\xb2",
]

edits = st.lists(
    st.tuples(
        st.integers(0, 2**16),
        st.sampled_from([None, None, 0, 1, 3, 16, 80, 400, 10**6]),
        st.sampled_from(WORDS) | st.sampled_from(LINES) | st.binary(max_size=4),
    ),
    max_size=5,
)


def mutated(data, changes):
    for place, removed, added in changes:
        # Hypothesis favours small numbers, which would all fall in the first line.
        at = place * 7919 % (len(data) + 1)
        if added in LINES:
            at = data.rfind(b"\n", 0, at) + 1
        data = data[:at] + added + data[at + (len(added) if removed is None else removed) :]
    return data


def check(items):
    last_ns = -1
    for epoch in (item for item in items if isinstance(item, Epoch)):
        pairs = epoch.observations[["satellite", "signal"]].tolist()
        assert epoch.time_ns > last_ns and len(set(pairs)) == len(pairs)
        assert all(0 < satellite < SATELLITE_COUNT and carrier_hz(satellite, signal) for satellite, signal in pairs)
        assert not np.isinf(epoch.observations["code_m"]).any()
        last_ns = epoch.time_ns


def fuzz(folder, examples, first_seed):
    @seed(first_seed)
    @settings(max_examples=examples, deadline=None, database=None, suppress_health_check=list(HealthCheck))
    @given(
        st.sampled_from(OBSERVATIONS + NAVIGATION),
        edits,
        st.just(("none", [])) | st.tuples(st.sampled_from(sorted(made.PACKERS)), edits),
    )
    def run(text, changes, packing):
        layer, packed_changes = packing
        if layer == "crx":
            data = mutated(made.packed(OBSERVATIONS[len(text) % 2].encode(), layer), changes)
        else:
            data = made.packed(mutated(text.encode(), changes), layer)
        # A wildcard, so that what is no longer RINEX is passed over, and not handed to the RTCM reader.
        paths = [f"{made.saved(folder, mutated(data, packed_changes))}*"]
        with suppress(InputError):
            check(read_navigation(paths, Notices()) if text in NAVIGATION else read_receiver("r", paths, Notices()))

    run()


if __name__ == "__main__":
    assert numba.config.BOUNDSCHECK, __doc__
    with tempfile.TemporaryDirectory() as scratch:
        fuzz(Path(scratch), int(sys.argv[1]), int(sys.argv[2]) if len(sys.argv) > 2 else 0)
