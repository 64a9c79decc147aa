import pytest

from cognss.adapters.nmea_server import NmeaAddress
from cognss.pipeline.notices import InputError
from cognss.settings.serve import plan_sites, shared_setting


def site_files(folder, *texts):
    paths = [folder / f"{number}.toml" for number in range(len(texts))]
    for path, text in zip(paths, texts, strict=True):
        path.write_text(text)
    return paths


def test_flags_win_and_paths_start_at_the_site_file(tmp_path):
    text = '[output]\nreport = "r.html"\n[serve]\nrecord = "raw"\ndeadline_s = 2\nidle_s = 9\nhttp = 8080'
    [plan] = plan_sites(site_files(tmp_path, text), {}, {"deadline_s": "0.25", "idle_s": None})
    assert (plan.name, plan.site.output.targets) == ("default", {})
    assert (plan.serve.record, plan.serve.deadline_s, plan.serve.idle_s) == (tmp_path / "raw", 0.25, 9)
    assert shared_setting([plan], "http") == "8080"


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        ("10110", [(None, "127.0.0.1", 10110)]),
        ('["my car = 1", "a=b=[::1]:2"]', [("my car", "127.0.0.1", 1), ("a=b", "::1", 2)]),
        ('{ car = "localhost:3" }', [("car", "localhost", 3)]),
    ],
)
def test_nmea_addresses_as_people_write_them(tmp_path, value, expected):
    [plan] = plan_sites(site_files(tmp_path, f"[serve]\nnmea_tcp = {value}"), {}, {})
    assert list(plan.serve.nmea_tcp) == [NmeaAddress(*address) for address in expected]


@pytest.mark.parametrize(
    ("texts", "site_flags", "serve_flags", "message"),
    [
        ([], {"name": "a/b"}, {}, "cannot name a site"),
        ([], {"base": {"name": "#"}}, {}, "cannot name a receiver"),
        ([], {"base": {"name": "base.rtcm3"}}, {}, "not a file"),
        ([], {}, {"deadline_s": "nan"}, "--deadline: "),
        ([], {}, {"nmea_tcp": ["car"]}, "--nmea-tcp: expected USER=PORT"),
        ([], {}, {"nmea_tcp": ["car=1", "car=2"]}, "--nmea-tcp: car has two"),
        ([], {}, {"username": "ann"}, "embedded broker has no logins"),
        (["[serve]\ndeadline = 1"], {}, {}, "Did you mean deadline_s"),
        (['[serve]\npassword = "secret"'], {}, {}, "password_file"),
        (["", ""], {}, {}, "two site files are for the site default"),
        (["", ""], {"name": "farm"}, {}, "--site names one site"),
        (['name = "a"', 'name = "b"'], {"output": {"csv": "all.csv"}}, {}, "two outputs would go to"),
    ],
)
def test_mistakes_are_named(tmp_path, monkeypatch, texts, site_flags, serve_flags, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "base.rtcm3").touch()
    with pytest.raises(InputError, match=message):
        plan_sites(site_files(tmp_path, *texts), site_flags, serve_flags)
