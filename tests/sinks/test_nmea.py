import json
import subprocess
from math import nan
from pathlib import Path

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from pynmeagps import NMEAReader

from cognss.adapters.sinks.geoid import TABLE, derive_steps_cm, geoid_height_m
from cognss.adapters.sinks.nmea import nmea_text
from cognss.pipeline.solution import Status
from tests.recordings import needs_program
from tests.sinks.solutions import solution, unsolved

PROJ_GRID = Path("/usr/share/proj/egm96_15.gtx")


def sentences(one, *choices):
    """Parsing checks each checksum."""
    return [NMEAReader.parse(line) for line in nmea_text(one, *choices).encode().splitlines(keepends=True)]


def sentence(one, kind):
    (only,) = sentences(one, [kind])
    return only


@given(st.floats(-90, 90), st.floats(-180, 180), st.floats(-400, 9000))
@example(47.99999999999, -7.99999999999, 0.0)
@example(1e-9, -1e-7, 17.16)
def test_pynmeagps_reads_the_position_back(lat_deg, lon_deg, height_m):
    one = solution(llh=(lat_deg, lon_deg, height_m))
    gga, rmc = sentence(one, "GGA"), sentence(one, "RMC")
    assert (gga.lat, gga.lon) == (rmc.lat, rmc.lon) == pytest.approx((lat_deg, lon_deg), abs=1e-9)
    assert gga.alt + gga.sep == pytest.approx(height_m, abs=5.1e-4)
    for angle, digits in ((gga.payload[1], 2), (gga.payload[3], 3)):
        assert len(angle) == digits + 10
        assert float(angle[digits:]) < 60


def test_lines_end_in_crlf_and_times_are_utc():
    text = nmea_text(solution())
    assert text.count("\r\n") == text.count("\n") == text.count("$")
    assert (str(sentence(solution(), "RMC").date), str(sentence(solution(), "GGA").time)) == ("2024-06-24", "08:19:42")


def test_rounding_to_midnight_carries_into_the_date():
    one = solution(second=15 * 3600 + 40 * 60 + 18 - 0.001)
    assert sentence(one, "ZDA").payload[:4] == ["000000.00", "25", "06", "2024"]
    assert sentence(one, "RMC").payload[8] == "250624"


@pytest.mark.parametrize(
    ("status", "quality", "letter"), [("single", 1, "A"), ("dgnss", 2, "D"), ("fixed", 4, "R"), ("float", 5, "F")]
)
def test_gga_and_rmc_agree_on_the_status(status, quality, letter):
    one = solution(status=Status(status))
    gga = sentence(one, "GGA")
    assert (gga.quality, sentence(one, "RMC").posMode, gga.HDOP) == (quality, letter, 0.9)
    assert gga.payload[-2:] == (["", ""] if status == "single" else ["1.0", "0017"])


def test_an_unsolved_epoch_says_so():
    gga, rmc, gst, gsa, vtg = sentences(unsolved())
    assert (gga.quality, gga.lat, rmc.status, gst.stdLat, gsa.navMode, vtg.posMode) == (0, "", "V", "", 1, "N")
    assert len(gga.payload) == 14


def test_an_absurd_solution_still_has_right_checksums():
    absurd = solution(covariance_enu_m2=np.diag([1e150, 1e140, np.inf]), hdop=np.inf, height_m=1e200)
    assert len(sentences(absurd)) == 9
    assert nmea_text(absurd).isupper()


def test_gst_holds_the_covariance():
    covariance = np.array([[4.0, -1.5, 0], [-1.5, 1.0, 0], [0, 0, 9.0]])
    gst = sentence(solution(covariance_enu_m2=covariance), "GST")
    variances, axes = np.linalg.eigh(covariance[:2, :2])
    assert (gst.stdLong, gst.stdLat, gst.stdAlt) == (2, 1, 3)
    assert (gst.stdMinor, gst.stdMajor) == pytest.approx(np.sqrt(variances), abs=1e-4)
    assert gst.orient == pytest.approx(np.degrees(np.arctan2(*axes[:, 1])) % 180, abs=0.05)


def test_speed_and_course():
    vtg, rmc = sentence(solution(), "VTG"), sentence(solution(), "RMC")
    assert (vtg.sogk, vtg.sogn, vtg.cogt) == (18.0, 9.719, 323.13) == (18.0, rmc.spd, rmc.cog)
    assert sentence(solution(velocity_enu_m_s=(-1e-6, 1, 0)), "VTG").cogt == 0
    assert sentence(solution(velocity_enu_m_s=(nan, nan, nan)), "VTG").sogk == ""


def test_gsa_lists_every_satellite_by_system():
    listed = [(gsa.payload[-1], [slot for slot in gsa.payload[2:14] if slot]) for gsa in sentences(solution(), ["GSA"])]
    assert listed == [("1", ["05", "11", "30"]), ("2", ["71"]), ("3", ["24"]), ("4", ["45"]), ("5", ["03"])]
    first, second = sentences(solution(satellite_ids=np.arange(1, 15)), ["GSA"])
    assert (first.svid_12, second.svid_02, second.svid_03, second.PDOP) == (12, 14, "", 1.5)


def test_a_short_burst_can_be_chosen():
    assert [one.identity for one in sentences(solution(), ["GGA", "VTG"], "GP")] == ["GPGGA", "GPVTG"]
    assert len(nmea_text(solution(), ["GGA", "VTG"], "GP")) < 300


@needs_program("gpsdecode")
@pytest.mark.parametrize(("status", "gpsd_status"), [(Status.FIXED, 3), (Status.FLOAT, 4), (Status.DGNSS, 2)])
def test_gpsd_reads_the_same_fix(status, gpsd_status):
    llh = (-33.123456789, -170.987654321, 5432.1234)
    text = "".join(nmea_text(solution(second=second, llh=llh, status=status, age_s=59.9)) for second in range(4))
    done = subprocess.run(["gpsdecode", "-j"], input=text.encode(), capture_output=True, check=True)
    fix = [report for report in map(json.loads, done.stdout.splitlines()) if report["class"] == "TPV"][-1]
    assert (fix["lat"], fix["lon"]) == pytest.approx(llh[:2], abs=2e-9)
    assert fix["altHAE"] == pytest.approx(llh[2], abs=1e-3)
    assert (fix["mode"], fix["status"], fix["time"]) == (3, gpsd_status, "2024-06-24T08:19:45.000Z")


# The check values that NGA publishes with EGM96.
@pytest.mark.parametrize(
    ("lat_deg", "lon_deg", "height_m"),
    [(38.628155, 269.779155, -31.628), (-14.621217, 305.021114, -2.969), (46.874319, 102.448729, -43.575)],
)
def test_geoid_heights(lat_deg, lon_deg, height_m):
    assert geoid_height_m(lat_deg, lon_deg) == pytest.approx(height_m, abs=0.4)


@pytest.mark.skipif(not PROJ_GRID.exists(), reason="PROJ's EGM96 grid is not installed")
def test_the_geoid_table_comes_from_projs_grid():
    content = PROJ_GRID.read_bytes()
    np.testing.assert_array_equal(np.load(TABLE)["steps_cm"], derive_steps_cm(content))
    grid_m = np.frombuffer(content, ">f4", offset=40).reshape(721, 1440)
    cells = np.random.default_rng(0).integers((721, 1440), size=(2000, 2))
    errors_m = [geoid_height_m(row / 4 - 90, column / 4 - 180) - grid_m[row, column] for row, column in cells]
    assert np.sqrt(np.mean(np.square(errors_m))) < 0.15
