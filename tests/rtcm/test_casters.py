"""Casters that redirect, and mount points that need a position. All are on loopback."""

import asyncio
from contextlib import aclosing, suppress

import pytest

from cognss.adapters import ntrip
from cognss.adapters.streams import follow, following, parse_stream
from cognss.commands.inspect.listening import listen
from cognss.pipeline.notices import InputError, Notices
from tests.rtcm.test_streams import FRAMES, says, server, take, through

STREAM = b"HTTP/1.1 200 OK\r\n\r\n" + b"".join(FRAMES)
MOUNT = ntrip.Mount("caster.example", 2101, "OLD", "ann", "secret")


def redirect(location, code=302):
    return f"HTTP/1.1 {code} Moved\r\nlocation: {location}\r\nContent-Length: 0\r\n\r\n".encode()


@pytest.mark.parametrize("code", [301, 302, 303, 307, 308])
def test_a_redirect_within_a_caster_is_followed_with_the_login(code):
    heard = []
    conversations = says(redirect("/New?token=a%20b", code), heard=heard), says(STREAM, "stay", heard)
    assert through("ntrip://ann:secret@{}/OLD", 3, *conversations) == FRAMES
    assert heard[1].startswith(b"GET /New?token=a%20b HTTP/1.1") and b"Authorization" in heard[1]


def across(answer, heard):
    async def main():
        async with (
            server(says(answer, "stay", heard)) as new,
            server(says(redirect(f"http://eve:x@{new}/B"), heard=[])) as old,
        ):
            return await take(f"ntrip://ann:secret@{old}/A", 3)

    return asyncio.run(main())


def test_another_server_gets_no_login():
    heard = []
    assert across(STREAM, heard) == FRAMES and b"Authorization" not in heard[0]
    with pytest.raises(InputError, match=r"redirects to ntrip://127.0.0.1:\d+/B, which wants a login") as caught:
        across(b"HTTP/1.1 401 No\r\n\r\n", heard)
    assert "secret" not in str(caught.value)


@pytest.mark.parametrize(
    ("location", "address", "keeps_login"),
    [
        ("NEW", "ntrip://caster.example:2101/NEW", True),
        ("ntrip://CASTER.example/NEW", "ntrip://caster.example:2101/NEW", True),
        ("https://caster.example/NEW", "ntrips://caster.example:443/NEW", True),
        ("http://caster.example/NEW", "ntrip://caster.example:80/NEW", False),
        ("//other.example:2101/NEW", "ntrip://other.example:2101/NEW", False),
        ("https://caster.example.other.example/NEW", "ntrips://caster.example.other.example:443/NEW", False),
    ],
)
def test_where_a_location_leads(location, address, keeps_login):
    mount, tls = ntrip.redirected(MOUNT, False, location)
    assert ntrip.address(mount, tls) == address and (b"Authorization" in ntrip.request(mount, 2)) == keeps_login


def test_a_login_that_was_left_behind_does_not_come_back():
    away, _ = ntrip.redirected(MOUNT, False, "http://other.example/A")
    assert not ntrip.redirected(away, False, "http://caster.example:2101/OLD")[0].password


@pytest.mark.parametrize(
    ("location", "words"),
    [("http://caster.example/A", "without TLS"), ("file:///a", "cannot be read"), ("https://h:x/", "cannot be read")],
)
def test_a_location_that_must_not_be_followed(location, words):
    with pytest.raises(ntrip.NtripRefusal, match=words):
        ntrip.redirected(MOUNT, True, location)


def test_redirects_in_a_circle_end():
    with pytest.raises(InputError, match=r"redirects over 5 times, last to ntrip://.*/A"):
        through("ntrip://{}/A", 1, *[says(redirect("/A"), heard=[])] * 6)


def table(needs_position):
    record = f"STR;VRS;VRS;RTCM 3.2;1077(1);2;GPS;Net;CHE;47.00;8.00;{needs_position};1;x;none;N;N;0;"
    return says(f"SOURCETABLE 200 OK\r\n\r\n{record}\r\nENDSOURCETABLE\r\n".encode(), heard=[])


def silent(work, listing):
    async def main():
        async with server(says(b"ICY 200 OK\r\nServer: x\r\n\r\n", "stay", []), listing) as address:
            return await work(parse_stream(f"ntrip://{address}/VRS"))

    return asyncio.run(main())


@pytest.mark.parametrize(
    ("listing", "words"),
    [(table(1), r"needs your position, as .*\?llh="), (says(b""), r"If this .*\?llh="), (table(0), r"s\. Check the")],
)
def test_inspect_names_the_position_that_a_silent_mount_point_needs(listing, words):
    with pytest.raises(InputError, match=words):
        silent(lambda stream: asyncio.to_thread(listen, stream, 0.3, Notices()), listing)


def test_a_source_that_is_kept_open_gets_the_hint_as_a_warning(monkeypatch):
    monkeypatch.setattr(following, "PATIENCE_S", 0.3)

    async def work(stream):
        with suppress(TimeoutError):
            async with asyncio.timeout(20) as limit:
                notices = Notices(show=lambda _: limit.reschedule(0))
                async with aclosing(follow(stream, notices)) as chunks:
                    async for _ in chunks:
                        pass
        return notices.messages

    assert "?llh=" in silent(work, table(1))[0]
