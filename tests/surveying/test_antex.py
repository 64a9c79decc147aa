"""Reading ANTEX, and finding an antenna in it."""

import codecs
import gzip

import numpy as np
import pytest

from cognss import InputError
from cognss.adapters import antex as reader
from cognss.adapters.antex import read_antex
from cognss.pipeline.calibration.catalogue import AntennaType, antenna_type
from cognss.pipeline.calibration.model import model_of
from cognss.pipeline.signals import BEIDOU, GALILEO, GLONASS, GPS
from tests.recordings import DATA, needs_recordings
from tests.surveying.made import HEADER, antenna, antex, level

BOWL = antenna("BOWL            NONE", {"G01": (1, 2, 60), "G02": (3, 4, 90)}, lambda a, z: z / 10 + a / 100, 90)
TEXT = HEADER + BOWL


def up_mm(catalogue, text):
    found = catalogue.find(antenna_type(text))
    return found and round(1000 * found.patterns[GPS, 1].offset_enu_m[2])


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode(),
        codecs.BOM_UTF8 + TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r").encode(),
        TEXT.replace("\n", "\n\n").encode(),
        TEXT.replace("Made up", "Wübbena").encode("latin-1"),
        TEXT.encode("utf-16"),
        gzip.compress(TEXT.rstrip().encode()),
        (HEADER + level("OTHER", 1) + TEXT).encode(),
    ],
    ids=["plain", "windows", "old mac", "double spaced", "latin", "utf-16", "gzip", "joined"],
)
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, content):
    (tmp_path / "a").write_bytes(content)
    pattern = read_antex([tmp_path / "a"]).find(AntennaType("BOWL")).patterns[GPS, 2]
    assert pattern.offset_enu_m == (0.004, 0.003, 0.09)
    np.testing.assert_allclose(pattern.variations_m[[0, 3], [2, 18]], [0.001, 0.0117], atol=1e-8)


def without_line(words):
    lines = TEXT.splitlines(keepends=True)
    del lines[next(at for at, line in enumerate(lines) if words in line)]
    return "".join(lines)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            TEXT.replace("     60.00", "     6O.00"),
            "line 12: 3 numbers under 1000 should stand here. Download the file",
        ),
        (TEXT.replace("     60.00", "       nan"), "line 12: 3 numbers"),
        (TEXT.replace("     60.00", "   6000.00"), "line 12: 3 numbers"),
        (TEXT.replace("    9.00\n", "\n", 1), "line 13: 19 numbers"),
        (without_line("   180.0"), "line 16: the row of azimuth 180 should stand here"),
        (without_line("NOAZI"), "line 13: NOAZI should stand here"),
        (without_line("END OF HEADER"), "line 4: END OF HEADER should stand before this"),
        (without_line("ZEN1"), "line 10: START OF FREQUENCY does not belong here"),
        (without_line("END OF ANTENNA"), "cut short. Download the file again"),
        (TEXT[:-700], "Download the file again"),
        (TEXT.replace("     2     ", "     3     "), "has 2 frequencies, and # OF FREQUENCIES says otherwise"),
        (TEXT.replace("  90.0   5.0", "  90.0   0.0"), "line 9: steps of 0° do not lead"),
        (TEXT.replace("\nA ", "\nR "), "relative calibrations. Give absolute ones"),
        (TEXT.replace("1.4", "2.0", 1), "Give the file in ANTEX 1.4"),
        (HEADER + level("BLOCK IIF", 1000, serial="G08"), "no calibration of a receiver's antenna. Give an ANTEX"),
        ("<html>Log in</html>", "no ANTEX file. Give an ANTEX file, such as"),
        ("", "no ANTEX file"),
    ],
)
def test_a_damaged_file_is_refused_with_its_line_and_the_remedy(tmp_path, text, words):
    (tmp_path / "bad.atx").write_text(text)
    with pytest.raises(InputError, match=r"bad\.atx") as refusal:
        read_antex([tmp_path / "bad.atx"])
    assert words in str(refusal.value)


def test_a_download_that_was_cut_and_a_file_beyond_the_limit_are_refused(tmp_path, monkeypatch):
    (tmp_path / "a.gz").write_bytes(gzip.compress((TEXT + BOWL * 50).encode())[:-40])
    with pytest.raises(InputError, match="Download it again"):
        read_antex([tmp_path / "a.gz"])
    monkeypatch.setattr(reader, "MAX_BYTES", 1000)
    with pytest.raises(InputError, match="larger than the limit"):
        read_antex([antex(tmp_path, BOWL)])


@pytest.mark.parametrize(
    ("text", "expected_mm"),
    [
        ("DISC.00         DOME", 20),
        (" disc.00 dome", 20),
        ("DISC.00", 10),
        ("DISC.00         SNOW", 10),
        ("SIXTEEN_LETTERS_DOME", 30),
        ("SPECIMEN", 40),
        ("TWINS", None),
        ("DISC", None),
        ("Unknown", None),
    ],
)
def test_a_missing_radome_is_none_and_the_mean_of_a_type_comes_first(tmp_path, text, expected_mm):
    bare, domed = level("DISC.00         NONE", 10), level("DISC.00         DOME", 20)
    specimens = [level(name, 40, serial=serial) for name, serial in (("SPECIMEN", "1"), ("TWINS", "1"), ("TWINS", "2"))]
    path = antex(tmp_path, bare, domed, level("DISC.00", 99, serial="7"), level("SIXTEEN_LETTERS_DOME", 30), *specimens)
    assert up_mm(read_antex([path]), text) == expected_mm


def test_the_later_of_two_files_counts(tmp_path):
    files = antex(tmp_path, level("A", 1), level("B", 2)), antex(tmp_path, level("A", 3), name="own.atx")
    assert [up_mm(read_antex(files), name) for name in "AB"] == [3, 2]


def test_a_missing_band_takes_the_nearest_frequency(tmp_path):
    offsets_mm = {"G01": (0, 0, 1), "G02": (0, 0, 2), "R01": (0, 0, 3), "E01": (0, 0, 4), "S01": (0, 0, 5)}
    model = model_of(read_antex([antex(tmp_path, antenna("A", offsets_mm))]).find(AntennaType("A")))
    bands = (GPS, 1), (GALILEO, 1), (GLONASS, 1), (BEIDOU, 2), (GPS, 5), (GLONASS, 2), (GALILEO, 7)
    assert [round(1000 * model.offsets_enu_m[model.patterns[band], 2]) for band in bands] == [1, 4, 3, 1, 2, 2, 2]


@needs_recordings
def test_the_real_files():
    catalogue = read_antex([DATA / "antennas"])
    assert len(catalogue.by_type) == 35
    assert [up_mm(catalogue, name) for name in ("TRM29659.00", "TRM41249.00 NONE", "AS-ANT2BCAL")] == [91, 56, 58]
    assert len(catalogue.find(antenna_type("LEIAR25.R3 LEIT")).patterns) == 22
