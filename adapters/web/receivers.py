"""What the monitor keeps of each receiver: references to its newest data, and no figures."""

from collections import Counter
from dataclasses import dataclass, field

from cognss.pipeline.diagnostics import Signals
from cognss.pipeline.gpstime import SECOND_NS
from cognss.pipeline.solution import Solution

SILENT = "silent"
SILENT_AFTER_S = 3.0
"""Or three of the receiver's own intervals, if that is longer."""
_LONGEST_INTERVAL_NS = 60 * SECOND_NS


@dataclass(slots=True)
class Pulse:
    """When a receiver was last heard, and how often it reports."""

    time_ns: int
    heard_s: float
    interval_ns: int = field(default=0, kw_only=True)

    def note_gap(self, gap_ns: int) -> None:
        """The estimate falls at once but rises by steps, so that one gap does not pass for a slow receiver."""
        if gap_ns > 0:
            self.interval_ns = min(gap_ns, 2 * self.interval_ns or gap_ns, _LONGEST_INTERVAL_NS)

    def is_silent(self, now_s: float) -> bool:
        return now_s - self.heard_s > max(SILENT_AFTER_S, 3 * self.interval_ns / SECOND_NS)


@dataclass(slots=True)
class Rover(Pulse):
    latest: Solution
    placed: Solution
    """The latest that had a position."""
    latency_s: float

    def status(self, now_s: float) -> str:
        return SILENT if self.is_silent(now_s) else self.latest.status


@dataclass(slots=True)
class Inspection:
    """Of a rover that somebody looks at."""

    since_s: float
    epoch_ns: int = 0
    signals: Signals | None = None
    slips: Counter[tuple[int, int]] = field(default_factory=Counter)
    """By satellite and signal."""

    def take(self, signals: Signals, epoch_ns: int) -> None:
        self.signals, self.epoch_ns, slipped = signals, epoch_ns, signals.slipped
        self.slips.update(zip(signals.satellites[slipped].tolist(), signals.signals[slipped].tolist(), strict=True))
