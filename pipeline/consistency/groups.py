"""A group is one signal of one system. Its satellites share the receiver's delays, and its mistakes."""

from collections.abc import Iterable

import numpy as np

from cognss.pipeline.arrays import Ints, Record, Records
from cognss.pipeline.compiled import inner
from cognss.pipeline.signals import (
    BAND_COUNT,
    CODES_PER_BAND,
    SATELLITES_PER_SYSTEM,
    SYSTEM_NAMES,
    SYSTEMS,
    signal_name,
)

SIGNALS = BAND_COUNT * CODES_PER_BAND
GROUP_COUNT = len(SYSTEMS) * SIGNALS


def groups_of(rows: Records) -> Ints:
    groups: Ints = rows["satellite"] // SATELLITES_PER_SYSTEM * SIGNALS + rows["signal"]
    return groups


@inner
def group_of(row: Record) -> int:
    return int(row["satellite"] // SATELLITES_PER_SYSTEM * SIGNALS + row["signal"])


@inner
def number_groups(rows: Records) -> tuple[Ints, int]:
    """Each row's group, numbered from 0 as they first occur, and how many there are."""
    places, numbers, count = np.empty(len(rows), np.int64), np.zeros(GROUP_COUNT, np.int16), 0
    for n in range(len(rows)):
        group = group_of(rows[n])
        if not numbers[group]:
            numbers[group] = count = count + 1
        places[n] = numbers[group] - 1
    return places, count


def named(groups: Iterable[int]) -> str:
    """Such as "GPS 1C 2W, Galileo 1C"."""
    signals: dict[int, list[str]] = {}
    for system, signal in (divmod(int(group), SIGNALS) for group in sorted(groups)):
        signals.setdefault(system, []).append(signal_name(signal))
    return ", ".join(" ".join([SYSTEM_NAMES[system], *names]) for system, names in signals.items())
