"""Running totals per user, for the closing summary and the report."""

import re
from collections.abc import Sequence
from functools import lru_cache
from math import exp, isnan, log, nan

from cognss.pipeline.gpstime import SECOND_NS
from cognss.pipeline.solution import Solution, Status

_MOST_REASONS = 24
LEAST_GAIN = 0.005
"""Less is shown as 0%."""


class UserTally:
    def __init__(self, first: Solution) -> None:
        self.statuses = dict.fromkeys(Status, 0)
        self.latest = first
        """The last solution that had noise estimates, if any had."""
        self.first_fix_s = nan
        self.slips = self.outliers = self.screened = self.aided_fixes = 0
        self._start_ns = first.time_ns
        self._reasons: dict[str, int] = {}
        self._examples: dict[str, str] = {}
        self._bounded = 0
        self._log_together = self._log_alone = 0.0

    def add(self, s: Solution) -> None:
        self.statuses[s.status] += 1
        if s.status is Status.FIXED:
            self.aided_fixes += s.aiding_users > 0
            if isnan(self.first_fix_s):
                self.first_fix_s = (s.time_ns - self._start_ns) / SECOND_NS
        self.slips += s.slips
        self.outliers += s.outliers
        self.screened += s.screened
        if s.base_code_noise_m > 0:
            self.latest = s
        if s.status is not Status.SINGLE and s.sd_3d_m > 0 and 0 < s.sd_3d_alone_m < 1e9:
            self._bounded += 1
            self._log_together += log(s.sd_3d_m)
            self._log_alone += log(s.sd_3d_alone_m)
        if s.reason:
            kind = _without_numbers(s.reason)
            if kind in self._reasons or len(self._reasons) < _MOST_REASONS:
                self._reasons[kind] = self._reasons.get(kind, 0) + 1
                self._examples[kind] = s.reason

    @property
    def epochs(self) -> int:
        return sum(self.statuses.values())

    def share(self, *statuses: Status) -> float:
        return sum(self.statuses[status] for status in statuses) / self.epochs

    @property
    def together_m(self) -> float:
        """The typical 3D bound: a geometric mean, since it spans millimetres to metres."""
        return exp(self._log_together / self._bounded) if self._bounded else nan

    @property
    def alone_m(self) -> float:
        return exp(self._log_alone / self._bounded) if self._bounded else nan

    @property
    def gain(self) -> float:
        """The share of the bound that cooperation took away, given the same integers."""
        return 1 - self.together_m / self.alone_m

    @property
    def gain_is_unknown(self) -> bool:
        """The bound shows none, but cooperation may have made the fix."""
        return self.aided_fixes > 0 and self.gain < LEAST_GAIN

    def reasons(self) -> list[tuple[str, int]]:
        """An example of each kind of reason, with its count, commonest first."""
        return sorted(((self._examples[kind], n) for kind, n in self._reasons.items()), key=lambda pair: -pair[1])


class FleetTally:
    def __init__(self) -> None:
        self.users: dict[str, UserTally] = {}
        self.first_ns = self.last_ns = 0
        self.records = 0

    def write(self, solutions: Sequence[Solution]) -> None:
        users = self.users
        for solution in solutions:
            if solution.user not in users:
                users[solution.user] = UserTally(solution)
            users[solution.user].add(solution)
        if solutions:
            self.last_ns = solutions[0].time_ns
            self.first_ns = self.first_ns or self.last_ns
            self.records += len(solutions)

    def close(self) -> None:
        pass

    def base_noise_m(self) -> tuple[float, float]:
        """Of code and phase, as last in force."""
        known = [user.latest for user in self.users.values() if user.latest.base_code_noise_m > 0]
        latest = max(known, key=lambda s: (s.epoch_ns, s.satellites), default=Solution(0, ""))
        return latest.base_code_noise_m, latest.base_phase_noise_m


@lru_cache(maxsize=1024)
def _without_numbers(reason: str) -> str:
    return re.sub(r"[\d.]+", "#", reason)
