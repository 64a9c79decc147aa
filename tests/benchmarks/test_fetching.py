"""`make data`, against a server on loopback that stands for the publishers. No test asks the real ones."""

import gzip
import hashlib
import io
import threading
import zipfile
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import unquote

import pytest

from benchmarks.recordings import __main__ as command
from benchmarks.recordings.checks import check_content, checksum
from benchmarks.recordings.folders import LISTS
from benchmarks.recordings.sources import Source, read_sources
from tests.recordings import DATA, needs_program, needs_recordings

TEXT = b"a recording\n" * 50


class Publishers(HTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.files, self.asked, self.cut_short = {}, [], False
        self.url = f"http://127.0.0.1:{self.server_port}"

    def publish(self, source, content):
        self.files[f"/{source.repository}/raw/{source.commit}/{source.path}"] = content


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append(path := unquote(self.path))
        if (content := self.server.files.get(path)) is None:
            return self.send_error(404)
        self.send_response(200)
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        self.wfile.write(content[:-10] if self.server.cut_short else content)

    def log_message(self, *_):
        pass


@pytest.fixture
def publishers(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with Publishers() as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "recordings"


@pytest.fixture
def make_data(publishers, folder, tmp_path, monkeypatch, capsys):
    """Runs the command over the given sources, with no shared copy unless the test makes one."""
    monkeypatch.setenv("COGNSS_SHARED", str(tmp_path / "shared"))
    monkeypatch.setattr(command, "FETCHED", folder)

    def run(sources, *words):
        monkeypatch.setattr(command, "read_sources", lambda: sources)
        status = command.main(["--server", publishers.url, *words])
        return status, "".join(capsys.readouterr())

    return run


def source(file, path="a.obs", steps="", content=TEXT):
    return Source(file, "some/one", "abc123", path, tuple(steps.split()), hashlib.sha256(content).hexdigest())


def listed(file):
    return next(each for each in read_sources() if each.file == file)


def zipped(members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


def test_files_are_fetched_and_unpacked_and_nothing_is_fetched_twice(make_data, publishers, folder):
    plain, packed = source("x/plain.obs", "1h数据/with space"), source("x/packed.obs.gz", steps="gzip")
    first, second = source("y/one.18o", "both.zip", "unzip"), source("y/two.18n", "both.zip", "unzip", b"two")
    publishers.publish(plain, TEXT)
    publishers.publish(packed, TEXT)
    publishers.publish(first, zipped({"inner/ONE.18O": TEXT, "two.18n": b"two"}))
    for _ in range(2):
        status, said = make_data([plain, packed, first, second])
        assert status == 0 and "4 right, 0 unchecked, 0 failed" in said
        assert len(publishers.asked) == 3
    assert [(folder / each.file).read_bytes() for each in (plain, first, second)] == [TEXT, TEXT, b"two"]
    assert gzip.decompress((folder / packed.file).read_bytes()) == TEXT


def test_a_damaged_file_is_fetched_again(make_data, publishers, folder):
    publishers.publish(one := source("x/a.obs"), TEXT)
    (folder / "x").mkdir(parents=True)
    (folder / one.file).write_bytes(gzip.compress(TEXT)[:-9])
    assert make_data([one])[0] == 0
    assert (folder / one.file).read_bytes() == TEXT


@pytest.mark.parametrize(
    ("steps", "published", "reason"),
    [
        ("", None, "404"),
        ("", b"another recording", "its checksum is"),
        ("gunzip", b"not gzip", "the step gunzip failed"),
        ("unzip", b"not a zip", "the step unzip failed"),
        ("unzip", zipped({"other.obs": TEXT}), "holds no bad.obs"),
    ],
    ids=["absent", "changed", "no gzip", "no zip", "no member"],
)
def test_a_failure_is_explained_leaves_no_file_and_stops_no_other(
    make_data, publishers, folder, steps, published, reason
):
    bad, good = source("x/bad.obs", "bad", steps), source("x/good.obs")
    publishers.publish(bad, published)
    publishers.publish(good, TEXT)
    status, said = make_data([bad, good])
    assert status == 1 and reason in said and "1 right, 0 unchecked, 1 failed" in said
    assert [path.name for path in (folder / "x").iterdir()] == ["good.obs"]


def test_a_download_that_breaks_off_leaves_no_file(make_data, publishers, folder):
    publishers.publish(one := source("x/a.obs"), TEXT)
    publishers.cut_short = True
    assert make_data([one])[0] == 1
    assert not (folder / one.file).exists()


def test_a_folder_that_cannot_be_made_is_explained(make_data, folder):
    folder.write_text("a file is in the way")
    status, said = make_data([source("x/a.obs")])
    assert status == 1 and "cannot write to" in said


def test_only_the_named_sets_are_fetched(make_data, publishers, folder):
    publishers.publish(one := source("x/a.obs"), TEXT)
    assert make_data([one, source("y/b.obs", "b")], "x")[0] == 0
    assert (folder / one.file).exists() and len(publishers.asked) == 1
    with pytest.raises(SystemExit, match="2"):
        make_data([one], "z")


def test_a_shared_copy_is_checked_and_left_alone(make_data, publishers, folder, tmp_path):
    shared = tmp_path / "shared" / "data" / "x"
    shared.mkdir(parents=True)
    (shared / "a.obs").write_bytes(TEXT)
    status, said = make_data([source("x/a.obs"), source("x/lost.obs")])
    assert status == 1 and "1 right, 0 unchecked, 1 failed" in said
    assert not publishers.asked and not folder.exists() and len(list(shared.iterdir())) == 1


def test_our_own_track_needs_no_publisher(make_data, publishers):
    assert make_data([listed("fujisawa-drive/car.csv")])[0] == 0
    assert not publishers.asked


def test_only_the_listed_antennas_are_kept(make_data, publishers):
    def antenna(name):
        lines = ((b"", b"START OF ANTENNA"), (name, b"TYPE / SERIAL NO"), (b"", b"END OF ANTENNA"))
        return b"".join(text.ljust(60) + label + b"\n" for text, label in lines)

    kept = antenna((LISTS / "antennas.txt").read_bytes().splitlines()[0])
    publishers.publish(one := source("x/a.atx", "a", "antennas", b"head\n" + kept), b"head\n" + antenna(b"X") + kept)
    assert make_data([one])[0] == 0


def test_the_absence_of_convbin_is_explained(make_data, publishers, tmp_path, monkeypatch):
    publishers.publish(converted := listed("galway/base-20181004-1452.obs"), gzip.compress(b"a log"))
    monkeypatch.setenv("PATH", str(tmp_path))
    status, said = make_data([converted])
    assert status == 1 and "apt install rtklib" in said


def test_a_converted_file_may_differ_in_its_date_and_another_converter_leaves_it_unchecked():
    def rinex(program, date, body=TEXT):
        return f"{program:40}{date:20}PGM / RUN BY / DATE\n".encode() + body

    sha256 = checksum(rinex("CONVBIN 2.4.3", "20260101"), converted=True)
    converted = replace(source("x/a.obs"), sha256=sha256, converter="CONVBIN 2.4.3")
    assert check_content(converted, rinex("CONVBIN 2.4.3", "20270202")).state == "right"
    assert check_content(converted, rinex("CONVBIN 2.4.3", "20260101", b"other")).state == "failed"
    assert check_content(converted, rinex("CONVBIN EX 2.5.1", "20260101", b"other")).state == "unchecked"


@needs_recordings
@needs_program("convbin")
def test_a_real_log_is_converted(make_data, publishers, folder):
    converted = listed("galway/base-20181004-1452.obs")
    publishers.publish(converted, (DATA / "rtcm-streams/base-20181004-1452.ubx.gz").read_bytes())
    status, said = make_data([converted])
    assert status == 0, said
    assert (folder / converted.file).read_bytes().count(b"\n>") > 600
