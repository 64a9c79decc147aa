"""What is known of one running site, kept for the live page and the metrics."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import nan
from threading import Lock
from time import monotonic
from typing import Any

import numpy as np

from cognss.adapters.sinks.ellipse import error_ellipse
from cognss.adapters.sinks.records import iso_times, milliseconds, uncertainty
from cognss.adapters.sinks.tally import LEAST_GAIN
from cognss.adapters.web.figures import Figures, Trouble, trouble_text
from cognss.adapters.web.page import rounded
from cognss.pipeline.arrays import Vector3
from cognss.pipeline.epoch import Epoch, NetworkEpoch
from cognss.pipeline.geodesy import enu_axes_at
from cognss.pipeline.gpstime import SECOND_NS
from cognss.pipeline.notices import Notices
from cognss.pipeline.reference_in_use import ReferenceInUse
from cognss.pipeline.solution import Solution, Status

SILENT = "silent"
SILENT_AFTER_S = 3.0
"""Or three of the receiver's own intervals, if that is longer."""
FORGET_AFTER_S = 3600.0
MOST_USERS = 20_000
LATENCY_BOUNDS_S = (0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0, 2.0, 5.0, 10.0)
_LONGEST_INTERVAL_S = 60.0
_MOST_WARNINGS = 20


@dataclass(slots=True)
class _Pulse:
    """When a receiver was last heard, and how often it reports."""

    time_ns: int
    heard_s: float
    interval_s: float = 0.0

    def beat(self, time_ns: int, now_s: float) -> None:
        if time_ns > self.time_ns:
            # The estimate falls at once but rises by steps, so that one gap does not pass for a slow receiver.
            gap_s = (time_ns - self.time_ns) / SECOND_NS
            self.interval_s = min(gap_s, 2 * self.interval_s or gap_s, _LONGEST_INTERVAL_S)
        self.time_ns, self.heard_s = time_ns, now_s

    def is_silent(self, now_s: float) -> bool:
        return now_s - self.heard_s > max(SILENT_AFTER_S, 3 * self.interval_s)


@dataclass(slots=True)
class _User:
    pulse: _Pulse
    latest: Solution
    placed: Solution
    """The latest that had a position."""
    latency_s: float

    def status(self, now_s: float) -> str:
        return SILENT if self.pulse.is_silent(now_s) else str(self.latest.status)


