"""Files as people bring them give the same result as clean ones, or a message that names the cause."""

import gzip
import os
import random
import re
import threading

import ncompress
import pytest

from cognss.adapters.sources import read_navigation, read_receiver
from cognss.adapters.text import read_text
from cognss.adapters.unpack.lzw import expand_lzw
from cognss.pipeline.notices import InputError, Notices
from tests.rinex import made
from tests.rinex.made import epochs_of, packed, plain, read, read_records, record, saved, seconds

OBSERVATIONS = {"2": made.observations_2(count=14), "3": made.observations_3()}


def commented(text):
    first, rest = text.split("\n", 1)
    return f"{first}\n{record('Zürich, 47° Nord, Größe', 'COMMENT')}{rest}"


SAVED_AS = {
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "CR CR LF": lambda text: text.replace("\n", "\r\r\n").encode(),
    "double spaced": lambda text: text.replace("\n", "\n\n").encode(),
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: commented(text).replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "UTF-32": lambda text: text.encode("utf-32"),
    "Latin-1 comment": lambda text: commented(text).encode("latin-1"),
    "UTF-8 comment": lambda text: commented(text).encode(),
    "padded": lambda text: "".join(f"{line:90}\n" for line in text.splitlines()).encode(),
    "blank lines around": lambda text: f"\n\n{text}\n \n".encode(),
    "blank lines between records": lambda text: re.sub(r"(?m)^(?=> | 21 |[GRC]\d\d 2021)", "\n", text).encode(),
    "no indent at the start": lambda text: text.lstrip().encode(),
    "no END OF HEADER": lambda text: text.replace(record("", "END OF HEADER"), "").encode(),
    "DOS end mark": lambda text: text.encode() + b"\x1a",
    "zeros at the end": lambda text: text.encode() + bytes(5000),
}


@pytest.mark.parametrize("version", OBSERVATIONS)
@pytest.mark.parametrize("way", SAVED_AS)
def test_observations_however_they_were_saved(tmp_path, way, version):
    epochs, notices = read(tmp_path, SAVED_AS[way](OBSERVATIONS[version]))
    assert plain(epochs) == plain(read(tmp_path, OBSERVATIONS[version])[0])
    assert len(epochs) == 4 and not notices.messages


@pytest.mark.parametrize("way", SAVED_AS)
def test_navigation_however_it_was_saved(tmp_path, way):
    records, notices = read_records(tmp_path, SAVED_AS[way](made.navigation_3()))
    assert records == read_records(tmp_path, made.navigation_3())[0]
    assert len(records) == 3 and not notices.messages


@pytest.mark.parametrize("way", ["CRLF", "CR", "byte-order mark", "UTF-32", "double spaced", "DOS end mark"])
def test_hatanaka_however_it_was_saved(tmp_path, way):
    compact = packed(OBSERVATIONS["3"].encode(), "crx").decode()
    assert plain(read(tmp_path, SAVED_AS[way](compact))[0]) == plain(read(tmp_path, OBSERVATIONS["3"])[0])


def test_no_line_break_at_the_end(tmp_path):
    for text in (made.observations_3(), made.observations_2(), made.observations_2(count=4)):
        assert plain(read(tmp_path, text.rstrip())[0]) == plain(read(tmp_path, text)[0])
    ends_in_a_blank_line = made.observations_2(count=4)
    assert len(read(tmp_path, ends_in_a_blank_line[:-1])[0]) == 4
    assert len(read_records(tmp_path, made.navigation_3().rstrip())[0]) == 3


@pytest.mark.parametrize("version", OBSERVATIONS)
@pytest.mark.parametrize(
    "layers",
    ["gz", "bz2", "xz", "Z", "crx", "crx.gz", "crx.Z", "gz.gz", "zip", "storedzip", "crx.gz.zip.zip", "Z.tar.gz"],
)
def test_packing_is_told_by_content(tmp_path, layers, version):
    epochs, notices = read(tmp_path, packed(OBSERVATIONS[version].encode(), layers))
    assert plain(epochs) == plain(read(tmp_path, OBSERVATIONS[version])[0])
    assert not notices.messages


def test_a_gzip_file_that_was_appended_to(tmp_path):
    lines = made.observations_3(range(500)).encode().splitlines(keepends=True)
    assert len(read(tmp_path, b"".join(map(gzip.compress, lines)))[0]) == 500


def test_our_lzw_equals_the_compress_program_through_resets_of_its_table():
    draw = random.Random(1)
    data = b"a" * 200_000 + draw.randbytes(150_000) + bytes(draw.choices(b"0123 ", k=600_000)) + draw.randbytes(99_999)
    compressed = ncompress.compress(data)
    assert b"".join(expand_lzw(compressed[at : at + 1001] for at in range(0, len(compressed), 1001))) == data


