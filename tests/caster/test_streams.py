"""Real virtual bases of a simulated fleet, encoded for several rovers and read back by pyrtcm and RTKLIB."""

from collections import Counter, defaultdict
from dataclasses import replace
from math import nan

import numpy as np
import pytest

from cognss.adapters.caster.dispatch import Dispatcher, Order, Orders
from cognss.adapters.caster.ephemerides import PORTION_BYTES, EphemerisRound
from cognss.adapters.caster.feed import Feed
from cognss.adapters.rtcm.encoder import encode_ephemeris, encode_observations
from cognss.adapters.rtcm.pack import MsmPacker
from cognss.pipeline import kinds
from cognss.pipeline.epoch import OBSERVATION, SLIP, Epoch
from cognss.pipeline.estimator import Estimator
from cognss.pipeline.gpstime import SECOND_NS
from cognss.pipeline.notices import Notices
from cognss.pipeline.orbits import Orbits
from cognss.pipeline.rovers import Fix, Trail
from cognss.pipeline.settings import EstimatorSettings
from cognss.pipeline.signals import L1_HZ, LIGHT_M_S, signal_id
from cognss.pipeline.simulation import Receiver, Scenario, Simulation
from tests.caster.clients import messages, numbers
from tests.recordings import needs_program
from tests.rtcm.peer import convbin, differences

EPOCHS, MOVE = 24, 16
NEAR, FAR = Fix(35.002, 137.0, 500.0), Fix(35.1, 137.1, 600.0)


class Run:
    """`sent[rover][k]` is what that rover got at epoch k; `meant[k]` is the virtual base of the rover "near"."""

    def __init__(self, msm):
        users = Receiver("a", (50.0, 0.0, 0.0)), Receiver("b", (0.0, 80.0, 0.0))
        self.simulation = simulation = Simulation(
            Scenario(users, origin_llh=(35.0, 137.0, 500.0), epochs=EPOCHS, systems="GRECJ")
        )
        self.notices = Notices()
        estimator = Estimator(EstimatorSettings(), simulation.navigation(), Notices())
        dispatcher, feeds = Dispatcher(msm, 10, self.notices), defaultdict(Feed)
        self.sent, self.streams, self.meant = defaultdict(list), [], []
        for k, step in enumerate(simulation):
            trails = {solution.user: Trail(solution, solution) for solution in estimator.solve(step.network)}
            bases = estimator.virtual_bases()
            rovers = {
                "near": Order(NEAR, ""),
                "quiet": Order(None, ""),
                "moving": Order(NEAR if k < MOVE else FAR, ""),
                "named": Order(NEAR, "a"),
                "unnamed": Order(trails["a"].fix, ""),
                "no helper": Order(NEAR, "c"),
                "switched": Order(NEAR, "a" * (k % 2)),
            }
            encoded = dispatcher.encode(bases, Orders(rovers | {"late": Order(NEAR, "")} if k > 10 else rovers, trails))
            for rover, stream in encoded.streams.items():
                self.sent[rover].append(feeds[rover].next(stream, encoded.bulletin))
            self.streams.append(encoded.streams)
            self.meant.append(bases.epoch(position_m(self.sent["near"][0])))
        assert bases.helpers == {"a", "b"}
        self.time_ns, self.orbits = bases.time_ns, bases.orbits


def position_m(data):
    station = messages(data[:27])[0]
    return np.array([station.DF025, station.DF026, station.DF027])


def lock_times(data):
    fields = (field for message in messages(data) for field in vars(message).items())
    return [value for name, value in fields if name.startswith(("DF402", "DF407"))]


@pytest.fixture(scope="module", params=[4, 7])
def msm(request):
    return request.param


@pytest.fixture(scope="module")
def run(msm):
    return Run(msm)


def test_pyrtcm_reads_a_virtual_station_and_one_kind_of_msm(run, msm):
    station, antenna, equipment, date, *observations = messages(run.sent["near"][0])[:9]
    assert [message.identity for message in (station, antenna, equipment, date)] == ["1006", "1008", "1033", "1013"]
    assert station.DF141 == 1 and station.DF028 == 0
    assert "".join(value for name, value in vars(antenna).items() if name.startswith("DF030")) == "SIMULATED"
    epoch = messages(run.streams[-1]["near"].observations)
    assert {int(message.identity) for message in epoch} == {base + msm for base in (1070, 1080, 1090, 1110, 1120)}
    assert [message.DF393 for message in epoch] == [1] * (len(epoch) - 1) + [0]
    assert {message.DF003 for message in (antenna, equipment, date, *observations, *epoch)} == {station.DF003}
    assert not run.notices.counts


@needs_program("convbin")
def test_rtklib_reads_back_the_virtual_base_and_its_ephemerides(run, msm, tmp_path):
    epochs, ephemerides = convbin(b"".join(run.sent["near"]), run.time_ns, tmp_path)
    assert len(epochs) == EPOCHS
    # RTKLIB needs the GLONASS channels of 1020 for MSM4, and has them after the first portions.
    share, code_m, phase_cycles, doppler_hz, strength_dbhz = differences(epochs[4:], run.meant[4:])
    assert share == 1 and doppler_hz < 0.002
    most = (0.0095, 0.0022, 0.5) if msm == 4 else (0.0008, 0.001, 0.04)  # Half a step, and RINEX's rounding.
    assert np.all(np.array([code_m, phase_cycles, strength_dbhz]) <= most)
    assert np.isfinite(epochs[-1].observations["phase_cycles"]).all()
    assert {each.satellite for each in ephemerides} == set(run.meant[-1].observations["satellite"].tolist())
    in_view = np.array(sorted({each.satellite for each in ephemerides}))
    ours, theirs = (orbits.states(run.time_ns, in_view)[:, :3] for orbits in (run.orbits, Orbits(ephemerides)))
    assert np.abs(ours - theirs).max() < 1  # GLONASS sends its position in steps of 0.5 m.


