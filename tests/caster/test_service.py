"""The caster of a running service, read by other people's clients."""

import subprocess
import time
from contextlib import ExitStack
from math import dist, radians
from queue import Queue
from threading import Event

import pytest
from pygnssutils import GNSSNTRIPClient

from cognss.commands.serve.corrections import FIRST_GGA_S
from cognss.pipeline.geodesy import to_ecef
from tests.caster import rtkrcv
from tests.caster.clients import Client, gga, messages, request
from tests.caster.served import Served
from tests.live.brokers import PATIENCE_S, wait_for
from tests.live.service import small_fleet, wait_for_records
from tests.recordings import COGNSS, needs_program, needs_recordings

EPOCHS = 20


def position_m(station):
    return station.DF025, station.DF026, station.DF027


def stations(read):
    return [message for message in read if message.identity == "1006"]


def tags_ms(read, identity):
    return [message.DF004 for message in read if message.identity == identity]


def play(served, epochs):
    for k in epochs:
        small_fleet().play(served.peer, [k])
        for user in "ab":
            wait_for_records(served.peer, user, k + 1)


@needs_program("str2str")
def test_str2str_pygnssutils_and_mqtt_all_get_their_streams(tmp_path):
    (tmp_path / "logins").write_text("rover:s3cret\na:other\n")
    saved, parsed, stopping = tmp_path / "str2str.rtcm3", Queue(), Event()
    with ExitStack() as stack:
        served = stack.enter_context(Served(tmp_path, "--caster-logins", "logins", "--corrections-topic"))
        play(served, range(5))
        source = f"ntrip://rover:s3cret@127.0.0.1:{served.port}/farm"
        command = ["str2str", "-in", source, "-out", f"file://{saved}", "-p", "47.05", "8", "520", "-n", "200"]
        str2str = subprocess.Popen(command, stderr=subprocess.DEVNULL, cwd=tmp_path)
        stack.callback(str2str.wait)
        stack.callback(str2str.kill)
        stack.enter_context(GNSSNTRIPClient()).run(
            server="127.0.0.1", port=served.port, mountpoint="farm", version="2.0", ntripuser="rover",
            ntrippassword="s3cret", ggainterval=1, ggamode=1, reflat=47.0, reflon=8.1, refalt=400.0, refsep=48.0,
            output=parsed, stopevent=stopping,
        )  # fmt: skip
        plain = {
            name: stack.enter_context(Client(served.port, request(mount, 2, login)))
            for name, mount, login in [
                ("quiet", "farm", "rover:s3cret"),
                ("by login", "farm", "a:other"),
                ("by mount", "farm/a", "rover:s3cret"),
            ]
        }
        wait_for(lambda: served.clients() == 5)
        time.sleep(FIRST_GGA_S)
        play(served, range(5, EPOCHS))

        wait_for(lambda: len(served.peer.payloads("cognss/farm/a/corrections")) >= EPOCHS)
        on_topic = messages(b"".join(served.peer.payloads("cognss/farm/a/corrections")))
        tags = tags_ms(on_topic, "1074")
        assert tags == list(range(tags[0], tags[0] + 1000 * EPOCHS, 1000))
        assert dist(position_m(stations(on_topic)[-1]), small_fleet().truth_ecef_m["a"]) < 100

        last = {}
        for name, client in plain.items():
            client.head()
            read = messages(b"".join(client.chunk() for _ in range(5, EPOCHS)))
            last[name] = [message.payload for message in read if message.identity == "1074"][-1]
        on_topic_last = [message.payload for message in on_topic if message.identity == "1074"][-1]
        assert last["by login"] == last["by mount"] == on_topic_last != last["quiet"]

        wait_for(lambda: saved.stat().st_size > 1000 * 3)
        by_version_2 = []
        while tags[-1] not in tags_ms(by_version_2, "1074"):
            by_version_2.append(parsed.get(timeout=PATIENCE_S)[1])
        stopping.set()
        assert served.stop() == 0 and "s3cret" not in served.log
        str2str.terminate()
        str2str.wait()
        by_version_1 = messages(saved.read_bytes().lstrip(b"\r\n"))
        status = wait_for(lambda: "caster" in served.peer.status() and served.peer.status())
        assert status["caster"] == f"ntrip://127.0.0.1:{served.port}/farm"
    for read, (lat_deg, lon_deg, height_m) in ((by_version_1, (47.05, 8, 520)), (by_version_2, (47, 8.1, 448))):
        assert {"1006", "1008", "1033", "1019", "1046", "1074", "1094"} <= {message.identity for message in read}
        assert tags_ms(read, "1074")[-12:] == tags[-12:]
        place_m = to_ecef(radians(lat_deg), radians(lon_deg), height_m)
        assert all(dist(position_m(station), place_m) < 3 for station in stations(read))


def test_thinned_msm7_goes_on_when_the_recording_starts_over_and_a_standby_refuses(tmp_path):
    with Served(tmp_path, "--corrections-msm", 7, "--corrections-interval", 5) as served:
        play(served, range(2))
        with Client(served.port, request(version=2)) as client:
            client.head()
            play(served, [2])  # Its GGA is not here yet, and it must not be given the middle meanwhile.
            client.socket.sendall(gga(47.05, 8))
            time.sleep(0.2)
            play(served, range(3, EPOCHS))
            read = messages(b"".join(client.chunk() for _ in range(3)))
            tags = tags_ms(read, "1077")
            assert [tag - tags[0] for tag in tags] == [0, 5000, 10_000] and tags[0] % 5000 == 0
            assert len({position_m(station) for station in stations(read)}) == 1
            small_fleet().play(served.peer, range(16), pause_s=0.25)
            [again] = [message for message in messages(client.chunk()) if message.identity == "1077"]
            assert tags[-1] >= again.DF004 and again.DF407_01 == 0
            standby = Served(tmp_path, "--broker", f"mqtt://127.0.0.1:{served.broker_port}", label="standby")
            with standby, Client(standby.port, request()) as refused:
                assert b"503" in (answer := refused.rest()) and b"another process" in answer
            assert served.stop() == 0
            assert client.rest().endswith(b"0\r\n\r\n")


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        (["--caster", "0.0.0.0:0"], "Give --caster-logins"),
        (["--caster", "0", "--caster-cert-file", "absent.pem"], "absent.pem: no such file"),
    ],
)
def test_a_caster_that_cannot_start_says_why(tmp_path, flags, said):
    command = [*COGNSS, "serve", "--broker-port", "0", *flags]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=PATIENCE_S)
    assert done.returncode == 2 and said in done.stderr and "Traceback" not in done.stderr


@needs_recordings
@needs_program("rtkrcv")
@needs_program("str2str")
def test_rtkrcv_fixes_rightly_on_our_caster(tmp_path):
    right, wrong = rtkrcv.tally(rtkrcv.fixes(tmp_path, 600))
    assert right >= 300 and wrong <= 10
