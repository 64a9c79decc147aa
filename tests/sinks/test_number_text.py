"""The compiled writer of numbers against Python's `%`."""

from math import inf, isfinite, nan

import numpy as np
import pytest

from cognss.adapters.sinks.number_text import NumberText
from cognss.adapters.sinks.records import FEWEST_FOR_A_TABLE, NUMBER_FORMATS, csv_lines, json_lines
from tests.sinks.solutions import solution, unsolved

EDGES = [0.0, 0.5, 0.125, 2.675, 0.9999999, 0.99999995, 0.999999951, 9.9995, 999.9, 1e-4, 9.9999996e-5, 5e-324, 1e300]


@pytest.mark.parametrize("form", sorted(set(NUMBER_FORMATS.values())))
def test_a_number_is_written_as_python_writes_it_or_left_to_python(form):
    random = np.random.default_rng(1)
    usual = 10 ** random.uniform(-12, 2.4, 20_000)
    ties = (random.integers(0, 10**6, 5_000) + 0.5) / 10.0 ** random.integers(0, 12, 5_000)
    powers = 10.0 ** np.arange(-25, 25)
    values = np.concatenate([usual, ties, EDGES, powers, np.nextafter(powers, 0), np.nextafter(powers, inf)])
    values = np.rint(values).astype(float) if form == "%d" else np.concatenate([values, -values, [nan, inf, -inf]])
    lines = NumberText(["x="], [form], "none").lines(values.reshape(-1, 1))
    expected = [f"x={form % value if isfinite(value) else 'none'}" for value in values.tolist()]
    assert [line or text for line, text in zip(lines, expected, strict=True)] == expected
    assert sum(map(bool, lines[: len(usual)])) > 0.99 * len(usual)


@pytest.mark.parametrize("lines", [csv_lines, json_lines])
def test_a_fleet_gets_the_records_that_each_user_would_get_alone(lines):
    odd = unsolved(), solution(age_s=0.0625), solution(ratio=inf, hdop=1e200), solution(screened=True, slips=12)
    fleet = [*odd, *(solution(height_m=1.1 * k) for k in range(FEWEST_FOR_A_TABLE))]
    assert lines(fleet) == "".join(lines([one]) for one in fleet)
