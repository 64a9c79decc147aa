"""What becomes of good and bad streams. One process serves a site for each test, over a real Mosquitto."""

import json
import os
import random
import shutil
import socket
import subprocess
import time
from datetime import datetime
from math import dist
from types import SimpleNamespace
from urllib.request import ProxyHandler, build_opener

import pytest

from cognss.adapters.rtcm.framing import Framer
from cognss.pipeline.synchronizer import RESTART_EPOCHS
from tests.live.brokers import PATIENCE_S, Mosquitto, Peer, free_port, is_listening, needs_mosquitto, wait_for
from tests.live.service import Service, small_fleet, wait_for_records, wait_until_online
from tests.recordings import COGNSS, DATA, needs_program, needs_recordings

pytestmark = needs_mosquitto

STROMLO_SPEED = float(os.environ.get("COGNSS_TEST_SPEED", 150))
SITES = {
    "cut": '[serve]\nrecord = "raw"\ndeadline_s = 5',
    "shuffled": "",
    "noisy": "",
    "slow": "[serve]\ndeadline_s = 0.1",
    "quiet": "max_base_age_s = 5\n[serve]\ndeadline_s = 0.05",
    "again": "",
    "idle": "[serve]\nidle_s = 1",
    "unplaced": "",
    "gpsd": "[serve.nmea_tcp]\na = 0",
    "misplaced": "[base]\nllh = [-47, 8, 500]",
    "stromlo": '[base]\nname = "str2"',
}


