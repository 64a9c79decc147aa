"""The method page's table leads from each equation of the paper to code that exists."""

import pkgutil
import re

import pytest

from tests.recordings import ROOT

EQUATIONS_IN_THE_PAPER = 55
PAGE = (ROOT / "docs" / "method.md").read_text("utf-8")
SECTION = PAGE.partition("## The paper's equations in the code\n")[2].partition("\n## ")[0]
ROWS = re.findall(r"(?m)^\| ([\d, ]+) \|[^|]+\|([^|]+)\|", SECTION)


def test_each_equation_has_one_row():
    numbers = [int(number) for equations, _ in ROWS for number in equations.split(",")]
    assert sorted(numbers) == list(range(1, EQUATIONS_IN_THE_PAPER + 1))


@pytest.mark.parametrize(("equations", "functions"), ROWS, ids=[equations for equations, _ in ROWS])
def test_the_functions_exist(equations, functions):
    found = [pkgutil.resolve_name(f"cognss.pipeline.{name}") for name in re.findall("`([^`]+)`", functions)]
    assert found and all(callable(each) or isinstance(each, property) for each in found), equations
