"""What the release wrote can still be read and continued, and the service still speaks as it did."""

import json
import re
import shutil
import subprocess
from contextlib import closing
from math import dist
from types import SimpleNamespace
from urllib.request import ProxyHandler, build_opener

import pytest
from prometheus_client.parser import text_string_to_metric_families

import cognss
from cognss.adapters.sinks.csv_file import open_csv
from cognss.adapters.sinks.records import FIELDS
from cognss.pipeline.notices import InputError, Notices
from tests.live.brokers import Peer, wait_for
from tests.live.service import Service, wait_for_records, wait_until_online
from tests.recordings import COGNSS
from tests.release.released import FOLDER, SURFACE, csv_rows
from tests.sinks.solutions import solution

STORED = [json.loads(line) for line in (FOLDER / "fleet.jsonl").read_text().splitlines()]
LOG_LINE = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}Z (info|warning|error): .+")


@pytest.mark.parametrize("folder", ["simulated", "recorded"])
def test_its_sites_replay_to_the_same_places(folder):
    solutions = list(cognss.replay(FOLDER / folder / "site.toml"))
    assert len(solutions) == len(STORED)
    for now, then in zip(solutions, STORED, strict=True):
        assert (now.time_gps.isoformat(timespec="milliseconds"), now.user) == (then["time_gps"], then["user"])
        apart_m = dist(now.ecef_m, [then[key] for key in ("x_m", "y_m", "z_m")])
        assert apart_m < (0.15 if now.status is cognss.Status.FIXED else 5.0)
        assert now.reference == "base"


def test_the_variables_of_a_dataset():
    assert set(SURFACE["records"]["dataset"]) <= set(
        cognss.replay(FOLDER / "simulated/site.toml").to_dataset().variables
    )


@pytest.mark.parametrize("line_end", [b"\n", b"\r\n"])
def test_its_csv_keeps_its_columns_when_continued(tmp_path, line_end):
    path, notices = tmp_path / "fleet.csv", Notices()
    path.write_bytes((FOLDER / "fleet.csv").read_bytes().replace(b"\n", line_end))
    with closing(open_csv(path, notices, append=True)) as file:
        file.write([solution("a,b", reference="c,d", screened=True)])
    header, *_, last = csv_rows(path)
    assert header == SURFACE["records"]["fields"]
    assert (len(last), last[2], last[-1]) == (len(header), "a,b", "true")
    assert "without these columns: reference" in notices.messages[0]


@pytest.mark.parametrize("header", [FIELDS[:5], (*FIELDS, "note"), (*SURFACE["records"]["fields"], "note")])
def test_other_columns_are_not_continued(tmp_path, header):
    (tmp_path / "fleet.csv").write_text(",".join(header) + "\n")
    with pytest.raises(InputError, match="something else"):
        open_csv(tmp_path / "fleet.csv", Notices(), append=True)


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    """One run of the service, over the files that the release's own run left."""
    folder = shutil.copytree(FOLDER, tmp_path_factory.mktemp("served") / "files")
    flags = ("--site", "farm", "--broker-port", 0, "--http", 0, "--base-llh=47,8,500")
    with Service(folder, *flags, "--csv", "fleet.csv", "--jsonl", "fleet.jsonl", "--nmea", "nmea") as service:
        port = int(service.wait_for_log(r"Embedded broker: mqtt://127.0.0.1:(\d+)")[1])
        url = service.wait_for_log(r"Live page: (\S+)/")[1]
        with Peer(port, "cognss/#") as peer:
            status = wait_until_online(peer, service)
            where = ["--site", "farm", "--broker", f"mqtt://127.0.0.1:{port}", "--speed", "0"]
            subprocess.run([*COGNSS, "publish", folder / "simulated/site.toml", *where], check=True)
            for user in ("open1", "open2"):
                wait_for_records(peer, user, 5)
                wait_for(lambda user=user: peer.payloads(f"cognss/farm/{user}/nmea"))
            topics = {topic for topic, _ in list(peer.messages)}
            peer.publish("cognss/farm/huge/rtcm/any/level", bytes(70_000))
            service.wait_for_log("huge sent")
            opener = build_opener(ProxyHandler({}))
            pages = {route: opener.open(url + route).read().decode() for route in SURFACE["service"]["routes"]}
            assert service.stop() == 0
            records = peer.records("open1")
    return SimpleNamespace(folder=folder, log=service.log, status=status, topics=topics, pages=pages, records=records)


def test_serve_appends_rows_of_the_same_width(served):
    before, after = csv_rows(FOLDER / "fleet.csv"), csv_rows(served.folder / "fleet.csv")
    assert after[: len(before)] == before
    assert len(after) == len(before) + len(STORED)
    assert {len(row) for row in after} == {len(SURFACE["records"]["fields"])}
    assert re.search("warning: farm: an earlier release began fleet.csv.* reference", served.log)


@pytest.mark.parametrize("name", ["fleet.jsonl", "nmea/open1.nmea", "nmea/open2.nmea"])
def test_serve_appends_to_the_other_files(served, name):
    before, after = ((folder / name).read_bytes() for folder in (FOLDER, served.folder))
    assert after.startswith(before)
    assert after.count(b"\n") == 2 * before.count(b"\n")


def test_topics_and_their_payloads(served):
    assert set(SURFACE["service"]["topics"]) <= served.topics
    assert set(SURFACE["json_keys"]["status"]) <= served.status.keys()
    assert {tuple(record) for record in served.records} == {FIELDS}
    assert served.records[-1]["reference"] == "base"


def test_routes_and_metrics(served):
    assert served.pages["/healthz"] == "ok\n"
    samples = [one for family in text_string_to_metric_families(served.pages["/metrics"]) for one in family.samples]
    labels = {sample.name: sorted(sample.labels) for sample in samples}
    assert {name: labels.get(name) for name in SURFACE["metrics"]} == SURFACE["metrics"]
    assert {"site": "farm", "kind": "oversized messages dropped"} in [sample.labels for sample in samples]


def test_each_line_of_the_log_has_a_time_and_a_level(served):
    assert all(map(LOG_LINE.fullmatch, served.log.splitlines())), served.log
    assert "Z info: farm: online;" in served.log
    assert "Z warning: farm: huge sent" in served.log
