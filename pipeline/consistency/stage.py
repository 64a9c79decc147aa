"""The checks of all receivers of a site."""

import numpy as np

from cognss.pipeline.consistency.almanac import Almanac
from cognss.pipeline.consistency.ranges import fit_ranges
from cognss.pipeline.consistency.rates import PHASE, rates_m_s, tolerance_m_s
from cognss.pipeline.consistency.receiver import ReceiverCheck
from cognss.pipeline.consistency.report import Report
from cognss.pipeline.consistency.screening import has_clock, is_scattered
from cognss.pipeline.epoch import OBSERVATION, Epoch
from cognss.pipeline.navigation import Navigation
from cognss.pipeline.notices import Notices


class Consistency:
    """Takes each receiver's epochs as they come, and never looks ahead. A sound epoch comes back as the same object."""

    def __init__(self, navigation: Navigation, notices: Notices) -> None:
        self._almanac, self._notices = Almanac(navigation), notices
        self._receivers: dict[str, ReceiverCheck] = {}

    def check(self, epoch: Epoch) -> Epoch:
        return (self._receivers.get(epoch.receiver) or self.of(epoch.receiver)).check(epoch)

    def of(self, receiver: str, label: str = "") -> ReceiverCheck:
        """`label` is what messages call a new receiver, if not by its name."""
        if receiver not in self._receivers:
            self._receivers[receiver] = ReceiverCheck(self._almanac, Report(label or receiver, self._notices))
        return self._receivers[receiver]

    def forget(self, receiver: str) -> None:
        self._receivers.pop(receiver, None)


def warm_up() -> None:
    """Compile the loops now, so that neither a first epoch nor a first fault need wait."""
    rows = np.zeros(1, OBSERVATION)
    Consistency(Navigation(), Notices()).check(Epoch("", 0, rows))
    minute = Almanac(Navigation()).at(0)
    fit_ranges(rows, minute.states, 0.0, np.zeros(4))
    rates_m_s(rows, rows, tolerance_m_s(PHASE, 1.0), minute.glonass_channels)
    has_clock(1.0, 1.0)
    is_scattered(1.0, 1.0)
