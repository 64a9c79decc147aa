"""Which receiver a site is being solved against, as its newest solutions tell."""

from collections import Counter
from collections.abc import Sequence

from cognss.pipeline.epoch import NetworkEpoch
from cognss.pipeline.gpstime import SECOND_NS
from cognss.pipeline.solution import Solution

PATIENCE_NS = 3 * SECOND_NS
"""As long as the live page waits before it calls a receiver silent. One unsolved epoch says nothing of the site."""


class ReferenceInUse:
    def __init__(self, base_name: str) -> None:
        self.name = ""
        """The reference of most of the newest solutions; empty while no user has one."""
        self._base_name = base_name
        self._used_ns = 0
        self._base_is_missing = False

    def follow(self, network: NetworkEpoch, solutions: Sequence[Solution]) -> None:
        if not network.late:
            self._base_is_missing = network.base is None or network.time_ns - network.base.time_ns > PATIENCE_NS
        elif network.time_ns <= self._used_ns:
            return
        if used := Counter(solution.reference for solution in solutions if solution.reference):
            self.name, self._used_ns = used.most_common(1)[0][0], network.time_ns
        elif solutions and abs(network.time_ns - self._used_ns) > PATIENCE_NS:
            self.name = ""

    @property
    def stand_in(self) -> str:
        """The user that serves in place of the base, if one does."""
        return "" if self.name == self._base_name else self.name

    @property
    def note(self) -> str:
        """For the operator; empty unless a user stands in."""
        state = "missing" if self._base_is_missing else "not in use"
        return self.stand_in and f"the base is {state}, and {self.stand_in} stands in for it"
