"""The caster as its clients see it, with made-up streams."""

import os
import socket
import ssl
import subprocess
import sys
import time
from contextlib import suppress
from math import isnan

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cognss.adapters.caster.gga import GgaReader
from cognss.adapters.caster.listening import Address, origin_of, tls_context
from cognss.adapters.caster.logins import FREE_GUESSES, GUESS_PERIOD_S, Guesses, Logins
from cognss.adapters.caster.mount import Mount
from cognss.adapters.caster.request import BadRequest, read_request
from cognss.adapters.caster.server import Caster, Limits
from cognss.adapters.caster.streams import Bulletin, Stream
from cognss.pipeline import kinds
from cognss.pipeline.notices import InputError, Notices
from cognss.settings.serve import plan_sites
from tests.caster.clients import RunningCaster, gga, request, sentence
from tests.live.brokers import make_certificate, wait_for
from tests.recordings import ROOT, needs_program

QUIET = Bulletin(False, b"", [], 0)


def mount(name="farm", logins=None, **more):
    return Mount(name, Notices(), 4, logins and Logins(logins), **more)


def send(caster, site, observations, bulletin=QUIET):
    def to_all():
        for client in site.clients:
            client.send(Stream(b"<station>", b"", observations), bulletin, time.monotonic())

    caster.call(to_all)


@pytest.fixture
def logins(tmp_path):
    path = tmp_path / "logins.txt"
    path.write_bytes("\ufeff# the fleet\r\n\r\ntractor:s3cret\r\n Mähdrescher : pä:ss word \r\n".encode())
    return path


def test_ntrip_1_gets_bare_bytes_and_ntrip_2_gets_chunks():
    site = mount()
    with RunningCaster([site]) as caster:
        old, new = caster.connect(request()), caster.connect(request(version=2))
        assert old.head() == ["ICY 200 OK"]
        head = new.head()
        assert head[0] == "HTTP/1.1 200 OK"
        assert {"Ntrip-Version: Ntrip/2.0", "Content-Type: gnss/data", "Transfer-Encoding: chunked"} <= set(head)
        for epoch in (b"one", b"two", b"three"):
            send(caster, site, epoch)
        caster.call(lambda: [client.finish() for client in list(site.clients)])
        assert old.rest() == b"<station>one<station>twothree"
        assert [new.chunk() for _ in range(4)] == [b"<station>one", b"<station>two", b"three", b""]


@pytest.mark.parametrize(("version", "status"), [(1, "SOURCETABLE 200 OK"), (2, "HTTP/1.1 200 OK")])
def test_each_name_in_the_source_table_leads_to_its_site(version, status):
    sites = [mount(name, lat_deg=47.0321, lon_deg=-8.26) for name in ("farm", "Süd; Feld 2", "a%20b", "a b", "what?")]
    with RunningCaster(sites) as caster:
        client = caster.connect(request("", version))
        head, body = client.head(), client.rest()
        assert head[0] == status and f"Content-Length: {len(body)}" in head
        *lines, end = body.decode().splitlines()
        records = [line.split(";") for line in lines]
        assert end == "ENDSOURCETABLE" and {len(record) for record in records} == {19}
        assert records[1][2] == "Süd, Feld 2" and records[1][9:13] == ["47.00", "-8.30", "1", "1"]
        for site, record in zip(sites, records, strict=True):
            assert "200 OK" in caster.status(request(record[1], version)) and len(site.clients) == 1


@pytest.mark.parametrize(
    ("data", "user"),
    [
        ("GET /Süd Feld HTTP/1.0\n\n".encode(), ""),
        ("GET /Süd Feld/ HTTP/1.0\r\n\r\n".encode("latin-1"), ""),
        (b"\r\nGET http://127.0.0.1:2101/S%C3%BCd%20Feld/my%20car HTTP/1.1\r\nhost: localhost:2101\r\n\r\n", "my car"),
    ],
)
def test_requests_as_clients_write_them_even_byte_by_byte(data, user):
    site = mount("Süd Feld")
    with RunningCaster([site]) as caster:
        client = caster.connect()
        client.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for byte in data:
            client.socket.sendall(bytes([byte]))
        client.socket.shutdown(socket.SHUT_WR)
        assert client.head() == ["ICY 200 OK"] and [each.user for each in site.clients] == [user]
        send(caster, site, b"!")
        assert client.file.read(10) == b"<station>!"


