"""External events, such as a camera's: the records with the epoch flag 5."""

from bisect import bisect_left
from dataclasses import replace
from operator import attrgetter

import numpy as np

from cognss.adapters.rinex.fields import EPOCH_MARK, epoch_line
from cognss.pipeline.arrays import Ints
from cognss.pipeline.epoch import Epoch, TimeMark

EXTERNAL_EVENT = 5
_OLD_FLAG_COLUMN = 28


def event_times_ns(text: Ints, lines: Ints, old: bool) -> list[int]:
    """On the file's own scale, and negative for one that has no time. `old` means RINEX 2."""
    lines = lines[lines[:, 1] - lines[:, 0] > _OLD_FLAG_COLUMN]
    is_likely = text[lines[:, 0] + _OLD_FLAG_COLUMN] == ord("5") if old else text[lines[:, 0]] == EPOCH_MARK
    records = (epoch_line(text, start, end, old) for start, end in lines[np.flatnonzero(is_likely)].tolist())
    return [time_ns for flag, time_ns, _ in records if flag == EXTERNAL_EVENT]


def add_marks(epochs: list[Epoch], times_ns: list[int]) -> None:
    """Each to the first epoch that is not before it, or else to the last."""
    for time_ns in times_ns:
        at = min(bisect_left(epochs, time_ns, key=attrgetter("time_ns")), len(epochs) - 1)
        epochs[at] = replace(epochs[at], marks=(*epochs[at].marks, TimeMark(time_ns)))
