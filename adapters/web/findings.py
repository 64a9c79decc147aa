"""What a report keeps of the estimator's diagnostics: each satellite's signals, and who helped whom."""

from base64 import b64encode
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from itertools import count
from typing import Any

from cognss.adapters.web.satellite_log import RESIDUAL_STEP, RESIDUAL_UNITS_M, Heard, SatelliteLog, Solved
from cognss.pipeline.diagnostics import Diagnostics, Helper
from cognss.pipeline.epoch import Epoch, NetworkEpoch
from cognss.pipeline.gpstime import SECOND_NS

_BASE = 0
_EPOCHS_AT_ONCE = 1_000
"""Of any receivers: some 40,000 signals, beside which numpy's time for each call is small."""
_HELPERS_EVERY_S, _HELPERS_EVERY_S_PER_ROVER = 5.0, 0.1
"""Finding everyone's helpers takes a time that grows with the square of the fleet, so large ones do it less often."""
_KEPT_HELPERS, _SHOWN_HELPERS = 32, 5
"""More are kept than shown, so that one which comes later can still rise to the top."""


@dataclass(slots=True)
class _Help:
    """Of one rover, summed over the epochs that were looked at."""

    epochs: int = 0
    shares: defaultdict[str, float] = field(default_factory=lambda: defaultdict(float))
    helping: Counter[str] = field(default_factory=Counter)
    leant_on: Counter[str] = field(default_factory=Counter)

    def add(self, helpers: list[Helper]) -> None:
        self.epochs += 1
        for helper in helpers:
            self.shares[helper.name] += helper.share
            self.helping[helper.name] += 1
            self.leant_on[helper.name] += helper.is_leant_on
        for name in self.best()[_KEPT_HELPERS:] if len(self.shares) > 2 * _KEPT_HELPERS else ():
            del self.shares[name], self.helping[name], self.leant_on[name]

    def best(self) -> list[str]:
        return sorted(self.shares, key=lambda name: -self.shares[name])

    def row(self, name: str) -> tuple[str, float, int, float]:
        """Its mean share while it helped, whether a fix ever depended on it, and how much of the time it helped."""
        epochs = self.helping[name]
        return name, round(self.shares[name] / epochs, 3), int(self.leant_on[name] > 0), round(epochs / self.epochs, 2)


class Findings:
    def __init__(self, rover_count: int) -> None:
        self._period_ns = round(max(_HELPERS_EVERY_S, _HELPERS_EVERY_S_PER_ROVER * rover_count) * SECOND_NS)
        self._due_ns: dict[str, int] = {}
        self._helps: defaultdict[str, _Help] = defaultdict(_Help)
        self._numbers: defaultdict[str, int] = defaultdict(count(_BASE + 1).__next__)
        self._log: SatelliteLog | None = None
        self._heard: list[Heard] = []
        self._solved: list[Solved] = []
        self._base: Epoch | None = None

    def wanted(self, network: NetworkEpoch) -> Diagnostics:
        """For the estimator to fill in, and then for `add`."""
        due_ns, time_ns = self._due_ns, network.time_ns
        due = {epoch.receiver for epoch in network.users if due_ns.get(epoch.receiver, 0) <= time_ns}
        due_ns.update(dict.fromkeys(due, time_ns + self._period_ns))
        return Diagnostics(helpers_of=due)

    def add(self, network: NetworkEpoch, diagnostics: Diagnostics) -> None:
        """The base counts from the first rover on, and as long as there are rovers."""
        if not network.users:
            return
        time_ns, numbers = network.time_ns, self._numbers
        self._log = self._log or SatelliteLog(time_ns // SECOND_NS * SECOND_NS)
        if network.base and network.base is not self._base:
            self._base = network.base
            self._heard.append(Heard(time_ns, _BASE, network.base))
        self._heard += [Heard(time_ns, numbers[epoch.receiver], epoch) for epoch in network.users]
        self._solved += [Solved(time_ns, [numbers[name] for name in each.names], each) for each in diagnostics.signals]
        for name, helpers in diagnostics.helpers.items():
            self._helps[name].add(helpers)
        if len(self._heard) >= _EPOCHS_AT_ONCE:
            self._flush()

    def of_site(self, start_ns: int) -> dict[str, Any] | None:
        """How to read the rovers' logs, and the base's own. Times are from `start_ns`."""
        self._flush()
        if not self._log:
            return None
        return {
            "start_s": (self._log.start_ns - start_ns) / SECOND_NS,
            "interval_s": self._log.interval_ns // SECOND_NS,
            "intervals": self._log.intervals,
            "residual_units_m": RESIDUAL_UNITS_M,
            "residual_step": RESIDUAL_STEP,
            "base": self._packed(_BASE),
        }

    def of_rover(self, name: str) -> dict[str, Any]:
        self._flush()
        got = self._helps[name]
        helpers = [got.row(each) for each in got.best()[:_SHOWN_HELPERS]]
        return {"satellite_log": self._packed(self._numbers[name]), "helpers": helpers}

    def _packed(self, receiver: int) -> str:
        return b64encode(self._log.packed(receiver)).decode() if self._log else ""

    def _flush(self) -> None:
        heard, solved, self._heard, self._solved = self._heard, self._solved, [], []
        if self._log and heard:
            self._log.add_heard(heard)
        if self._log and solved:
            self._log.add_solved(solved)
