"""Map coordinates."""

import csv
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pymap3d
import pyproj
import pytest
import xarray

import cognss
from cognss import InputError
from cognss.adapters.crs import Projection
from cognss.adapters.sinks.geoid import geoid_height_m
from cognss.adapters.sinks.records import FIELDS
from cognss.pipeline import kinds
from cognss.pipeline.notices import Notices
from tests.live.rig import in_a_loop, plan_of, running
from tests.recordings import SAMPLE
from tests.sinks.solutions import solution, unsolved

PAIR = "--base base.obs --nav orbits.nav --user a=open1.obs --until 12:00:01 --quiet"
MAP_FIELDS = ("easting_m", "northing_m", "map_height_m")
UTM = pyproj.Proj(proj="utm", zone=32, ellps="GRS80")


def dms(degrees, minutes, seconds):
    return degrees + minutes / 60 + seconds / 3600


def mapped(code, *llh):
    notices = Notices()
    projection = Projection(code, pymap3d.geodetic2ecef(*llh), notices)
    (position,) = projection.of([solution(llh=llh)])
    return dict(zip(projection.system.fields, position, strict=True)), " ".join(notices.messages)


def test_every_record_ends_with_them_and_the_datum_is_stated(replay, sample):
    run = replay(PAIR, "--crs epsg:25832 --csv - --jsonl out.jsonl --netcdf out.nc")
    row, record = run.rows[0], json.loads((sample / "out.jsonl").read_text().splitlines()[0])
    assert tuple(row) == tuple(record) == FIELDS + MAP_FIELDS
    expected_m = pytest.approx([*UTM(record["lon_deg"], record["lat_deg"]), record["height_m"]], abs=2e-4)
    with xarray.open_dataset(sample / "out.nc") as data:
        assert [data[name].values[0, 0] for name in MAP_FIELDS] == expected_m
    assert [float(row[name]) for name in MAP_FIELDS] == [record[name] for name in MAP_FIELDS] == expected_m
    assert "They assume that the base's position is in ETRS89. Heights stay ellipsoidal." in run.err
    assert tuple(replay(PAIR).rows[0]) == FIELDS


def test_python_has_them_on_solutions_datasets_and_final_positions():
    replayed = cognss.replay(SAMPLE / "site.toml", crs=25832, until_time="12:00:01", static=True)
    first, data, final = next(replayed), replayed.to_dataset(), replayed.final_positions()["open1"]
    for each in (first, final):
        assert each.map_position == pytest.approx((*UTM(each.lon_deg, each.lat_deg), each.height_m), abs=1e-6)
    assert data.northing_m.sel(user="open1")[-1] == pytest.approx(first.map_position[1], abs=0.05)


@pytest.mark.parametrize(
    ("code", "origin_deg", "expected"),
    [
        ("EPSG:2227", (36.5, -120.5), {"easting_us_ft": 6_561_666.667, "northing_us_ft": 1_640_416.667}),
        ("EPSG:2193", (0.0, 173.0), {"easting_m": 1_600_000, "northing_m": 10_000_000}),
    ],
)
def test_a_projections_origin_has_its_false_easting_first_and_in_its_own_unit(code, origin_deg, expected):
    projection = Projection(
        code, pymap3d.geodetic2ecef(*{"EPSG:2227": (37.7, -122.2)}.get(code, (-41, 174)), 0), Notices()
    )
    position, nowhere = projection.of([solution(llh=(*origin_deg, 12.0)), unsolved()])
    assert dict(zip(projection.system.fields, position, strict=True)) == pytest.approx(
        expected | {"map_height_m": 12}, abs=1e-3
    )
    assert np.isnan(nowhere).all()


def test_axes_that_run_west_and_south_keep_their_names():
    fields, _ = mapped("EPSG:2048", -33.0, 18.9, 0.0)
    assert list(fields)[:2] == ["westing_m", "southing_m"] and min(fields["westing_m"], fields["southing_m"]) > 9000


