import codecs
import datetime
import math
from pathlib import Path

import pymap3d
import pytest

from cognss.pipeline.notices import InputError
from cognss.pipeline.settings import EstimatorSettings, UserSettings
from cognss.settings import values
from cognss.settings.loading import load_site
from cognss.settings.overrides import nested
from cognss.settings.site import MAX_USERS

SITE = """\
# Gerät am Feldweg
format = 1
nav = "brdc.nav"
date = 2018-07-14
mode = "DGNSS"
systems = ["Galileo", "G"]

[base]
files = ['logs\\base.obs']
llh = [47, 8, 500]
antenna_enu_m = [0.1, 0, 1.5]

[user_defaults]
noise_m = [0.5, 0.002]
static = true

[users."Müller"]
files = ["logs/m.obs"]
static = false
antenna_height_m = 0

[users.pillar]
ecef = [4315616.6, 606520.3, 4642130.4]
"""


@pytest.fixture
def load(tmp_path):
    def load(content=SITE, **flags):
        (tmp_path / "site.toml").write_bytes(content.encode() if isinstance(content, str) else content)
        return load_site(tmp_path / "site.toml", nested(flags))

    return load


def test_no_settings_give_the_estimators_defaults():
    assert load_site(None).estimator_settings() == EstimatorSettings()


def test_a_site_file_reaches_the_estimator(load, tmp_path):
    site = load()
    settings = site.estimator_settings()
    assert (site.nav, site.base.files) == ([tmp_path / "brdc.nav"], [tmp_path / "logs" / "base.obs"])
    assert (site.date, settings.mode, settings.systems) == (datetime.date(2018, 7, 14), "dgnss", "GE")
    assert settings.base_ecef_m == pytest.approx(pymap3d.geodetic2ecef(47, 8, 500), abs=1e-4)
    assert settings.base_antenna_enu_m == (0.1, 0, 1.5)
    assert settings.default_user == UserSettings((0.5, 0.002), static=True)
    assert settings.users == {
        "Müller": UserSettings((0.5, 0.002), static=False, antenna_enu_m=(0, 0, 0)),
        "pillar": UserSettings((0.5, 0.002), static=True, surveyed_ecef_m=(4315616.6, 606520.3, 4642130.4)),
    }


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_names_in_any_script(load, encoding):
    assert load('name = "Ферма 農場"'.encode(encoding)).name == "Ферма 農場"


def test_flags_win_also_over_the_other_way_of_saying_it(load):
    flags = {"base_ecef": "4315616, 606520, 4642130", "base_antenna_height": "2", "mode": "rtk", "user_noise": "1,0.01"}
    settings = load(**flags).estimator_settings()
    assert (settings.base_ecef_m, settings.base_antenna_enu_m) == ((4315616, 606520, 4642130), (0, 0, 2))
    assert (settings.mode, settings.systems) == ("rtk", "GE")
    assert settings.default_user == UserSettings((1, 0.01), static=True)


@pytest.mark.parametrize(
    "content",
    [
        codecs.BOM_UTF8 + SITE.replace("\n", "\r\n").encode(),
        SITE.replace("\n", "\r\n").encode("utf-16"),
        SITE.encode("utf-16-be"),
        SITE.encode("cp1252"),
        SITE.replace("\n", "\r").encode() + b"\x1a",
    ],
    ids=["bom", "utf-16", "utf-16 unmarked", "code page", "old line ends"],
)
def test_however_an_editor_saved_it(load, content):
    assert load(content) == load()


