"""Nobody waits for a slow link, late helpers still help, and the page says who waited how long."""

import random
from dataclasses import replace

import numpy as np
import pytest

from cognss.adapters.mqtt.process import FIRST_TICK_S
from cognss.pipeline.arrivals import Arrivals
from cognss.pipeline.backlog import Backlog
from cognss.pipeline.epoch import NetworkEpoch
from cognss.pipeline.horizon import Horizon
from cognss.pipeline.notices import Notices
from cognss.pipeline.simulation import Receiver, fleet
from cognss.pipeline.simulation.scenario import STREET_MASK
from cognss.pipeline.synchronizer import QUIET_S, Synchronizer
from tests.estimator.sites import assert_truthful, simulated
from tests.live.links import deliver, over_links
from tests.live.made import epoch, seconds
from tests.live.test_synchronizer import delays, outline, replay, stream

SECONDS = range(20)
TENTHS = [tenth / 10 for tenth in range(200)]


def hurried(arrivals, **options):
    return deliver(arrivals, Synchronizer("base", Notices(), hurry=True, **options), linger_s=6.0)


def waits_s(out, name, link_s=0.0):
    """After the first second, in which nobody is known."""
    return [delay_s - link_s for time_s, delay_s in delays(out, name).items() if time_s >= 1]


@pytest.mark.parametrize("link_s", [0.06, 0.2, 0.4, 0.95, 3.0])
@pytest.mark.parametrize("slow", ["helper", "base", "both"])
@pytest.mark.parametrize(("quick_times", "slow_times"), [(SECONDS, SECONDS), (TENTHS, SECONDS), (SECONDS, TENTHS)])
def test_a_slow_link_holds_up_nobody(link_s, slow, quick_times, slow_times):
    base_s, helper_s = link_s * (slow != "helper"), link_s * (slow != "base")
    arrivals = stream("base", SECONDS, base_s) + stream("quick", quick_times) + stream("helper", slow_times, helper_s)
    out = hurried(arrivals)
    assert len(delays(out, "quick")) == len(quick_times) and len(delays(out, "helper")) == len(slow_times)
    assert max(waits_s(out, "quick")) < 0.05 and max(waits_s(out, "helper", helper_s)) < 0.05


def test_nor_does_a_link_that_is_slow_only_at_times():
    chance = random.Random(1)
    fitful = np.maximum.accumulate([t + chance.choice([0, 0, 0.3, 1.5]) for t in SECONDS]).tolist()
    arrivals = [(at_s + t * 1e-6, epoch("helper", t)) for t, at_s in enumerate(fitful)]
    assert max(waits_s(hurried(stream("base", SECONDS) + stream("quick", SECONDS) + arrivals), "quick")) < 0.05


def test_a_clock_that_is_far_ahead_does_not_make_the_others_late():
    out = hurried(stream("base", SECONDS) + stream("a", SECONDS) + stream("utc", SECONDS, clock_s=18))
    assert not any(group.late for _, group in out) and max(waits_s(out, "a")) < 0.05


@pytest.mark.parametrize(("speed", "apart_s"), [(1, 0.02), (10, 0.2), (1000, 0.2)])
def test_one_burst_or_a_recording_played_fast_is_grouped_as_in_replay(speed, apart_s):
    arrivals = [
        pair for at, name in enumerate(["base", "a", "b"]) for pair in stream(name, SECONDS, at * apart_s, speed)
    ]
    assert outline(group for _, group in hurried(arrivals)) == outline(replay(item for _, item in arrivals))


@pytest.mark.parametrize(("users", "within_s"), [([], 0.02), (stream("a", SECONDS, 3.0), 0.52)])
def test_rovers_get_the_base_without_punctual_users(users, within_s):
    out = hurried(stream("base", SECONDS) + users, serves_base=True)
    first_s = {seconds(group): now_s for now_s, group in reversed(out)}
    assert max(first_s[t] - t for t in SECONDS[1:]) < within_s


def test_the_connections_process_reports_the_pause_that_ends_a_burst():
    assert QUIET_S <= FIRST_TICK_S < 1.5 * QUIET_S


def group(time_s, *names, late=False):
    return NetworkEpoch(epoch("base", time_s).time_ns, None, tuple(epoch(name, time_s) for name in names), late)


@pytest.mark.parametrize(
    ("groups", "now_s", "expected"),
    [
        ([group(1, "a", late=True), group(3, "b")], 0.1, [(3, ["b"]), (1, ["a"])]),
        ([group(1, "a", late=True), group(3, "b")], 1.0, [(1, ["a"]), (3, ["b"])]),
        ([group(1, "a", late=True), group(3, "a", "b")], 0.1, [(1, ["a"]), (3, ["a", "b"])]),
        (
            [group(2, "c", late=True), group(1, "b", late=True), group(2, "a", late=True)],
            0,
            [(2, ["a", "c"]), (1, ["b"])],
        ),
        (
            [group(2, "c", late=True), group(1, "a", late=True), group(2, "a", late=True)],
            0,
            [(2, ["c"]), (1, ["a"]), (2, ["a"])],
        ),
    ],
)
def test_waiting_groups_pass_and_join_but_no_user_passes_itself(groups, now_s, expected):
    backlog = Backlog(Notices(), 5.0)
    for each in groups:
        backlog.put(each, 0.0)
    taken = [backlog.take(now_s)[0] for _ in range(len(backlog))]
    assert [(time_s, names) for time_s, _, names, _ in outline(taken)] == expected


@pytest.mark.parametrize("links_s", [[0.7] * 8, np.linspace(0.2, 3, 8)])
def test_street_users_keep_nine_tenths_of_their_fixes_with_late_helpers(links_s):
    base, street, fixes = Receiver("base", noise_m=(1.0, 0.003), bands=1), Horizon.canyon(8, 20), np.zeros(2)
    for seed in range(4):
        like = replace(base, noise_m=(0.3, 0.002))
        users = fleet(10, obstructed=2, moving=2, like=like, street=street.combined(STREET_MASK), seed=seed)
        site = simulated(*users, base=base, epochs=90, seed=seed)
        for at, links in enumerate([{}, dict(zip((user.name for user in users[2:]), links_s, strict=True))]):
            run = over_links(site, links).solve()
            assert_truthful(*run.values())
            fixes[at] += run["street1"].fixed.sum() + run["street2"].fixed.sum()
    assert fixes[1] >= 0.9 * fixes[0] > 500


def test_latency_counts_from_the_users_own_epoch():
    arrivals = Arrivals()
    for name, time_s, at_s in ("a", 0, 5.0), ("b", 0, 5.4), ("a", 1, 6.0), ("a", 0, 6.2):
        arrivals.note(epoch(name, time_s), at_s)
    assert arrivals.take([epoch("a", 0), epoch("b", 0), epoch("c", 0)], 9.0) == [5.0, 5.4, 9.0]


@pytest.mark.parametrize(("host_error_s", "quickest_s"), [(0, 0.1), (-2, 0.0), (86_400, 0.0)])
def test_link_delays_count_from_the_measurement_if_the_host_has_the_time(host_error_s, quickest_s):
    arrivals = Arrivals()
    for at_s, item in stream("base", range(5), 0.1) + stream("a", range(5), 0.5) + stream("utc", range(5), clock_s=18):
        arrivals.note(item, 1000 + at_s + 2 * (item.receiver == "a" and at_s > 4))
    found_s = arrivals.link_delays_s(1006.0, epoch("host", 6 + host_error_s).time_ns)
    assert [found_s["base"], found_s["a"]] == pytest.approx([quickest_s, quickest_s + 0.4], abs=1e-4)
