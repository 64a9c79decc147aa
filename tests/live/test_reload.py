"""New settings take effect in a running site, and nobody loses a fix over them."""

import csv
from math import dist

import pytest

import cognss
from cognss.pipeline import kinds
from cognss.pipeline.antenna import shifted
from cognss.settings.loading import load_site
from tests.live.rig import in_a_loop, plan_of, running
from tests.live.service import small_fleet


def base_at(up_m):
    return f"[base]\necef = {list(shifted(tuple(small_fleet().base_ecef_m), (0.0, 0.0, up_m)))}\n"


async def records_around_a_reload(folder, before, after):
    async with running(plan_of(folder, before)) as rig:
        await rig.play(range(12))
        await rig.site.reload(plan_of(folder, after))
        await rig.play(range(12, 30))
    records = rig.records("a")
    assert len(records) == 30
    return rig, records[11], records[12:]


@pytest.mark.parametrize(
    ("after", "rise_m"),
    [
        ("", 0.0),
        ("[users.newcomer]\nstatic = true", 0.0),
        ("[users.a]\nantenna_height_m = 2", -2.0),
        ("[users.a]\nstatic = true", 0.0),
        ("elevation_mask_deg = 15", 0.0),
        ("cooperation = false", 0.0),
        (None, 0.5),
    ],
)
@in_a_loop
async def test_no_fix_is_lost(tmp_path, after, rise_m):
    rig, last, records = await records_around_a_reload(tmp_path, "", base_at(0.5) if after is None else after)
    assert {record["status"] for record in (last, *records)} == {"fixed"}
    assert records[-1]["height_m"] - last["height_m"] == pytest.approx(rise_m, abs=0.05)
    assert not rig.site.notices.counts[kinds.RELOADS_REFUSED]
    assert (records[-1]["aiding_users"] == 0) == (after == "cooperation = false")


@in_a_loop
async def test_another_mode_takes_effect_at_once(tmp_path):
    _, _, records = await records_around_a_reload(tmp_path, "", 'mode = "dgnss"')
    assert {record["status"] for record in records} == {"dgnss"}


@pytest.mark.parametrize(
    ("after", "words"),
    [
        ("[base]\nllh = [8, 47, 500]", "from where its own measurements put it"),
        ('mode = "dgnss"\nnav = ["missing.nav"]', "missing.nav"),
        ('mode = "dgnss"\n[output]\ncsv = "site.toml"', "would overwrite"),
        ('mode = "dgnss"\n[output]\ncsv = "site.toml/x.csv"', "cannot write"),
    ],
)
@in_a_loop
async def test_settings_that_cannot_be_used_leave_the_old_ones_in_force(tmp_path, caplog, after, words):
    rig, _, records = await records_around_a_reload(tmp_path, "", after)
    assert all(map(rig.fleet.is_fixed, records)) and not rig.site.failure
    assert "the old settings stay in force" in caplog.text and words in caplog.text
    assert rig.site.plan.site.estimator_settings() == plan_of(tmp_path).site.estimator_settings()


@in_a_loop
async def test_what_needs_a_restart_is_named_and_the_rest_is_taken(tmp_path, caplog):
    after = '[base]\nname = "mast"\n[serve]\nbroker = "mqtt://127.0.0.1:1"\nnmea_topic = false'
    rig, _, records = await records_around_a_reload(tmp_path, "", after)
    assert all(map(rig.fleet.is_fixed, records))
    assert "until a restart: broker under [serve], name under [base]" in caplog.text
    assert sum(topic.endswith("a/nmea") for topic, _ in rig.sent) == 12


@in_a_loop
async def test_outputs_move_and_a_recording_begins_anew_with_its_settings(tmp_path):
    text = 'elevation_mask_deg = {}\n[output]\ncsv = "{}.csv"\njsonl = "same.jsonl"\n[serve]\nrecord = "raw"'
    await records_around_a_reload(tmp_path, text.format(10, "old"), text.format(12, "new"))
    rows = [list(csv.DictReader((tmp_path / f"{name}.csv").open())) for name in ("old", "new")]
    assert [len(each) for each in rows] == [24, 36] and len((tmp_path / "same.jsonl").read_text().splitlines()) == 60
    first, second = map(load_site, sorted(tmp_path.glob("raw/farm/*/site.toml"), key=lambda file: file.parent.name))
    assert (first.elevation_mask_deg, second.elevation_mask_deg) == (10, 12)

    with cognss.replay(next(tmp_path.glob("raw/farm/*/known*")).with_name("site.toml")) as replay:
        last = list(replay)[-1]
    assert dist(last.ecef_m, small_fleet().truth_ecef_m[last.user]) < 0.1
