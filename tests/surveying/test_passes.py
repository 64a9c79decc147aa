"""The backward pass, and its combination with the forward one."""

import resource
import tracemalloc
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

import cognss
from benchmarks.accuracy.cases import read_sessions
from benchmarks.accuracy.passes import scored
from cognss import Status
from cognss.adapters.sinks import OutputError
from cognss.adapters.spill import BLOCK_WEIGHT, DiskStack
from cognss.pipeline import kinds
from cognss.pipeline.antenna import shifted
from cognss.pipeline.epoch import OBSERVATION, SLIP, Epoch
from cognss.pipeline.estimator import Estimator
from cognss.pipeline.geodesy import enu_axes_at
from cognss.pipeline.gpstime import SECOND_NS
from cognss.pipeline.notices import Notices
from cognss.pipeline.passes.backward import BackwardPass, visited
from cognss.pipeline.passes.combination import combined
from cognss.pipeline.passes.mirror import MirroredEpochs
from cognss.pipeline.settings import EstimatorSettings
from cognss.pipeline.simulation import Receiver
from tests.estimator.faults import keep
from tests.estimator.sites import Results, assert_truthful, pair, simulated
from tests.recordings import SAMPLE, needs_recordings
from tests.sinks.solutions import solution


def passes(site, **settings):
    """The one user's forward, backward and combined results."""
    settings, navigation = EstimatorSettings(**settings), site.navigation()
    estimator, backward_pass = Estimator(settings, navigation, Notices()), BackwardPass(settings)
    forward, visits = [], []
    for network in site.networks:
        forward += estimator.solve(network)
        visits.append(visited(network, estimator, navigation))
    backward = [found for visit in reversed(visits) for found in backward_pass.solve(visit)][::-1]
    both = [combined(*two, Notices()) for two in zip(forward, backward, strict=True)]
    return [Results(solutions, site) for solutions in (forward, backward, both)]


def test_backwards_a_far_user_with_a_wrong_clock_has_the_same_position_and_velocity():
    """A light time of the wrong sign would move it by decimetres."""
    user = Receiver("rover", (8000.0, 3000.0, 0.0), speed_m_s=10.0, clock_s=9e-4)
    forward, backward, _ = passes(simulated(user, epochs=30, systems="GRE"))
    assert backward.fixed[:20].all() and backward.errors_m[:20].max() < 0.05
    assert np.abs(backward.column("velocity_enu_m_s") - forward.column("velocity_enu_m_s")).max() < 0.3
    assert backward.column("slips").sum() == 0
    assert backward.column("time_ns").tolist() == forward.column("time_ns").tolist()


def test_a_slip_goes_to_the_last_epoch_before_it_that_has_the_phase():
    def epoch(second, flags=0, phase_cycles=1.0):
        return Epoch("a", second * SECOND_NS, np.array([(5, 35, flags, 2e7, phase_cycles, 100.0, 45.0)], OBSERVATION))

    epochs, mirror = [epoch(1), epoch(2), epoch(3, phase_cycles=np.nan), epoch(4, SLIP), epoch(5)], MirroredEpochs()
    rows = np.concatenate([mirror.of(each).observations for each in reversed(epochs)])[::-1]
    assert rows["flags"][[0, 1, 3, 4]].tolist() == [0, SLIP, 0, 0]
    assert set(rows["doppler_hz"]) == {-100.0}
    assert epochs[3].observations["flags"].tolist() == [SLIP]


def test_the_epochs_before_the_first_fix_are_fixed_from_behind():
    site = pair(bands=1, epochs=80)
    few = np.unique(site.networks[0].users[0].observations["satellite"])[::2]
    forward, _, both = passes(site.with_observations("rover", keep(few), stop=15))
    assert not forward.fixed[:15].any() and both.fixed.all()
    assert_truthful(both)


def test_with_a_slow_base_the_epoch_after_helps_as_much_as_the_one_before():
    forward, backward, both = passes(pair(epochs=121, base_interval_ns=30 * SECOND_NS, clock_walk_m_sqrt_s=0.002))
    assert forward.column("age_s")[[1, 29]].tolist() == backward.column("age_s")[[29, 1]].tolist() == [1, 29]
    assert both.rms_m() < 0.85 * forward.rms_m()
    assert_truthful(both)


def test_combined_code_positions_are_better_and_their_covariance_is_honest():
    runs = [passes(pair(epochs=100, seed=seed), mode="dgnss") for seed in range(4)]
    forward_m, _, both_m = np.mean([[results.rms_m() for results in run] for run in runs], axis=0)
    squares = np.concatenate([run[2].squares for run in runs])
    assert both_m < 0.9 * forward_m
    assert np.mean(squares < 7.815) > 0.9 and np.median(squares) > 0.4


