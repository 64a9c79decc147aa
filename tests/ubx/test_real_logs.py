"""Real logs of an M8P, an F9P and an X20P, against pyubx2 and convbin."""

import subprocess
from dataclasses import replace
from functools import cache
from math import dist

import numpy as np
import pytest
from pyubx2 import UBXReader

import cognss
from cognss.adapters.raw.framing import RawFramer
from cognss.adapters.sources import read_navigation, read_receiver
from cognss.adapters.ubx.messages import RAWX, SFRBX, TIM_TM2, is_ubx, key_of
from cognss.pipeline.ephemeris import Klobuchar
from cognss.pipeline.epoch import HALF_CYCLE
from cognss.pipeline.gpstime import WEEK_NS
from cognss.pipeline.notices import Notices
from tests.recordings import DATA, needs_program, needs_recordings
from tests.rtcm.made import ephemerides_in, epochs_in
from tests.rtcm.peer import assert_same_ephemerides, convbin, paired_rows
from tests.ubx.made import GNSS_IDS, LOGS, decode, log

pytestmark = needs_recordings


@cache
def frames(name):
    return [frame for frame in RawFramer().feed(log(name)) if is_ubx(frame)]


@cache
def items(name):
    """Of the UBX alone, as the others read it."""
    return decode(b"".join(frames(name)))


def orbits_in(found):
    return [record for record in ephemerides_in(found) if not isinstance(record, Klobuchar)]


def by_band(epochs):
    """convbin calls a band's signals X, whichever is tracked."""
    for epoch in epochs:
        rows = epoch.observations.copy()
        rows["signal"] //= 32
        yield replace(epoch, observations=rows)


