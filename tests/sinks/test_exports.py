import json
import subprocess
from contextlib import closing
from xml.etree import ElementTree

import numpy as np
import pytest
import xarray

from cognss.adapters.sinks.dataset import NetcdfFile
from cognss.adapters.sinks.pos import POS_HEADER, pos_text
from cognss.adapters.sinks.tracks import GeoJsonTrack, GpxTrack, TrackFile
from cognss.pipeline.solution import Status
from tests.recordings import needs_program
from tests.sinks.solutions import solution, unsolved

AWKWARD = '<b>&"Müller'


def walker(second):
    """Float once, then fixed, with a gap of two epochs."""
    if second in (100, 101):
        return unsolved(AWKWARD, second)
    return solution(AWKWARD, second, (47 + second * 1e-5, 8, 500), status=Status.FIXED if second else Status.FLOAT)


def fill(sink):
    with closing(sink):
        for second in range(150):
            sink.write(
                [walker(second), *([solution("late", second)] if second >= 80 else []), unsolved("lost", second)]
            )


def test_geojson_has_a_line_for_each_stretch_of_one_status(tmp_path):
    fill(TrackFile(tmp_path / "out", GeoJsonTrack))
    features = json.loads((tmp_path / "out").read_text("utf-8"))["features"]
    found = [(f["properties"]["user"], f["properties"]["status"], len(f["geometry"]["coordinates"])) for f in features]
    assert found == [(AWKWARD, "float", 2), (AWKWARD, "fixed", 99), (AWKWARD, "fixed", 48), ("late", "fixed", 70)]
    assert features[2]["geometry"]["coordinates"][-1] == [8, 47.00149, 500]
    assert features[2]["properties"]["start_utc"] == "2024-06-24T08:21:24.000Z"


def test_gpx_has_a_track_for_each_user(tmp_path):
    fill(TrackFile(tmp_path / "out", GpxTrack))
    tracks = ElementTree.parse(tmp_path / "out").findall("{http://www.topografix.com/GPX/1/1}trk")
    found = {track.findtext("{*}name"): [len(part) for part in track.findall("{*}trkseg")] for track in tracks}
    assert found == {AWKWARD: [100, 48], "late": [70]}
    point = tracks[0].find(".//{*}trkpt")
    assert (float(point.get("lat")), float(point.get("lon"))) == (47, 8)
    assert float(point.findtext("{*}ele")) + float(point.findtext("{*}geoidheight")) == pytest.approx(500)


@pytest.mark.parametrize(("kind", "parse"), [(GeoJsonTrack, json.loads), (GpxTrack, ElementTree.fromstring)])
def test_no_track_at_all_is_still_a_document(tmp_path, kind, parse):
    TrackFile(tmp_path / "out", kind).close()
    assert parse((tmp_path / "out").read_bytes()) is not None


def test_xarray_opens_the_netcdf(tmp_path):
    fill(NetcdfFile(tmp_path / "out.nc"))
    data = xarray.load_dataset(tmp_path / "out.nc")
    assert data.user.values.tolist() == [AWKWARD, "late", "lost"]
    last = data.sel(time="2024-06-24T08:22:29")
    assert last.status.values.tolist() == ["fixed", "fixed", "none"]
    assert last.reason.values[2] == "only 3 satellites"
    assert (last.lat_deg[0], last.x_m.units) == (walker(149).lat_deg, "m")
    assert last.time_utc == np.datetime64("2024-06-24T08:22:11")
    assert data.height_m.count("time").values.tolist() == [148, 70, 0]


def test_pos_orders_north_first_and_keeps_the_signs_of_covariances():
    assert pos_text(solution()).split()[5:] == "1 7 0.0040 0.0030 0.0080 0.0014 -0.0010 0.0017 1.00 12.5".split()  # noqa: SIM905


@needs_program("pos2kml")
def test_rtklib_reads_the_pos_file(tmp_path):
    (tmp_path / "out.pos").write_text(POS_HEADER + "".join(pos_text(walker(second)) for second in range(150)))
    subprocess.run(["pos2kml", "-a", "-tu", "-q", "1", "-gpx", "-o", "out.gpx", "out.pos"], cwd=tmp_path, check=True)
    points = ElementTree.parse(tmp_path / "out.gpx").findall(".//{*}wpt")
    assert len(points) == 147
    assert (float(points[-1].get("lat")), float(points[-1].get("lon"))) == pytest.approx((47.00149, 8), abs=1e-9)
    assert points[-1].findtext("{*}time").startswith("2024-06-24T08:22:11")