@pytest.mark.parametrize(
    ("data", "status", "said"),
    [
        (request("barn"), "SOURCETABLE 200 OK", "'barn', which is no site's name"),
        (request("barn", 2), "HTTP/1.1 404 Not Found", "no site's name"),
        (b"SOURCE s3cret /farm\r\n\r\n", "HTTP/1.0 400 Bad Request", "cognss publish"),
        (b"\x16\x03\x01\x02\x00", "HTTP/1.0 400 Bad Request", "speaks TLS"),
        (b"\xd3\x00\x13", "HTTP/1.0 400 Bad Request", "not an NTRIP request"),
        (b"GET /farm\r\n\r\n", "HTTP/1.0 400 Bad Request", "first line"),
        (request(lines=["X: " + "x" * 8200]), "HTTP/1.0 400 Bad Request", "longer than 8,192 bytes"),
        (b"GET /farm HT", "HTTP/1.0 400 Bad Request", "no whole request"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_request_is_answered_and_counted(data, status, said):
    with RunningCaster([mount()], request_s=0.5 if "whole" in said else 60) as caster:
        assert caster.status(data) == status
        assert caster.notices.counts == {kinds.CASTER_BAD_REQUESTS: 1}
        assert said in caster.notices.messages[0] and "s3cret" not in caster.notices.messages[0]


@given(st.lists(st.binary() | st.sampled_from([b" HTTP/1.1", b"\r\n", b"%", b"Authorization: Basic ", b"/", b"?"])))
def test_no_request_raises_anything_else(parts):
    with suppress(BadRequest):
        read_request(b"GET /" + b"".join(parts) + b" HTTP/1.0\r\n\r\n")


def test_a_browser_reads_the_table_but_not_a_stream_under_a_foreign_name():
    browser = b"GET /%s HTTP/1.1\r\nHost: %s\r\nUser-Agent: Mozilla/5.0\r\n\r\n"
    with RunningCaster([mount()]) as caster:
        assert caster.status(browser % (b"", b"127.0.0.1:2101")) == "HTTP/1.1 200 OK"
        assert caster.status(browser % (b"farm", b"elsewhere.example:2101")) == "HTTP/1.1 403 Forbidden"


def test_gga_comes_in_a_header_after_the_request_or_later():
    site, header = mount(), f"Ntrip-GGA: {gga(47.1, 8).decode().strip()}"
    with RunningCaster([site]) as caster:
        caster.connect(request(version=2, lines=[header])).head()
        caster.connect(request() + gga(47.2, 8)).head()
        late = caster.connect(request())
        late.head()
        late.socket.sendall(sentence("GPRMC,,V") + gga(47.3, 8))
        wait_for(lambda: all(client.fix for client in site.clients))
        late.socket.sendall(gga(47.4, 8).replace(b"*", b"0*"))
        wait_for(lambda: site.notices.counts[kinds.CASTER_POSITIONS_IGNORED])
        assert [client.fix.lat_deg for client in site.clients] == pytest.approx([47.1, 47.2, 47.3])


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ("GPGGA,010203.50,4730.0,N,00815.0,E,4,12,0.8,452.5,M,47.5,M,1.0,0001", (47.5, 8.25, 500.0, 3723.5)),
        ("GNGGA,235959,0003.0,S,17930,W,1,,,-10,M,-2.5,M,,", (-0.05, -179.5, -12.5, 86399)),
        ("GPGGA,000000,530.00,N,815.00,E,1,0,1.0,20,M,0,M", (5.5, 8.25, 20.0, 0)),
    ],
)
def test_gga_is_read_wherever_it_is_cut(body, expected):
    data = b"52\r\n" + sentence(body)
    for cut in range(len(data)):
        reader = GgaReader()
        [fix] = filter(None, [reader.feed(data[:cut]), reader.feed(data[cut:]), reader.feed(b"\r\n")])
        assert fix == pytest.approx(expected)


def test_heights_that_are_missing_or_lack_the_geoid():
    def height_m(fields):
        return GgaReader().feed(sentence(f"GPGGA,,4700.0,N,00800.0,E,1,9,1.0,{fields},,")).height_m

    assert isnan(height_m(",M,,M")) and isnan(height_m("0.0,M,0.0,M")) and isnan(height_m("0,M,48.1,M"))
    assert height_m("452,M,,M") == pytest.approx(500, abs=1.5)


@pytest.mark.parametrize(
    "data",
    [
        sentence("GPGGA,120000,,,,,0,00,99.99,,,,,,"),
        sentence("GPGGA,120000,4700.0,N,00800.0,E,0,00,99.9,1,M,1,M,,"),
        sentence("GPGGA,120000,0000.000,N,00000.000,E,1,08,1.0,1,M,1,M,,"),
        sentence("GPGGA,120000,9700.0,N,00800.0,E,1,08,1.0,1,M,1,M,,"),
        sentence("GPGGA,120000,nan,N,inf,E,1,08,1.0,1,M,1,M,,"),
        gga(47, 8).partition(b"*")[0] + b"\r\n",
    ],
)
def test_gga_without_a_position_is_refused(data):
    with pytest.raises(ValueError, match=r"^its? "):
        GgaReader().feed(data)


def test_logins_belong_to_a_site_and_stay_out_of_the_log(logins, tmp_path):
    (tmp_path / "other").write_text("drone:other")
    farm, barn = mount(logins=logins), mount("barn", tmp_path / "other")
    with RunningCaster([farm, barn]) as caster:
        for login in ("tractor:s3cret", "Mähdrescher:pä:ss word"):
            assert caster.status(request(login=login)) == "ICY 200 OK"
        for login in ("", "tractor:", "tractor:s3cret2", "s3cret:tractor", "drone:other"):
            head = caster.connect(request(version=2, login=login)).head()
            assert head[0] == "HTTP/1.1 401 Unauthorized" and any(line.startswith("WWW-Auth") for line in head)
        assert b";B;N;" in caster.connect(request("")).rest()
    assert farm.notices.counts == {kinds.CASTER_LOGINS_REFUSED: 5}
    assert "tractor at 127.0.0.1" in str(farm.notices.messages) and "s3cret" not in str(farm.notices.messages)


def test_guessing_is_slowed_without_locking_out_other_names(logins):
    with RunningCaster([mount(logins=logins)], refusal_s=0.05) as caster:
        began_s = time.monotonic()
        assert all("401" in caster.status(request(login=f"tractor:{n}")) for n in range(FREE_GUESSES))
        assert time.monotonic() - began_s >= 0.05 * FREE_GUESSES
        assert "429" in caster.status(request(login="tractor:s3cret"))
        assert caster.status(request(login="Mähdrescher:pä:ss word")) == "ICY 200 OK"


def test_guesses_are_forgiven_one_by_one():
    guesses = Guesses()
    for _ in range(FREE_GUESSES):
        guesses.failed("a", "tractor", 0.0)
    assert not guesses.allows("a", "tractor", GUESS_PERIOD_S - 1) and guesses.allows("b", "tractor", 0.0)
    assert guesses.allows("a", "tractor", GUESS_PERIOD_S)
    guesses.failed("a", "tractor", GUESS_PERIOD_S)
    assert not guesses.allows("a", "tractor", GUESS_PERIOD_S)
    assert origin_of("2001:db8::1") == origin_of("2001:db8::2") != origin_of("2001:db8:0:1::1")
    assert origin_of("::ffff:192.0.2.1") == "192.0.2.1"


def test_an_edit_of_the_logins_takes_effect_and_a_broken_one_does_not(logins):
    def save(text):
        logins.with_suffix(".new").write_text(text)
        logins.with_suffix(".new").replace(logins)

    site = mount(logins=logins)
    with RunningCaster([site]) as caster:
        tractor = caster.connect(request(login="tractor:s3cret"))
        tractor.head()
        save("tractor s3cret")
        wait_for(lambda: site.notices.messages)
        assert "line 1" in site.notices.messages[0] and len(site.clients) == 1
        save("drone:new")
        assert tractor.rest() == b"" and "withdrawn" in site.notices.messages[1]
        assert caster.status(request(login="drone:new")) == "ICY 200 OK"


@pytest.mark.parametrize(
    ("text", "said"), [("", "no logins"), ("a:b\ns3cret", "line 2"), ("a:", "neither empty"), ("a:s3cret\na:c", "same")]
)
def test_a_faulty_file_of_logins_is_refused_without_quoting_it(tmp_path, text, said):
    (tmp_path / "logins").write_text(text)
    with pytest.raises(InputError, match=said) as refusal:
        Logins(tmp_path / "logins")
    assert "s3cret" not in str(refusal.value)


@pytest.mark.parametrize("host", ["0.0.0.0", "::"])
def test_any_address_but_loopback_needs_logins_for_every_site(host, logins):
    """Nothing is bound before `start`."""
    Caster(Address(host, 0), [mount(logins=logins)], Notices(), Limits())
    with pytest.raises(InputError, match=r"fleet of barn is\. Give --caster-logins"):
        Caster(Address(host, 0), [mount(logins=logins), mount("barn")], Notices(), Limits())


@needs_program("openssl")
def test_tls(tmp_path, logins):
    certificate, key = make_certificate(tmp_path, "caster")
    with pytest.raises(InputError, match="its own unencrypted key"):
        tls_context(certificate, make_certificate(tmp_path, "other")[1])
    site, trusting = mount(logins=logins), ssl.create_default_context(cafile=certificate)
    with RunningCaster([site], tls_context(certificate, key), strangers=2) as caster:
        client = caster.connect(request(version=2, login="tractor:s3cret") + gga(47, 8), tls=trusting)
        assert client.head()[0] == "HTTP/1.1 200 OK"
        send(caster, site, b"!")
        assert client.chunk() == b"<station>!" and next(iter(site.clients)).fix.lat_deg == 47
        assert caster.connect(request("", 2), tls=trusting).rest().endswith(b"ENDSOURCETABLE\r\n")
        assert b"200" not in caster.connect(request(login="tractor:s3cret")).rest()
        wait_for(lambda: "TLS handshake failed" in str(caster.notices.messages))
        silent = [caster.connect() for _ in range(3)]
        assert silent[0].rest() == b"" and caster.notices.counts[kinds.CASTER_CLIENTS_REFUSED]
        client.close()
        wait_for(lambda: not site.clients)


def test_a_full_caster_refuses_until_someone_leaves():
    site = mount()
    with RunningCaster([site], clients=1) as caster:
        first = caster.connect(request())
        first.head()
        assert "503" in caster.status(request()) and site.notices.counts == {kinds.CASTER_CLIENTS_REFUSED: 1}
        first.close()
        wait_for(lambda: send(caster, site, b"!") or not site.clients)
        assert caster.status(request()) == "ICY 200 OK"


def test_idle_connections_do_not_keep_a_rover_out():
    with RunningCaster([mount()], strangers=4) as caster:
        idle = [caster.connect() for _ in range(4)]
        assert caster.status(request()) == "ICY 200 OK"
        assert idle[0].rest() == b"" and caster.notices.counts == {kinds.CASTER_CLIENTS_REFUSED: 1}


def test_a_client_that_floods_is_dropped():
    site = mount()
    with RunningCaster([site]) as caster:
        client = caster.connect(request())
        client.head()
        with pytest.raises(ConnectionError):
            for _ in range(1000):
                client.socket.sendall(gga(47, 8) * 1000)
        assert site.notices.counts == {kinds.CASTER_CLIENTS_DROPPED: 1} and not site.clients


def test_a_stalled_client_loses_whole_epochs_and_is_introduced_again():
    site, bulletin = mount(), Bulletin(False, b"", [b"<orbits>"], 0)
    epochs = [b"%04d" % n * 500 for n in range(100)]
    with RunningCaster([site]) as caster:
        slow, quick = caster.connect(request(version=2), receive_bytes=2048), caster.connect(request(version=2))
        slow.head(), quick.head()
        for epoch in epochs:
            send(caster, site, epoch, bulletin)
            assert epoch in quick.chunk()
        lost = site.notices.counts[kinds.CASTER_STALLED_EPOCHS]
        assert 50 < lost < 100
        assert all(epoch in slow.chunk() for epoch in epochs[:-lost])
        for epoch in (b"next", b"last"):
            send(caster, site, epoch, bulletin)
        assert [slow.chunk(), slow.chunk(), quick.chunk()] == [b"<station>next", b"<station>last<orbits>", b"next"]


def test_a_client_that_stays_stalled_is_dropped():
    site = mount()
    with RunningCaster([site], stall_s=0.1) as caster:
        caster.connect(request(), receive_bytes=2048).head()
        wait_for(lambda: send(caster, site, bytes(20_000)) or not site.clients)
        assert "read nothing" in site.notices.messages[-1]


def test_nobody_is_left_waiting_on_a_silent_or_absent_site():
    troubles = [""]
    silent, standby = mount(), mount("barn", trouble=lambda: troubles[-1], interval_s=600.0)
    with RunningCaster([silent, standby], silence_s=0.1) as caster:
        assert caster.connect(request()).rest() == b"ICY 200 OK\r\n\r\n"
        assert "no corrections" in silent.notices.messages[0]
        client = caster.connect(request("barn"))
        client.head()
        troubles.append("another process serves the site")
        assert client.rest() == b"" and standby.notices.counts[kinds.CASTER_CLIENTS_DROPPED] == 1
        assert b"503" in caster.connect(request("barn", 2)).rest()


@pytest.mark.skipif(os.name != "posix", reason="only POSIX limits file descriptors so")
@pytest.mark.parametrize(("hard", "said"), [(1024, "takes at most 256 clients"), (2000, "[]")])
def test_the_limit_on_files_is_raised_or_heeded(hard, said):
    script = f"""
import resource
resource.setrlimit(resource.RLIMIT_NOFILE, (256, {hard}))
from tests.caster.clients import RunningCaster
with RunningCaster([], clients=500) as caster:
    print(caster.notices.messages, resource.getrlimit(resource.RLIMIT_NOFILE)[0] >= 1024)
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True)
    assert said in done.stdout and done.stdout.endswith("True\n"), done.stderr


def test_one_site_file_turns_the_caster_on_for_all(tmp_path):
    north, south = tmp_path / "north.toml", tmp_path / "south.toml"
    north.write_text('name = "north"\n[serve]\ncaster = 2101\ncaster_logins = "logins"\ncorrections_msm = "MSM7"')
    south.write_text('name = "south"')
    first, second = (plan.serve for plan in plan_sites([north, south], {}, {}))
    assert first.caster == second.caster == ("127.0.0.1", 2101)
    assert (first.caster_logins, first.corrections_msm) == (tmp_path / "logins", 7)
    assert (second.caster_logins, second.corrections_msm) == (None, 4)


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ({"caster": "ntrip://me:s3cret@host"}, "^--caster: expected PORT or HOST:PORT, such as 2101 or 0.0.0.0:2101$"),
        ({"caster": "70000"}, "--caster: expected PORT"),
        ({"caster": "0", "corrections_msm": "5"}, "--corrections-msm: expected 4 or 7"),
        ({"caster": "0", "corrections_interval_s": "-1"}, "--corrections-interval: expected a number"),
        ({"caster_logins": "logins"}, "--caster-logins needs --caster"),
        ({"corrections_interval_s": "1"}, "--corrections-interval needs --caster .* or --corrections-topic"),
    ],
)
def test_mistaken_flags(flags, said):
    with pytest.raises(InputError, match=said):
        plan_sites([], {}, flags)
