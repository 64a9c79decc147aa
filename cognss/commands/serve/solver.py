"""A site's estimator, kept alive through whatever a live stream brings."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from cognss.pipeline import kinds
from cognss.pipeline.ephemeris import NavigationRecord
from cognss.pipeline.epoch import NetworkEpoch
from cognss.pipeline.navigation import Navigation
from cognss.pipeline.notices import InputError, Notices
from cognss.pipeline.settings import EstimatorSettings
from cognss.pipeline.solution import Solution

if TYPE_CHECKING:
    from cognss.pipeline.estimator.virtual.bases import VirtualBases


class Solver:
    """For one thread at a time."""

    def __init__(self, settings: EstimatorSettings, navigation: Navigation, notices: Notices) -> None:
        self._settings, self._navigation, self._notices = settings, navigation, notices
        self._time_ns = 0
        self._start_over()

    def _start_over(self) -> None:
        from cognss.pipeline.estimator import Estimator

        self._estimator = Estimator(self._settings, self._navigation, self._notices)

    def update(self, records: Iterable[NavigationRecord], departed: Iterable[str]) -> None:
        for record in records:
            self._navigation.add(record)
        if self._navigation.rejected:
            self._notices.count(kinds.IMPOSSIBLE_NAVIGATION_RECORDS, self._navigation.rejected)
            self._navigation.rejected = 0
        for user in departed:
            self._estimator.forget(user)

    def virtual_bases(self) -> "VirtualBases | None":
        bases = self._estimator.virtual_bases()
        if isinstance(bases, str):
            self._notices.warn(kinds.EPOCHS_WITHOUT_CORRECTIONS, f"no corrections are sent: {bases}")
            return None
        return bases

    def solve(self, network: NetworkEpoch) -> list[Solution]:
        if not network.late:
            if network.time_ns < self._time_ns:
                self._start_over()
            self._time_ns = network.time_ns
        try:
            return self._estimator.solve(network)
        except InputError as error:
            raise self._notices.explained(error) from None
        except Exception as error:  # One strange epoch must not end the service for a whole fleet.
            message = f"the estimator failed ({error!r}) and starts over; please report it"
            self._notices.fail(kinds.ESTIMATOR_FAILURES, message, error)
            self._start_over()
            reason = "the estimator failed at this epoch"
            return [Solution(u.time_ns, u.receiver, reason=reason, epoch_ns=network.time_ns) for u in network.users]
