"""Navigation files for the commands that need only orbits."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from cognss.adapters.console import warn
from cognss.adapters.sources import read_navigation
from cognss.adapters.timescales import iso
from cognss.pipeline.ephemeris import NavigationRecord
from cognss.pipeline.navigation import Navigation
from cognss.pipeline.notices import InputError, Notices
from cognss.pipeline.signals import SYSTEMS, satellite_name


def read_orbits(paths: Sequence[Path]) -> list[NavigationRecord]:
    return list(read_navigation(paths, Notices(show=warn)))


def held_span_ns(navigation: Navigation) -> tuple[int, int]:
    span_ns = navigation.span_ns()
    if span_ns is None:
        raise InputError("--nav holds no usable ephemeris. Give a RINEX navigation file.")
    return span_ns


def require_cover(navigation: Navigation, times_ns: Iterable[int], systems: str, time_flags: str) -> None:
    first, last = (iso(time_ns)[:16] for time_ns in held_span_ns(navigation))
    for time_ns in times_ns:
        held = {satellite_name(ephemeris.satellite)[0] for ephemeris in navigation.orbits(time_ns).ephemerides}
        if not held:
            raise InputError(
                f"--nav has no orbits for {iso(time_ns)[:16]}: its ephemerides run from {first} to {last}. "
                f"Change {time_flags}, or give a navigation file of that day."
            )
        if held.isdisjoint(systems):
            letters = "".join(letter for letter in SYSTEMS if letter in held)
            raise InputError(
                f"--nav has none of the systems {systems} at {iso(time_ns)[:16]}. Try --systems {letters}."
            )
