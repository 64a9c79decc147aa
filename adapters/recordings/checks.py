"""Looks ahead in the recordings: refuses a job that cannot succeed, and finds what RTCM sends only now and then."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date as Date
from itertools import chain, takewhile
from pathlib import Path

from cognss.adapters.recordings.recording import Item, Recording, listed
from cognss.adapters.timescales import iso, span_text
from cognss.pipeline import kinds
from cognss.pipeline.arrays import Vector3
from cognss.pipeline.ephemeris import Klobuchar, NavigationRecord
from cognss.pipeline.epoch import Epoch, Station
from cognss.pipeline.gpstime import SECOND_NS
from cognss.pipeline.navigation import VALIDITY_NS, Navigation
from cognss.pipeline.notices import InputError, Notices
from cognss.pipeline.signals import SATELLITES_PER_SYSTEM, SYSTEMS

_TOUCHING_NS = SECOND_NS // 2
_VALID_NS = max(VALIDITY_NS)
_MOST_PREVIEWED = 8
"""Every stream repeats the same ephemerides, so a few tell what a thousand would."""

NO_BASE_POSITION = (
    "the base's position is unknown: {label} has none in a RINEX header or in RTCM 1005/1006. "
    "Give it with --base-ecef=X,Y,Z or --base-llh=LAT,LON,H."
)


class Source:
    """A recording that is being read. Its navigation records go to the store as they pass."""

    def __init__(self, recording: Recording, navigation: Navigation, notices: Notices) -> None:
        self.recording = recording
        rest = _epochs(recording.read(notices), navigation)
        first = next(rest, None)
        if first is None:
            raise InputError(f"{recording.label} holds no epoch of observations. Check that it is the right file.")
        self.start_ns, self.station = first.time_ns, first.station
        self.systems = {SYSTEMS[satellite // SATELLITES_PER_SYSTEM] for satellite in first.observations["satellite"]}
        self.epochs: Iterator[Epoch] = chain([first], rest)

    def ends_before(self, time_ns: int) -> bool:
        time_ns -= _TOUCHING_NS
        if self.start_ns >= time_ns or not self.recording.can_preview:
            return False
        return all(seen_ns < time_ns for seen_ns in self.recording.times_ns())

    def span(self) -> str:
        return span_text(self.start_ns, max(self.recording.times_ns(), default=self.start_ns))


def start_sources(recordings: Sequence[Recording], navigation: Navigation, notices: Notices) -> list[Source]:
    """A stream that cannot be dated gets a second try, once the others have said what they know."""
    started: dict[Recording, Source] = {}
    for recording in recordings:
        try:
            started[recording] = Source(recording, navigation, notices)
        except InputError:
            if not (recording.can_preview and recording.is_stream()):
                raise
    return [started.get(recording) or Source(recording, navigation, notices) for recording in recordings]


def _epochs(items: Iterator[Item], navigation: Navigation) -> Iterator[Epoch]:
    for item in items:
        if isinstance(item, Epoch):
            yield item
        else:
            navigation.add(item)


def check_systems(base: Source, systems: str, notices: Notices) -> None:
    if base.systems and base.systems.isdisjoint(systems):
        held = "".join(letter for letter in SYSTEMS if letter in base.systems)
        message = f"only the systems {systems} are chosen, but {base.recording.label} begins with {held}."
        notices.warn(kinds.SYSTEMS_THE_BASE_LACKS, f"{message} Check --systems.")


def first_overlap_ns(base: Source, users: Sequence[Source]) -> int:
    """When the base and some user first both run."""
    earlier = [user for user in users if user.start_ns <= base.start_ns]
    if any(not user.ends_before(base.start_ns) for user in sorted(earlier, key=lambda user: -user.start_ns)):
        return base.start_ns
    later_ns = [user.start_ns for user in users if user.start_ns > base.start_ns]
    if later_ns and not base.ends_before(min(later_ns)):
        return min(later_ns)
    nearest = min(users, key=lambda user: abs(user.start_ns - base.start_ns))
    raise InputError(
        f"the receivers never overlap in time: {base.recording.label} covers {base.span()}, and "
        f"{nearest.recording.label} {nearest.span()}. Give a recording of the base from the users' time."
    )


def find_base_position(base: Source, given_ecef_m: Vector3 | None, look_ahead_s: float) -> Station:
    """The base's station as first known, which then also serves its epochs that came just before it."""
    if base.station.marker_ecef_m or (given_ecef_m and not base.recording.is_stream()):
        return base.station
    if not base.recording.is_stream():
        raise InputError(NO_BASE_POSITION.format(label=base.recording.label))
    reach_ns = round(look_ahead_s * SECOND_NS)
    for epoch in (item for item in base.recording.preview() if isinstance(item, Epoch)):
        if epoch.station.marker_ecef_m:  # Beside a typed position too, for the antenna's height.
            base.epochs = _backdated(base.epochs, epoch, reach_ns)
            return epoch.station
        if given_ecef_m and epoch.time_ns > base.start_ns + reach_ns:
            break
    if base.recording.can_preview and not given_ecef_m:
        raise InputError(NO_BASE_POSITION.format(label=base.recording.label))
    return base.station


