"""Cut, damaged and oversized files."""

import gzip
import os
import subprocess
import sys
import zlib
from itertools import accumulate

import pytest

from cognss.pipeline.epoch import SLIP
from cognss.pipeline.notices import InputError
from tests.recordings import ROOT
from tests.rinex import made
from tests.rinex.made import epoch_2, epoch_3, header, packed, plain, read, read_records, rows, seconds, sky_2, sky_3

PIECES = {
    "2": [header(2.11), *(epoch_2(second, sky_2(second)) for second in range(3))],
    "3": [header(), *(epoch_3(second, sky_3(second, 1)) for second in range(3))],
}


def read_or_nothing(reader, folder, data):
    try:
        items, notices = reader(folder, data)
    except InputError as error:
        return [], [str(error)]
    return items, notices.messages


@pytest.mark.parametrize("version", PIECES)
def test_a_cut_at_any_byte_keeps_every_whole_epoch_and_warns(tmp_path, version):
    data, ends = "".join(PIECES[version]).encode(), list(accumulate(map(len, PIECES[version])))[1:]
    whole = plain(read(tmp_path, data)[0])
    for size in range(len(data)):
        epochs, messages = read_or_nothing(read, tmp_path, data[:size])
        # An epoch that lacks only its line break, or the blanks and the strength digit before that, is whole too.
        assert sum(end <= size for end in ends) <= len(epochs) <= sum(end <= size + 3 for end in ends), size
        assert plain(epochs) == whole[: len(epochs)], size
        assert messages or size in ends, size


def test_a_cut_between_epochs_shows_by_the_header(tmp_path):
    last = made.record("  2021     3    19    12     0    3.0000000     GPS", "TIME OF LAST OBS")
    assert not read(tmp_path, made.observations_3(range(4), extra=last))[1].messages
    assert "header promises" in read(tmp_path, made.observations_3(range(3), extra=last))[1].messages[0]


def test_a_cut_at_any_byte_of_a_navigation_file(tmp_path):
    data = made.navigation_3().encode()
    whole, _ = read_records(tmp_path, data)
    ends = [data.index(b"R03"), data.index(b"C20"), len(data)]
    for size in range(len(data)):
        records, messages = read_or_nothing(read_records, tmp_path, data[:size])
        assert len(records) >= sum(end <= size for end in ends), size
        assert records == whole[: len(records)], size
        assert messages or size in ends, size


@pytest.mark.parametrize("layers", ["gz", "Z", "zip", "storedzip", "tar", "crx", "crx.gz"])
def test_a_cut_packed_file_keeps_what_can_be_unpacked(tmp_path, layers):
    text = made.observations_3(range(12))
    data, (whole, _) = packed(text.encode(), layers).rstrip(b"\0"), read(tmp_path, text)
    counts = []
    for size in range(1, len(data), 13):
        epochs, messages = read_or_nothing(read, tmp_path, data[:size])
        assert plain(epochs) == plain(whole[: len(epochs)]), size
        # Only .Z and Hatanaka have no mark at their end, so that a cut between two epochs leaves no trace.
        assert messages or layers in ("Z", "crx"), size
        if layers == "gz":
            assert len(epochs) >= zlib.decompressobj(31).decompress(data[:size]).count(b">") - 1
        counts.append(len(epochs))
    assert counts == sorted(counts) and counts[-1] >= 9


@pytest.mark.parametrize("damage", ["2100x001.000", "2100001.000", "210000001.000", "************"])
def test_a_damaged_number_is_never_read_as_another(tmp_path, damage):
    text = made.observations_3()
    epochs, notices = read(tmp_path, text.replace("21000001.000", damage))
    whole, _ = read(tmp_path, text)
    assert len(epochs) == 4 and rows(epochs[1])["G12 1C"] == rows(whole[1])["G12 1C"]
    for name, row in rows(epochs[1]).items():
        assert all(got in (None, true) for got, true in zip(row[:4], rows(whole[1])[name], strict=False))
    assert "recording, line 12" in notices.messages[0]