@pytest.fixture(scope="module")
def live(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sites")
    for name, text in SITES.items():
        (folder / f"{name}.toml").write_text(f'name = "{name}"\n{text}\n')
    with (
        Mosquitto(folder) as mosquitto,
        Peer(mosquitto.port) as peer,
        Service(folder, *(f"{name}.toml" for name in SITES), "--broker", mosquitto.url, "--http", 0) as service,
    ):
        for name in SITES:
            wait_until_online(peer, service, name)
        yield SimpleNamespace(folder=folder, peer=peer, service=service, fleet=small_fleet())
        assert "Traceback" not in service.log


def pieces(data, rng, longest):
    at = 0
    while at < len(data):
        yield data[at : (at := at + rng.randint(1, longest))]


def replay(folder, *arguments):
    done = subprocess.run([*COGNSS, "replay", *arguments, "--jsonl", "-"], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


def elapsed_s(records):
    times = [datetime.fromisoformat(record["time_gps"]) for record in records]
    return [round((moment - min(times)).total_seconds()) for moment in times]


def metrics(live):
    url = live.service.wait_for_log(r"Live page: (\S+)")[1]
    with build_opener(ProxyHandler({})).open(f"{url}metrics") as answer:
        return answer.read().decode()


def test_streams_cut_anywhere_give_what_a_replay_of_their_recording_gives(live):
    rng = random.Random(1)
    for k in range(40):
        for name, stream in live.fleet.streams.items():
            for piece in pieces(stream[k], rng, 200):
                live.peer.publish(f"cognss/cut/{name}/rtcm{rng.choice(['', '/raw', '/a/b'])}", piece)
    records = {user: wait_for_records(live.peer, user, 40, "cut") for user in "ab"}
    assert all(map(live.fleet.is_fixed, records["a"][10:]))
    assert wait_for(lambda: live.peer.payloads("cognss/cut/b/nmea"))[0].startswith(b"$GNGGA")

    site_file = wait_for(lambda: next(live.folder.glob("raw/cut/*/site.toml"), None))
    for name, stream in live.fleet.streams.items():
        file, sent = site_file.with_name(f"{name}.rtcm3"), b"".join(stream[:40])
        wait_for(lambda file=file, sent=sent: file.exists() and file.read_bytes() == sent)
    replayed = replay(live.folder, site_file)
    assert {user: [r for r in replayed if r["user"] == user] for user in "ab"} == records
    assert 'site="cut"' in metrics(live)


def test_duplicated_and_reordered_messages_give_one_record_for_each_epoch(live):
    order = [*range(10), 11, 10, 12, 12, 13, 9, 16, 15, 14, *range(17, 40), 38]
    live.fleet.play(live.peer, [0], "shuffled", ["base"])
    for step, k in enumerate(order):
        live.fleet.play(live.peer, [k, k], "shuffled", ["a"], 0)
        live.fleet.play(live.peer, [min(step, 39)], "shuffled", ["b", "base"], 0.03)
    # The site answers in order, so whatever the repeats gave has come before the record of one more epoch.
    live.fleet.play(live.peer, [40], "shuffled")
    for user in "ab":
        wait_for(lambda user=user: 40 in elapsed_s(live.peer.records(user, "shuffled")))
        records = sorted(live.peer.records(user, "shuffled"), key=lambda record: record["time_gps"])
        assert elapsed_s(records) == list(range(41))
        assert all(map(live.fleet.is_fixed, records[-11:]))


def test_a_receiver_that_sends_noise_harms_nobody(live):
    rng = random.Random(2)
    for k in range(30):
        live.peer.publish("cognss/noisy/broken/rtcm", rng.randbytes(2000))
        live.peer.publish("cognss/noisy/b/rtcm", rng.randbytes(50) if k % 3 else b"")
        live.fleet.play(live.peer, [k], "noisy")
    live.peer.publish("cognss/noisy/huge/rtcm", bytes(66_000))
    live.peer.publish("cognss/noisy/status", b"\xff not JSON")
    assert all(map(live.fleet.is_fixed, wait_for_records(live.peer, "a", 30, "noisy")[10:]))
    assert not live.peer.records("broken", "noisy")
    live.service.wait_for_log("noisy: broken: no RTCM 3", PATIENCE_S)
    live.service.wait_for_log("noisy: huge sent a message of over 65,536 bytes", PATIENCE_S)


def test_a_late_user_is_still_fixed_against_the_base_of_its_time(live):
    live.fleet.play(live.peer, range(30), "slow", ["base", "a"])
    wait_for_records(live.peer, "a", 30, "slow")
    live.fleet.play(live.peer, range(10, 30), "slow", ["b"])
    records = wait_for_records(live.peer, "b", 20, "slow")
    assert all(abs(record["age_s"]) < 0.01 for record in records)
    assert all(map(live.fleet.is_fixed, records[-5:]))


def test_a_quiet_base_is_aged_then_given_up_and_taken_back(live):
    live.fleet.play(live.peer, range(10), "quiet")
    live.fleet.play(live.peer, range(10, 25), "quiet", ["a", "b"])
    records = wait_for_records(live.peer, "a", 25, "quiet")
    assert [round(record["age_s"]) for record in records[10:14]] == [1, 2, 3, 4]
    assert all(record["status"] in ("fixed", "float") for record in records[10:14])
    assert all(record["status"] == "single" and "base" in record["reason"] for record in records[16:])
    live.fleet.play(live.peer, range(25, 45), "quiet")
    assert live.fleet.is_fixed(wait_for_records(live.peer, "a", 45, "quiet")[-1])


def test_a_recording_can_be_played_twice(live):
    live.fleet.play(live.peer, range(60), "again", pause_s=0.005)
    first = wait_for_records(live.peer, "a", 60, "again")

    def has_started_over():
        """The site follows only receivers that keep to the past, so the opening is played until it does."""
        live.fleet.play(live.peer, range(RESTART_EPOCHS), "again", pause_s=0.005)
        return "again: The site's time went back" in live.service.log

    wait_for(has_started_over)
    live.fleet.play(live.peer, range(RESTART_EPOCHS, 60), "again", pause_s=0.005)
    second = wait_for_records(live.peer, "a", 120, "again")[60:]
    assert [record["time_gps"] for record in second] == [record["time_gps"] for record in first]
    assert all(map(live.fleet.is_fixed, second[10:]))


def test_an_idle_user_is_forgotten_and_may_return(live):
    live.fleet.play(live.peer, range(5), "idle")
    live.service.wait_for_log("idle: a left", PATIENCE_S)
    live.fleet.play(live.peer, range(5, 25), "idle")
    assert live.fleet.is_fixed(wait_for_records(live.peer, "a", 25, "idle")[-1])


def test_users_are_told_why_they_wait_until_the_base_sends_its_position(live):
    for k in range(10):
        frames = Framer().feed(live.fleet.streams["base"][k])
        live.peer.publish("cognss/unplaced/base/rtcm", b"".join(f for f in frames if f[3] << 4 | f[4] >> 4 != 1006))
        live.fleet.play(live.peer, [k], "unplaced", ["a"])
    waiting = wait_for_records(live.peer, "a", 10, "unplaced")
    assert all(record["status"] == "single" and "1005 or 1006" in record["reason"] for record in waiting)
    live.fleet.play(live.peer, range(10, 30), "unplaced", ["base", "a"])
    assert live.fleet.is_fixed(wait_for_records(live.peer, "a", 30, "unplaced")[-1])


def test_a_site_with_a_wrong_base_position_stops_alone(live):
    live.fleet.play(live.peer, range(15), "misplaced")
    live.service.wait_for_log(r"misplaced is stopped: .* m from.* --base-ecef or --base-llh", PATIENCE_S)
    wait_for(lambda: live.peer.status("misplaced")["state"] == "offline")
    assert live.service.process.poll() is None


@needs_program("gpsd")
def test_a_real_gpsd_reads_our_tcp_stream(live):
    source, port = live.peer.status("gpsd")["nmea_ports"]["a"], free_port()
    program = shutil.which("gpsd") or "/usr/sbin/gpsd"
    with subprocess.Popen([program, "-N", "-n", "-b", "-S", str(port), f"tcp://127.0.0.1:{source}"]) as gpsd:
        try:
            wait_for(lambda: is_listening(port))
            with socket.create_connection(("127.0.0.1", port), PATIENCE_S) as client:
                client.sendall(b'?WATCH={"enable":true,"json":true}\n')
                live.fleet.play(live.peer, range(30), "gpsd", pause_s=0.05)
                ours = wait_for_records(live.peer, "a", 30, "gpsd")[-2]
                reports = map(json.loads, client.makefile())
                theirs = next(
                    r for r in reports if r["class"] == "TPV" and r.get("time") == ours["time_utc"] and "altHAE" in r
                )
        finally:
            gpsd.kill()
    assert (theirs["mode"], theirs["status"]) == (3, 3)  # Three dimensions, RTK fixed.
    assert (theirs["lat"], theirs["lon"]) == pytest.approx((ours["lat_deg"], ours["lon_deg"]), abs=5e-9)
    assert theirs["altHAE"] == pytest.approx(ours["height_m"], abs=0.002)


@needs_recordings
def test_real_streams_cut_at_random_are_fixed_across_the_end_of_the_week(live):
    """No date is given, and the two run side by side by bytes, not by epochs."""
    rng = random.Random(3)
    streams = {
        name: list(pieces((DATA / f"stromlo/week-rollover-{file}.rtcm3").read_bytes(), rng, 2000))
        for name, file in (("str2", "STR24"), ("str1", "STR17"))
    }
    schedule = sorted((k / len(cut), name, piece) for name, cut in streams.items() for k, piece in enumerate(cut))
    began_s = time.monotonic()
    for share, name, piece in schedule:
        time.sleep(max(0, began_s + share * 1126 / STROMLO_SPEED - time.monotonic()))
        live.peer.publish(f"cognss/stromlo/{name}/rtcm", piece)
    records = wait_for_records(live.peer, "str1", 1126, "stromlo")
    assert len({record["time_gps"] for record in records}) == len(records) == 1126
    fixed = [[record[key] for key in ("x_m", "y_m", "z_m")] for record in records if record["status"] == "fixed"]
    assert len(fixed) >= 1000
    assert max(dist(place, (-4467102.268, 2683039.506, -3666949.953)) for place in fixed) < 0.1