class SiteMonitor:
    """One thread records, and any may read."""

    def __init__(
        self,
        site_name: str,
        base_name: str,
        notices: Notices,
        base_ecef_m: Vector3 | None = None,
        clock: Callable[[], float] = monotonic,
    ) -> None:
        self.name, self.notices = site_name, notices
        self.troubles: Sequence[Trouble] = ()
        self.remarks: Sequence[str] = ()
        self.unserved_users = 0
        """The service keeps these three up to date."""
        self.reference = ReferenceInUse(base_name)
        """The service puts its own here, and keeps it up to date."""
        self.link_delays_s: dict[str, float] = {}
        """By receiver. The service replaces it from time to time."""
        self.epochs = 0
        self.solutions = dict.fromkeys(Status, 0)
        self.latencies = [0] * (len(LATENCY_BOUNDS_S) + 1)
        """Solutions, by the first of `LATENCY_BOUNDS_S` that their latency kept within."""
        self.latency_sum_s = 0.0
        self.base_ecef_m = base_ecef_m
        self._base_name, self._clock = base_name, clock
        self._base: Epoch | None = None
        self._base_pulse = _Pulse(0, nan)
        self._time_ns = 0
        self._users: dict[str, _User] = {}
        self._swept_s = clock()
        self._lock = Lock()

    def record(self, network: NetworkEpoch, solutions: Sequence[Solution], latencies_s: Sequence[float]) -> None:
        """A solution's latency runs from the arrival of its own user's epoch."""
        now_s = self._clock()
        with self._lock:
            if not network.late:
                self._record_epoch(network, now_s)
            for solution, latency_s in zip(solutions, latencies_s, strict=True):
                self._record_user(solution, latency_s, now_s)
                self.latencies[bisect_left(LATENCY_BOUNDS_S, latency_s)] += 1
            self.latency_sum_s += sum(latencies_s)
            self._forget_the_long_silent(now_s)

    def _record_epoch(self, network: NetworkEpoch, now_s: float) -> None:
        self.epochs += network.time_ns != self._time_ns
        self._time_ns = network.time_ns
        if network.base is not None and network.base is not self._base:
            if self._base is None:
                self._base_pulse = _Pulse(network.base.time_ns, now_s)
            self._base = network.base
            self._base_pulse.beat(network.base.time_ns, now_s)

    def _record_user(self, s: Solution, latency_s: float, now_s: float) -> None:
        self.solutions[s.status] += 1
        user = self._users.get(s.user)
        if user is not None:
            user.pulse.beat(s.time_ns, now_s)
            user.latest, user.latency_s = s, latency_s
            if s.status is not Status.NONE:
                user.placed = s
        elif len(self._users) < MOST_USERS:
            self._users[s.user] = _User(_Pulse(s.time_ns, now_s), s, s, latency_s)

    def _forget_the_long_silent(self, now_s: float) -> None:
        if now_s - self._swept_s > 60:
            self._swept_s = now_s
            self._users = {name: u for name, u in self._users.items() if now_s - u.pulse.heard_s < FORGET_AFTER_S}

    def _present(self, now_s: float) -> list[_User]:
        with self._lock:
            self._forget_the_long_silent(now_s)
            return list(self._users.values())

    def users_by_status(self) -> dict[str, int]:
        now_s = self._clock()
        counts = Counter(user.status(now_s) for user in self._present(now_s))
        return {str(status): counts[status] for status in (*Status, SILENT)}

    def base_silence_s(self) -> float:
        """Since the base's last epoch was used; NaN before its first."""
        return self._clock() - self._base_pulse.heard_s

    def counts(self) -> dict[str, int]:
        return dict.copy(self.notices.counts)  # In one step, since another thread may be counting.

    @property
    def notes(self) -> list[str]:
        return [*filter(None, [self.reference.note]), *self.remarks]

    def figures(self) -> Figures:
        return Figures(
            self.epochs,
            {str(status): count for status, count in self.solutions.items()},
            self.users_by_status(),
            self.unserved_users,
            self.base_silence_s(),
            self.latencies.copy(),
            self.latency_sum_s,
            self.reference.name,
            self.reference.stand_in,
            self.counts(),
        )

    def snapshot(self) -> dict[str, Any]:
        """All that the live page shows."""
        now_s, base, delays_s = self._clock(), self._base, self.link_delays_s
        users = self._present(now_s)
        base_ecef_m = self.base_ecef_m or (base.station.marker_ecef_m if base else None)
        placed = (user.placed.ecef_m for user in users if user.placed.status is not Status.NONE)
        origin_m = np.array(base_ecef_m or next(placed, (6.4e6, 0.0, 0.0)))
        offsets_m = np.array([user.placed.ecef_m for user in users]).reshape(-1, 3) - origin_m
        places_m = (offsets_m @ enu_axes_at(origin_m)[:2].T).tolist()
        noisy = (user.latest for user in users if user.latest.base_code_noise_m > 0)
        noise = max(noisy, key=lambda s: s.epoch_ns, default=Solution(0, ""))
        return {
            "name": self.name,
            "time_utc": iso_times(milliseconds(self._time_ns))[1] if self._time_ns else None,
            "epochs": self.epochs,
            "trouble": trouble_text(self.troubles),
            "notes": self.notes,
            "reference": self.reference.name,
            "stand_in": self.reference.stand_in,
            "origin_is_base": base_ecef_m is not None,
            "base": {
                "name": self._base_name,
                "state": "waiting" if base is None else SILENT if self._base_pulse.is_silent(now_s) else "ok",
                "age_s": rounded(self.base_silence_s(), 1),
                "link_delay_s": rounded(delays_s.get(self._base_name, nan), 3),
                "has_position": base_ecef_m is not None or self.reference.name == self._base_name,
                "satellites": len(set(base.observations["satellite"].tolist())) if base else 0,
                "code_noise_m": rounded(noise.base_code_noise_m, 3),
                "phase_noise_m": rounded(noise.base_phase_noise_m, 5),
            },
            "users": [_user_row(user, at_m, delays_s, now_s) for user, at_m in zip(users, places_m, strict=True)],
            "warnings": self.notices.messages[-_MOST_WARNINGS:],
            "counts": self.counts(),
        }


def _user_row(user: _User, place_m: list[float], delays_s: dict[str, float], now_s: float) -> dict[str, Any]:
    s, status = user.latest, user.status(now_s)
    sd_e_m, sd_n_m, _, cov_en_m2, _, _ = uncertainty(user.placed)
    reason = s.reason or ("kept out of the shared estimate" if s.screened else "")
    gain = 1 - s.sd_3d_m / s.sd_3d_alone_m if s.sd_3d_alone_m > 0 else nan
    return {
        "name": s.user,
        "status": status,
        "reason": f"no data for {now_s - user.pulse.heard_s:.0f} s; was {s.status}" if status == SILENT else reason,
        "place_m": [rounded(part_m, 3) for part_m in place_m],
        "ellipse": [rounded(part, 4) for part in error_ellipse(sd_e_m, sd_n_m, cov_en_m2)],
        "sd_3d_m": rounded(s.sd_3d_m, 4),
        "gain": rounded(gain, 3),
        "gain_is_unknown": bool(status == Status.FIXED and s.aiding_users and gain < LEAST_GAIN),
        "satellites": int(s.satellites),
        "age_s": rounded(s.age_s, 1),
        "latency_s": rounded(user.latency_s, 4),
        "link_delay_s": rounded(delays_s.get(s.user, nan), 3),
    }
