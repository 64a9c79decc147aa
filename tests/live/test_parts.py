"""The service's state machines and queues, each by itself."""

import asyncio
import errno
import json
import random
import socket
import threading
import time
import tomllib
from functools import partial

import pytest

from cognss.adapters import nmea_server, service_notices
from cognss.adapters.background import BackgroundWriter
from cognss.adapters.mqtt import claim, intake
from cognss.adapters.mqtt.claim import Claim
from cognss.adapters.mqtt.client import run
from cognss.adapters.mqtt.embedded import claim_port, start_broker
from cognss.adapters.mqtt.intake import Intake
from cognss.adapters.nmea_server import NmeaServer, parse_address
from cognss.adapters.recordings import recorder
from cognss.adapters.rtcm import RtcmDecoder, RtcmSite
from cognss.commands.serve.solver import Solver
from cognss.pipeline import backlog, kinds
from cognss.pipeline.backlog import Backlog
from cognss.pipeline.epoch import SLIP, Epoch, NetworkEpoch
from cognss.pipeline.estimator import Estimator
from cognss.pipeline.navigation import Navigation
from cognss.pipeline.notices import Notices
from cognss.pipeline.settings import EstimatorSettings
from cognss.settings.loading import load_site
from cognss.settings.recorded_site import recorded_site_text
from tests.live.brokers import Peer, wait_for
from tests.live.made import epoch, seconds
from tests.live.service import small_fleet


def group(time_s, slipped=()):
    base = epoch("base", time_s, slipped)
    return NetworkEpoch(base.time_ns, base, (epoch("a", time_s, slipped),))


def drained(queue, now_s):
    return [taken[0] for taken in iter(lambda: queue.take(now_s), None)]


def test_overload_drops_the_oldest_users_but_keeps_their_slips_and_the_base():
    notices = Notices()
    queue = Backlog(notices, max_lag_s=5)
    for t in range(10):
        queue.put(group(t, slipped=(2,) * (t == 1)), t)
    out = drained(queue, 12)
    assert [seconds(g.base) for g in out] == list(range(10))
    assert [(seconds(u), u.observations["flags"][1]) for g in out for u in g.users] == [(7, SLIP), (8, 0), (9, 0)]
    assert notices.counts[kinds.OVERLOAD_EPOCHS] == 7


def test_the_backlog_is_bounded_even_if_nothing_is_taken(monkeypatch):
    monkeypatch.setattr(backlog, "MAX_USER_EPOCHS", 2)
    monkeypatch.setattr(backlog, "MAX_GROUPS", 4)
    queue = Backlog(Notices(), max_lag_s=5)
    for t in range(10):
        queue.put(group(t, slipped=(1,) * (t == 0)), 0)
    out = drained(queue, 0)
    assert [(seconds(g), len(g.users)) for g in out] == [(6, 0), (7, 0), (8, 1), (9, 1)]
    assert [g.base.observations["flags"][0] for g in out] == [SLIP, 0, 0, 0]


def test_an_estimator_that_fails_costs_one_epoch_with_a_reason(monkeypatch):
    notices = Notices()
    solver = Solver(EstimatorSettings(), Navigation(), notices)
    monkeypatch.setattr(Estimator, "solve", lambda *_: 1 / 0)
    [solution] = solver.solve(group(0))
    assert (solution.user, solution.status, notices.counts["estimator failures"]) == ("a", "none", 1)
    assert "failed" in solution.reason


def new_intake(notices, max_receivers=10):
    return Intake("base", notices, RtcmSite(), None, max_receivers)


def test_epochs_held_for_want_of_a_week_are_explained_and_then_dated_by_another_receiver():
    notices, fleet = Notices(), small_fleet()
    site, after_station = new_intake(notices), slice(1, 4)
    assert not site.feed("a", b"".join(fleet.streams["a"][after_station]), False, 0)
    site.sweep(6, idle_s=60)
    assert "--date" in notices.messages[-1]
    items = site.feed("base", fleet.streams["base"][0], False, 7) + site.feed("a", fleet.streams["a"][4], False, 7)
    assert [item.receiver for item in items if isinstance(item, Epoch)] == ["base", *"aaaa"]