STATION_ARCHIVE = {
    "b.21o": made.observations_3([2, 3]).encode(),
    "a.21o.gz": gzip.compress(made.observations_3([0, 1]).encode()),
    "a.21n": made.navigation_3().encode(),
    "readme.txt": b"Thank you for your order.\n",
    "report.pdf": b"%PDF" + random.Random(1).randbytes(3000),
    "._a.21o": b"\0\5\x16\7",
}


@pytest.mark.parametrize("form", ["zip", "tar", "folder", "wildcard"])
def test_a_station_archive_serves_for_observations_and_navigation(tmp_path, form):
    if form in ("zip", "tar"):
        path = saved(tmp_path, (made.zipped if form == "zip" else made.tarred)(STATION_ARCHIVE))
    else:
        for name, data in STATION_ARCHIVE.items():
            saved(tmp_path, data, name)
        path = tmp_path / ("*.*" if form == "wildcard" else "")
    epochs, notices = epochs_of(path)
    assert seconds(epochs) == [0, 1, 2, 3]
    assert notices.counts == {"files skipped": 2}
    assert len(list(read_navigation([path], Notices()))) == 3


def test_a_name_that_looks_like_a_wildcard(tmp_path):
    assert len(epochs_of(saved(tmp_path, made.observations_3(), "Höhe [1] *.OBS"))[0]) == 4


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_text, args=[made.observations_3()], daemon=True).start()
    assert len(epochs_of(pipe)[0]) == 4


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (made.navigation_3(), "is a navigation file.*--nav"),
        ("", "is empty"),
        ("<!DOCTYPE html><title>Log in</title>", "web page"),
        ("#dP2021  3 19  0  0  0.00000000", "SP3"),
        (b"7z\xbc\xaf\x27\x1c\0\4", "Unpack it first"),
        (record("     2.11           METEOROLOGICAL DATA", "RINEX VERSION / TYPE"), "neither observations nor"),
        ("time,lat,lon\n", "neither RINEX nor RTCM"),
        (made.zipped({"notes.txt": "nothing"}), "no RINEX or RTCM"),
        (packed(b"x", "gz.gz.gz.gz.gz.gz"), "times over"),
        (packed(b"x", "zip.zip.zip"), "archives deep"),
    ],
    ids=range(10),
)
def test_a_wrong_file_is_named_for_what_it_is(tmp_path, content, words):
    with pytest.raises(InputError, match=f"recording.*{words}"):
        read(tmp_path, content)


def test_observations_given_as_navigation(tmp_path):
    with pytest.raises(InputError, match=r"is an observation file.*--base or --user"):
        read_records(tmp_path, made.observations_3())


@pytest.mark.parametrize(
    ("name", "words"), [("rover.obs", "Did you mean .*ROVER.OBS"), ("x", "no such file"), ("*.rnx", "no file matches")]
)
def test_a_missing_file(tmp_path, name, words):
    saved(tmp_path, "", "ROVER.OBS")
    with pytest.raises(InputError, match=words):
        next(read_receiver("rover", [tmp_path / name], Notices()))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_small_text_files(tmp_path, encoding, line_end):
    text = 'name = "Mühle"\n# 5° mask\n'
    assert read_text(saved(tmp_path, text.replace("\n", line_end).encode(encoding))) == text


@pytest.mark.parametrize(("word", "encoding"), [("Трактор", "cp1251"), ("拖拉机", "gbk"), ("트랙터", "cp949")])
def test_another_code_page_is_refused_unless_only_a_comment_is_in_it(tmp_path, word, encoding):
    with pytest.raises(InputError, match=r"line 2.*UTF-8"):
        read_text(saved(tmp_path, f'format = 1\nname = "{word}"'.encode(encoding)))
    assert read_text(saved(tmp_path, f"format = 1 # {word}".encode(encoding))).startswith("format = 1 # ")


def test_one_stray_byte_does_not_spoil_the_utf_8_around_it(tmp_path):
    assert read_text(saved(tmp_path, "Mühle 5".encode() + b"\xb0")) == "Mühle 5°"


def test_what_is_no_small_text_file(tmp_path):
    for path, words in [
        (tmp_path, "folder"),
        (tmp_path / "none", "no such file"),
        (saved(tmp_path, b"PK\3\4\0\0\0\1", "sheet"), "not a text file"),
        (saved(tmp_path, "x" * 101, "large"), "limit of 100 bytes"),
    ]:
        with pytest.raises(InputError, match=words):
            read_text(path, max_bytes=100)