@pytest.mark.parametrize("announced", [False, True])
@pytest.mark.parametrize("east_m", [0.5, 8.0])
def test_a_typed_position_stays_that_of_the_base_before_it_moved(east_m, announced):
    site = pair(epochs=80)
    typed_m = site.networks[0].base.station.marker_ecef_m
    site = site.moved("base", lambda index: (east_m * (index >= 40), 0.0, 0.0))
    if announced:
        station = replace(site.networks[0].base.station, marker_ecef_m=shifted(typed_m, (east_m, 0.0, 0.0)))
        site = site.with_epochs("base", lambda epoch, index: replace(epoch, station=station), 40)
    _, backward, both = passes(site, base_ecef_m=typed_m)
    assert_truthful(backward, both)
    assert backward.fixed[:30].all() and both.fixed[:40].all() and both.fixed[50:].any() == announced


def east_of(one, east_m, **changes):
    return replace(one, ecef_m=tuple(one.ecef_m + east_m * enu_axes_at(np.array(one.ecef_m))[0]), **changes)


def floating(sd_m):
    return solution(status=Status.FLOAT, covariance_enu_m2=sd_m**2 * np.eye(3), sd_3d_m=sd_m * 3**0.5)


def test_the_same_solution_twice_is_worth_no_more_than_once():
    both = combined(floating(0.5), floating(0.5), Notices())
    np.testing.assert_allclose(both.covariance_enu_m2, 0.25 * np.eye(3), atol=1e-12)
    np.testing.assert_allclose(both.ecef_m, solution().ecef_m, rtol=0, atol=1e-6)


@pytest.mark.parametrize("correlation", [-1.0, 0.0, 0.7, 1.0])
def test_the_covariance_holds_whatever_the_two_errors_share(correlation):
    both = combined(floating(0.3), east_of(floating(0.6), 0.1), Notices())
    share = np.linalg.norm(np.subtract(both.ecef_m, solution().ecef_m)) / 0.1
    parts_m = (1 - share) * 0.3, share * 0.6
    assert share == pytest.approx(0.2, abs=1e-6)
    assert both.covariance_enu_m2[0, 0] >= parts_m[0] ** 2 + parts_m[1] ** 2 + 2 * correlation * np.prod(parts_m) - 1e-6


@pytest.mark.parametrize("other", [east_of(solution(), 0.19), east_of(floating(0.1), 1.0)], ids=["fix", "float"])
@pytest.mark.parametrize("order", [1, -1])
def test_a_fix_that_the_other_pass_contradicts_is_none_and_covers_both(other, order):
    notices = Notices()
    both = combined(*(solution(), other)[::order], notices)
    assert both.status is Status.FLOAT and "disagree" in both.reason and notices.counts[kinds.PASSES_DISAGREE] == 1
    for either in (solution(), other):
        assert np.linalg.norm(np.subtract(both.ecef_m, either.ecef_m)) <= both.covariance_enu_m2[0, 0] ** 0.5 + 1e-6


@pytest.mark.parametrize("order", [1, -1])
def test_a_fix_stands_beside_a_float_or_single_position_that_allows_it(order):
    for other in (east_of(floating(0.5), 0.6), east_of(solution(status=Status.SINGLE), 5.0)):
        assert combined(*(solution(), other)[::order], Notices()) == solution()


def test_a_stack_on_disk_gives_all_back_in_reverse_and_holds_one_block_in_memory():
    count = 20 * BLOCK_WEIGHT + 7
    tracemalloc.start()
    with closing(DiskStack()) as stack:
        for number in range(count):
            stack.push((number, bytes(4000)), 1)
        numbers = [number for number, _ in stack.pop_all()]
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert numbers == list(reversed(range(count))) and peak_bytes < count * 4000 / 3


def test_a_full_disk_names_the_remedy():
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with closing(DiskStack()) as stack, pytest.raises(OutputError, match="Set TMPDIR"):
        resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
        try:
            stack.push(bytes(4000), BLOCK_WEIGHT)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def test_a_fleet_comes_in_the_same_order_with_more_fixes_and_is_compared_in_both_passes():
    forward, replayed = (
        cognss.replay(SAMPLE / "site.toml", passes=each, until_time="12:00:59", compare_alone=True)
        for each in ("forward", "both")
    )
    forward, both = list(forward), list(replayed)
    assert [(s.time_ns, s.user) for s in both] == [(s.time_ns, s.user) for s in forward]
    fixed = [sum(s.status is Status.FIXED for s in run if s.user == "street1") for run in (forward, both)]
    compared = replayed.comparison()["street1"]
    assert fixed[0] < fixed[1] == 60 * compared.together.fixed_share
    assert compared.together.wrong_fixes == 0 and compared.alone.fixed_share < 0.5


@needs_recordings
@pytest.mark.parametrize(
    ("name", "least_fixed"), [("rosalia", 355), ("galway-static", 1200), ("geonet-l1", 120), ("hong-kong", 44)]
)
def test_real_recordings_reach_their_fixes(name, least_fixed):
    (score,) = scored((read_sessions() | read_sessions("harder"))[name], passes="both").values()
    assert score.fixed >= least_fixed and score.wrong == 0
