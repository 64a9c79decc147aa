"""Gives one receiver's times of the week their week."""

from cognss.adapters.rtcm.assembly import Batch
from cognss.adapters.rtcm.site import CONVINCING, HOUR_NS, RtcmSite
from cognss.adapters.timescales import iso
from cognss.pipeline import kinds
from cognss.pipeline.gpstime import DAY_NS, MILLISECOND_NS, WEEK_NS, nearest_time_ns
from cognss.pipeline.notices import Notices

_DATE_REACH_NS = 36 * HOUR_NS


def phase_and_period_ns(batch: Batch) -> tuple[int, int]:
    if batch.week_ms is None:
        return batch.day_ms * MILLISECOND_NS, DAY_NS
    return batch.week_ms * MILLISECOND_NS, WEEK_NS


def choose_time_ns(
    phase_ns: int, period_ns: int, near_ns: int, heard_ns: int | None, label: str, notices: Notices
) -> int:
    """Between the time that a given date implies and the one that the messages imply. The date wins if it fits."""
    given_ns = nearest_time_ns(phase_ns, period_ns, near_ns)
    if abs(given_ns - near_ns) > _DATE_REACH_NS:
        time_ns = heard_ns or given_ns
        doubt = f"its day of the week is not that of --date; it is taken to begin on {iso(time_ns)[:10]}"
    elif heard_ns and heard_ns != given_ns:
        time_ns = given_ns
        doubt = f"dated {iso(given_ns)[:10]} as told, but the messages say {iso(heard_ns)[:10]}; check --date"
    else:
        return given_ns
    notices.warn(kinds.RTCM_DATES_IN_DOUBT, f"{label}: {doubt}")
    return time_ns


class Calendar:
    """Follows on from the last epoch. At the start, and after a jump, it asks the site until the site is sure."""

    def __init__(self, receiver: str, notices: Notices, site: RtcmSite, near_ns: int | None) -> None:
        self.time_ns: int | None = None
        self.sure = False
        self._receiver = receiver
        self._notices = notices
        self._site = site
        self._near_ns = near_ns
        self._question = (-1, -1)
        self._answer: tuple[int | None, float] = (None, 0.0)

    def start_at(self, time_ns: int) -> None:
        self.time_ns, self.sure = time_ns, True

    def date(self, batch: Batch) -> int | None:
        phase_ns, period_ns = phase_and_period_ns(batch)
        if self.time_ns is None:
            time_ns = self._first_time_ns(phase_ns, period_ns)
        else:
            time_ns = nearest_time_ns(phase_ns, period_ns, self.time_ns)
            if not self.sure or abs(time_ns - self.time_ns) > HOUR_NS:
                time_ns = self._ask(phase_ns, period_ns) or time_ns
        self.time_ns = time_ns
        if self.sure or self._site.latest_ns is None:
            self._site.latest_ns = time_ns
        return time_ns

    def _first_time_ns(self, phase_ns: int, period_ns: int) -> int | None:
        heard_ns = self._ask(phase_ns, period_ns)
        if self._near_ns is None:
            return heard_ns or self._site.date_by_clock(phase_ns, period_ns)
        self.sure = True
        return choose_time_ns(phase_ns, period_ns, self._near_ns, heard_ns, self._receiver, self._notices)

    def _ask(self, phase_ns: int, period_ns: int) -> int | None:
        """A vote is slow, so it is not repeated until something has changed."""
        question = self._site.revision, phase_ns // HOUR_NS
        if question != self._question:
            self._question, self._answer = question, self._site.vote(phase_ns, period_ns)
        heard_ns, weight = self._answer
        self.sure = weight >= CONVINCING
        if heard_ns is None:
            return None
        if self.sure:
            self._site.agree(heard_ns)
        return nearest_time_ns(phase_ns, period_ns, heard_ns)
