import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cognss.pipeline import kinds
from cognss.pipeline import synchronizer as module
from cognss.pipeline.epoch import SLIP
from cognss.pipeline.notices import Notices
from cognss.pipeline.synchronizer import Synchronizer, synchronize
from tests.live.made import epoch, seconds


def outline(groups):
    return [(seconds(g), seconds(g.base), [user.receiver for user in g.users], g.late) for g in groups]


def replay(epochs, notices=None):
    return list(synchronize(sorted(epochs, key=lambda e: e.time_ns), "base", notices or Notices()))


def run(arrivals, notices=None, linger_s=1.0):
    """Play (wall time, epoch) pairs, polling every 50 ms. Returns (wall time, group) pairs."""
    synchronizer = Synchronizer("base", notices or Notices())
    end_s = max(at for at, _ in arrivals) + linger_s
    polls = [(step * 0.05 + 0.001, None) for step in range(int(end_s / 0.05))]
    out = []
    for now_s, item in sorted([*arrivals, *polls], key=lambda pair: pair[0]):
        out += [(now_s, g) for g in (synchronizer.push(item, now_s) if item else synchronizer.poll(now_s))]
    return out


def stream(name, times, delay_s=0.0, speed=1.0, clock_s=0.0):
    return [(t / speed + delay_s, epoch(name, t + clock_s)) for t in times]


def delays(out, name):
    return {seconds(u): now_s - seconds(u) for now_s, g in out for u in g.users if u.receiver == name}


def late(out, name):
    return [seconds(u) for _, g in out for u in g.users if u.receiver == name and g.late]


def test_tags_near_the_second_are_one_epoch_and_a_phone_has_its_own():
    groups = replay([epoch("base", 12), epoch("b", 11.991), epoch("a", 12.004), epoch("phone", 12.437)])
    assert outline(groups) == [(12, 12, ["a", "b"], False), (12.45, 12, ["phone"], False)]


def test_a_slow_base_is_reused_and_a_fast_one_is_passed_on_whole():
    groups = replay([epoch("base", t) for t in (1, 2, 5)] + [epoch("a", t) for t in (0, 2, 3)])
    assert [row[:3] for row in outline(groups)] == [
        (0, None, ["a"]), (1, 1, []), (2, 2, ["a"]), (3, 2, ["a"]), (5, 5, []),
    ]  # fmt: skip


def test_repeats_are_dropped_and_counted():
    notices = Notices()
    groups = replay([epoch("base", 0), epoch("a", 0), epoch("a", 0)], notices)
    assert outline(groups) == [(0, 0, ["a"], False)]
    assert notices.counts[kinds.REPEATED_EPOCHS] == 1


def test_the_slip_of_a_dropped_epoch_waits_for_its_signal():
    notices = Notices()
    epochs = [epoch("a", 0, satellites=(1,)), epoch("a", 0.02, slipped=(1, 2)), epoch("a", 1), epoch("a", 2)]
    flags = [g.users[0].observations["flags"].tolist() for g in replay(epochs, notices)]
    assert flags == [[SLIP], [0, SLIP, 0], [0, 0, 0]]
    assert notices.counts[kinds.EPOCHS_TOO_FAST] == 1
    assert not epochs[2].observations["flags"].any()


def test_an_epoch_closes_with_its_last_receiver_and_nobody_waits_for_one_not_due():
    arrivals = stream("base", range(0, 40, 5)) + stream("a", range(40), 0.1) + stream("rare", range(0, 40, 10), 0.2)
    waited = delays(run(arrivals), "a")
    assert [waited[t] for t in (19, 20, 21, 25)] == pytest.approx([0.1, 0.2, 0.1, 0.1])


def test_a_silent_user_costs_two_deadlines_and_is_awaited_again_on_its_return():
    times = [*range(5), *range(12, 16)]
    out = run(stream("base", range(16)) + stream("a", range(16), 0.01) + stream("b", times, 0.1))
    waited = delays(out, "a")
    assert [waited[t] for t in (4, 5, 6, 7, 13)] == pytest.approx([0.1, 0.551, 0.551, 0.01, 0.1])
    assert late(out, "b") == [12]


def test_a_slow_user_is_solved_late_against_the_base_of_its_own_time():
    out = run(stream("base", range(12)) + stream("a", range(12), 0.01) + stream("slow", range(9), 2.3))
    assert max(delays(out, "a").values()) < 0.56
    assert delays(out, "a")[9] == pytest.approx(0.01)
    assert [(seconds(g), seconds(g.base)) for _, g in out if g.late] == [(t, t) for t in range(9)]


