"""Each announcement of a new place, name or number reaches the epoch that follows it."""

from dataclasses import replace

import pytest

from cognss.pipeline import kinds
from tests.rinex.made import epoch_3, epochs_of, observations_3, position, read, record, saved, sky_3

HERE, NEARBY = position(4e6, 0, 5e6), position(4e6, 2, 5e6)
CHANGES = {
    "name": (record("FIELD", "MARKER NAME"), {"marker_name": "FIELD"}),
    "number": (record("10003M009", "MARKER NUMBER"), {"marker_number": "10003M009"}),
    "height": (record(f"{1.5:14.4f}{0:14.4f}{0:14.4f}", "ANTENNA: DELTA H/E/N"), {"antenna_enu_m": (0, 0, 1.5)}),
}


def event(flag, records, second):
    return f">{' ' * 30}{flag}{records.count(chr(10)):3}\n{records}{epoch_3(second, sky_3(second))}"


@pytest.mark.parametrize("flag", [3, 4])
@pytest.mark.parametrize("change", [*CHANGES, "position"])
def test_within_a_file(tmp_path, flag, change):
    records, fields = CHANGES.get(change, (NEARBY, {"marker_ecef_m": (4e6, 2, 5e6)}))
    epochs, _ = read(tmp_path, observations_3([0, 1], extra=HERE) + event(flag, records, 2))
    first = epochs[0].station
    assert [epoch.station for epoch in epochs] == [first, first, replace(first, **fields)]


@pytest.mark.parametrize("change", CHANGES)
def test_the_next_file_with_another_marker_or_antenna_keeps_its_position(tmp_path, change):
    records, fields = CHANGES[change]
    first = saved(tmp_path, observations_3([0, 1], extra=HERE), "a")
    epochs, notices = epochs_of(first, saved(tmp_path, observations_3([2], extra=NEARBY + records), "b"))
    assert epochs[2].station == replace(epochs[1].station, marker_ecef_m=(4e6, 2, 5e6), **fields)
    assert not notices.counts


def test_a_replaced_position_is_told_and_stays_until_a_new_one_is_announced(tmp_path):
    text = observations_3([2], extra=NEARBY) + event(4, record(f"{'':20}NEW", "REC # / TYPE / VERS"), 3)
    later = saved(tmp_path, text + event(3, position(4e6, 3, 5e6), 4), "b")
    epochs, notices = epochs_of(saved(tmp_path, observations_3([0, 1], extra=HERE), "a"), later)
    stations = [epoch.station for epoch in epochs]
    assert [station.marker_ecef_m[1] for station in stations] == [0, 0, 0, 0, 3] and stations[3].receiver_type == "NEW"
    assert notices.counts[kinds.HEADER_POSITIONS_REPLACED] == 1 and "2.000 m" in notices.messages[0]