def test_a_piece_that_is_delivered_twice_breaks_no_frame():
    site, stream = new_intake(Notices()), b"".join(small_fleet().streams["base"][:5])
    cut = [stream[at : at + 100] for at in range(0, len(stream), 100)]
    items = [item for piece in cut for _ in range(2) for item in site.feed("base", piece, False, 0)]
    assert sum(isinstance(item, Epoch) for item in items) == 5


def test_retained_rtcm_and_unprintable_names_are_refused():
    notices, stream = Notices(), small_fleet().streams["base"][0]
    site = new_intake(notices)
    assert (
        not site.feed("base", stream, True, 0) + site.feed("", stream, False, 0) + site.feed("\x1b", stream, False, 0)
    )
    assert (len(site), sum(notices.counts.values())) == (0, 3)


def test_a_full_site_still_takes_its_base_and_has_room_again_when_users_leave():
    notices = Notices()
    site = new_intake(notices, max_receivers=3)
    for name in ("a", "b", "c", "base"):
        site.feed(name, b"x", False, 0)
    assert ["c" in site, "base" in site] == [False, True]
    assert "--max-receivers" in notices.messages[0]
    assert site.sweep(61, idle_s=60) == ["a", "b"]
    site.feed("c", b"x", False, 61)
    assert "c" in site


@pytest.mark.parametrize(("size", "allowed"), [(1, 100), (1000, 10)])
def test_a_flood_is_cut_to_the_rate_limit_for_its_sender_alone(monkeypatch, size, allowed):
    monkeypatch.setattr(intake, "MAX_MESSAGES_PER_S", 10)
    monkeypatch.setattr(intake, "MAX_BYTES_PER_S", 1000)
    taken = []
    site = Intake("base", Notices(), RtcmSite(), None, 10, lambda receiver, payload: taken.append(receiver))
    for name, now_s in [("flood", 0)] * 500 + [("a", 0), ("flood", 2)]:
        site.feed(name, bytes(size), False, now_s)
    assert taken.count("flood") == pytest.approx(allowed + 1, abs=1)
    assert taken[-2:] == ["a", "flood"]


def test_a_decoder_that_fails_is_replaced(monkeypatch):
    notices = Notices()
    site = new_intake(notices)
    with monkeypatch.context() as patch:
        patch.setattr(RtcmDecoder, "feed", lambda self, data: 1 / 0)
        assert site.feed("base", b"x", False, 0) == []
    assert notices.counts["decoder failures"] == 1
    assert site.feed("base", small_fleet().streams["base"][0], False, 0)


def claims():
    return [
        Claim(claim.Instance(f"2026-01-0{day}", f"host:{day}"), Notices(), lambda message: None) for day in (1, 2, 3)
    ]


def test_a_standby_takes_over_from_a_silent_holder_and_yields_if_it_returns():
    first, second, _ = claims()
    second.hear(first.online(), 0)
    assert second.poll(0)  # Once, for the holder to hear.
    assert (second.held_by, second.poll(claim.SILENCE_S - 1)) == ("host:1", False)
    assert (second.poll(claim.SILENCE_S + 1), second.held_by) == (True, "")
    second.hear(first.online(), 40)
    assert second.held_by == "host:1"


def test_the_will_of_a_standby_unseats_nobody():
    first, second, third = claims()
    assert first.poll(0) and second.poll(0)
    second.hear(first.online(), 0)
    for hearer in (first, second):
        hearer.hear(third.offline(), 1)
    assert (first.poll(1), second.poll(1)) == (True, False)
    assert json.loads(first.online())["state"] == "online"


def test_nothing_is_decided_before_a_holder_could_have_answered():
    ours = claims()[0]
    assert not ours.is_decided(100)
    ours.poll(100)
    assert (ours.is_decided(100.1), ours.is_decided(101)) == (False, True)


def test_a_stalled_writer_loses_its_oldest_batches_and_blocks_nobody():
    notices, written, entered, release = Notices(), [], threading.Event(), threading.Event()

    def write(batch):
        entered.set()
        release.wait()
        written.extend(batch)

    writer = BackgroundWriter("records lost", write, lambda: None, notices, capacity=4)
    writer.put([0])
    entered.wait()
    for number in range(1, 10):
        writer.put([number])
    release.set()
    writer.close()
    assert (written, notices.counts["records lost"]) == ([0, 7, 8, 9], 6)


