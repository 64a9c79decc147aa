"""What a replay's passes hand on, and how far they have come."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from cognss.pipeline.gpstime import SECOND_NS
from cognss.pipeline.solution import Solution


class Solved(NamedTuple):
    """One epoch of the site."""

    solutions: Sequence[Solution] = ()
    alone: Sequence[Solution] | None = None
    """The same without cooperation, if that was asked for."""
    instants_ns: Sequence[int] = ()
    """When each was truly measured, if events were asked for."""


class Reach:
    def __init__(self, start_ns: int) -> None:
        self.activity, self.time_ns, self.done_s = "", start_ns, 0.0
        """`done_s` rises to the length of the recording, however many passes there are."""
        self._start_ns = self._end_ns = start_ns

    def note(self, activity: Literal["", "forward", "backward", "writing"], time_ns: int) -> None:
        """The activity of a single pass has no name."""
        self.activity, self.time_ns, self._end_ns = activity, time_ns, max(self._end_ns, time_ns)
        gone_s, length_s = (time_ns - self._start_ns) / SECOND_NS, (self._end_ns - self._start_ns) / SECOND_NS
        self.done_s = {"": gone_s, "forward": gone_s / 2, "backward": length_s - gone_s / 2}.get(activity, length_s)
