import csv
import json
import re
import shutil

import numpy as np
import pytest
from typer.testing import CliRunner

from cognss import InputError, Sky, TwoClusters
from cognss.adapters.angle_table import read_angles
from cognss.cli import build_app
from cognss.pipeline.bounds.plan import users_needed
from tests.recordings import DATA, SAMPLE, needs_recordings

CLEAN = "azimuth_deg,elevation_deg\n10.5,25\n130,30.25\n-110,35\n70,85\n200,60\n"
ANGLES = [10.5, 130, -110, 70, 200], [25, 30.25, 35, 85, 60]
SITE = ["--nav", SAMPLE / "orbits.nav", "--llh", "47,8,500", "--step", 30]


def run(command, *arguments):
    return CliRunner().invoke(build_app([command]), [command, *map(str, arguments)])


def saved(tmp_path, content):
    path = tmp_path / "sky.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.replace("\n", "\r"),
        "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
        re.sub(r"[^,\n]+", lambda cell: '"' + cell[0].replace(".", ",") + '"', CLEAN),
        "Sky at noon,\n\n" + CLEAN.replace("\n", ",\n,,\n") + "# the end",
        CLEAN.replace(",", "   ").replace("\n", " \n "),
        re.sub(r"(\d)(?=[,\n])", r"\1°", CLEAN).replace("azimuth_deg", " Azimuth (°) ").encode("cp1252"),
        re.sub(r"(.*),(.*)", r"name,\2,\1", CLEAN).replace("-", "−"),
    ],
)
def test_a_sky_as_spreadsheets_save_it_equals_a_clean_one(tmp_path, content):
    assert read_angles(saved(tmp_path, content)) == ANGLES


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "no header"),
        ("10,20\n30,40\n", "no header"),
        ("azimuth_rad,elevation_rad\n1,1\n", "in degrees"),
        ("azimuth_deg,elevation_deg\n", "no rows"),
        (CLEAN + "40,nan\n", "line 7: the elevation 'nan' is no number"),
        (CLEAN + "#N/A,40\n", "line 7: the azimuth '#N/A' is no number"),
        (CLEAN + "40\n", "line 7: the elevation '' is no number"),
        (CLEAN + "40,5,20,5\n", "line 7: more values"),
        (CLEAN + "40,200\n", "swapped"),
        (CLEAN + "x" * 200_000, "not a CSV table"),
        (b"PK\x03\x04\x14\x00\x00\x00\x08\x00", "not a text file"),
    ],
    ids=range(11),
)
def test_a_bad_sky_is_explained(tmp_path, content, words):
    with pytest.raises(InputError, match=words):
        read_angles(saved(tmp_path, content))


def test_bound_prints_json_or_a_table(tmp_path):
    arguments = ["--sky", saved(tmp_path, CLEAN), "--shared", 4, "--aiding", 7, "--alpha", 3, "--sigma", 0.5]
    bounds = json.loads(run("bound", *arguments, "--json").stdout)
    assert list(bounds) == ["alone_m", "cooperative_m", "many_users_m", "ideal_visibility_m", "ideal_m"]
    assert list(bounds.values()) == list(TwoClusters(Sky(*ANGLES), 4, 7, 3, 0.5).benchmarks())
    assert bounds["alone_m"] == pytest.approx(2 * bounds["ideal_m"])
    assert f"{bounds['cooperative_m']:.3f}" in run("bound", *arguments).stdout


@pytest.mark.parametrize(
    ("flag", "value", "words"),
    [("--shared", 3, "at least 4"), ("--shared", 6, "has 5"), ("--alpha", -1, "alpha"), ("--sigma", -1, "positive")],
)
def test_bound_refuses_the_impossible(tmp_path, flag, value, words):
    result = run("bound", "--sky", saved(tmp_path, CLEAN), flag, value)
    assert result.exit_code == 2 and words in result.output


def predictions(*arguments):
    rows = list(csv.DictReader(run("plan", *arguments, "--csv", "-").stdout.splitlines()))
    return {key: np.array([float(row[key] or "inf") for row in rows]) for key in list(rows[0])[1:]}


def test_plan_orders_its_bounds_and_sees_the_simulators_sky():
    plan = predictions(*SITE, "--street", "8,20,0", "--mask", 15, "--start", "2025-06-02T12:00", "--hours", 0.1)
    assert plan["satellites"] == [int(re.search(r"^>.* (\d+)$", (SAMPLE / "street1.obs").read_text(), re.M)[1])]
    assert plan["alone_m"] > plan["cooperative_m"] > plan["many_users_m"]
    assert plan["fix_alone"] < plan["fix_cooperative"] < plan["fix_many_users"]


def test_a_level_skyline_equals_a_mask(tmp_path):
    skyline = saved(tmp_path, "azimuth_deg,elevation_deg\n0,35\n180,35\n")
    assert run("plan", *SITE, "--horizon", skyline).stdout == run("plan", *SITE, "--mask", 35).stdout


def test_plan_finds_the_fewest_users_for_a_target():
    arguments = [*SITE, "--mask", 30]
    target_m = predictions(*arguments, "--aiding", 5)["cooperative_m"].max() + 1e-4
    assert "5 aiding users are needed" in run("plan", *arguments, "--target", target_m).stdout
    assert "no aiding user is needed" in run("plan", *arguments, "--target", 100).stdout
    assert "no number of aiding users suffices" in run("plan", *arguments, "--target", 0.1).stdout


@pytest.mark.parametrize("share", [0.01, 0.3, 0.5, 0.8, 0.81])
def test_the_search_for_the_fewest_users_equals_a_percentile(share):
    needs = [0, 1, 2, 3, 17, 18, 400, 9_999, 10**7, 10**8]
    expected = needs[int(np.ceil(share * 10)) - 1]
    assert users_needed(needs, lambda need, users: users >= need, share) == (expected if expected < 10**7 else None)


@pytest.mark.parametrize("mask_deg", [30, 85])
def test_plan_draws_even_when_nothing_can_be_solved(tmp_path, mask_deg):
    result = run("plan", *SITE, "--mask", mask_deg, "--target-fix", 0.5, "--plot", tmp_path / "plan.svg")
    assert result.exit_code == 0 and "<svg" in (tmp_path / "plan.svg").read_text()
    assert ("too few satellites" in result.stdout) == (mask_deg == 85)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--start", "2025-07-01"], "navigation file of that day"),
        (["--hours", 48], "--start and --hours"),
        (["--street", "12,0,0"], "--street"),
        (["--target-fix", 99], "--target-fix"),
        (["--plot", "plan.doc"], "--plot"),
        (["--hours", 700, "--step", 1], "Lengthen --step"),
    ],
)
def test_plan_explains_bad_flags(arguments, words):
    result = run("plan", *SITE, *arguments)
    assert result.exit_code == 2 and words in result.output


def test_plan_never_overwrites_its_input(tmp_path):
    nav = shutil.copy(SAMPLE / "orbits.nav", tmp_path)
    assert "is an input" in run("plan", "--nav", nav, "--llh", "47,8,0", "--csv", nav).output


@needs_recordings
def test_a_real_daily_file_gives_that_day():
    nav = DATA / "barcelona" / "brdc0770.10n.gz"
    plan = predictions("--nav", nav, "--llh", "41.4,2.1,160", "--step", 60)
    assert len(plan["satellites"]) == 24 and plan["satellites"].min() >= 5
