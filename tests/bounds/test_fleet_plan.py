"""`cognss plan` away from the base, and for a fleet of placed users."""

import csv
import re

import numpy as np
import pytest

from tests.bounds.test_bound_and_plan import SITE, predictions, run

FAR = "--user a=30000,0 --user b=30400,100 --user near=-300,0,bands=2"


def fleet(words):
    """The text, and each user's mean of each column."""
    result = run("plan", *SITE, "--hours", 1, *words.split(), "--csv", "-")
    assert result.exit_code == 0, result.output
    rows = list(csv.DictReader(result.stdout.splitlines()))
    return result.stderr, {
        user: {key: np.mean([float(r[key] or "inf") for r in rows if r["user"] == user]) for key in list(rows[0])[2:]}
        for user in {row["user"] for row in rows}
    }


def test_distance_age_and_activity_each_cost_and_vanish_smoothly():
    def plan(*flags):
        return predictions(*SITE, "--hours", 1, "--street", "8,20,0", "--bands", 2, *flags)

    plain, far = plan(), plan("--distance", 20_000)
    for key, values in plan("--distance", 0.01).items():
        assert values == pytest.approx(plain[key], rel=1e-4)
    rough, old = plan("--distance", 20_000, "--ionosphere-activity", 5), plan("--base-age", 60)
    for better, worse in ((plain, far), (far, rough), (plain, old)):
        assert (worse["fix_alone"] < better["fix_alone"]).all() and (worse["alone_m"] > better["alone_m"]).all()


def test_a_fleet_at_the_base_is_the_plain_plan():
    _, users = fleet("--mask 35 --bands 2 --user street=0,0,obstructed --user a=0,0 --user b=0,0")
    plain = predictions(*SITE, "--hours", 1, "--mask", 35, "--bands", 2, "--aiding", 2)
    assert users["street"]["alone_float_m"] == pytest.approx(plain["alone_m"].mean(), rel=1e-5)
    assert users["street"]["alone_fix_chance"] == pytest.approx(plain["fix_alone"].mean(), rel=1e-5)
    assert users["street"]["cooperative_fix_chance"] == pytest.approx(plain["fix_cooperative"].mean(), rel=1e-5)


def test_one_more_surveyed_receiver_goes_to_the_users_that_need_it():
    text, users = fleet(FAR)
    assert "with one more at 30000,0" in text
    assert users["a"]["cooperative_fix_chance"] < 0.1 and users["a"]["one_more_fix_chance"] > 0.95
    assert users["a"]["one_more_fixed_m"] < users["a"]["cooperative_fixed_m"] / 5
    assert f"{users['b']['one_more_fix_chance']:.1%}" in re.search(r"(?m)^b +30.4 +1 .*", text)[0]


def test_the_receiver_gives_what_was_promised_once_it_is_there():
    _, before = fleet(FAR)
    text, after = fleet(f"{FAR} --user pillar=30000,0,surveyed,bands=2")
    assert re.search(r"pillar +30.0 +2 +surveyed", text) and "pillar" not in after
    for user, field in (("a", "fix_chance"), ("b", "fixed_m"), ("near", "float_m")):
        assert after[user][f"cooperative_{field}"] == pytest.approx(before[user][f"one_more_{field}"], rel=1e-5)


def test_candidates_are_ranked():
    text, _ = fleet(f"{FAR} --candidate -20000,0 --candidate 29000,0 --candidate 25000,0")
    assert re.findall(r"(?m)^ +(-?\d+) +0 ", text) == ["29000", "25000", "-20000"]


def test_a_user_that_fixes_helps_its_neighbour():
    quiet = "--base-noise 0.1,0.001 --user-noise 0.1,0.001 --user one=15000,0"
    _, users = fleet(f"{quiet} --user three=15030,0,bands=3")
    assert users["three"]["alone_fix_chance"] >= 0.999
    assert users["one"]["alone_fix_chance"] < 0.5 and users["one"]["cooperative_fix_chance"] > 0.99


def test_a_user_without_a_sky_stops_nobody():
    text, users = fleet("--mask 85 --user blind=100,0,obstructed,up=20 --user open=200,0")
    assert users["blind"]["one_more_fixed_m"] == np.inf and "none" in text and users["open"]["alone_fixed_m"] < 0.05


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("--user 100,0", "NAME=EAST,NORTH"),
        ("--user a=100", "NAME=EAST,NORTH"),
        ("--user a=1,2,survey", "NAME=EAST,NORTH"),
        ("--user a=1,2,band=1", "NAME=EAST,NORTH"),
        ("--user =1,2", "a name has"),
        ("--user a=61000,0", "within 60000 m"),
        ("--user a=nan,0", "within 60000 m"),
        ("--user a=1,2,bands=4", "1 to 3 bands"),
        ("--user a=1,2 --user a=3,4", "twice"),
        ("--user a=1,2,surveyed", "whose position is wanted"),
        ("--user a=1,2,obstructed", "give both or neither"),
        ("--user a=1,2 --mask 30", "give both or neither"),
        ("--user a=1,2 --aiding 0", "--aiding is for"),
        ("--candidate 1,2", "needs a fleet"),
        ("--base-age -1", "--base-age"),
        ("--distance 70000", "--distance"),
    ],
)
def test_bad_flags_are_explained(words, said):
    result = run("plan", *SITE, *words.split())
    assert result.exit_code == 2 and said in result.output
