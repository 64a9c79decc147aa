from datetime import datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cognss.adapters.rinex.observations import ObservationReader
from cognss.pipeline.epoch import HALF_CYCLE, SLIP, Station
from cognss.pipeline.notices import InputError, Notices
from tests.rinex import made
from tests.rinex.made import epoch_2, epoch_3, header, plain, read, record, rows, seconds, sky_2, sky_3


def from_blocks(blocks):
    return list(ObservationReader(iter(blocks), "file", "rover", Notices()))


@pytest.mark.parametrize(
    ("text", "right", "wrong"),
    [
        (made.observations_3(), "G    6", "G    5"),
        (made.observations_3(), "G    6", "G    7"),
        (made.observations_3(), "E    2", "E    0"),
        (made.observations_2(), "     7    C1", "     5    C1"),
        (made.observations_2(count=14), "     7    C1", "    11    C1"),
    ],
    ids=range(5),
)
def test_a_miscounted_list_of_types_is_trusted_where_the_records_agree(tmp_path, text, right, wrong):
    epochs, notices = read(tmp_path, text.replace(right, wrong))
    assert plain(epochs) == plain(read(tmp_path, text)[0])
    assert len(notices.messages) == 1 and "The records agree with the list" in notices.messages[0]


def test_values_reach_their_signals(tmp_path):
    epochs, notices = read(tmp_path, made.observations_3([0, 0.25]))
    assert seconds(epochs) == [0, 0.25]
    assert rows(epochs[0]) == {
        "G05 1C": (2.1e7, 1.1e8, -1234.5, 45.25, 0),
        "G05 2W": (2.1e7 + 3.5, 8.5e7, None, None, 0),
        "G12 1C": (2.3e7, 1.2e8, 0.125, 38.0, 0),
        "E11 1X": (2.5e7, 1.3e8, None, None, 0),
    }
    assert epochs[0].observations.flags.c_contiguous and epochs[0].observations.flags.writeable
    assert epochs[0].station is epochs[1].station
    assert not notices.counts


@given(st.integers(-(10**12) + 1, 10**13 - 1).filter(bool))
def test_every_number_is_read_as_python_reads_it(thousandths):
    text = f"{thousandths / 1000:14.3f}"
    (epoch,) = from_blocks([(header() + epoch_3(0, {"G01": [2e7, float(text)]})).encode()])
    assert rows(epoch)["G01 1C"][1] == float(text)


@given(st.datetimes(datetime(1980, 1, 7), datetime(2079, 12, 31)))
def test_every_date_is_read_as_python_reads_it(time):
    second = (time.replace(microsecond=0) - made.START).total_seconds()
    for text in (header() + epoch_3(second, sky_3(0)), header(2.11) + epoch_2(second, sky_2(0))):
        assert seconds(from_blocks([text.encode()])) == [second]


@given(st.integers(1, 700), st.booleans())
def test_the_size_of_blocks_does_not_matter(size, old):
    data = (made.observations_2(count=14) if old else made.observations_3()).encode()
    whole = plain(from_blocks([data]))
    assert len(whole) == 4
    assert plain(from_blocks(data[at : at + size] for at in range(0, len(data), size))) == whole


def test_zero_means_missing(tmp_path):
    (epoch,), _ = read(tmp_path, header() + epoch_3(0, {"G01": [2e7, 0.0, 0.0, 0.0, 0.0, 0.0]}))
    assert rows(epoch) == {"G01 1C": (2e7, None, None, None, 0)}


@pytest.mark.parametrize(
    ("lock", "flags"), [(0, 0), (1, SLIP), (2, HALF_CYCLE), (3, SLIP | HALF_CYCLE), (4, 0), (5, SLIP), (6, HALF_CYCLE)]
)
def test_loss_of_lock_bits(tmp_path, lock, flags):
    (epoch,), _ = read(tmp_path, header() + epoch_3(0, sky_3(0, lock)))
    assert [row[-1] for row in rows(epoch).values()] == [flags, 0, 0, 0]


def test_a_slip_flagged_without_a_phase_waits_for_the_phase(tmp_path):
    skies = [{"G01": [2e7, (None, 1)]}, {"G01": [2e7, 1e8]}, {"G01": [2e7, 1e8]}]
    epochs, _ = read(tmp_path, header() + "".join(map(epoch_3, range(3), skies)))
    assert [rows(epoch)["G01 1C"][-1] for epoch in epochs] == [0, SLIP, 0]