def test_a_late_base_reaches_the_estimator_whole_and_in_order():
    out = run(stream("base", range(20), 2.2) + stream("a", range(22)), linger_s=7)
    assert max(delays(out, "a").values()) < 0.56
    assert list(dict.fromkeys(seconds(g.base) for _, g in out if g.base)) == list(range(20))
    times = [g.time_ns for _, g in out]
    assert times == sorted(times)


def test_a_base_epoch_that_was_overtaken_hands_on_its_slip():
    arrivals = stream("base", (0, 1, 3, 4)) + stream("a", range(5)) + [(3.5, epoch("base", 2, slipped=(3,)))]
    bases = {seconds(g.base): g.base.observations["flags"].tolist() for _, g in run(arrivals)}
    assert bases == {0: [0, 0, 0], 1: [0, 0, 0], 3: [0, 0, 0], 4: [0, 0, SLIP]}


@pytest.mark.parametrize("clock_s", [18, 3600, 86400 * 3, -86400 * 3])
@pytest.mark.parametrize("first", [0, 5])
def test_a_wild_user_cannot_move_the_sites_time(clock_s, first):
    notices = Notices()
    wild = stream("wild", range(first, 30), clock_s=clock_s)
    out = run(wild + stream("base", range(30), 0.01) + stream("a", range(30), 0.02), notices)
    assert len(delays(out, "a")) == 30
    assert not late(out, "a")
    assert max(delays(out, "a").values()) < 0.6
    assert any("wild" in message for message in notices.messages)


@pytest.mark.parametrize("clock_s", [86400, -86400])
def test_one_wild_base_epoch_changes_nothing(clock_s):
    out = run(stream("base", range(30)) + stream("a", range(30), 0.02) + [(10.5, epoch("base", clock_s))])
    assert outline(g for _, g in out) == [(t, t, ["a"], False) for t in range(30)]


def test_two_users_outvote_a_wild_base():
    base = stream("base", range(5)) + stream("base", range(5, 30), clock_s=86400)
    out = run(base + stream("a", range(30)) + stream("b", range(30)))
    assert outline(g for _, g in out)[-1] == (29, 4, ["a", "b"], False)


def test_the_site_follows_when_everyone_jumps_ahead_or_starts_over():
    arrivals = []
    for name in ("base", "a"):
        arrivals += stream(name, range(20)) + stream(name, range(20, 40), clock_s=5000) + stream(name, range(20), 42)
    solved = [seconds(g) for _, g in run(arrivals) if g.users]
    assert solved[:40] == [*range(20), *range(5020, 5040)]
    assert solved[40:] == list(range(20))


@pytest.mark.parametrize("ahead", ["base", "a"])
def test_a_stream_may_run_far_ahead_when_played_fast(ahead):
    arrivals = [pair for n in ("base", "a") for pair in stream(n, range(300), speed=20 if n == ahead else 10)]
    assert outline(g for _, g in run(arrivals)) == outline(replay([e for _, e in arrivals]))


@given(st.integers(0, 10**6), st.sampled_from([1, 10]))
def test_with_nothing_late_or_lost_live_grouping_equals_replays(seed, speed):
    rng = random.Random(seed)
    arrivals = []
    for name in ["base", *"abcde"]:
        period_s, offset_s = rng.choice([0.1, 0.2, 1]), rng.choice([0, -0.009, 0.003])
        at_s = 0.0
        for step in range(int(12 / period_s)):
            at_s = max(at_s + 1e-6, step * period_s / speed + rng.uniform(0, 0.3))
            arrivals.append((at_s, epoch(name, step * period_s + offset_s)))
    assert outline(g for _, g in run(arrivals, linger_s=6)) == outline(replay([e for _, e in arrivals]))


def test_what_is_held_stays_bounded(monkeypatch):
    monkeypatch.setattr(module, "MAX_OPEN_TICKS", 50)
    notices = Notices()
    synchronizer = Synchronizer("base", notices)
    solved = 0
    for t in range(200):
        for item in (epoch("wild", t + 86400), epoch("base", t), epoch("a", t)):
            solved += sum(len(g.users) for g in synchronizer.push(item, t))
        assert synchronizer.waiting <= 52
    assert solved == 200
    assert notices.counts[kinds.EPOCHS_AHEAD] + synchronizer.waiting == 200


def test_a_forgotten_user_is_not_awaited():
    synchronizer = Synchronizer("base", Notices())
    for t in range(3):
        for name in ("base", "a", "b"):
            synchronizer.push(epoch(name, t), t)
    synchronizer.forget("b")
    synchronizer.push(epoch("base", 3), 3)
    assert outline(synchronizer.push(epoch("a", 3), 3)) == [(3, 3, ["a"], False)]