def test_a_classical_datum_is_reached_by_its_transformation_and_that_is_said():
    """The old observatory of Bern, the origin of the Swiss grid, by its place in ETRS89."""
    fields, said = mapped("EPSG:2056", dms(46, 57, 3.90), dms(7, 26, 19.08), 600.0)
    assert (fields["easting_m"], fields["northing_m"]) == pytest.approx((2_600_000, 1_200_000), abs=0.5)
    assert "GNSS positions cannot be given in CH1903+" in said
    assert "cannot be given in GGRS87" in mapped("EPSG:2100", 38.0, 23.7, 0.0)[1]


@pytest.mark.skipif(not Path("/usr/share/proj/egm96_15.gtx").exists(), reason="PROJ's geoid is not installed")
def test_a_system_of_heights_takes_its_geoid_from_the_machines_grids():
    fields, said = mapped("EPSG:32632+5773", 50.0, 8.0, 200.0)
    assert (
        fields["map_height_m"] == pytest.approx(200 - geoid_height_m(50.0, 8.0), abs=0.01) and "ellipsoidal" not in said
    )


@pytest.mark.parametrize(
    ("code", "place_deg", "grid"),
    [("EPSG:25832+7837", (50.0, 8.0), "de_bkg_gcg2016.tif"), ("EPSG:27700", (52.0, -1.0), "uk_os_OSTN15")],
)
def test_a_missing_grid_is_refused_even_where_a_rougher_way_exists(code, place_deg, grid):
    if list(Path(pyproj.datadir.get_user_data_dir()).glob(grid + "*")):
        pytest.skip(f"{grid} is installed")
    with pytest.raises(InputError, match=f"{grid}.*Put that grid in"):
        mapped(code, *place_deg, 0.0)
    assert not pyproj.network.is_network_enabled()


def test_the_wrong_zone_is_warned_of():
    assert "is not meant for 47.000, 8.000" in mapped("EPSG:32634", 47.0, 8.0, 0.0)[1]
    assert "not meant" not in mapped("EPSG:3460", -17.0, -179.5, 0.0)[1]


@pytest.mark.parametrize(
    ("code", "words"),
    [
        ("EPSG:99999", "does not know EPSG:99999. Look up the code at epsg.org"),
        ("EPSG:4326", "has no easting, northing and height. Give a projected system"),
        ("EPSG:27700", "does not reach the site, at 47.000, 8.000"),
        ("UTM32", "--crs: expected a code such as EPSG:25832"),
    ],
)
def test_a_code_that_cannot_serve_is_refused_before_any_output_is_touched(replay, sample, code, words):
    (sample / "out.csv").write_text("earlier")
    run = replay(PAIR, "--csv out.csv --crs", [code])
    assert run.code == 2 and words in run.err and (sample / "out.csv").read_text() == "earlier"


def test_without_pyproj_only_this_is_missing():
    script = f"""
import sys
sys.modules["pyproj"] = None
import cognss.commands.replay.command, cognss.commands.serve.outputs
cognss.replay({str(SAMPLE / "site.toml")!r}, crs=25832)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stderr.endswith('map coordinates need pyproj. Install it with: pip install "cognss[crs]"\n')


@in_a_loop
async def test_live_records_have_them_and_another_system_awaits_a_restart(tmp_path):
    text = '[output]\ncsv = "out.csv"\ncrs = "EPSG:25832"'
    async with running(plan_of(tmp_path, text)) as rig:
        await rig.play(range(2))
        await rig.site.reload(plan_of(tmp_path, text.replace("25832", "25833")))
        await rig.play(range(2, 4))
    with (tmp_path / "out.csv").open() as file:
        *_, row = csv.DictReader(file)
    record = rig.records("b")[-1]
    assert (
        record["easting_m"]
        == float(row["easting_m"])
        == pytest.approx(UTM(record["lon_deg"], record["lat_deg"])[0], abs=2e-4)
    )
    assert rig.site.notices.counts[kinds.SETTINGS_AWAITING_RESTART] == 1
