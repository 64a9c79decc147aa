"""One receiver's epochs in time order, each time once, from files that may overlap, repeat or stumble."""

import heapq
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from math import dist

import numpy as np

from cognss.adapters.timescales import iso
from cognss.pipeline import kinds
from cognss.pipeline.antenna import SAME_PLACE_M
from cognss.pipeline.arrays import Ints, Records
from cognss.pipeline.ephemeris import NavigationRecord
from cognss.pipeline.epoch import OBSERVATION, SLIP, Epoch, Station, TimeMark
from cognss.pipeline.gpstime import SECOND_NS
from cognss.pipeline.notices import InputError, Notices
from cognss.pipeline.signals import BAND_COUNT, CODES_PER_BAND

Item = Epoch | NavigationRecord

MAX_OVERTAKES = 8
"""An epoch whose time lies beyond that of so many later ones has a damaged time."""
ROUNDING_M = 0.05
SAME_OCCUPATION_NS = 300 * SECOND_NS


def _keys(rows: Records) -> Ints:
    keys: Ints = rows["satellite"].astype(np.int64) * (BAND_COUNT * CODES_PER_BAND) + rows["signal"]
    return keys


def _slipped(epoch: Epoch) -> Ints:
    return _keys(epoch.observations[epoch.observations["flags"] & SLIP != 0])


def _with_slips(epoch: Epoch, keys: Ints) -> Epoch:
    rows = epoch.observations.copy()
    rows["flags"][np.isin(_keys(rows), keys)] |= SLIP
    return replace(epoch, observations=rows)


def _united(first: Epoch, second: Epoch) -> Epoch:
    """The first's measurements, any that only the second has, and the slips and marks of both."""
    if second.marks:
        first = replace(first, marks=tuple(dict.fromkeys(first.marks + second.marks)))
    if first.observations.tobytes() == second.observations.tobytes():
        return first
    new = second.observations[~np.isin(_keys(second.observations), _keys(first.observations))]
    rows = np.concatenate([first.observations, new], dtype=OBSERVATION)
    return _with_slips(replace(first, observations=rows), _slipped(second))


class _Order:
    """Holds the newest epoch back until a later one shows that its time is sound."""

    def __init__(self, label: str, notices: Notices) -> None:
        self._label, self._notices = label, notices
        self.held: Epoch | None = None
        self._released_ns = -1
        self._overtakes = 0
        self._owed_slips: Ints = np.empty(0, np.int64)
        self._owed_marks: tuple[TimeMark, ...] = ()

    def push(self, epoch: Epoch) -> Epoch | None:
        held = self.held
        if held is None or epoch.time_ns > held.time_ns:
            self.held, self._overtakes = epoch, 0
            return held and self.release(held)
        if epoch.time_ns == held.time_ns:
            self._notices.count(kinds.REPEATED_EPOCHS_IN_FILES)
            self.held = _united(held, epoch)
            return None
        if epoch.time_ns <= self._released_ns:
            self._owe_slips(epoch)
            self._drop(epoch, "comes again, or after later ones")
            return None
        self._overtakes += 1
        if self._overtakes == MAX_OVERTAKES:
            self._drop(held, "lies far ahead of those around it")
            self.held = None
        elif self._overtakes == 1:
            # If the held time is the damaged one, its slips happened before this epoch.
            self._owe_slips(held)
        return self.release(epoch)

    def release(self, epoch: Epoch) -> Epoch:
        self._released_ns = epoch.time_ns
        if self._owed_marks:
            epoch, self._owed_marks = replace(epoch, marks=self._owed_marks + epoch.marks), ()
        if len(self._owed_slips):
            epoch = _with_slips(epoch, self._owed_slips)
            with_phase = epoch.observations[~np.isnan(epoch.observations["phase_cycles"])]
            self._owed_slips = np.setdiff1d(self._owed_slips, _keys(with_phase))
        return epoch

    def _owe_slips(self, epoch: Epoch) -> None:
        if (epoch.observations["flags"] & SLIP).any():
            self._owed_slips = np.union1d(self._owed_slips, _slipped(epoch))

    def _drop(self, epoch: Epoch, why: str) -> None:
        self._owed_marks += epoch.marks
        self._notices.warn(
            kinds.EPOCHS_OUT_OF_ORDER, f"{self._label}: the epoch of {iso(epoch.time_ns)} {why}; skipped."
        )


def in_order(items: Iterable[Item], label: str, notices: Notices) -> Iterator[Item]:
    """Times that only rise. The slips and marks of an epoch that is dropped pass to the next one."""
    order = _Order(label, notices)
    waiting: list[NavigationRecord] = []
    refusal = None
    try:
        for item in items:
            if not isinstance(item, Epoch):
                # Navigation records keep their place behind the held epoch, unless epochs have ceased.
                waiting.append(item)
                if order.held and len(waiting) < 1000:
                    continue
            elif epoch := order.push(item):
                yield epoch
            if waiting:
                yield from waiting
                waiting.clear()
    except InputError as error:
        refusal = error
    if order.held:
        yield order.release(order.held)
    yield from waiting
    if refusal:
        raise refusal