def test_neighbours_share_one_encoding_and_a_helper_gets_its_own(run):
    streams = run.streams[-1]
    assert streams["near"] is streams["quiet"] is streams["no helper"] is streams["late"]
    assert streams["named"] is streams["unnamed"] and streams["named"].station == streams["near"].station
    assert streams["named"].observations != streams["near"].observations


@needs_program("convbin")
@pytest.mark.parametrize("rover", ["switched", "moving"])
def test_no_lock_and_no_cycle_is_lost_by_a_change_of_stream(run, rover, tmp_path):
    epochs, _ = convbin(b"".join(run.sent[rover]), run.time_ns, tmp_path)
    rows = np.array([epoch.observations for epoch in epochs[MOVE - 4 :]])
    # convbin flags slips of its own when the station number changes, so pyrtcm reads the lock times.
    assert all(lock_times(run.sent[rover][k]) == lock_times(run.sent["near"][k]) for k in (MOVE, MOVE + 1))
    assert min(lock_times(run.sent[rover][MOVE])) >= 9
    l1 = rows[:, (rows[0]["satellite"] < 64) & (rows[0]["signal"] == signal_id("1C"))]
    divergence_m = l1["phase_cycles"] * LIGHT_M_S / L1_HZ - l1["code_m"]
    assert l1.shape[1] > 5 and np.abs(np.diff(divergence_m, axis=0)).max() < 3


def test_a_move_begins_with_the_1006_of_a_new_number(run):
    before, after = (messages(run.sent["moving"][k]) for k in (MOVE - 1, MOVE))
    assert after[0].identity == "1006" and after[0].DF003 != before[0].DF003
    assert {message.DF003 for message in after if hasattr(message, "DF003")} == {after[0].DF003}
    station = run.streams[0]["near"].station
    assert [k for k, data in enumerate(run.sent["near"]) if data.startswith(station)] == [0, 1, 5, 10, 15, 20]


def test_a_newcomer_has_every_ephemeris_soon_even_if_it_drops_its_first_epoch(run):
    in_view = set(run.meant[-1].observations["satellite"].tolist())
    frames = [encode_ephemeris(e, run.time_ns) for e in run.orbits.ephemerides if e.satellite in in_view]
    assert len(frames) > 25 and all(frame in b"".join(run.sent["late"][1:5]) for frame in frames)
    assert numbers(run.sent["late"][1])[0] == 1006
    sizes = [len(run.sent["near"][k]) - len(run.streams[k]["near"].observations) for k in range(EPOCHS)]
    assert max(sizes) < 2 * PORTION_BYTES + 150 and max(sizes[6:]) < 300


def test_ephemerides_go_round_and_a_new_one_goes_at_once():
    time_ns = Scenario(()).start_ns
    orbits = Simulation(Scenario((Receiver("a"),), systems="G")).navigation().orbits(time_ns)
    first, second, *others = orbits.ephemerides[:12]
    in_view, notices = {each.satellite for each in (first, second, *others)}, Notices()
    rounds = EphemerisRound(notices)
    steps = [rounds.step(time_ns + k * SECOND_NS // 10, orbits, in_view) for k in range(602)]
    assert len(numbers(steps[0])) == 12 and max(map(len, steps[1:])) == 67
    assert set(Counter(filter(None, steps[1:])).values()) == {2}
    changed = replace(others[-1], issue=others[-1].issue ^ 1)
    renewed = Orbits([first, replace(second, toe_ns=second.toe_ns + SECOND_NS), changed])
    assert rounds.step(time_ns + 60_200_000_000, renewed, in_view) == encode_ephemeris(changed, time_ns)
    assert notices.counts == {kinds.UNSENT_EPHEMERIDES: 1}
    rounds.step(time_ns + 700 * SECOND_NS, renewed, {first.satellite})
    assert rounds.portions() == [encode_ephemeris(first, time_ns)]


def test_places_of_one_instant_lose_the_same_whole_cycles():
    """The phase is so far from the code that rounding the range decides, place by place, whether to take cycles off."""
    packer, time_ns, wavelength_m = MsmPacker(np.zeros(64, np.int64), 4), Scenario(()).start_ns, LIGHT_M_S / L1_HZ
    step_m = LIGHT_M_S / 1000 / 1024

    def sent(seconds, beyond_step_m, flags=0, excess_m=390.0):
        code_m = 70_000 * step_m + beyond_step_m
        rows = np.array([(1, signal_id("1C"), flags, code_m, (code_m + excess_m) / wavelength_m, nan, 45)], OBSERVATION)
        [message] = messages(encode_observations(packer, Epoch("", time_ns + seconds * SECOND_NS, rows), 1, Notices()))
        return round((message.DF401_01 - message.DF400_01) * LIGHT_M_S / 1000), message.DF402_01

    assert [sent(0, -100.0, SLIP), sent(0, 100.0, SLIP)] == [(390, 0)] * 2
    sent(0, 0.0, SLIP, excess_m=nan)
    assert [sent(1, -100.0), sent(1, 100.0)] == [(390, 5)] * 2