@pytest.mark.parametrize("name", LOGS)
def test_measurements_agree_with_pyubx2(name):
    by_time = {round(epoch.time_ns, -3): epoch.observations for epoch in epochs_in(items(name))}
    chosen = [frame for frame in frames(name) if key_of(frame) == RAWX]
    for message in map(UBXReader.parse, chosen[:: len(chosen) // 12]):
        rows = iter(by_time[round(message.week * WEEK_NS + round(message.rcvTow * 1e9), -3)])
        for n in range(1, message.numMeas + 1):
            theirs = {key[:-3]: value for key, value in vars(message).items() if key.endswith(f"_{n:02}")}
            if theirs["gnssId"] in GNSS_IDS and theirs["svId"] != 255:
                row = next(rows)
                assert row["satellite"] == 64 * GNSS_IDS.index(theirs["gnssId"]) + theirs["svId"]
                assert (row["code_m"], row["strength_dbhz"]) == (theirs["prMes"], theirs["cno"])
                assert row["doppler_hz"] == pytest.approx(theirs["doMes"], abs=1e-9)
                if theirs["cpValid"] and theirs["cpStd"] <= 5:
                    assert row["phase_cycles"] == pytest.approx(theirs["cpMes"], abs=1e-6)
                    assert bool(row["flags"] & HALF_CYCLE) != theirs["halfCyc"]
                assert theirs["cpValid"] or np.isnan(row["phase_cycles"])
        assert next(rows, None) is None


def test_time_marks_agree_with_pyubx2():
    messages = [UBXReader.parse(frame) for frame in frames("rover") if key_of(frame) == TIM_TM2]
    edges = [(m.wnR, m.towMsR, m.towSubMsR) if m.newRisingEdge else (m.wnF, m.towMsF, m.towSubMsF) for m in messages]
    theirs = [week * WEEK_NS + (milliseconds + 18_000) * 10**6 + rest_ns for week, milliseconds, rest_ns in edges]
    assert {(one.timeBase, one.newFallingEdge + one.newRisingEdge) for one in messages} == {(2, 1)}  # In UTC.
    assert [mark.time_ns for epoch in epochs_in(items("rover")) for mark in epoch.marks] == theirs


@pytest.mark.parametrize("name", ["dominican", "base", "rover"])
def test_observations_and_ephemerides_agree_with_the_published_conversion(name):
    stem = str(LOGS[name]).removesuffix(".ubx.gz")
    theirs = list(by_band(read_receiver("r", [f"{stem}.obs.gz"], Notices())))
    ours = [replace(epoch, time_ns=round(epoch.time_ns, -2)) for epoch in by_band(epochs_in(items(name)))]
    here, there = paired_rows(ours, theirs)
    assert len(here) == sum(len(epoch.observations) for epoch in theirs)
    for field in ("code_m", "phase_cycles", "doppler_hz", "strength_dbhz"):
        np.testing.assert_allclose(*(np.nan_to_num(rows[field]) for rows in (here, there)), rtol=0, atol=6e-4)
    with_phase = np.isfinite(here["phase_cycles"])
    assert np.array_equal(*(rows["flags"][with_phase] & HALF_CYCLE for rows in (here, there)))
    records = list(read_navigation([f"{stem}.nav.gz"], Notices()))
    # In place of BeiDou's AODE, this convbin writes a number of its own.
    assert_same_ephemerides(
        *(
            [replace(one, issue=0) if one.satellite // 64 == 3 else one for one in orbits_in(found)]
            for found in (items(name), records)
        )
    )


@needs_program("convbin")
@pytest.mark.parametrize(("name", "systems"), [("walk", {0, 3}), ("qzss", {0, 1, 4})])
def test_the_others_agree_with_convbin(name, systems, tmp_path):
    ours = epochs_in(items(name))
    their_epochs, records = convbin(b"".join(frames(name)), ours[0].time_ns, tmp_path, "ubx")
    assert {record.satellite // 64 for record in records} >= systems
    assert_same_ephemerides(orbits_in(items(name)), records)
    here, there = paired_rows(
        [replace(one, time_ns=round(one.time_ns, -2)) for one in by_band(ours)], list(by_band(their_epochs))
    )
    assert len(here) > 7000
    for field in ("code_m", "phase_cycles", "doppler_hz"):
        assert np.nanmax(np.abs(here[field] - there[field])) < 6e-4


def test_fnav_gives_the_orbit_that_inav_gives():
    records = {
        (one.satellite, one.issue, one.fnav): one for one in orbits_in(items("walk")) if one.satellite // 64 == 2
    }
    pairs = [(one, records.get((*key[:2], False))) for key, one in records.items() if key[2]]
    pairs = [(fnav, inav) for fnav, inav in pairs if inav]
    assert len(pairs) >= 5
    for fnav, inav in pairs:
        own = {
            "af0_s": inav.af0_s,
            "af1_s_s": inav.af1_s_s,
            "group_delays_s": inav.group_delays_s,
            "health": inav.health,
        }
        assert replace(fnav, fnav=False, **own) == inav and fnav.group_delays_s[0] == inav.group_delays_s[0]
        assert abs(fnav.af0_s - inav.af0_s) < 5e-9 and abs(fnav.af1_s_s - inav.af1_s_s) < 1e-12


@needs_program("convbin")
def test_the_ionosphere_agrees_with_convbin(tmp_path):
    (tmp_path / "log.ubx").write_bytes(b"".join(frames("rover")))
    subprocess.run(["convbin", "-oi", "-n", "n", "log.ubx"], cwd=tmp_path, check=True, capture_output=True)
    theirs = next(one for one in read_navigation([tmp_path / "n"], Notices()) if isinstance(one, Klobuchar))
    ours = [one for one in items("rover") if isinstance(one, Klobuchar)][-1]
    assert ours.alpha + ours.beta == pytest.approx(theirs.alpha + theirs.beta, rel=1e-3, abs=1e-15)


def test_no_real_subframe_fails_its_check():
    notices = Notices()
    decode(*(frame for name in LOGS for frame in frames(name) if key_of(frame) == SFRBX), notices=notices)
    assert not any("fail" in kind for kind in notices.counts)


def fixes(base, user, **options):
    solutions = list(cognss.replay(base=base, users={"u": user}, **options))
    return {one.time_ns: one.ecef_m for one in solutions if one.status == "fixed"}


def test_two_logs_solve_alone_and_fix_as_often_as_their_conversions():
    base, rover = (str(LOGS[name]).removesuffix(".ubx.gz") for name in ("base", "rover"))
    navigation = [f"{base}.nav.gz", f"{rover}.nav.gz"]
    theirs = fixes(
        f"{base}.obs.gz", f"{rover}.obs.gz", nav=navigation, base_ecef=(3774696.555, -596647.908, 5089485.651)
    )
    ours = fixes(LOGS["base"], LOGS["rover"])
    gaps_m = [dist(ours[time_ns], theirs[time_ns]) for time_ns in ours.keys() & theirs.keys()]
    assert len(ours) >= len(theirs) > 500 and np.percentile(gaps_m, 95) < 0.05


def test_a_rover_s_log_with_its_base_s_rtcm_is_solved_as_the_rover():
    base = DATA / "dominican/2021-11-27_00-00-00_GNSS-1.obs.gz"
    found = fixes(base, LOGS["dominican"], base_ecef=(2078721.208, -5683487.665, 2007608.4186))
    assert (
        len(found) >= 85 and max(dist(one, (2066203.375, -5691479.047, 1997796.781)) for one in found.values()) < 0.15
    )
