"""Finds two receivers that publish under one name, by ranges that one antenna cannot have measured.

If both measure at the same instants, a decoder drops the later one's epoch as a repeat, and so that is decoded again
here. If they take turns, each epoch lies off the line between its neighbours.
"""

from collections import deque
from dataclasses import dataclass, field
from math import inf
from statistics import median

import numpy as np

from cognss.adapters.raw.decoder import RawDecoder
from cognss.pipeline import kinds
from cognss.pipeline.epoch import Epoch
from cognss.pipeline.gpstime import SECOND_NS
from cognss.pipeline.notices import Notices

SAME_INSTANT_M = 0.5
"""Two encodings of one measurement differ by 2 cm, and smoothed code from raw code by decimetres."""
OFF_THE_LINE_M, ACCELERATION_M_S2 = 15.0, 30.0
"""Three times a phone's code noise; and 3 g, which no vehicle keeps up."""
CONFIRMATIONS = 3
CHECK_PERIOD_S, REPEAT_PERIOD_S = 10.0, 0.5
"""Between the checks of one receiver, so that even a large fleet costs under a hundredth of a core."""
REMEMBERED_S = 60.0
"""A name counts as shared for this long after the last sign of it."""
_USUAL_EPOCHS, _EPOCHS_WHILE_REPEATING = 3, 100
_FEWEST_SIGNALS = 4


@dataclass(slots=True)
class _Name:
    epochs: deque[Epoch] = field(default_factory=lambda: deque(maxlen=_USUAL_EPOCHS))
    checked_s: float = -inf
    decoded_s: float = -inf
    off_the_line: int = 0


class Namesakes:
    def __init__(self, notices: Notices) -> None:
        self._notices = notices
        self._names: dict[str, _Name] = {}
        self._found_s: dict[str, float] = {}

    def shared(self, now_s: float) -> list[str]:
        return [name for name, found_s in self._found_s.items() if now_s - found_s < REMEMBERED_S]

    def repeats(self) -> int:
        """A number that rises when a decoder drops something as having been sent before."""
        counts = self._notices.counts
        return counts[kinds.RTCM_REPEATED] + counts[kinds.RTCM_AFTER_EPOCH] + counts[kinds.UBX_REPEATED]

    def see(self, epoch: Epoch, now_s: float) -> None:
        """An epoch that was decoded."""
        name = self._names.get(epoch.receiver) or self._names.setdefault(epoch.receiver, _Name())
        if name.epochs and name.epochs[-1].time_ns == epoch.time_ns:
            self._compare(epoch, name.epochs[-1], now_s)
            return
        name.epochs.append(epoch)
        if len(name.epochs) >= _USUAL_EPOCHS and (name.off_the_line or now_s - name.checked_s >= CHECK_PERIOD_S):
            name.checked_s = now_s
            if _is_off_the_line(*sorted((name.epochs[k] for k in (-3, -2, -1)), key=lambda each: each.time_ns)):
                name.off_the_line += 1
            else:
                name.off_the_line = 0
            if name.off_the_line > CONFIRMATIONS:  # One real jump, as of a stream to another station, fails twice.
                self._report(epoch.receiver, now_s)

    def see_repeat(self, receiver: str, payload: bytes, now_s: float) -> None:
        """A payload at which `repeats` rose."""
        name = self._names.get(receiver)
        if name is None or now_s - name.decoded_s < REPEAT_PERIOD_S:
            return
        name.decoded_s = now_s
        if name.epochs.maxlen == _USUAL_EPOCHS:  # The other one's link may be seconds slower.
            name.epochs = deque(name.epochs, _EPOCHS_WHILE_REPEATING)
        earlier = {epoch.time_ns: epoch for epoch in name.epochs}
        decoder = RawDecoder(receiver, Notices(), name.epochs[-1].time_ns)
        for again in decoder.feed(payload) + decoder.flush():
            if isinstance(again, Epoch) and again.time_ns in earlier:
                self._compare(again, earlier[again.time_ns], now_s)

    def forget(self, receiver: str) -> None:
        self._names.pop(receiver, None)
        self._found_s.pop(receiver, None)

    def _compare(self, one: Epoch, other: Epoch, now_s: float) -> None:
        first, second = _codes_m(one), _codes_m(other)
        if _spread_m([first[key] - second[key] for key in first.keys() & second.keys()]) > SAME_INSTANT_M:
            self._report(one.receiver, now_s)

    def _report(self, receiver: str, now_s: float) -> None:
        self._found_s[receiver] = now_s
        self._notices.warn(kinds.NAMESAKE_EPOCHS, shared_name_text(receiver))


def shared_name_text(receiver: str) -> str:
    return (
        f"two receivers publish under the name {receiver}, so its position may be either one's. Give each its own name."
    )


def _is_off_the_line(before: Epoch, middle: Epoch, after: Epoch) -> bool:
    first_s, second_s = (middle.time_ns - before.time_ns) / SECOND_NS, (after.time_ns - middle.time_ns) / SECOND_NS
    share, limit_m = first_s / (first_s + second_s), OFF_THE_LINE_M + ACCELERATION_M_S2 * first_s * second_s / 2
    if len(before.observations) == len(middle.observations) == len(after.observations) > 0:
        # Signals mostly keep their order, and then this settles it in a tenth of the time.
        first_m, middle_m, last_m = (epoch.observations["code_m"] for epoch in (before, middle, after))
        if np.ptp(middle_m - first_m - share * (last_m - first_m)) <= limit_m:
            return False
    a, b, c = map(_codes_m, (before, middle, after))
    misses_m = [b[key] - a[key] - share * (c[key] - a[key]) for key in a.keys() & b.keys() & c.keys()]
    return _spread_m(misses_m) > limit_m


def _codes_m(epoch: Epoch) -> dict[tuple[int, int], float]:
    rows = epoch.observations[["satellite", "signal", "code_m"]].tolist()
    return {(satellite, signal): code_m for satellite, signal, code_m in rows if code_m > 0}


def _spread_m(differences_m: list[float]) -> float:
    """Between satellites, which leaves the receiver's clock out. A few wild codes do not count."""
    if len(differences_m) < _FEWEST_SIGNALS:
        return 0.0
    common_m = median(differences_m)
    return median(abs(difference_m - common_m) for difference_m in differences_m)
