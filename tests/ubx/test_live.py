"""The real logs, cut at random and sent through Mosquitto, against their replay."""

import random
import subprocess
from heapq import merge
from math import dist

import cognss
from cognss.adapters.raw.packets import Packetizer
from tests.live.brokers import Mosquitto, Peer, needs_mosquitto, wait_for
from tests.live.service import Service, wait_for_records, wait_until_online
from tests.recordings import COGNSS, needs_recordings
from tests.rtcm.made import position
from tests.ubx.made import NAV_PVT, log, rawx, signal

SHARE = 0.15
"""Of each log: five minutes, in which the rover comes to a fix."""


def pieces(name, data, rng):
    """Each with the newest time that it completes, by which the two logs keep in step."""
    packetizer, time_ns, at = Packetizer(1_223_122_000 * 10**9), 0, 0
    while at < len(data):
        piece = data[at : (at := at + rng.choice((1, 7, 100, 400)) + rng.randrange(200))]
        time_ns = max([time_ns, *(packet.time_ns or 0 for packet in packetizer.feed(piece))])
        yield time_ns + (name != "base") * 500_000_000, name, piece


@needs_mosquitto
def test_publish_sends_ubx_on_the_raw_topic_and_rtcm_on_its_own(tmp_path):
    frames = [rawx(second, signal()) for second in range(3)]
    (tmp_path / "log").write_bytes(b"".join(NAV_PVT + frame + position() for frame in frames))
    with Mosquitto(tmp_path) as broker, Peer(broker.port, "cognss/#") as peer:
        command = "publish", "--broker", f"mqtt://127.0.0.1:{broker.port}", "--speed", "0", f"a={tmp_path / 'log'}"
        subprocess.run([*COGNSS, *command], check=True, capture_output=True)
        wait_for(lambda: peer.payloads("cognss/default/a/rtcm") and len(peer.messages) == 4)
        assert peer.payloads("cognss/default/a/raw") == frames
        assert peer.payloads("cognss/default/a/rtcm") == [position() * 3]


@needs_recordings
@needs_mosquitto
def test_the_service_gives_the_records_of_a_replay_and_records_what_replays_so(tmp_path):
    logs, rng = {name: log(name)[: round(SHARE * len(log(name)))] for name in ("base", "rover")}, random.Random(15)
    for name, data in logs.items():
        (tmp_path / name).write_bytes(data)
    replayed = list(cognss.replay(base=tmp_path / "base", users={"rover": tmp_path / "rover"}, look_ahead=0))
    with Mosquitto(tmp_path) as broker, Peer(broker.port) as peer:
        flags = "--site", "farm", "--broker", f"mqtt://127.0.0.1:{broker.port}", "--record", "kept", "--deadline", 0.02
        with Service(tmp_path, *flags) as service:
            wait_until_online(peer, service)
            count, last_ns = 0, 0
            for time_ns, name, piece in merge(*(pieces(*one, rng) for one in logs.items()), key=lambda one: one[0]):
                peer.publish(f"cognss/farm/{name}/raw", piece, qos=1)
                if name == "rover" and time_ns > max(last_ns, 10**9):
                    count, last_ns = count + 1, time_ns
                    wait_for(lambda count=count: len(peer.payloads("cognss/farm/rover/solution")) >= count)
            records = wait_for_records(peer, "rover", len(replayed))
            service.stop()
    (site_file,) = tmp_path.glob("kept/farm/*/site.toml")
    again = list(cognss.replay(site_file, look_ahead=0))
    assert [one["status"] for one in records] == [one.status for one in replayed] == [one.status for one in again]
    assert sum(one.status == "fixed" for one in replayed) > 20
    assert [one.ecef_m for one in again] == [one.ecef_m for one in replayed]
    gaps_m = [
        dist([record[key] for key in ("x_m", "y_m", "z_m")], one.ecef_m)
        for record, one in zip(records, replayed, strict=True)
    ]
    # A replay reads one epoch ahead, so it may have a satellite's first ephemeris a second sooner.
    sooner = [at for at, one in enumerate(replayed) if one.satellites > records[at]["satellites"]]
    assert [at for at, gap_m in enumerate(gaps_m) if gap_m > 1e-3] == sooner and len(sooner) <= 2
