"""When each receiver's epochs reached a live service: the start of a user's latency, and the delay of its link."""

from collections.abc import Sequence
from statistics import median, median_low

from cognss.pipeline.epoch import Epoch
from cognss.pipeline.gpstime import SECOND_NS
from cognss.pipeline.synchronizer import HISTORY_EPOCHS, QUICKEST_LEAD_S

LINK_EPOCHS = 5
"""A link's delay is the median of so many, so that one resent packet does not show."""


class Arrivals:
    """Times are those of any steady clock."""

    def __init__(self) -> None:
        self._waiting: dict[str, dict[int, float]] = {}
        self._lags_s: dict[str, list[float]] = {}
        """Arrival less time tag, of each receiver's last epochs."""

    def note(self, epoch: Epoch, now_s: float) -> None:
        waiting = self._waiting.setdefault(epoch.receiver, {})
        waiting.setdefault(epoch.time_ns, now_s)
        if len(waiting) > HISTORY_EPOCHS:
            del waiting[next(iter(waiting))]
        lags_s = self._lags_s.setdefault(epoch.receiver, [])
        lags_s.append(now_s - epoch.time_ns / SECOND_NS)
        del lags_s[:-LINK_EPOCHS]

    def take(self, epochs: Sequence[Epoch], otherwise_s: float) -> list[float]:
        """When each arrived. `otherwise_s` stands for one that has been forgotten."""
        return [self._waiting.get(epoch.receiver, {}).pop(epoch.time_ns, otherwise_s) for epoch in epochs]

    def forget(self, receiver: str) -> None:
        self._waiting.pop(receiver, None)
        self._lags_s.pop(receiver, None)

    def link_delays_s(self, now_s: float, host_time_ns: int) -> dict[str, float]:
        """From measurement to arrival, if the host's clock can be right. Else how much later than the quickest link."""
        lags_s = {name: median(each) for name, each in self._lags_s.items()}
        if not lags_s:
            return {}
        earliest_s = median_low(lags_s.values()) - QUICKEST_LEAD_S
        quickest_s = min(lag_s for lag_s in lags_s.values() if lag_s >= earliest_s)
        no_delay_s = now_s - host_time_ns / SECOND_NS
        zero_s = no_delay_s if 0 <= quickest_s - no_delay_s <= QUICKEST_LEAD_S else quickest_s
        return {name: lag_s - zero_s for name, lag_s in lags_s.items()}