def test_a_power_failure_slips_all_signals_also_those_that_return_later(tmp_path):
    text = header() + epoch_3(0, sky_3(0)) + epoch_3(1, {"G05": sky_3(1)["G05"]}, flag=1) + epoch_3(2, sky_3(2))
    epochs, _ = read(tmp_path, text)
    assert [epoch.observations["flags"].tolist() for epoch in epochs] == [[0] * 4, [SLIP] * 2, [0, 0, SLIP, SLIP]]


def test_cycle_slip_records_are_no_measurements(tmp_path):
    text = header() + epoch_3(0, sky_3(0)) + epoch_3(0, {"G12": [None, 3.0]}, flag=6) + epoch_3(1, sky_3(1))
    epochs, _ = read(tmp_path, text)
    assert rows(epochs[0])["G12 1C"][1] == 1.2e8
    assert epochs[1].observations["flags"].tolist() == [0, 0, SLIP, 0]


@pytest.mark.parametrize(
    ("system", "named", "ahead_s"),
    [("M", "GAL", 0), ("M", "GLO", 18), ("M", "BDT", 14), ("R", "", 18), ("C", "", 14), ("G", "", 0)],
)
def test_time_systems(tmp_path, system, named, ahead_s):
    epochs, _ = read(tmp_path, made.observations_3([0], system=system, time_system=named))
    assert seconds(epochs) == [ahead_s]


def test_scale_factors(tmp_path):
    scales = record("G   10   2 L1C S1C", "SYS / SCALE FACTOR") + record("E  100", "SYS / SCALE FACTOR")
    (epoch,), _ = read(tmp_path, made.observations_3([0], extra=scales))
    assert rows(epoch)["G05 1C"] == (2.1e7, 1.1e7, -1234.5, 4.525, 0)
    assert rows(epoch)["E11 1X"][:2] == (2.5e5, 1.3e6)


@pytest.mark.parametrize(
    ("version", "code", "signal"), [(3.02, "1I", "2I"), (3.02, "1X", "2X"), (3.04, "1I", "2I"), (3.04, "1X", "1X")]
)
def test_beidou_band_one_of_version_302_is_band_two(tmp_path, version, code, signal):
    (epoch,), _ = read(tmp_path, header(version, {"C": f"C{code} L{code}"}) + epoch_3(0, {"C20": [2e7, 1e8]}))
    assert list(rows(epoch)) == [f"C20 {signal}"]


def test_other_systems_and_types_are_skipped_and_counted(tmp_path):
    types = {"G": "C1C C9X X1", "S": "C1C", "I": "C5A"}
    sky = {"S23": [3e7], "G01": [2e7, 2e7, 5], "I02": [3e7], "G99": [2e7]}
    (epoch,), notices = read(tmp_path, header(types=types) + epoch_3(0, sky))
    assert list(rows(epoch)) == ["G01 1C"]
    assert notices.counts == {
        "SBAS observations skipped": 1,
        "NavIC observations skipped": 1,
        "observations of unknown satellites skipped": 1,
        "observation types skipped": 1,
    }


def test_the_station(tmp_path):
    extra = (
        made.position(4e6, -1e5, 5e6)
        + record(f"{1.5:14.4f}{0.25:14.4f}{-0.125:14.4f}", "ANTENNA: DELTA H/E/N")
        + record(f"{'123':20}{'SEPT POLARX5':20}5.4", "REC # / TYPE / VERS")
        + record(f"{'456':20}TRM59800.00     SCIS", "ANT # / TYPE")
    )
    (epoch,), _ = read(tmp_path, made.observations_3([0], extra=extra))
    assert epoch.station == Station(
        (4e6, -1e5, 5e6), (0.25, -0.125, 1.5), "SEPT POLARX5", "TRM59800.00     SCIS", "ROOF"
    )
    (epoch,), _ = read(tmp_path, made.observations_3([0], extra=made.position(0, 0, 0)))
    assert epoch.station.marker_ecef_m is None


@pytest.mark.parametrize("old", [False, True])
def test_events_also_undated_and_header_records_in_mid_file(tmp_path, old):
    undated = " " * 28 if old else ">" + " " * 30
    epoch, sky = (epoch_2, sky_2) if old else (epoch_3, sky_3)
    new_types = made.types_2("L1 C1") if old else made.types_3({"G": "L1C C1C"})
    text = (
        header(2.11 if old else 3.04)
        + epoch(0, sky(0))
        + epoch(0, {}, flag=5)
        + f"{undated}4  1\n{record('> a comment', 'COMMENT')}"
        + epoch(1, sky(1))
        + f"{undated}3  3\n{record('FIELD', 'MARKER NAME')}{made.position(1, 2, 3)}{new_types}"
        + epoch(2, {"G01": [1e8, 2e7]})
    )
    epochs, notices = read(tmp_path, text)
    assert seconds(epochs) == [0, 1, 2]
    assert epochs[0].station is epochs[1].station
    assert epochs[2].station == Station((1, 2, 3), marker_name="FIELD")
    assert rows(epochs[2]) == {"G01 1C": (2e7, 1e8, None, None, 0)}
    assert notices.counts == {"event records": 3}


