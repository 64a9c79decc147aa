"""Real files, against readers that we did not write."""

import dataclasses
import re
import subprocess
import warnings

import hatanaka
import numpy as np
import pytest

from cognss.adapters.georinex_input import read_navigation_dataset, read_observation_dataset
from cognss.adapters.sources import read_navigation
from cognss.pipeline.calendar_time import to_datetime
from cognss.pipeline.ephemeris import Klobuchar
from cognss.pipeline.notices import InputError, Notices
from cognss.pipeline.signals import satellite_name
from tests.recordings import DATA, needs_program, needs_recordings
from tests.rinex import made
from tests.rinex.made import epochs_of, plain, rows

FILES = DATA / "rinex-files"
NAMES = sorted(path.name for path in FILES.glob("*"))
NAVIGATION = [name for name in NAMES if re.search(r"MN\.|\.\d\d[neg]", name)]
OBSERVATIONS = [name for name in NAMES if name not in NAVIGATION]


def load(path, **options):
    georinex = pytest.importorskip("georinex")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return georinex.load(path, **options)


def unpacked(path):
    return hatanaka.decompress(path.read_bytes()).decode("latin-1")


@needs_recordings
@needs_program("convbin")
@pytest.mark.parametrize("name", OBSERVATIONS)
def test_each_observation_file_has_what_rtklib_finds_in_it(tmp_path, name):
    source, copy = made.saved(tmp_path, unpacked(FILES / name), "in.obs"), tmp_path / "out.obs"
    command = ["convbin", "-r", "rinex", "-v", "3.04", "-f", "6", "-o", copy, source]
    subprocess.run(command, check=True, capture_output=True)
    blocks = [block for block in copy.read_text("latin-1").split("\n>")[1:] if block[30] in "01"]
    epochs, notices = epochs_of(FILES / name)
    assert len(epochs) == len(blocks) > 0
    assert "damaged lines" not in notices.counts
    for epoch, block, rewritten in zip(epochs, blocks, epochs_of(copy)[0], strict=True):
        ours = {satellite_name(satellite) for satellite in epoch.observations["satellite"]}
        assert ours == set(re.findall(r"(?m)^([GRECJ]\d\d) +-?\d", block))
        # RTKLIB has put the values in other columns, under its own names for RINEX 2's signals.
        assert epoch.time_ns == rewritten.time_ns
        assert {key: row[:2] for key, row in rows(epoch).items()} == {
            key: row[:2] for key, row in rows(rewritten).items()
        }


@needs_recordings
@pytest.mark.parametrize("name", NAVIGATION)
def test_each_navigation_record_is_read_or_counted(name):
    body = unpacked(FILES / name).partition("END OF HEADER")[2]
    notices = Notices()
    records = [record for record in read_navigation([FILES / name], notices) if not isinstance(record, Klobuchar)]
    skipped = sum(count for kind, count in notices.counts.items() if "ephemerides" in kind)
    assert len(records) + skipped == len(re.findall(r"(?m)^[A-Z ]?[ \d]\d \d\d", body))
    assert records and not any("damaged" in kind or "cut" in kind for kind in notices.counts)


@needs_recordings
@pytest.mark.parametrize(
    ("compact", "twin"),
    [
        ("ACOR00ESP_R_20213550000_01D_30S_MO.crx", "ACOR00ESP_R_20213550000_01D_30S_MO.rnx"),
        ("AJAC3550.21D", "AJAC3550.21O"),
        ("KOSG0010.95D", "KOSG0010.95O"),
    ],
)
def test_each_hatanaka_file_equals_its_plain_twin(compact, twin):
    assert plain(epochs_of(FILES / compact)[0]) == plain(epochs_of(FILES / twin)[0]) != []


@needs_recordings
@pytest.mark.parametrize(
    "name",
    [
        "rinex-files/ACOR00ESP_R_20213550000_01D_30S_MO.rnx",
        "rinex-files/ac660270.18o.Z",
        "rinex-files/delf0010.21d",
        "fujisawa-static/SEPT078M1.21O",
        "galway/rover-20181004-1532.obs",
        "geonet/30400920.05o",
    ],
)
def test_observations_agree_with_georinex(name):
    ours = epochs_of(DATA / name)[0][:8]
    span = to_datetime(ours[0].time_ns - 10**7), to_datetime(ours[-1].time_ns + 10**7)
    dataset = load(DATA / name, tlim=span, useindicators=True)
    theirs = list(read_observation_dataset("rover", dataset, Notices()))
    assert len(theirs) == 8
    for at, (our, their) in enumerate(zip(ours, theirs, strict=True)):
        assert abs(our.time_ns - their.time_ns) <= 10**6  # georinex rounds some tags down to the millisecond.
        assert our.station.marker_ecef_m == their.station.marker_ecef_m
        for key, row in rows(our).items():
            assert row[:4] == rows(their)[key][:4]
            assert row[4] == rows(their)[key][4] or key[4] not in "12"
        assert len(our.observations) == len(their.observations)
        # Once more without our adapter in between: the same phases, whatever their names.
        used = dataset.isel(time=at, sv=[sv[0] in "GRECJ" for sv in dataset.sv.values])
        phases = np.concatenate([used[key].values for key in used.data_vars if key[0] == "L" and len(key) <= 3])
        assert sorted(row[1] for row in rows(our).values() if row[1]) == sorted(phases[np.abs(phases) > 0])


@needs_recordings
@pytest.mark.parametrize(
    "name",
    ["rinex-files/14601736.18n", "rinex-files/amel0010.21g", "rinex-files/AMEL00NLD_R_20210010000_01D_MN.rnx",
     "rinex-files/cbw10010.21n.gz", "rosalia/rref001a00.25p"],
)  # fmt: skip
def test_navigation_agrees_with_georinex(name):
    def comparable(records):
        return sorted({tuple(np.hstack(dataclasses.astuple(record))) for record in records})

    ours = comparable(read_navigation([DATA / name], Notices()))
    theirs = comparable(read_navigation_dataset(load(DATA / name), Notices()))
    assert len(ours) == len(theirs) > 0
    for our, their in zip(ours, theirs, strict=True):
        np.testing.assert_allclose(our, their, rtol=1e-15)


def test_datasets_of_our_own_files(tmp_path):
    path = made.saved(tmp_path, made.observations_3(time_system="GLO"), "rover.rnx")
    notices, dataset = Notices(), load(path)
    theirs = read_observation_dataset("rover", dataset, notices)
    assert [entry[:2] for entry in plain(theirs)] == [entry[:2] for entry in plain(epochs_of(path)[0])]
    assert "useindicators" in notices.messages[0]
    with pytest.raises(InputError, match="swapped"):
        list(read_navigation_dataset(dataset, notices))
    with pytest.raises(InputError, match="swapped"):
        read_observation_dataset("rover", load(made.saved(tmp_path, made.navigation_3(), "nav.rnx")), notices)
