"""The second solution, of each user alone, and what the summary says without it."""

import json
import re
from math import dist, isnan, sqrt
from pathlib import Path

import numpy as np
import pytest

import cognss
from cognss.adapters.sinks.tally import FleetTally
from cognss.commands.replay.summary import summary_text
from cognss.pipeline.notices import Notices
from tests.sinks.solutions import solution

PAIR = {"base": "base.obs", "users": {"a": "open1.obs", "b": "open2.obs"}, "nav": "orbits.nav"}


def test_both_sides_are_what_separate_replays_give(sample):
    both, together = cognss.replay("site.toml", compare_alone=True), cognss.replay("site.toml")
    solutions = list(both)
    assert solutions == list(together) and (both.counts, both.warnings) == (together.counts, together.warnings)
    compared = both.comparison()["street1"]
    truth_m = np.loadtxt("truth/street1.csv", delimiter=",", skiprows=1, usecols=(1, 2, 3))
    for outcome, run in (
        (compared.together, solutions),
        (compared.alone, cognss.replay("site.toml", cooperation=False)),
    ):
        street = [each for each in run if each.user == "street1"]
        fixed = [each.status == "fixed" for each in street]
        errors_m = [dist(each.ecef_m, true_m) for each, true_m in zip(street, truth_m, strict=True)]
        assert outcome.fixed_share == np.mean(fixed)
        assert outcome.first_fix_s == pytest.approx(fixed.index(True) if any(fixed) else np.nan, abs=0.01, nan_ok=True)
        assert outcome.error_m == pytest.approx(sqrt(np.mean(np.square(errors_m))), abs=0.002)
        assert outcome.wrong_fixes == np.sum(np.greater(errors_m, 0.15) & fixed)
    assert compared.together.fixed_share > compared.alone.fixed_share


def test_the_summary_and_the_report_give_both(replay):
    run = replay("site.toml --compare-alone --report r.html")
    users = json.loads(re.search(r'type="application/json">(.*?)</script>', Path("r.html").read_text())[1])["users"]
    together, alone = next(user["compared"] for user in users if user["name"] == "street1")
    table = run.err.partition("each user solved alone")[2]
    assert re.search(r"user +fixed +alone +first fix +alone +error +alone +wrong fixes +alone", table)
    shares = re.search(r"street1 +([\d.]+)% +([\d.]+)% +(\d+) s", table).groups()
    wanted = 100 * together["fixed_share"], 100 * alone["fixed_share"], together["first_fix_s"]
    assert tuple(map(float, shares)) == pytest.approx(wanted, abs=0.06)
    assert "--compare-alone" not in run.err and together["error_m"] < alone["error_m"]


def test_without_a_truth_there_are_no_errors(replay):
    alone = cognss.replay(**PAIR, compare_alone=True).comparison()["a"].alone
    assert isnan(alone.error_m) and alone.wrong_fixes is None and alone.fixed_share > 0
    words = "--base base.obs --user a=open1.obs --nav orbits.nav --mode dgnss --compare-alone"
    assert "Give --truth to compare" in replay(words).err


def test_a_comparison_needs_both_solutions(replay):
    run = replay("site.toml --compare-alone --no-cooperation")
    assert run.code == 2 and "nothing to compare" in run.err
    with cognss.replay(**PAIR) as solutions, pytest.raises(cognss.InputError, match="compare_alone=True"):
        solutions.comparison()


@pytest.mark.parametrize(("aiding_users", "gain"), [(1, "?"), (0, "0%")])
def test_no_gain_is_claimed_to_be_nil_where_cooperation_may_have_made_the_fix(aiding_users, gain):
    tally = FleetTally()
    tally.write([solution(sd_3d_alone_m=solution().sd_3d_m, aiding_users=aiding_users)])
    text = summary_text(tally, {}, Notices(), 1.0)
    assert re.search(rf"9.4 mm +9.4 mm +{re.escape(gain)} ", text)
    assert "given the same integers" in text and ("--compare-alone" in text) == bool(aiding_users)
