"""A table of numbers as lines of text, exactly as Python's `%` writes them, in a quarter of its time."""

import re
from collections.abc import Sequence
from math import copysign, floor, isfinite, log10

import numpy as np

from cognss.pipeline.arrays import Floats, Ints
from cognss.pipeline.compiled import compiled, inner

_POWERS_OF_TEN = 10.0 ** np.arange(23)
"""All that a double holds exactly."""
_LARGEST_SCALED = 1e13
_ROUNDING = 2.0**-51
_LONGEST_NUMBER = 24
_LINE_END, _MINUS, _POINT, _ZERO, _EXPONENT = b"\n-.0e"
_LABEL_END, _DIGITS, _IS_GENERAL = range(3)


class NumberText:
    """Each column has a label to go before it, and %d, %.Nf or %.Ng. `unknown` stands for NaN and infinity."""

    def __init__(self, labels: Sequence[str], formats: Sequence[str], unknown: str) -> None:
        self._labels = np.frombuffer("".join([*labels, unknown]).encode(), np.uint8)
        ends, digits = np.cumsum(list(map(len, labels))), [int(re.sub(r"\D", "", f"0{f}")) for f in formats]
        self._columns = np.column_stack([ends, digits, [form.endswith("g") for form in formats]])

    def lines(self, table: Floats) -> list[str]:
        """A line is empty where a number is extreme, or too near a tie for one product to tell its rounding."""
        text = np.empty(table.size * _LONGEST_NUMBER + len(table) * len(self._labels), np.uint8)
        return str(text[: _write_table(table, self._columns, self._labels, text)].data, "ascii").splitlines()


@compiled
def _write_table(table: Floats, columns: Ints, labels: Ints, text: Ints) -> int:
    at = 0
    for line in table:
        start, label = at, 0
        for k in range(len(line)):
            at, label = _copy(labels[label : columns[k, _LABEL_END]], text, at), columns[k, _LABEL_END]
            if not isfinite(line[k]):
                at = _copy(labels[columns[-1, _LABEL_END] :], text, at)
                continue
            text[at] = _MINUS
            at += copysign(1.0, line[k]) < 0
            if columns[k, _IS_GENERAL] and line[k]:
                at = _write_general(abs(line[k]), columns[k, _DIGITS], text, at)
            else:
                decimals = 0 if columns[k, _IS_GENERAL] else columns[k, _DIGITS]
                at = _write_digits(_rounded(abs(line[k]) * _POWERS_OF_TEN[decimals]), decimals, text, at)
            if at < 0:
                at = start
                break
        text[at] = _LINE_END
        at += 1
    return at


@inner
def _copy(source: Ints, text: Ints, at: int) -> int:
    for k in range(len(source)):
        text[at + k] = source[k]
    return at + len(source)


@inner
def _rounded(scaled: float) -> int:
    """Negative if it cannot be told."""
    is_clear = scaled < _LARGEST_SCALED and abs(abs(scaled - np.rint(scaled)) - 0.5) > _ROUNDING * scaled
    return int(np.rint(scaled)) if is_clear else -1


@inner
def _write_digits(number: int, decimals: int, text: Ints, at: int) -> int:
    """With a point before the last `decimals`. Returns where they end; negative if the number is."""
    if number < 0:
        return -1
    count = decimals + 1
    while number >= _POWERS_OF_TEN[count]:
        count += 1
    end, left = at + count + (decimals > 0), np.uint64(number)
    for place in range(count):
        text[end - 1 - place - (0 < decimals <= place)], left = (
            left % np.uint64(10) + np.uint64(_ZERO),
            left // np.uint64(10),
        )
    if decimals:
        text[end - 1 - decimals] = _POINT
    return end


@inner
def _write_general(value: float, digits: int, text: Ints, at: int) -> int:
    """So many significant digits, less the zeros at their end."""
    exponent = floor(log10(value))
    shift = digits - 1 - exponent
    if not 0 <= shift < len(_POWERS_OF_TEN):
        return -1
    scaled = value * _POWERS_OF_TEN[shift]
    number, is_plain = _rounded(scaled), exponent >= -4
    if scaled < _POWERS_OF_TEN[digits - 1] or not 0 < number < _POWERS_OF_TEN[digits]:
        return -1
    decimals = shift if is_plain else digits - 1
    while decimals and number % 10 == 0:
        number, decimals = number // 10, decimals - 1
    at = _write_digits(number, decimals, text, at)
    if is_plain:
        return at
    text[at], text[at + 1], text[at + 2], text[at + 3] = (
        _EXPONENT,
        _MINUS,
        _ZERO + -exponent // 10,
        _ZERO + -exponent % 10,
    )
    return at + 4


def warm_up() -> None:
    NumberText([""], ["%d"], "").lines(np.zeros((1, 1)))
