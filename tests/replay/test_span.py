"""`--from` and `--until`."""

import datetime

import pytest

import cognss
from tests.recordings import SAMPLE

PAIR = "--base base.obs --nav orbits.nav --user a=open1.obs --quiet"


def seconds(run):
    return [row["time_gps"][14:19] for row in run.rows]


@pytest.mark.parametrize(
    "span",
    [
        ["--from", "2025-06-02T12:01:00", "--until", "2025-06-02T12:01:02"],
        ["--from", "2025/06/02 12:01", "--until", "12:01:02"],
        ["--from", "12:01", "--until", "12:01:02.5", "--passes", "both"],
        ["--from", "2025-06-02T12:00:42Z", "--until", "14:00:44+02:00"],
    ],
)
def test_both_ends_are_solved_however_they_are_written(replay, span):
    assert seconds(replay(PAIR, span)) == ["01:00", "01:01", "01:02"]


def test_either_end_alone(replay):
    assert seconds(replay(PAIR, "--until 12:00:01")) == ["00:00", "00:01"]
    assert seconds(replay(PAIR, "--from 12:01:58")) == ["01:58", "01:59"]


def test_a_site_file_and_python_take_times_of_their_own_kind(replay, sample):
    (sample / "part.toml").write_text("from_time = 2025-06-02T12:01:00\nuntil_time = 12:01:01\n")
    assert seconds(replay("part.toml", PAIR)) == ["01:00", "01:01"]
    moment = datetime.datetime(2025, 6, 2, 12, 0, 42, tzinfo=datetime.UTC)
    assert {s.time_utc for s in cognss.replay(SAMPLE / "site.toml", from_time=moment, until_time=moment)} == {moment}


@pytest.mark.parametrize(
    ("span", "words"),
    [
        ("--from noon", "--from: expected a time such as"),
        ("--until 25:00", "--until: expected a time such as"),
        ("--from 2025-06-02T12:01 --until 2025-06-02T12:00", "ends before it begins"),
        ("--from 13:00", "covers 2025-06-02 12:00:00 to 12:01:59. Check --from and --until"),
        ("--until 2025-06-01", "no user has an epoch until 2025-06-01"),
        ("--passes backward", "--passes: expected 'forward' or 'both'"),
    ],
)
def test_a_span_that_holds_nothing_is_refused(replay, span, words):
    run = replay(PAIR, span)
    assert run.code == 2 and words in run.err and not run.out


def test_a_user_outside_the_span_is_named_and_left_out(replay, sample):
    (sample / "short.obs").write_text((sample / "open2.obs").read_text().partition("> 2025 06 02 12 01")[0])
    run = replay(PAIR, "--user b=short.obs --from 12:01:58")
    assert {row["user"] for row in run.rows} == {"a"} and "b (short.obs) has no epoch from" in run.err
