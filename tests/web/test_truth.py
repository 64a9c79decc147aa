import pytest

from cognss.adapters.truth import read_tracks
from cognss.pipeline.notices import InputError
from tests.sinks.solutions import START_NS

TRACK = """\
time_gps,x_m,y_m,z_m
2024-06-24T08:20:01.000,4315610.5,606520,4642130
2024-06-24T08:20:00.000,4315600.5,606520,4642130
2024-06-24T08:20:05.000,,,
2024-06-24T08:20:10.000,4315700.5,606520,4642130
"""


@pytest.mark.parametrize(
    "content",
    [
        TRACK.encode(),
        ("My track\r\n" + TRACK.replace(",", ";").replace(".5", ",5").upper() + ";;;\r\n").encode("utf-8-sig"),
        TRACK.replace(",", "\t").encode("utf-16"),
    ],
    ids=["clean", "semicolons", "tabs"],
)
def test_a_track_is_interpolated_but_not_over_gaps(tmp_path, content):
    (tmp_path / "t.csv").write_bytes(content)
    track = read_tracks(tmp_path / "t.csv")[None]
    assert track(START_NS + 250_000_000) == (4315603, 606520, 4642130)
    assert track(START_NS + 9_998_000_000) == (4315700.5, 606520, 4642130)
    assert track(START_NS + 5 * 10**9) is track(START_NS - 10**9) is None


def test_one_file_can_hold_several_users_in_utc(tmp_path):
    (tmp_path / "t.csv").write_text(
        "user,time_utc,x_m,y_m,z_m\na,2024-06-24T08:19:42Z,6.4e6,1,0\nb,2024-06-24T09:19:42+01:00,6.4e6,2,0"
    )
    assert {user: track(START_NS)[1] for user, track in read_tracks(tmp_path / "t.csv").items()} == {"a": 1, "b": 2}


@pytest.mark.parametrize(
    ("content", "advice"),
    [
        ("lat,lon\n1,2", "needs the columns"),
        ("time_gps,x_m,y_m,z_m\n", "has no rows"),
        ("time_gps,x_m,y_m\n2024-06-24T08:20:00.000,4315600,606520\n", "line 1: there is no column z_m"),
        ("time_gps,y_m,z_m\n", "no column x_m"),
        ("time,x_m,y_m,z_m\n1,2,3,4\n", "no column time_gps"),
        ("time_gps,x_m,y_m,z_m\n2024-06-24T08:20:00.000,4315600,606520\n", "line 2: z_m is blank"),
        (TRACK.replace("2024-06-24T08:20:00.000", "06/07/2024 08:20"), "line 3: write the time '06/07/2024 08:20'"),
        (TRACK.replace("4315700.5", "47"), "line 5: .*Earth-centred"),
    ],
)
def test_a_bad_track_names_the_place(tmp_path, content, advice):
    (tmp_path / "t.csv").write_text(content)
    with pytest.raises(InputError, match=advice):
        read_tracks(tmp_path / "t.csv")
