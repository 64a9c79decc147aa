"""Compact RINEX 3.1, made from what RNXCMP 4.1.0 packs by adding what 4.2.0 adds."""

import hatanaka
import pytest

from cognss.adapters.unpack.picoseconds import as_compact_3_0
from tests.rinex import made
from tests.rinex.made import epoch_3, plain, read, record, sky_3

EVENT = ">" + " " * 30 + "4  2\n" + record("> 12345", "COMMENT") + record("two", "COMMENT")
TEXT = (
    made.observations_3([0, 1], version=4.0) + EVENT + epoch_3(2, sky_3(2)) + epoch_3(3, dict([*sky_3(3).items()][:2]))
)
CLOCK_LINES = [b"3&123000000 12345", b" 54 21", b"3&-123456789012 00007", b"123456776667 99999"]


def packed_3_1(with_picoseconds):
    lines = hatanaka.rnx2crx(TEXT.encode()).replace(b"     4.00 ", b"     4.02 ", 1).split(b"\n")
    clocks = [at for at, line in enumerate(lines[:-1]) if not line]
    assert len(clocks) == len(CLOCK_LINES)
    for at, line in zip(clocks, CLOCK_LINES if with_picoseconds else (), strict=False):
        lines[at] = line
    return b"3.1" + b"\n".join(lines)[3:]


@pytest.mark.parametrize("newline", [b"\n", b"\r\n"])
@pytest.mark.parametrize("with_picoseconds", [False, True])
def test_it_gives_the_epochs_of_the_plain_file(tmp_path, with_picoseconds, newline):
    epochs, notices = read(tmp_path, packed_3_1(with_picoseconds).replace(b"\n", newline))
    assert len(epochs) == 4 and plain(epochs) == plain(read(tmp_path, TEXT)[0]) and not notices.messages


def test_only_the_version_and_the_clock_lines_change_however_the_blocks_are_cut():
    data, wanted = packed_3_1(True), b"3.0" + packed_3_1(False)[3:]
    for size in (1, 7, 1000):
        assert b"".join(as_compact_3_0(data[at : at + size] for at in range(0, len(data), size))) == wanted


def test_picoseconds_in_a_plain_file_are_passed_over(tmp_path):
    lines = [line.ljust(56) + " 12345" if line.startswith("> 2021") else line for line in TEXT.split("\n")]
    assert plain(read(tmp_path, "\n".join(lines))[0]) == plain(read(tmp_path, TEXT)[0])
