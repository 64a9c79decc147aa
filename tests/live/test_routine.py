"""An operator's routine: rotating files, reloading, keeping recordings, and killing the service."""

import csv
import gzip
import os
import signal
import subprocess
import time
from functools import partial

import pytest

import cognss
from cognss.adapters.recordings import tidying
from cognss.adapters.recordings.tidying import Keeping
from cognss.adapters.sinks.records import CSV_HEADER, FIRST_FIELDS
from cognss.adapters.sinks.rotation import RotatedFile
from cognss.adapters.sinks.text_file import TextFile
from cognss.commands.shared.outputs import open_sinks
from cognss.pipeline.notices import Notices
from cognss.settings.site import Output
from tests.live.brokers import Mosquitto, Peer, needs_mosquitto, wait_for
from tests.live.rig import in_a_loop, plan_of, running
from tests.live.service import Service, small_fleet, wait_for_records, wait_until_online
from tests.recordings import ROOT, needs_program
from tests.sinks.solutions import solution


def rows_in(path):
    text = path.read_text() if path.exists() else ""
    assert not text or text.startswith(CSV_HEADER)
    return list(csv.DictReader(text.splitlines()))


def logrotate(folder, *changes):
    """With the configuration that we ship."""
    text = (ROOT / "deploy/logrotate.conf").read_text().replace("/var/lib/cognss/*", str(folder))
    (folder / "logrotate.conf").write_text(text.replace("}", "\n".join(["nodateext", "nocompress", *changes, "}"])))
    (folder / "logrotate.conf").chmod(0o644)
    command = ["logrotate", "--force", "--state", folder / "logrotate.state", folder / "logrotate.conf"]
    subprocess.run(command, check=True, env={"PATH": f"{os.environ['PATH']}:/usr/sbin"})


@needs_mosquitto
@needs_program("logrotate")
def test_rotation_hangups_and_a_kill(tmp_path):
    fleet, file, site = small_fleet(), tmp_path / "fleet.csv", tmp_path / "farm.toml"
    site.write_text('name = "farm"')
    with Mosquitto(tmp_path) as broker, Peer(broker.port) as peer:
        flags = "farm.toml", "--broker", broker.url, "--csv", file

        def play(first, last, rows):
            fleet.play(peer, range(first, last))
            wait_for(lambda: file.exists() and file.read_text().count("\n") == rows + 1)

        with Service(tmp_path, *flags, start_new_session=True) as service:
            wait_until_online(peer, service)
            play(0, 10, 20)
            logrotate(tmp_path)
            play(10, 15, 10)
            logrotate(tmp_path, "copytruncate")
            play(15, 20, 10)
            site.write_text('name = "farm"\nmode = "fast"')
            logrotate(tmp_path, "postrotate", f"kill -HUP -{service.process.pid}", "endscript")
            service.wait_for_log("the old settings stay in force: .*farm.toml: mode")
            play(20, 20, 0)
            site.write_text('name = "farm"\n[users.b]\nantenna_height_m = 1')
            service.process.send_signal(signal.SIGHUP)
            service.wait_for_log("the settings are reloaded")
            play(20, 25, 10)
            assert [len(rows_in(tmp_path / f"fleet.csv{ending}")) for ending in (".3", ".2", ".1")] == [20, 10, 10]
            assert all(map(fleet.is_fixed, wait_for_records(peer, "a", 25)[5:]))
            before, after = (record["height_m"] for record in wait_for_records(peer, "b", 25)[19:21])
            assert after == pytest.approx(before - 1, abs=0.05)
            wait_for((tmp_path / "cognss-state/farm.json").exists)
        wait_for(lambda: peer.status()["state"] == "offline")

        with Service(tmp_path, *flags, label="again") as service:
            wait_until_online(peer, service)
            play(31, 36, 20)
            assert fleet.is_fixed(wait_for_records(peer, "a", 30)[-1])
            assert service.stop() == 0 and len(rows_in(file)) == 20


@pytest.mark.parametrize(
    "rotate", [os.remove, lambda path: os.truncate(path, 0), lambda path: (path.rename(f"{path}.1"), path.touch())]
)
def test_an_earlier_releases_file_gets_all_columns_once_it_is_rotated(tmp_path, rotate):
    (path := tmp_path / "fleet.csv").write_text(",".join(FIRST_FIELDS) + "\n")
    sink = RotatedFile(path, partial(open_sinks, Output(csv=path), Notices(), append=True))
    sink.write([solution("old")])
    rotate(path)
    sink.write([solution("new")])
    sink.close()
    assert [row["user"] for row in rows_in(path)] == ["new"]


def test_a_file_that_is_emptied_just_before_a_write_keeps_its_header(tmp_path):
    file = TextFile(path := tmp_path / "file", "header\n", append=True)
    file.write("one\n")
    os.truncate(path, 0)
    file.write("two\n")
    file.write("three\n")
    file.close()
    assert path.read_text() == "header\ntwo\nthree\n"


def folder_of(root, days_ago, ending=""):
    folder = root / (time.strftime(tidying.PERIOD_FORMAT, time.gmtime(time.time() - days_ago * 86_400)) + ending)
    folder.mkdir()
    (folder / "a.rtcm3").write_bytes(b"stream")
    os.utime(folder / "a.rtcm3", (time.time() - days_ago * 86_400,) * 2)
    return folder


def test_only_our_own_old_folders_are_deleted_and_only_finished_ones_compressed(tmp_path):
    old, kept, fresh, in_use = (folder_of(tmp_path, days, "-2") for days in (4, 2, 0, 9))
    foreign, link = folder_of(tmp_path, 9, " keep"), tmp_path / "2001-01-01T000000Z"
    link.symlink_to(foreign)
    tidying.tidy(tmp_path, Keeping(compress=True, days=3), in_use, lambda: True)
    assert not old.exists() and link.exists()
    assert all((folder / "a.rtcm3").exists() for folder in (fresh, in_use, foreign))
    assert [gzip.decompress(file.read_bytes()) for file in kept.iterdir()] == [b"stream"]


@in_a_loop
async def test_a_recording_replays_alike_when_compressed_in_whole_or_in_part(tmp_path):
    def replayed(folder):
        with cognss.replay(folder / "site.toml") as replay:
            return list(replay)

    for name, more in (("plain", ""), ("packed", "record_compress = true")):
        async with running(plan_of(tmp_path, f'[serve]\nrecord = "{name}"\n{more}')) as rig:
            await rig.play(range(6))
    [plain], [packed] = (tmp_path.glob(f"{name}/farm/*") for name in ("plain", "packed"))
    assert sorted(file.suffix for file in packed.iterdir()) == [*[".gz"] * 4, ".toml"]
    expected, turns = replayed(plain), iter([True, False])
    tidying.compress(plain, lambda: next(turns))
    assert sorted(file.suffix for file in plain.iterdir()) == [".gz", *[".rtcm3"] * 3, ".toml"]
    assert len(expected) == 12 and replayed(packed) == replayed(plain) == expected
