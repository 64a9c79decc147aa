"""`--from` and `--until`: the part of the users' recordings that is solved."""

import datetime
from collections.abc import Sequence
from itertools import chain, dropwhile, takewhile
from typing import NamedTuple

from cognss.adapters.recordings.checks import Source
from cognss.adapters.timescales import calendar_ns, iso
from cognss.pipeline import kinds
from cognss.pipeline.cadence import TICK_NS
from cognss.pipeline.calendar_time import utc_to_gps_ns
from cognss.pipeline.gpstime import DAY_NS, SECOND_NS
from cognss.pipeline.notices import InputError, Notices

Moment = datetime.datetime | datetime.time
NEVER_NS = 2**63 - 1
_EARLY_NS = 3600 * SECOND_NS
"""A time of day up to this long before the recording means the same day, and not the next."""


class Span(NamedTuple):
    """Both ends belong to it, also where tags lie some milliseconds off them."""

    from_ns: int
    until_ns: int

    def __str__(self) -> str:
        ends = [f"from {iso(self.from_ns)}"] * bool(self.from_ns)
        return " ".join(ends + [f"until {iso(self.until_ns)}"] * (self.until_ns < NEVER_NS)) + " GPS time"


def span_of(first: Moment | None, last: Moment | None, start_ns: int) -> Span:
    """`start_ns` is the users' first epoch, which gives a time of day its date."""
    from_ns = 0 if first is None else _gps_ns(first, start_ns - _EARLY_NS)
    span = Span(from_ns, NEVER_NS if last is None else _gps_ns(last, max(from_ns, start_ns) - _EARLY_NS))
    if span.until_ns < span.from_ns:
        raise InputError(f"the span {span} ends before it begins. Check --from and --until.")
    return span


def _gps_ns(moment: Moment, earliest_ns: int) -> int:
    """A reading with no zone is GPS time."""
    offset = moment.utcoffset()
    day = (moment.year, moment.month, moment.day) if isinstance(moment, datetime.datetime) else (1980, 1, 6)
    time_ns = calendar_ns(*day, moment.hour, moment.minute, moment.second + moment.microsecond / 1e6)
    time_ns -= round(offset.total_seconds() * SECOND_NS) if offset else 0
    if not isinstance(moment, datetime.datetime):
        time_ns = earliest_ns + (time_ns - earliest_ns) % DAY_NS
    return time_ns if offset is None else utc_to_gps_ns(time_ns)


def within(span: Span, users: Sequence[Source], notices: Notices) -> list[Source]:
    """The users that have epochs in the span, each cut to it."""
    if span == (0, NEVER_NS):
        return list(users)
    kept = [user for user in users if _cut(user, span)]
    if not kept:
        raise InputError(
            f"no user has an epoch {span}: {users[0].recording.label} covers {users[0].span()}. "
            "Check --from and --until; for UTC, end a time with Z."
        )
    for user in users:
        if user not in kept:
            notices.warn(kinds.USERS_OUTSIDE_THE_SPAN, f"{user.recording.label} has no epoch {span}, and is left out.")
    return kept


def _cut(user: Source, span: Span) -> bool:
    later = dropwhile(lambda epoch: epoch.time_ns < span.from_ns - TICK_NS // 2, user.epochs)
    epochs = takewhile(lambda epoch: epoch.time_ns < span.until_ns + TICK_NS // 2, later)
    if first := next(epochs, None):
        user.start_ns, user.epochs = first.time_ns, chain([first], epochs)
    return first is not None
