"""Receivers that a site file gives a live source, and the secrecy of their passwords."""

import asyncio
import json
import socket
import subprocess
import sys
import tempfile
from base64 import b64encode
from pathlib import Path

import pytest

from cognss.adapters.mqtt.topics import MAX_PAYLOAD_BYTES
from cognss.adapters.ntrip import PASSWORD_VARIABLE
from cognss.adapters.streams import following
from cognss.commands.publish.command import with_site_file
from cognss.commands.serve.sources import LiveSources
from cognss.pipeline.notices import InputError, Notices
from cognss.settings.loading import load_site
from cognss.settings.serve import plan_sites
from tests.live.brokers import Peer, free_port, is_listening, wait_for
from tests.live.service import Service, small_fleet, wait_for_records
from tests.own_network import run_in_own_network
from tests.recordings import needs_program
from tests.rtcm.made import NOON_MS, msm
from tests.rtcm.test_streams import FRAMES, says, server

URL = "ntrip://ann:hunter2@caster.example/TOWN"
BAD_LOGIN, NO_MOUNT = b"HTTP/1.1 401 Unauthorized\r\n\r\n", b"SOURCETABLE 200 OK\r\nSTR;TOWN;\r\nENDSOURCETABLE"


def sources_of(folder, text, notices=None):
    (folder / "site.toml").write_text(text)
    (plan,) = plan_sites([folder / "site.toml"], {}, {})
    assert "hunter2" not in repr(plan)
    return LiveSources(plan, notices or Notices(), print)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (f"[base]\nsource = {URL}", 'Put text in "quotes"'),
        (f'[base]\nsource = "{URL}', "line 2|end of document"),
        ("[base]\npassword = hunter2", "line 2"),
        ('[base]\npassword = "hunter2"', "Did you mean password_file"),
        (f'source = "{URL}"', r"Put source under \[base\] or under \[users.NAME\]"),
        (f'[base]\nsource = ["{URL}"]', "base.source: expected one address"),
        (f'[base]\nsource = "{URL}?version=3"', "base.source: the NTRIP version"),
        ('[base]\nsource = "ann:hunter2@caster.example/TOWN"', "expected serial:PORT.* or ntrip://USER@HOST"),
        ('[base]\nsource = "ntrip://ann:hunter2/TOWN"', "cannot be read. A source is serial:"),
        ('[base]\nsource = "-"', "A recording goes under files"),
        (f'[base]\nfiles = ["{URL}"]', "as source ="),
        (f'[base]\nllh = "{URL}"', "base.llh: expected the 3 numbers"),
        (f'mode = "{URL.replace("hunter2", "hunter2 /" * 9)}"', "mode: expected"),
        (f'date = "{URL}"', "expected a date"),
        (f'[base]\n"{URL}" = true', "unknown key"),
        (f'[base]\nsource = "{URL}"\npassword_file = "p"', "not both"),
        ('[base]\nsource = "tcp://h:1"\npassword_file = "p"', "for a caster's login"),
        ('[base]\nsource = "ntrip://ann@h/M"\npassword_file = "p"', "site.toml: base: .*p: no such file"),
        (f'[users.base]\nsource = "{URL}"', "users.base: that is the base's name"),
        (f'[users."a/b"]\nsource = "{URL}"', "cannot name a receiver"),
        ('[base]\nsource = "/dev/gnss0"\n[users.a]\nsource = "serial:/dev/gnss0"', "the source of base too"),
    ],
)
def test_mistakes_are_explained_without_the_password(tmp_path, text, said):
    with pytest.raises(InputError, match=said) as caught:
        sources_of(tmp_path, text)
    assert "hunter2" not in str(caught.value) and "site.toml" in str(caught.value)


def test_publish_leaves_sources_to_the_service(tmp_path):
    (site := tmp_path / "site.toml").write_text(f'[base]\nsource = "{URL}"\n')
    with pytest.raises(InputError, match="`cognss serve` reads its sources itself"):
        with_site_file([str(site)], None, [])
    assert with_site_file([str(site), "a=COM3"], None, [])[0] == ["a=COM3"]


def read_base(folder, keys, conversations, done, notices=None):
    """The pieces that are fed until `done` is true of them."""
    pieces = []

    async def main():
        async with asyncio.timeout(30), server(*conversations) as address:
            sources = sources_of(folder, "[base]\n" + keys.format(address), notices)
            sources.start(lambda name, data: pieces.append(data))
            while not done(pieces):
                await asyncio.wait([asyncio.Future()], timeout=0.005)
            sources.stop()

    asyncio.run(main())
    return pieces