def test_files_joined_end_to_end_even_of_two_versions(tmp_path):
    epochs, notices = read(tmp_path, made.observations_2([0, 1]) + made.observations_3([2]) + made.observations_2([3]))
    assert [len(epoch.observations) for epoch in epochs] == [6, 6, 4, 6]
    assert not notices.counts


def test_the_content_is_trusted_over_the_name_and_the_first_time_in_the_header(tmp_path):
    epochs, _ = made.epochs_of(made.saved(tmp_path, made.observations_3([-86_400 * 400]), "SITE0010.99n"))
    assert seconds(epochs) == [-86_400 * 400]


def test_rinex_2_types_become_signals(tmp_path):
    types = "C1 P1 L1 D1 S1 C2 P2 L2 C5 L5 C7 L7"
    sky = {
        " 01": [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, None, None],
        "R 2": [1, 2, 3, 4, 5, 6, 7, 8, None, None, None, None],
        "E03": [1, None, 3, 4, 5, None, None, None, 9, 10, 11, 12],
    }
    (epoch,), _ = read(tmp_path, header(2.11, types) + epoch_2(0, sky))
    assert {name: row[:2] for name, row in rows(epoch).items()} == {
        "G01 1C": (1, 3), "G01 1W": (2, None), "G01 2X": (6, None), "G01 2W": (7, 8), "G01 5X": (9, 10),
        "R02 1C": (1, 3), "R02 1P": (2, None), "R02 2C": (6, None), "R02 2P": (7, 8),
        "E03 1X": (1, 3), "E03 5X": (9, 10), "E03 7X": (11, 12),
    }  # fmt: skip


def test_a_rinex_2_phase_joins_a_code_that_is_there_and_stays_on_its_signal(tmp_path):
    records = [[None, 2, 3], [1, 2, 3], [1, None, 3], [1, 2, (3, 1)], [None, 2, 3]]
    text = header(2.11, "C1 P1 L1") + "".join(epoch_2(at, {"G01": values}) for at, values in enumerate(records))
    epochs, _ = read(tmp_path, text)
    with_phase = [[(name, row[0]) for name, row in rows(epoch).items() if row[1]] for epoch in epochs]
    assert with_phase == [[("G01 1W", 2)], [("G01 1W", 2)], [("G01 1W", 1)], [("G01 1C", 1)], [("G01 1C", 2)]]


def test_a_squaring_receiver_has_half_cycles_unless_the_indicator_says_the_opposite(tmp_path):
    text = header(2.11, "C1 L1 P2 L2", record("     1     2", "WAVELENGTH FACT L1/2"))
    (epoch,), _ = read(tmp_path, text + epoch_2(0, {"G01": [1, 2, 3, 4], "G02": [1, 2, 3, (4, 2)]}))
    assert epoch.observations["flags"].tolist() == [0, HALF_CYCLE, 0, 0]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (made.observations_3(version=5.0), "only versions 2, 3 and 4"),
        (made.observations_3(time_system="TAI"), "unknown time system TAI"),
        (made.observations_3().replace(" C2W L2W", " C2W    "), "announces 6 observation types and lists 5"),
        (made.observations_3().replace(" C2W L2W    ", " D2W C2W L2W").replace("S1C D2W", "C2X S1C"), "and lists 7"),
        (made.observations_3().replace("SYS / # / OBS TYPES", "COMMENT"), "no observation types"),
        (made.observations_3(types={"S": "C1C"}), "no signal of GPS"),
        (made.observations_3(types={"G": "C1C " * 257}), "limit of 256"),
        (
            made.observations_3(types={"E": " ".join(f"C{b}{c}" for b in "15678" for c in "ABCDEFGHIJKLM")}),
            "limit of 62",
        ),
        (header(), "no whole epoch"),
    ],
    ids=lambda value: value[:30],
)
def test_a_header_that_cannot_be_used_is_refused_with_the_reason(tmp_path, text, words):
    with pytest.raises(InputError, match=f"recording.*{words}"):
        read(tmp_path, text)
