import pytest
from pynmeagps import NMEAReader

from cognss.adapters.ntrip import MAX_HEADER_BYTES, Answer, Mount, NtripError, NtripRefusal, gga_sentence, request

MOUNT = Mount("caster.example", 2101, "FARM1", "ann", "p@ss:word")
DATA = bytes(range(256))
TABLE = b"STR;TOWN;Town;RTCM 3.2;\r\nSTR;Farm01;Farm;RTCM 3.2;\r\nENDSOURCETABLE\r\n"
CHUNKED = b"HTTP/1.1 200 OK\r\nContent-Type: gnss/data\r\nTransfer-Encoding: chunked\r\n\r\n"


def fed(data, step, mount=MOUNT):
    answer = Answer(mount)
    return b"".join(answer.feed(data[at : at + step]) for at in range(0, len(data), step)), answer


def test_requests_of_both_versions():
    first, second = (request(MOUNT, version).decode().split("\r\n") for version in (1, 2))
    assert (first[0], second[0]) == ("GET /FARM1 HTTP/1.0", "GET /FARM1 HTTP/1.1")
    assert "Ntrip-Version: Ntrip/2.0" in set(second) - set(first)
    for lines in (first, second):
        assert "Authorization: Basic YW5uOnBAc3M6d29yZA==" in lines and lines[-2:] == ["", ""]


def test_a_mount_point_cannot_add_a_header():
    assert b"\r\nEvil" not in request(Mount("h", 1, "A HTTP/1.0\r\nEvil: 1"), 2)


@pytest.mark.parametrize("step", [1, 7, 1000])
@pytest.mark.parametrize(
    "answer",
    [
        b"ICY 200 OK\r\n" + DATA,
        b"HTTP/1.1 200 OK\r\nContent-Type: gnss/data\r\n\r\n" + DATA,
        b"HTTP/1.0 200 OK\n\n" + DATA,
        CHUNKED + b"A;note\r\n" + DATA[:10] + b"\r\nf6\r\n" + DATA[10:] + b"\r\n0\r\n\r\n",
    ],
    ids=["ICY", "plain", "bare", "chunks"],
)
def test_each_kind_of_answer_gives_the_stream(answer, step):
    data, parsed = fed(answer, step)
    assert data == DATA and parsed.streaming and parsed.ended == answer.startswith(CHUNKED)


@pytest.mark.parametrize("step", [1, 1000])
@pytest.mark.parametrize(
    "answer",
    [
        b"SOURCETABLE 200 OK\r\nServer: x\r\n\r\n" + TABLE,
        b"HTTP/1.1 200 OK\r\nContent-Type: gnss/sourcetable\r\n\r\n" + TABLE,
        CHUNKED.replace(b"/data", b"/sourcetable") + b"%x\r\n" % len(TABLE) + TABLE,
    ],
    ids=["1", "2", "chunks"],
)
def test_a_source_table_lists_the_mount_points_nearest_first(answer, step):
    with pytest.raises(NtripRefusal, match="no mount point FARM1; it offers Farm01, TOWN"):
        fed(answer, step)


@pytest.mark.parametrize(
    ("answer", "said", "refusal"),
    [
        (b"HTTP/1.1 401 Unauthorized\r\n", "refused user 'ann'", True),
        (b"ERROR - Bad Password\r\n", "refused user 'ann'", True),
        (b"HTTP/1.1 404 Not Found\r\n", "no mount point FARM1", True),
        (b"HTTP/1.1 503 Busy\r\n", "503", False),
        (b"HTTP/1.1 200 OK\r\nContent-Type: text/html\r\n\r\n", "web page", False),
        (DATA, "tcp://", False),
        (b"x" * (MAX_HEADER_BYTES + 1), "header is over", False),
        (CHUNKED + DATA, "chunks are malformed", False),
        (b"SOURCETABLE 200 OK\r\n" + b"x" * 5_000_000, "no mount point", True),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_useless_answer_is_explained(answer, said, refusal):
    with pytest.raises(NtripError, match=said) as caught:
        fed(answer, 4096)
    assert isinstance(caught.value, NtripRefusal) == refusal and MOUNT.password not in str(caught.value) + repr(MOUNT)


def test_the_position_for_the_caster_is_valid_nmea():
    sentence = NMEAReader.parse(gga_sentence((-35.999999999, 149.25, 800.0), 45_296))
    assert (sentence.lat, sentence.lon, sentence.alt, str(sentence.time)) == (-36, 149.25, 800, "12:34:56")