@dataclass(frozen=True, slots=True)
class Part:
    """One of a receiver's files."""

    label: str
    first_ns: int
    items: Callable[[], Iterator[Item]]


def joined(parts: Sequence[Part], notices: Notices) -> Iterator[Item]:
    """Merge by time. A file is opened only when its turn comes, and equal times stay for `in_order` to unite."""
    queue: list[tuple[int, int, Epoch | None]] = [(part.first_ns, index, None) for index, part in enumerate(parts)]
    heapq.heapify(queue)
    streams: dict[int, Iterator[Item]] = {}
    stations = _Stations(parts, notices)
    while queue:
        _, index, epoch = heapq.heappop(queue)
        if epoch is None:
            streams[index] = parts[index].items()
        else:
            yield stations.steady(epoch, index)
        for item in streams[index]:
            if isinstance(item, Epoch):
                heapq.heappush(queue, (item.time_ns, index, item))
                break
            yield item
        else:
            del streams[index]


class _Stations:
    """Many receivers write a new rough position in each file's header. That must not make a base jump.

    Across a gap the measurements cannot tell that from a move. A header that differs in anything else is passed on.
    """

    def __init__(self, parts: Sequence[Part], notices: Notices) -> None:
        self._parts, self._notices = parts, notices
        self._last: tuple[int, Epoch] | None = None
        self._by_part: dict[int, tuple[Station, Station]] = {}
        """What each file last said, and what stands for it."""

    def steady(self, epoch: Epoch, index: int) -> Epoch:
        said, meant = self._by_part.get(index, (None, epoch.station))
        if self._last and self._last[0] != index and (said is not None or epoch.time_ns == self._last[1].time_ns):
            self._refuse_two_receivers(epoch, index, *self._last)
        if said is not epoch.station:
            if said is None:
                meant = self._continued(epoch, self._last[1], index) if self._last else epoch.station
            elif meant is not said and _setup(said) == _setup(epoch.station):  # Other records changed in mid-file.
                meant = replace(epoch.station, marker_ecef_m=meant.marker_ecef_m)
            else:
                meant = epoch.station
            self._by_part[index] = epoch.station, meant
        if meant is not epoch.station:
            epoch = Epoch(epoch.receiver, epoch.time_ns, epoch.observations, meant, epoch.marks)
        self._last = index, epoch
        return epoch

    def _continued(self, epoch: Epoch, before: Epoch, index: int) -> Station:
        old, new = before.station, epoch.station
        if new == old:
            return old
        if (
            epoch.time_ns - before.time_ns <= SAME_OCCUPATION_NS
            and old.marker_ecef_m
            and replace(new, marker_ecef_m=old.marker_ecef_m) == old
            and dist(new.marker_ecef_m or old.marker_ecef_m, old.marker_ecef_m) <= SAME_PLACE_M
        ):
            if new.marker_ecef_m is None:
                self._notices.count(kinds.HEADER_POSITIONS_REPLACED)
            else:
                self._notices.warn(
                    kinds.HEADER_POSITIONS_REPLACED,
                    f"{self._parts[index].label} states a position {dist(new.marker_ecef_m, old.marker_ecef_m):.3f} m "
                    "from that of the file before, for the same marker and antenna. The earlier one is kept. "
                    "If this is a base that was moved, give the file another MARKER NAME or replay it by itself.",
                )
            return old
        return new

    def _refuse_two_receivers(self, epoch: Epoch, index: int, other_index: int, other: Epoch) -> None:
        ours, theirs = epoch.station, other.station
        names = [(ours.marker_name, theirs.marker_name), (ours.receiver_type, theirs.receiver_type)]
        if any(one and another and one.lower() != another.lower() for one, another in names) or (
            epoch.time_ns == other.time_ns and _ranges_differ(epoch.observations, other.observations)
        ):
            raise InputError(
                f"{self._parts[index].label} and {self._parts[other_index].label} cover the same time but come from "
                f"different receivers, so both cannot be {epoch.receiver}. Give each receiver its own files."
            )


def _setup(station: Station) -> tuple[object, ...]:
    return station.marker_name, station.marker_number, station.station_id, station.marker_ecef_m, station.antenna_enu_m


def _ranges_differ(ours: Records, theirs: Records) -> bool:
    """By more than a clock offset and the rounding of another format."""
    _, here, there = np.intersect1d(_keys(ours), _keys(theirs), return_indices=True)
    differences_m = ours["code_m"][here] - theirs["code_m"][there]
    differences_m = differences_m[np.isfinite(differences_m)]
    return len(differences_m) > 2 and bool(np.median(np.abs(differences_m - np.median(differences_m))) > ROUNDING_M)
