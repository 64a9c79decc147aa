"""A `Solution` as Python users meet it."""

import copy
import pickle
from dataclasses import fields
from datetime import UTC, datetime

import numpy as np
import pytest

from cognss import Solution, Status
from tests.sinks.solutions import SATELLITES, solution, unsolved


def test_its_time_is_a_datetime_in_both_scales():
    one = solution(second=0.25)
    assert one.time_gps == datetime(2024, 6, 24, 8, 20, 0, 250_000)
    assert one.time_utc == datetime(2024, 6, 24, 8, 19, 42, 250_000, tzinfo=UTC)
    assert Solution(0, "").time_utc == datetime(1980, 1, 6, tzinfo=UTC)


def test_its_satellites_have_names():
    assert (solution().satellite_names, unsolved().satellite_names) == (SATELLITES, ())


@pytest.mark.parametrize("make", [solution, unsolved])
def test_copies_are_equal_despite_arrays_and_unknowns(make):
    assert make() == copy.deepcopy(make()) == pickle.loads(pickle.dumps(make()))
    assert make() in [None, "rover", solution("other"), unsolved("other"), make()]


@pytest.mark.parametrize("name", [field.name for field in fields(Solution)])
def test_any_field_tells_two_apart(name):
    value = getattr(solution(), name)
    others = [value + "x"] if isinstance(value, str) else [np.add(value, 1), np.multiply(value, np.nan), None]
    for other in others:
        changed = solution()
        setattr(changed, name, other)
        assert changed != solution()
        assert solution() != changed


def test_it_prints_on_one_line():
    assert str(solution()) == (
        "<Solution 'rover' 2024-06-24T08:20:00.000 GPS fixed "
        "lat_deg=35.134681234 lon_deg=136.977545678 height_m=104.8765 sd_3d_m=0.00943 satellites=7>"
    )
    assert repr(unsolved("a\nb")) == "<Solution 'a\\nb' 2024-06-24T08:20:00.000 GPS none reason='only 3 satellites'>"
    assert " float " in repr(solution(status=Status.FLOAT))
