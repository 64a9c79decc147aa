import csv
import io
import json
from math import inf

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from cognss.adapters.sinks.records import CSV_HEADER, csv_lines, json_text
from tests.sinks.solutions import solution, unsolved

PROMISED = (
    "time_gps,time_utc,user,status,reason,lat_deg,lon_deg,height_m,x_m,y_m,z_m,sd_e_m,sd_n_m,sd_u_m,cov_en_m2,"
    "cov_eu_m2,cov_nu_m2,sd_3d_m,sd_3d_alone_m,aiding_users,satellites,hdop,age_s,ratio,success_rate,"
)


def csv_row(one):
    (row,) = csv.DictReader(io.StringIO(CSV_HEADER + csv_lines([one]), newline=""))
    return row


def strict_json(one):
    return json.loads(json_text(one), parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))


def test_the_promised_fields_come_first():
    assert CSV_HEADER.startswith(PROMISED)


def test_each_value_stands_under_its_name_in_both_formats():
    one = solution(slips=2, outliers=5, screened=True, reference="mast")
    expected = {
        "time_gps": "2024-06-24T08:20:00.000", "time_utc": "2024-06-24T08:19:42.000Z", "user": "rover",
        "status": "fixed", "reason": "", "lat_deg": 35.134681234, "lon_deg": 136.977545678, "height_m": 104.8765,
        **{name: round(part, 4) for name, part in zip(("x_m", "y_m", "z_m"), one.ecef_m, strict=True)},
        "sd_e_m": 0.003, "sd_n_m": 0.004, "sd_u_m": 0.008, "cov_en_m2": 2e-6, "cov_eu_m2": -1e-6, "cov_nu_m2": 3e-6,
        "sd_3d_m": 0.009434, "sd_3d_alone_m": 0.018868, "aiding_users": 3, "satellites": 7, "hdop": 0.9, "age_s": 1.0,
        "ratio": 12.5, "success_rate": 0.9999, "vel_e_m_s": -3.0, "vel_n_m_s": 4.0, "vel_u_m_s": 0.1,
        "code_noise_m": 0.5, "phase_noise_m": 0.002, "base_code_noise_m": 1.5, "base_phase_noise_m": 0.004,
        "alpha": 9.0, "slips": 2, "outliers": 5, "screened": True, "reference": "mast",
    }  # fmt: skip
    assert list(strict_json(one).items()) == list(expected.items())
    row = csv_row(one)
    assert {
        name: text if isinstance(expected[name], str) else json.loads(text) for name, text in row.items()
    } == expected


def test_unknown_values_are_empty_or_null_and_text_is_spared():
    one = unsolved("banana:nan inf", reason='too few, "nan" of them')
    row, record = csv_row(one), strict_json(one)
    assert (row["user"], row["reason"]) == (record["user"], record["reason"]) == (one.user, one.reason)
    assert (row["status"], row["x_m"], row["sd_e_m"], record["x_m"], record["alpha"]) == ("none", "", "", None, None)


def test_infinite_values_stay_readable():
    one = solution(ratio=inf, sd_3d_alone_m=inf, age_s=-inf)
    assert [strict_json(one)[name] for name in ("ratio", "sd_3d_alone_m", "age_s")] == [999.9, None, None]
    assert [csv_row(one)[name] for name in ("ratio", "sd_3d_alone_m", "age_s")] == ["999.90", "", ""]


def test_a_time_just_short_of_the_second_rounds_up():
    assert csv_row(solution(second=59.9996))["time_gps"] == "2024-06-24T08:21:00.000"


@given(st.tuples(*[st.floats(0, 6)] * 3), st.floats(1e-4, 10))
def test_a_thin_covariance_is_still_positive_definite_when_read_back(angles_rad, smallest_m):
    axes = Rotation.from_euler("zyx", angles_rad).as_matrix()
    covariance = axes @ np.diag((smallest_m * np.array([1, 20, 200])) ** 2) @ axes.T
    row = csv_row(solution(covariance_enu_m2=covariance))
    e, n, u, en, eu, nu = (float(row[name]) for name in PROMISED.split(",")[11:17])
    read_back = np.array([[e * e, en, eu], [en, n * n, nu], [eu, nu, u * u]])
    assert np.linalg.eigvalsh(read_back)[0] == pytest.approx(smallest_m**2, rel=0.05)


@pytest.mark.parametrize("field", ["user", "reference"])
@pytest.mark.parametrize("name", ["=1+1", "+1", "-1+1", "@SUM(A1)", " =1", '=HYPERLINK("a","b")'])
def test_a_name_does_not_become_a_formula(name, field):
    one = solution(**{field: name})
    assert csv_row(one)[field] == "'" + name
    assert strict_json(one)[field] == name


@given(st.text(st.characters(codec="utf-8", min_codepoint=1)))
def test_any_name_stays_in_its_cell(name):
    row = csv_row(solution(name, reference=name))
    assert row["user"] in (name, "'" + name)
    assert row["reference"] == row["user"]
    assert None not in row
    assert row["status"] == "fixed"
