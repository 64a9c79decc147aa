"""Gives one receiver's times of the week their week."""

from adapters.rtcm.assembly import Batch
from adapters.rtcm.site import HOUR_NS, RtcmSite
from adapters.timescales import iso
from pipeline.gpstime import DAY_NS, MILLISECOND_NS, WEEK_NS, nearest_time_ns
from pipeline.notices import Notices

_DATE_REACH_NS = 36 * HOUR_NS


def phase_and_period_ns(batch: Batch) -> tuple[int, int]:
    if batch.week_ms is None:
        return batch.day_ms * MILLISECOND_NS, DAY_NS
    return batch.week_ms * MILLISECOND_NS, WEEK_NS


def choose_time_ns(
    given_ns: int | None, heard_ns: int | None, near_ns: int | None, label: str, notices: Notices
) -> int | None:
    """Between the time that a given date implies and the one that the stream implies. The date wins if it fits."""
    if given_ns is None or near_ns is None:
        return heard_ns
    fits = abs(given_ns - near_ns) <= _DATE_REACH_NS
    if heard_ns is not None and not fits:
        return heard_ns
    if heard_ns not in (None, given_ns):
        assert heard_ns is not None
        message = (
            f"{label}: dated {iso(given_ns)[:10]} as told, but its messages say {iso(heard_ns)[:10]}; check --date"
        )
        notices.warn("RTCM dates in doubt", message)
    elif not fits:
        message = f"{label}: its day of the week is not that of --date; it is taken to begin on {iso(given_ns)[:10]}"
        notices.warn("RTCM dates in doubt", message)
    return given_ns


class Calendar:
    """Follows on from the last epoch. Asks the site at the start, and after a jump until the site knows."""

    def __init__(self, receiver: str, notices: Notices, site: RtcmSite, near_ns: int | None) -> None:
        self.time_ns: int | None = None
        self._receiver = receiver
        self._notices = notices
        self._site = site
        self._near_ns = near_ns
        self.sure = False
        self._asked = (-1, -1)

    def start_at(self, time_ns: int) -> None:
        self.time_ns, self.sure = time_ns, True

    def date(self, batch: Batch) -> int | None:
        phase_ns, period_ns = phase_and_period_ns(batch)
        if self.time_ns is None:
            time_ns = self._first_time_ns(phase_ns, period_ns)
        else:
            time_ns = nearest_time_ns(phase_ns, period_ns, self.time_ns)
            if not self.sure or abs(time_ns - self.time_ns) > HOUR_NS:
                heard_ns = self._ask(phase_ns, period_ns)
                self.sure = heard_ns is not None
                time_ns = heard_ns or time_ns
        self.time_ns = time_ns
        if self.sure:
            self._site.latest_ns = time_ns
        return time_ns

    def _first_time_ns(self, phase_ns: int, period_ns: int) -> int | None:
        given_ns = None if self._near_ns is None else nearest_time_ns(phase_ns, period_ns, self._near_ns)
        time_ns = choose_time_ns(given_ns, self._ask(phase_ns, period_ns), self._near_ns, self._receiver, self._notices)
        if time_ns is None:
            # Not sure: the first ephemeris may yet overrule the clock.
            return self._site.date_by_clock(phase_ns, period_ns)
        self.sure = True
        self._site.agree(time_ns)
        return time_ns

    def _ask(self, phase_ns: int, period_ns: int) -> int | None:
        """A vote is slow, so one that failed is not repeated until something has changed."""
        question = self._site.revision, phase_ns // HOUR_NS
        if question == self._asked:
            return None
        time_ns = self._site.date(phase_ns, period_ns)
        self._asked = question if time_ns is None else (-1, -1)
        return time_ns
