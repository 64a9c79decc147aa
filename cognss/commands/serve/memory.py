"""What a live site keeps for its next start, and when it hands that over to be stored."""

import time
from collections.abc import Hashable
from math import inf
from typing import Protocol

from cognss.adapters.background import BackgroundWriter
from cognss.adapters.rtcm import RtcmSite
from cognss.adapters.rtcm.site import HINT_REACH_NS, LIKELY, TimeHint
from cognss.adapters.state_file import SiteState, age_s, state_text
from cognss.commands.serve.solver import Solver
from cognss.pipeline import kinds
from cognss.pipeline.ephemeris import Ephemeris, GlonassEphemeris, KeplerEphemeris, Klobuchar, NavigationRecord
from cognss.pipeline.estimator.learnt import Learnt
from cognss.pipeline.gpstime import SECOND_NS
from cognss.pipeline.navigation import VALIDITY_NS
from cognss.pipeline.notices import Notices
from cognss.pipeline.signals import SATELLITES_PER_SYSTEM

SAVE_EVERY_S, SAVE_NEWS_AFTER_S = 60.0, 1.0
"""Noise changes slowly, and flash memory wears. A new satellite or reference should not wait."""
_ISSUES_KEPT = 3
"""Of each satellite: the one in use, and those before and after, since a stream may send them all."""


class StateStore(Protocol):
    def read(self, notices: Notices) -> SiteState | None: ...

    def write(self, text: str) -> None:
        """Is called on a thread of its own."""


class Memory:
    def __init__(self, store: StateStore | None, base: str, notices: Notices) -> None:
        earlier = store.read(notices) if store else None
        self.base = base
        self.learnt = earlier.learnt if earlier and earlier.base == base else Learnt()
        self._earlier_ns = 0
        self._issues: dict[tuple[int, bool], dict[int, Ephemeris]] = {}
        # An old state must not lend its week to observations that fall on the same hour of a later one.
        if earlier and age_s(earlier) * SECOND_NS < max(VALIDITY_NS):
            self._earlier_ns = earlier.time_ns
            for ephemeris in earlier.ephemerides:
                self.note(ephemeris)
        self._saved_s = -inf
        self._news: Hashable = None
        self._writer: BackgroundWriter[list[SiteState]] | None = None
        if store:
            self._writer = BackgroundWriter(
                kinds.STATES_NOT_SAVED, lambda states: store.write(state_text(states[0])), lambda: None, notices, 10
            )

    def ephemerides(self) -> list[Ephemeris]:
        """The last few of each satellite that came in a stream, in this run or the one before."""
        return [ephemeris for issues in self._issues.values() for ephemeris in issues.values()]

    def remind(self, rtcm_site: RtcmSite) -> None:
        """Of the week, but weakly, so that any stream may overrule it; and of GLONASS's channels."""
        if self._earlier_ns:
            rtcm_site.hear("the state file", TimeHint(self._earlier_ns, LIKELY))
        for ephemeris in self.ephemerides():
            if isinstance(ephemeris, GlonassEphemeris):
                rtcm_site.glonass_channels[ephemeris.satellite % SATELLITES_PER_SYSTEM] = ephemeris.channel

    def note(self, record: NavigationRecord) -> None:
        if not isinstance(record, Klobuchar):
            is_fnav = isinstance(record, KeplerEphemeris) and record.fnav
            issues = self._issues.setdefault((record.satellite, is_fnav), {})
            issues.pop(record.toe_ns, None)
            issues[record.toe_ns] = record
            if len(issues) > _ISSUES_KEPT:
                del issues[next(iter(issues))]

    def save_if_due(self, solver: Solver, reference: Hashable, now_s: float) -> None:
        """While the solver is idle. `reference` is anything that changes when the site's reference does."""
        news = len(self._issues), reference, solver.generation, bool(solver.reference_trouble)
        if now_s - self._saved_s >= (SAVE_EVERY_S if news == self._news else SAVE_NEWS_AFTER_S) and solver.time_ns:
            self._saved_s, self._news = now_s, news
            self.save(solver)

    def save(self, solver: Solver) -> None:
        if self._writer and (time_ns := solver.time_ns):
            near = tuple(each for each in self.ephemerides() if abs(each.toe_ns - time_ns) <= HINT_REACH_NS)
            self._writer.put([SiteState(time.time(), time_ns, self.base, near, solver.learnt())])

    def close(self) -> None:
        if self._writer:
            self._writer.close()
