"""Several files for one receiver, and epochs that repeat or come out of order."""

import subprocess
import sys
import tracemalloc

import hatanaka
import pytest

from cognss.adapters.sources import read_receiver
from cognss.pipeline.epoch import SLIP
from cognss.pipeline.notices import InputError, Notices
from tests.rinex import made
from tests.rinex.made import epoch_3, epochs_of, header, observations_3, plain, read, rows, saved, seconds, sky_3


def with_slips(times, slipped):
    return header() + "".join(epoch_3(time, sky_3(time, int(at in slipped))) for at, time in enumerate(times))


def slips(epochs):
    return seconds(epoch for epoch in epochs if rows(epoch)["G05 1C"][-1] & SLIP)


def test_files_that_overlap_and_come_out_of_order(tmp_path):
    parts = [saved(tmp_path, observations_3(range(start, start + 5)), f"{start}") for start in (6, 0, 3)]
    epochs, notices = epochs_of(*parts, parts[0])
    assert plain(epochs) == plain(read(tmp_path, observations_3(range(11)))[0])
    assert len({id(epoch.station) for epoch in epochs}) == 1
    assert notices.counts == {"repeated epochs": 4}


def test_files_of_different_systems_make_one_epoch(tmp_path):
    parts = [saved(tmp_path, header() + epoch_3(0, {name: sky_3(0)[name]}), name) for name in ("G05", "E11")]
    (epoch,), _ = epochs_of(*parts)
    assert sorted(rows(epoch)) == ["E11 1X", "G05 1C", "G05 2W"]


@pytest.mark.parametrize(
    ("times", "slipped", "kept", "slip_at"),
    [
        ([0, 1, 1, 2], [2], [0, 1, 2], [1]),
        ([0, 1, 2, 3, 1, 4], [4], [0, 1, 2, 3, 4], [3]),
        ([0, 2, 1, 3], [2], [0, 1, 2, 3], [1]),
        ([0, 9e6, *range(2, 12)], [1], [0, *range(2, 12)], [2]),
    ],
    ids=["repeat", "step back", "swap", "damaged date"],
)
def test_one_of_each_time_in_order_and_no_slip_lost(tmp_path, times, slipped, kept, slip_at):
    epochs, _ = read(tmp_path, with_slips(times, slipped))
    assert (seconds(epochs), slips(epochs)) == (kept, slip_at)


def test_a_slip_known_only_to_the_second_file_is_kept(tmp_path):
    epochs, _ = epochs_of(saved(tmp_path, with_slips(range(4), []), "a"), saved(tmp_path, with_slips([2, 3], [0]), "b"))
    assert slips(epochs) == [2]


@pytest.mark.parametrize(("moved_m", "pause_s", "expected_m"), [(2, 0, 0), (500, 0, 500), (2, 3600, 2)])
def test_a_new_rough_position_in_the_next_header_does_not_move_the_station(tmp_path, moved_m, pause_s, expected_m):
    first = saved(tmp_path, observations_3([0, 1], extra=made.position(4e6, 0, 5e6)), "a")
    second = saved(tmp_path, observations_3([2 + pause_s], extra=made.position(4e6, moved_m, 5e6)), "b")
    epochs, _ = epochs_of(first, second)
    assert epochs[-1].station.marker_ecef_m == (4e6, expected_m, 5e6)


@pytest.mark.parametrize(
    "other",
    [observations_3([0.5, 1.5], marker="CAR"), header() + epoch_3(1, sky_3(1) | {"G05": [2.1e7 + 9], "E11": [2.5e7]})],
    ids=["by name", "by ranges"],
)
def test_files_of_two_receivers_are_not_mixed(tmp_path, other):
    saved(tmp_path, observations_3(), "base")
    saved(tmp_path, other, "car")
    with pytest.raises(InputError, match="Give each receiver its own files"):
        epochs_of(tmp_path)


@pytest.mark.parametrize("compression", ["none", "gz", "Z"])
@pytest.mark.parametrize("compact", [False, True])
def test_memory_does_not_grow_with_the_file(tmp_path, compression, compact):
    def peak_bytes(count):
        data = observations_3(range(count)).encode()
        path = saved(tmp_path, made.packed(hatanaka.rnx2crx(data) if compact else data, compression))
        tracemalloc.start()
        assert sum(1 for _ in read_receiver("rover", [path], Notices())) == count
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    peak_bytes(2)
    assert peak_bytes(11_000) < peak_bytes(5000) + 300_000  # The longer file has 1.5 MB more.


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX resource limits")
@pytest.mark.parametrize("compact", [False, True])
def test_more_receivers_than_the_process_may_have_open_files(tmp_path, compact):
    data = observations_3(range(400)).encode()
    path = saved(tmp_path, hatanaka.rnx2crx(data) if compact else data)
    script = (
        "import resource, sys; resource.setrlimit(resource.RLIMIT_NOFILE, (128, 128))\n"
        "from cognss.adapters.sources import read_receiver, Notices\n"
        "print(sum(map(len, zip(*(read_receiver('r', sys.argv[1:], Notices()) for _ in range(150))))))"
    )
    assert subprocess.check_output([sys.executable, "-c", script, path], text=True) == "60000\n"