def test_a_full_disk_is_reported_until_it_has_room_again():
    notices = Notices()

    def write(batch):
        if batch == "full":
            raise OSError(errno.ENOSPC, "No space left")

    writer = BackgroundWriter("bytes lost", write, lambda: None, notices, capacity=100)
    writer.put("full")
    assert "No space" in wait_for(lambda: writer.trouble)
    writer.put("room")
    writer.close()
    assert (writer.trouble, notices.counts["bytes lost"]) == ("", 4)


def test_a_warning_is_shown_again_on_a_later_day(monkeypatch):
    shown = []
    notices = service_notices.ServiceNotices(shown.append)
    notices.warn("kind", "trouble")
    notices.warn("kind", "trouble")
    monkeypatch.setattr(service_notices, "QUIET_S", -1)
    notices.warn("kind", "trouble")
    assert (len(shown), notices.counts["kind"]) == (2, 3)


def test_each_user_has_its_own_stream_and_a_stalled_client_harms_no_other():
    notices, line = Notices(), b"$" + b"x" * 997 + b"\r\n"

    async def main():
        server = NmeaServer([parse_address("a=0"), parse_address("0")], notices, lambda message: None)
        await server.start()
        await server.welcome("b")
        with socket.socket() as stalled:
            stalled.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
            stalled.connect(("127.0.0.1", server.ports["a"]))
            (a, to_a), (b, to_b) = [await asyncio.open_connection("127.0.0.1", server.ports[user]) for user in "ab"]
            to_a.write_eof()
            await asyncio.to_thread(wait_for, lambda: len(server.wanted()) == 2)
            for _ in range(300):
                server.write("a", line)
                assert await a.readline() == line
            server.write("b", b"$b\r\n")
            server.close()
            assert await b.read() == b"$b\r\n"
            to_a.close(), to_b.close()

    run(main())
    assert 100 < notices.counts["NMEA epochs dropped for a stalled client"] < 300


def test_nmea_ports_have_a_limit_of_clients(monkeypatch):
    monkeypatch.setattr(nmea_server, "MAX_CLIENTS_PER_PORT", 1)

    async def main():
        server = NmeaServer([parse_address("a=0")], Notices(), lambda message: None)
        await server.start()
        clients = [await asyncio.open_connection("127.0.0.1", server.ports["a"]) for _ in range(2)]
        assert await clients[1][0].read() == b""
        server.write("a", b"$a\r\n")
        assert await clients[0][0].readline() == b"$a\r\n"
        server.close()

    run(asyncio.wait_for(main(), 20))


@pytest.mark.parametrize("qos", [0, 1])
def test_the_embedded_broker_delivers_the_burst_of_a_client_that_leaves_at_once(qos):
    def publish_and_leave(port):
        with Peer(port, "t") as listener:
            with Peer(port, "none") as sender:
                [sender.publish("t", b"%d" % number, qos) for number in range(300)][-1].wait_for_publish()
            wait_for(lambda: len(listener.messages) >= 300, 10)
            return listener.payloads("t")

    async def main():
        broker = await start_broker(port := claim_port(0))
        try:
            return await asyncio.to_thread(publish_and_leave, port)
        finally:
            await broker.shutdown()

    assert run(main()) == [b"%d" % number for number in range(300)]


def test_a_recording_keeps_odd_names_in_its_folder_and_turns_over_at_midnight(tmp_path, monkeypatch):
    names = ["base", "..", 'é "x"\\', "A", "a"]
    site = load_site(None, {"mode": "dgnss", "base": {"llh": "47,8,500"}, "users": {"a": {"static": True}}})
    saver = recorder.Recorder(tmp_path, "farm", partial(recorded_site_text, "farm", site), Notices())
    tomorrow = time.gmtime(time.time() + 86_400)
    for now_s in (10, 20):
        for name in names:
            saver.add(name, name.encode())
            saver.saw(name, epoch(name, 0))
        saver.add("noise", random.Random(0).randbytes(10))
        monkeypatch.setattr(time, "gmtime", lambda: tomorrow)
        saver.poll(now_s)
    saver.close()
    files = sorted(tmp_path.glob("farm/*/site.toml"))
    assert len(files) == 2
    for file in files:
        saved = load_site(file)
        assert saved.estimator_settings() == site.estimator_settings()
        assert {name: user.files[0].read_text() for name, user in saved.users.items()} == {n: n for n in names[1:]}
        assert {user.files[0].parent for user in saved.users.values()} == {file.parent}
        assert str(tomllib.loads(file.read_text())["date"]) == "2024-02-04"