@pytest.mark.parametrize(
    ("answer", "said"), [(BAD_LOGIN, f"{PASSWORD_VARIABLE}, which is not set"), (NO_MOUNT, "it offers TOWN")]
)
def test_a_caster_that_refuses_is_asked_seldom_and_for_ever(tmp_path, monkeypatch, answer, said):
    pauses_s, notices = [], Notices()

    async def pause(seconds):
        pauses_s.append(seconds)

    monkeypatch.delenv(PASSWORD_VARIABLE, raising=False)
    monkeypatch.setattr(asyncio, "sleep", pause)
    talks = [says(answer, heard=[])] * 7 + [says(b"ICY 200 OK\r\n" + FRAMES[0], "stay", heard=[])]
    assert read_base(tmp_path, 'source = "ntrip://ann@{}/A"', talks, bool, notices) == FRAMES[:1]
    assert min(pauses_s[:7]) >= 15 and 300 <= pauses_s[6] <= 600 and said in notices.messages[0]


def test_a_password_file_as_windows_saves_it_is_mended_without_a_restart(tmp_path, monkeypatch):
    monkeypatch.setattr(following, "FIRST_REFUSED_S", 0.01)
    monkeypatch.setenv(PASSWORD_VARIABLE, "unused")
    (file := tmp_path / "password.txt").write_text("wrong\n")
    heard, notices = [], Notices()

    async def refuse(reader, writer):
        await says(BAD_LOGIN, heard=heard)(reader, writer)
        file.write_bytes("hünter2\r\n".encode("utf-16"))

    talks = refuse, says(b"ICY 200 OK\r\n" + FRAMES[0], "stay", heard=heard)
    read_base(tmp_path, 'source = "ntrip://ann@{}/A"\npassword_file = "password.txt"', talks, bool, notices)
    assert b64encode(b"ann:wrong") in heard[0] and b64encode("ann:hünter2".encode()) in heard[1]
    assert f"the password in {file}" in notices.messages[0]


def test_an_epoch_without_end_is_fed_within_the_intakes_limit(tmp_path):
    data = msm(1077, NOON_MS, more=1, satellites=range(1, 33)) * 400 + FRAMES[0]
    pieces = read_base(tmp_path, 'source = "tcp://{}"', [says(data, "stay")], lambda pieces: b"".join(pieces) == data)
    assert len(data) > 2 * MAX_PAYLOAD_BYTES > 2 * max(map(len, pieces))


def test_a_look_up_that_hangs_holds_up_neither_the_loop_nor_the_exit():
    program = """
import asyncio, contextlib, socket, threading
from cognss.adapters.streams import parse_stream
socket.getaddrinfo = lambda *arguments, **options: threading.Event().wait()
with contextlib.suppress(TimeoutError):
    asyncio.run(asyncio.wait_for(anext(parse_stream("tcp://localhost:1").connect()), 0.1))
"""
    subprocess.run([sys.executable, "-c", program], check=True, timeout=60)


@needs_program("str2str")
@needs_program("unshare")
def test_serve_alone_takes_its_base_from_rtklibs_caster():
    """str2str listens on every interface, so it gets a network that has only loopback."""
    run_in_own_network(serve_from_rtklibs_caster)


def serve_from_rtklibs_caster():
    fleet, port = small_fleet(), free_port()
    with (
        tempfile.TemporaryDirectory() as name,
        socket.create_server(("127.0.0.1", 0)) as receiver,
        subprocess.Popen(
            ["str2str", "-out", f"ntripc://ann:hunter2@:{port}/TOWN"],
            stdin=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            bufsize=0,
        ) as caster,
    ):
        folder, broker_port = Path(name), free_port()
        (folder / "site.toml").write_text(
            f'name = "farm"\n[base]\nsource = "ntrip://ann:hunter2@127.0.0.1:{port}/TOWN"\n'
            f'[users.a]\nsource = "tcp://127.0.0.1:{receiver.getsockname()[1]}"\n'
            f'[users.b]\nsource = "ntrip://bob:hunter2x@127.0.0.1:{port}/TOWN"\n'
        )
        try:
            wait_for(lambda: is_listening(port))
            with Service(folder, "site.toml", "--broker-port", broker_port, "--record", "raw") as service:
                service.wait_for_log("online")
                wait_for(lambda: caster.stdin.write(b"\xd3\0\0\x47\xea\x4b") and "base: RTCM 3 is" in service.log)
                with Peer(broker_port) as peer, receiver.accept()[0] as rover:
                    for k in range(20):
                        caster.stdin.write(fleet.streams["base"][k])
                        rover.sendall(fleet.streams["a"][k])
                        records = wait_for_records(peer, "a", k + 1)
                    assert fleet.is_fixed(records[-1]), records[-1]
                    assert service.stop() == 0
                    shown = service.log + json.dumps(wait_for(peer.status))
        finally:
            caster.kill()
        assert "refused user 'bob'" in shown
        (recorded,) = folder.glob("raw/farm/*/site.toml")
        assert "hunter2" not in shown + recorded.read_text()
        assert load_site(recorded).base.files and load_site(recorded).base.source is None
