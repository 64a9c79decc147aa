import asyncio

import pytest

from cognss.adapters.mqtt import client, topics
from cognss.adapters.mqtt.broker import PASSWORD_VARIABLE, USERNAME_VARIABLE, Broker, parse_broker
from cognss.adapters.mqtt.client import Link, run
from cognss.pipeline.notices import InputError, Notices
from tests.live.brokers import Mosquitto, Peer, free_port, make_certificate, needs_mosquitto, wait_for
from tests.recordings import needs_program


@pytest.fixture(autouse=True)
def no_login(monkeypatch):
    monkeypatch.delenv(USERNAME_VARIABLE, raising=False)
    monkeypatch.delenv(PASSWORD_VARIABLE, raising=False)


def send_one(broker, topic="cognss/farm/a/rtcm"):
    async def main():
        async with Link(broker, Notices(), patience_s=5) as link:
            await link.put(topic, b"hello")

    run(main())


@pytest.mark.parametrize(
    ("url", "expected"),
    [
        ("mqtt://example.org", Broker("example.org", 1883)),
        (" MQTTS://ann%40farm@Example.org/ ", Broker("example.org", 8883, True, "ann@farm")),
        ("localhost:1999", Broker("localhost", 1999)),
        ("mqtt://[::1]:5", Broker("::1", 5)),
    ],
)
def test_addresses_as_people_type_them(url, expected):
    assert parse_broker(url) == expected


@pytest.mark.parametrize(
    "url", ["", "http://a:80", "mqtt://a:b", "mqtt://a:0", "mqtt://a/b", "mqtt://a..b", "u:secret@a", "u:secret/x@a"]
)
def test_a_bad_address_is_refused_without_being_repeated(url):
    with pytest.raises(InputError) as refusal:
        parse_broker(url)
    assert "secret" not in str(refusal.value)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_password_file_from_any_editor(tmp_path, encoding):
    (tmp_path / "password").write_bytes("sécret\r\n".encode(encoding))
    broker = parse_broker("a", "ann", tmp_path / "password")
    assert broker.password == "sécret"
    assert "sécret" not in f"{broker} {broker!r}"


def test_certificates_need_tls_and_must_be_readable(tmp_path):
    with pytest.raises(InputError, match="mqtts://"):
        parse_broker("mqtt://a", ca_file=tmp_path / "ca")
    with pytest.raises(InputError, match="No such file"):
        parse_broker("mqtts://a", ca_file=tmp_path / "ca")


@pytest.mark.parametrize("name", ["", "a/b", "a+", "#", "a\n", "a" * 65])
def test_names_that_would_break_a_topic(name):
    with pytest.raises(InputError):
        topics.checked_name(name, "site")


def test_windows_gets_the_selector_loop(monkeypatch):
    class Selector(asyncio.SelectorEventLoop):
        pass

    async def loop_type():
        return type(asyncio.get_running_loop())

    monkeypatch.setattr(client, "sys", type("sys", (), {"platform": "win32"}))
    monkeypatch.setattr(asyncio, "SelectorEventLoop", Selector)
    assert run(loop_type()) is Selector


def test_patience_runs_out_where_no_broker_is():
    async def main():
        async with Link(Broker("127.0.0.1", free_port()), Notices(), patience_s=0.3):
            pass

    with pytest.raises(ConnectionError, match="cannot connect"):
        run(main())


@needs_mosquitto
def test_a_wrong_password_is_named_and_the_right_one_works(tmp_path, monkeypatch):
    with Mosquitto(tmp_path, {"a": "right"}) as mosquitto:
        monkeypatch.setenv(PASSWORD_VARIABLE, "wrong")
        with pytest.raises(InputError, match="refused user 'a'"):
            send_one(parse_broker(mosquitto.url, "a"))
        monkeypatch.setenv(PASSWORD_VARIABLE, "right")
        send_one(parse_broker(mosquitto.url, "a"))


@needs_mosquitto
@needs_program("openssl")
def test_tls_checks_the_authority_and_the_host_name(tmp_path):
    ours, other = make_certificate(tmp_path, "ours"), make_certificate(tmp_path, "other")
    with Mosquitto(tmp_path, certificate=ours) as mosquitto, Peer(mosquitto.port, "#", ca_file=ours[0]) as peer:
        by_name = mosquitto.url.replace("127.0.0.1", "localhost")
        for url, ca_file in [(mosquitto.url, None), (mosquitto.url, other[0]), (by_name, ours[0])]:
            with pytest.raises(InputError, match="failed verification"):
                send_one(parse_broker(url, ca_file=ca_file))
        send_one(parse_broker(mosquitto.url, ca_file=ours[0]))
        assert wait_for(lambda: peer.messages) == [("cognss/farm/a/rtcm", b"hello")]


@needs_mosquitto
def test_the_access_list_lets_a_receiver_write_only_its_own_topic(tmp_path):
    with (
        Mosquitto(tmp_path, {"a": "1", "cognss": "2", "viewer": "3"}) as mosquitto,
        Peer(mosquitto.port, "#", login=("cognss", "2")) as service,
        Peer(mosquitto.port, "#", login=("viewer", "3")) as viewer,
        Peer(mosquitto.port, "#", login=("a", "1")) as receiver,
    ):
        viewer.publish("cognss/farm/viewer/rtcm", b"x", qos=1).wait_for_publish()
        for topic in [
            "farm/base/rtcm",
            "other/a/rtcm",
            "farm/a/solution",
            "farm/status",
            "farm/a/rtcm",
            "farm/a/rtcm/1",
        ]:
            receiver.publish(f"cognss/{topic}", b"x")
        wait_for(lambda: len(service.messages) >= 2)
        for user in "ba":
            service.publish(f"cognss/farm/{user}/solution", b"y")
        wait_for(lambda: receiver.messages and len(viewer.messages) >= 2)
        assert [topic for topic, _ in service.messages] == ["cognss/farm/a/rtcm", "cognss/farm/a/rtcm/1"]
        assert receiver.messages == [("cognss/farm/a/solution", b"y")]
        assert [payload for _, payload in viewer.messages] == [b"y", b"y"]


@needs_mosquitto
def test_it_resubscribes_and_sends_the_newest_of_what_waited(tmp_path, monkeypatch):
    monkeypatch.setattr(client, "OUTBOX_MESSAGES", 5)
    notices, heard = Notices(), []

    async def main(mosquitto):
        link = Link(parse_broker(mosquitto.url), notices, filters=["t"], on_message=lambda *m: heard.append(m[1]))
        async with link:
            mosquitto.kill()
            await asyncio.to_thread(wait_for, lambda: link.trouble)
            for number in range(8):
                link.send("t", bytes([number]))
            mosquitto.start()
            await asyncio.to_thread(wait_for, lambda: len(heard) == 5)

    with Mosquitto(tmp_path) as mosquitto:
        run(main(mosquitto))
    assert heard == [bytes([number]) for number in range(3, 8)]
    assert notices.counts["outgoing messages dropped"] == 3
    assert notices.counts["broker connections lost"] == 1


@needs_mosquitto
def test_a_burst_is_delivered_whole_and_in_order_before_the_link_closes(tmp_path):
    async def main(url):
        async with Link(parse_broker(url), Notices()) as link:
            for number in range(3000):
                await link.put("t", b"%d" % number)

    with Mosquitto(tmp_path) as mosquitto, Peer(mosquitto.port, "t") as peer:
        run(main(mosquitto.url))
        wait_for(lambda: len(peer.messages) >= 3000)
    assert [int(payload) for payload in peer.payloads("t")] == list(range(3000))