@pytest.mark.parametrize("version", PIECES)
def test_an_epoch_whose_first_line_is_damaged_is_lost_alone_and_may_have_hidden_slips(tmp_path, version):
    head, first, second, third = PIECES[version]
    epochs, notices = read(tmp_path, head + first + second[:8] + "#" + second[9:] + third)
    assert seconds(epochs) == [0, 2]
    assert (epochs[1].observations["flags"] & SLIP).all()
    assert f"line {(head + first).count(chr(10)) + 1}:" in notices.messages[0]


@pytest.mark.parametrize("version", PIECES)
@pytest.mark.parametrize("copies", [0, 2])
def test_a_line_lost_or_doubled_gives_no_satellite_the_values_of_another(tmp_path, version, copies):
    head, first, second, third = PIECES[version]
    whole = {epoch.time_ns: rows(epoch) for epoch in read(tmp_path, "".join(PIECES[version]))[0]}
    lines = second.splitlines(keepends=True)
    for at, line in enumerate(lines):
        middle = "".join(lines[:at] + [line] * copies + lines[at + 1 :])
        epochs, notices = read(tmp_path, head + first + middle + third)
        assert {0, 2} <= set(seconds(epochs))
        assert notices.messages or not line.strip()
        for epoch in epochs:
            assert all(row[:4] == whole[epoch.time_ns][name][:4] for name, row in rows(epoch).items())


def test_text_between_epochs_costs_no_epoch(tmp_path):
    for head, *pieces in PIECES.values():
        epochs, notices = read(tmp_path, head + "logger restarted\n".join(pieces))
        assert len(epochs) == 3
        assert notices.counts["damaged lines"] == 2


def bomb(start, filler):
    """Two gigabytes, as gzip streams end to end."""
    return gzip.compress(start.encode()) + gzip.compress(filler * (2**24 // len(filler))) * 128


BOMBS = {
    "endless line": lambda: bomb(made.observations_3(), b"1"),
    "endless header": lambda: bomb(header().partition("\n")[0] + "\n", made.record("", "COMMENT").encode()),
    "blank lines": lambda: bomb(header(2.11), b"\n"),
    "one epoch for ever": lambda: bomb(header(), epoch_3(0, sky_3(0)).encode()),
    "navigation": lambda: bomb(made.navigation_3(), b"x" * 20 + b"\n"),
    "zeros": lambda: bomb("", b"\0"),
    "Hatanaka": lambda: bomb(packed(made.observations_3().encode(), "crx").decode(), b"1"),
    "nested": lambda: packed(bomb(header(), epoch_3(0, sky_3(0)).encode()), "zip.gz"),
}


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's cap on memory")
def test_bombs_and_endless_lines_are_refused_under_a_memory_cap(tmp_path):
    paths = [made.saved(tmp_path, make(), name) for name, make in BOMBS.items()]
    script = (
        "import resource, sys; resource.setrlimit(resource.RLIMIT_AS, (2**30, 2**30))\n"
        "from cognss.adapters.sources import *\n"
        "for path in sys.argv[1:]:\n"
        "    try: sum(1 for _ in (read_navigation([path], Notices()) if path.endswith('navigation')\n"
        "                         else read_receiver('r', [path], Notices())))\n"
        "    except InputError as error: print(error)"
    )
    refusals = subprocess.check_output([sys.executable, "-c", script, *paths], text=True, timeout=120).splitlines()
    assert len(refusals) == len(paths)
    for path, refusal in zip(paths, refusals, strict=True):
        assert str(path) in refusal and ("limit" in refusal or path.name == "zeros")


def test_mutated_files_with_bounds_checks_on(request, tmp_path):
    # The checked code must not share the cache of the unchecked, whose key knows nothing of the setting.
    cache = request.config.cache.mkdir("bounds-checked") if hasattr(request.config, "cache") else tmp_path
    environment = os.environ | {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": str(cache)}
    command = [sys.executable, "-m", "tests.rinex.fuzz", "1500"]
    run = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True, timeout=300)
    assert run.returncode == 0, run.stderr