@pytest.mark.parametrize(
    ("content", "advice"),
    [
        ('wieghting = "equal"', "wieghting: unknown key. Did you mean weighting"),
        ("single-epoch = true", "Did you mean single_epoch"),
        ("elevation_mask = 5", "Did you mean elevation_mask_deg"),
        ('[user.a]\nfiles = "a"', "Did you mean users"),
        ('[users.a]\nfile = "a"', "users.a.file: unknown key. Did you mean files"),
        ('[base]\nmode = "rtk"', r"Put mode above the first \[table\]"),
        ('csv = "a.csv"', r"Put csv under \[output\]"),
        ("base_ecef = [1, 2, 3]", r"Put ecef under \[base\]"),
        ("[base]\nzzz = 1", "The keys here are .*files"),
        ('base = "base.obs"', r"table headed \[base\]"),
        ('[[users]]\nname = "a"', r"headed \[users.NAME\]"),
        ('name = "Ферма"'.encode("cp1251"), "line 1: .*Save the file as UTF-8"),
        ("format = 2", "upgrade cognss"),
        ('mode = "ppp"', "mode: expected 'rtk' or 'dgnss', not 'ppp'"),
        ('nav = "C:\\data\\x.nav"', "forward slashes"),
        ('nav = "data\\new.nav"', "forward slashes"),
        ("mode = “rtk”", "straight quotes"),
        ("mode = rtk", "Put text in"),
        ("single_epoch = True", "true or false"),
        ("elevation_mask_deg = 10,5", "decimal point"),
        ("elevation_mask_deg = nan", "finite"),
        ("     3.04           OBSERVATION DATA    M                   RINEX VERSION / TYPE", "is no site file"),
    ],
)
def test_a_mistake_in_the_file_gets_its_remedy(load, content, advice):
    with pytest.raises(InputError, match=f"(?s)site.toml.*{advice}"):
        load(content)


@pytest.mark.parametrize(
    ("flags", "advice"),
    [
        ({"base_ecef": "47,8,500"}, "--base-ecef: .*--base-llh"),
        ({"base_ecef": "0,0,0"}, "0 km from the Earth's centre"),
        ({"base_llh": "4315616,606520,4642130"}, "--base-llh: .*--base-ecef"),
        ({"base_llh": "139.5,35.3,40"}, "latitude comes first, as in 35.3,139.5,40"),
        ({"base_llh": "47,5,8,3,500"}, "3 numbers LAT,LON,H with decimal points"),
        ({"base_llh": "47,8,500", "base_ecef": "4315616,606520,4642130"}, "not both"),
        ({"base_noise": "0.003,0.3"}, "--base-noise: .*code comes first"),
        ({"user_noise": "-1,0"}, "--user-noise: give standard deviations"),
        ({"user_noise": "nan,nan"}, "--user-noise"),
        ({"date": "14/07/2018"}, "--date: .*YYYY-MM-DD"),
        ({"systems": "GX"}, r"--systems: .*E \(Galileo\)"),
        ({"nmea_sentences": "GGA,GSV"}, "--nmea-sentences: .*'GSV'"),
        ({"csv": "-", "jsonl": "-"}, "cannot share standard output"),
        ({"user": {"a\nb": {}}}, "--user: .*printable"),
        ({"user": {str(number): {} for number in range(MAX_USERS + 1)}}, "limit of 10,000"),
    ],
)
def test_a_mistake_in_a_flag_gets_its_remedy(flags, advice):
    with pytest.raises(InputError, match=advice):
        load_site(None, nested(flags))


def test_each_value_is_checked_once(load, monkeypatch):
    checked = []
    monkeypatch.setattr(values, "hypot", lambda *point: checked.append(point) or math.hypot(*point))
    load(mode="rtk")
    assert checked == [(47, 8, 500), (4315616.6, 606520.3, 4642130.4)]


def test_only_the_files_own_paths_start_from_its_folder(load, tmp_path):
    site = load(nav=["typed.nav"], user={"pillar": {"files": ["typed.obs"]}})
    assert (site.nav, site.users["pillar"].files) == ([Path("typed.nav")], [Path("typed.obs")])
    assert site.users["Müller"].files == [tmp_path / "logs/m.obs"]
    assert type(load('name = "farm"').name) is str


def test_the_blame_falls_where_the_mistake_is(load):
    with pytest.raises(InputError, match=r"^--base-noise: "):
        load(base_noise="1")
    with pytest.raises(InputError, match=r"^give ecef or llh, not both"):
        load(base_llh="47,8,500", base_ecef="4315616,606520,4642130")
    with pytest.raises(InputError, match=r"site.toml: users: .*headed \[users.NAME\]"):
        load('[[users]]\nname = "a"', user={"b": {}})


def test_replay_ignores_the_table_of_serve(load):
    assert load("[serve]\nno_such_key = 1").estimator_settings() == EstimatorSettings()