def _backdated(epochs: Iterator[Epoch], placed: Epoch, reach_ns: int) -> Iterator[Epoch]:
    for epoch in epochs:
        served = (
            0 < placed.time_ns - epoch.time_ns <= reach_ns and epoch.station.station_id == placed.station.station_id
        )
        yield replace(epoch, station=placed.station) if served else epoch


def find_antenna_type(source: Source, look_ahead_s: float) -> None:
    """RTCM names the antenna only now and then. The first name also serves the epochs that came just before it."""
    if source.station.antenna_type or not source.recording.is_stream():
        return
    until_ns = source.start_ns + round(look_ahead_s * SECOND_NS)
    epochs = (item for item in source.recording.preview() if isinstance(item, Epoch))
    for epoch in takewhile(lambda each: each.time_ns <= until_ns, epochs):
        if epoch.station.antenna_type:
            source.epochs = _with_antenna_of(epoch, source.epochs)
            return


def _with_antenna_of(named: Epoch, epochs: Iterator[Epoch]) -> Iterator[Epoch]:
    for epoch in epochs:
        if epoch.time_ns < named.time_ns and epoch.station.station_id == named.station.station_id:
            epoch = replace(epoch, station=replace(epoch.station, antenna_type=named.station.antenna_type))
        yield epoch


def find_ephemerides(sources: Sequence[Source], start_ns: int, look_ahead_s: float, navigation: Navigation) -> bool:
    """Add those that the streams send soon after `start_ns`. False if none is to be had at all."""
    streams = [source.recording for source in sources[:_MOST_PREVIEWED] if source.recording.is_stream()]
    until_ns = start_ns + round(look_ahead_s * SECOND_NS)
    ahead = [record for stream in streams for record in _records_before(stream, until_ns)] if look_ahead_s else []
    # Last first: of two records for one time, the one that was in force at the start must stand.
    for record in reversed(ahead):
        navigation.add(record)
    held = navigation.span_ns()
    if held and held[1] >= start_ns - _VALID_NS and not sources[0].ends_before(held[0] - _VALID_NS):
        return True
    unseen = len(sources) > _MOST_PREVIEWED or not all(stream.can_preview for stream in streams)
    later = (item for stream in streams for item in stream.preview() if not isinstance(item, Epoch | Klobuchar))
    return bool(streams and unseen) or any(record.toe_ns >= start_ns - _VALID_NS for record in later)


def _records_before(recording: Recording, until_ns: int) -> Iterator[NavigationRecord]:
    for item in recording.preview():
        if not isinstance(item, Epoch):
            yield item
        elif item.time_ns > until_ns:
            return


def no_ephemerides(navigation: Navigation, time_ns: int, nav: Sequence[Path], date: Date | None) -> InputError:
    day, held = iso(time_ns)[:10], navigation.span_ns()
    remedy = f"Give a broadcast navigation file of {day} with --nav" + (", or check --date." if date else ".")
    if held is None:
        return InputError(f"there are no ephemerides: the recordings carry none. {remedy}")
    return InputError(
        f"the ephemerides{f' in {listed(nav)}' if nav else ''} cover {span_text(*held)}, "
        f"but the observations begin at {span_text(time_ns, time_ns)}. {remedy}"
    )
