from datetime import datetime

import pytest

from cognss.pipeline.ephemeris import GlonassEphemeris, KeplerEphemeris, Klobuchar
from cognss.pipeline.notices import InputError
from cognss.pipeline.signals import satellite_id
from tests.rinex import made
from tests.rinex.made import GLONASS, START_NS, navigation_header, navigation_record, read_records, record

SECOND = 10**9
ALPHA, BETA = "  0.1118D-07  0.7451D-08 -0.5960D-07 -0.5960D-07", "  0.9011D+05  0.0000D+00 -0.1966D+06 -0.6554D+05"
COEFFICIENTS = Klobuchar((0.1118e-7, 0.7451e-8, -0.596e-7, -0.596e-7), (90110, 0, -196600, -65540))


@pytest.mark.parametrize(("version", "name"), [(2.11, " 5"), (3.04, "G05"), (3.04, "G 5")])
def test_every_field_of_a_gps_record(tmp_path, version, name):
    records, notices = read_records(tmp_path, navigation_header(version) + navigation_record(name).replace("E", "D"))
    assert records == [
        KeplerEphemeris(
            satellite=5, toe_ns=START_NS, toc_ns=START_NS, issue=44, health=0, accuracy_m=2.4, af0_s=1e-4,
            af1_s_s=2e-12, af2_s_s2=3e-19, sqrt_a_sqrt_m=5153.6, eccentricity=0.009, i0_rad=0.96, omega0_rad=1.4,
            omega_rad=1.8, m0_rad=0.7, delta_n_rad_s=6e-9, omega_dot_rad_s=-1.9e-9, i_dot_rad_s=2e-10, cuc_rad=8e-6,
            cus_rad=1e-5, crc_m=170.5, crs_m=5.5, cic_rad=1.3e-7, cis_rad=1.5e-7, group_delays_s=(-2.6e-9, 0),
            issue_of_clock=300,
        )
    ]  # fmt: skip
    assert not notices.counts


@pytest.mark.parametrize(
    "text",
    [
        navigation_header(2.11, "G: GLONASS NAV DATA") + navigation_record(" 3", GLONASS),
        navigation_header() + navigation_record("R03", GLONASS, changes={10: 252}),
        navigation_header(3.05) + navigation_record("R03", (*GLONASS, 179, 0, 2, 0)),
    ],
    ids=["2.11", "unsigned channel", "3.05"],
)
def test_glonass_comes_in_utc_and_kilometres(tmp_path, text):
    (got,), _ = read_records(tmp_path, text)
    assert got == GlonassEphemeris(
        satellite_id("R03"), START_NS + 18 * SECOND, -4, 0, 1e-5, 2e-12,
        (11_000_500, -12_000_250, 19_000_125), (1500, 2500, -500), pytest.approx((1e-6, 2e-6, 3e-6)),
    )  # fmt: skip


def test_further_lines_indented_as_in_another_version(tmp_path):
    text = made.navigation_3()
    head, end, body = text.partition("END OF HEADER")
    assert read_records(tmp_path, head + end + body.replace("\n    ", "\n   "))[0] == read_records(tmp_path, text)[0]


def test_beidou_time_is_fourteen_seconds_behind(tmp_path):
    (got,), _ = read_records(tmp_path, navigation_header() + navigation_record("C20", changes={21: 793, 26: 1e-9}))
    assert got.toe_ns == got.toc_ns == START_NS + 14 * SECOND
    assert got.group_delays_s == (-2.6e-9, 1e-9)


@pytest.mark.parametrize("week", [2149, 2150, 2150 - 2048])
def test_an_orbit_of_the_next_week_whatever_week_is_written(tmp_path, week):
    text = navigation_record("G05", time=datetime(2021, 3, 20, 23, 59, 44), changes={11: 0, 21: week})
    (got,), _ = read_records(tmp_path, navigation_header() + text)
    assert got.toe_ns == 2150 * 604_800 * SECOND


def test_galileo_inav_and_fnav_of_one_epoch_stay_apart(tmp_path):
    text = "".join(navigation_record("E11", changes={20: sources}) for sources in (517, 258, 1, 2))
    records, _ = read_records(tmp_path, navigation_header() + text)
    assert [got.fnav for got in records] == [False, True, False, True]


def test_ionosphere_coefficients_of_each_version(tmp_path):
    numbers = [f"{value:19.12E}" for value in COEFFICIENTS.alpha + COEFFICIENTS.beta]
    version_4 = "> ION G29 LNAV\n    2021 03 19 12 00 00{}{}{}\n    {}{}{}{}\n    {}\n".format(*numbers)
    for text in (
        navigation_header(2.11, extra=record(f"  {ALPHA}", "ION ALPHA") + record(f"  {BETA}", "ION BETA")),
        navigation_header(extra="".join(record(x, "IONOSPHERIC CORR") for x in (f"GPSA {ALPHA}", f"GPSB {BETA}"))),
        navigation_header(4.0) + version_4,
    ):
        records, _ = read_records(tmp_path, text + navigation_record("G05"))
        assert records[:-1] == [COEFFICIENTS]


def test_records_that_we_do_not_use_are_skipped_and_counted(tmp_path):
    text = navigation_header(4.0)
    for kind, body in [
        ("EPH G05 CNAV", navigation_record("G05", (*made.KEPLER, 1, 2, 3, 4))),
        ("EPH S23 SBAS", navigation_record("S23", GLONASS)),
        ("EPH I02 LNAV", navigation_record("I02")),
        ("STO G05 LNAV", "    2021 03 19 12 00 00 GPUT\n     1.000000000000E+00\n"),
        ("EPH E11 FNAV", navigation_record("E11")),
    ]:
        text += f"> {kind}\n{body}"
    (got,), notices = read_records(tmp_path, text)
    assert got.satellite == satellite_id("E11") and got.fnav
    assert list(notices.counts.values()) == [1, 1, 1, 1] and not notices.messages


@pytest.mark.parametrize(
    "damage",
    [
        lambda lines: lines[:3] + lines[4:],
        lambda lines: [*lines[:2], lines[2][:30] + lines[2][31:], *lines[3:]],
        lambda lines: [*lines[:2], lines[2].replace("8", "x"), *lines[3:]],
        lambda lines: [lines[0].replace(" 03 ", " 13 "), *lines[1:]],
        lambda lines: [line.replace("5.1536", "1.1536") for line in lines],
    ],
    ids=["line lost", "byte lost", "letter", "month", "orbit"],
)
def test_a_damaged_record_costs_only_itself(tmp_path, damage):
    middle = "".join(damage(navigation_record("G02").splitlines(keepends=True)))
    text = navigation_header() + navigation_record("G01") + middle + navigation_record("G03")
    records, notices = read_records(tmp_path, text)
    assert [got.satellite for got in records] == [1, 3]
    assert "recording, line 11" in notices.messages[0]


def test_a_file_with_nothing_of_use_is_refused(tmp_path):
    with pytest.raises(InputError, match="no ephemeris"):
        read_records(tmp_path, navigation_header() + navigation_record("S23", GLONASS))
