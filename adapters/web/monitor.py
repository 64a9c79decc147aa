"""What is known of one running site, kept for the live page and the metrics."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Sequence
from math import degrees, inf, nan
from operator import attrgetter
from threading import Lock
from time import monotonic
from typing import Any

import numpy as np

from cognss.adapters.sinks.records import iso_times, milliseconds
from cognss.adapters.web.attention import Attention
from cognss.adapters.web.figures import Figures, Trouble, trouble_text
from cognss.adapters.web.page import rounded
from cognss.adapters.web.receivers import SILENT, Inspection, Pulse, Rover
from cognss.adapters.web.rows import advice_by_reason, helper_rows, rover_rows, signal_rows
from cognss.adapters.web.strengths import mean_strengths_dbhz
from cognss.pipeline.arrays import Vector3
from cognss.pipeline.diagnostics import Diagnostics, Helper
from cognss.pipeline.epoch import Epoch, NetworkEpoch
from cognss.pipeline.geodesy import to_geodetic
from cognss.pipeline.notices import Notices
from cognss.pipeline.reference_in_use import ReferenceInUse
from cognss.pipeline.solution import Solution, Status

FORGET_AFTER_S = 3600.0
MOST_USERS = 20_000
MOST_USERS_WITH_HELPERS = 100
"""Up to so many, everyone's helpers are found, in about 3 ms an epoch. Beyond, only those of the chosen rovers are."""
HELPERS_EVERY_S = 5.0
"""In such a large fleet, where finding one rover's helpers takes 15 µs for each of the others."""
LATENCY_BOUNDS_S = (0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0, 2.0, 5.0, 10.0)
_MOST_WARNINGS = 20
_STATUS, _RECEIVER = attrgetter("status"), attrgetter("receiver")


class SiteMonitor:
    """One thread records, and any may read. Recording only keeps references; reading does the work."""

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
        self.link_delays_s: Callable[[], dict[str, float]] = dict
        """By receiver."""
        self.caster: Callable[[], dict[str, Any] | None] = lambda: None
        """Its address and its clients, if the site has one. The service replaces these two."""
        self.attention = Attention(clock)
        self.epochs = 0
        self.solutions = Counter(dict.fromkeys(Status, 0))
        self.latencies = [0] * (len(LATENCY_BOUNDS_S) + 1)
        """Solutions, by the first of `LATENCY_BOUNDS_S` that their latency kept within."""
        self.latency_sum_s = 0.0
        self.base_ecef_m = base_ecef_m
        self._base_name, self._clock = base_name, clock
        self._base: Epoch | None = None
        self._base_pulse = Pulse(0, nan)
        self._time_ns = 0
        self._users: dict[str, Rover] = {}
        self._heard: dict[str, Epoch] = {}
        self._helpers: dict[str, tuple[float, list[Helper]]] = {}
        """Each with the time at which they were found."""
        self._inspections: dict[str, Inspection] = {}
        self._swept_s = clock()
        self._lock = Lock()

    def wanted(self) -> Diagnostics | None:
        """For the estimator to fill in, and then for `record`. None while nobody looks."""
        if (chosen := self.attention.receivers()) is None:
            return None
        if len(self._users) <= MOST_USERS_WITH_HELPERS:
            return Diagnostics(chosen, None)
        since_s = self._clock() - HELPERS_EVERY_S
        return Diagnostics(chosen, {name for name in chosen if self._helpers.get(name, (-inf,))[0] <= since_s})

    def record(
        self,
        network: NetworkEpoch,
        solutions: Sequence[Solution],
        latencies_s: Sequence[float],
        diagnostics: Diagnostics | None = None,
    ) -> None:
        """A solution's latency runs from the arrival of its own user's epoch."""
        now_s = self._clock()
        with self._lock:
            if not network.late:
                self._record_epoch(network, now_s)
            self._record_users(solutions, latencies_s, now_s)
            self._record_latencies(latencies_s)
            self._heard.update(zip(map(_RECEIVER, network.users), network.users, strict=True))
            if diagnostics:
                self._record_diagnostics(diagnostics, network.time_ns, now_s)
            elif self._helpers or self._inspections:
                self._helpers, self._inspections = {}, {}
            self._forget_the_long_silent(now_s)

    def _record_epoch(self, network: NetworkEpoch, now_s: float) -> None:
        self.epochs += network.time_ns != self._time_ns
        self._time_ns = network.time_ns
        if network.base is not None and network.base is not self._base:
            pulse = self._base_pulse
            if self._base is not None:
                pulse.note_gap(network.base.time_ns - pulse.time_ns)
            self._base, pulse.time_ns, pulse.heard_s = network.base, network.base.time_ns, now_s

    def _record_users(self, solutions: Sequence[Solution], latencies_s: Sequence[float], now_s: float) -> None:
        """The only loop over all records. It calls nothing for a rover that keeps its rate."""
        users, none = self._users, Status.NONE
        self.solutions.update(map(_STATUS, solutions))
        for s, latency_s in zip(solutions, latencies_s, strict=True):
            if (user := users.get(s.user)) is not None:
                if (gap_ns := s.time_ns - user.time_ns) != user.interval_ns:
                    user.note_gap(gap_ns)
                user.time_ns, user.heard_s = s.time_ns, now_s
                user.latest, user.latency_s = s, latency_s
                if s.status is not none:
                    user.placed = s
            elif len(users) < MOST_USERS:
                users[s.user] = Rover(s.time_ns, now_s, s, s, latency_s)

    def _record_latencies(self, latencies_s: Sequence[float]) -> None:
        ordered_s, counted = sorted(latencies_s), 0
        while counted < len(ordered_s):
            bucket = sum(bound_s < ordered_s[counted] for bound_s in LATENCY_BOUNDS_S)
            is_last = bucket == len(LATENCY_BOUNDS_S)
            end = len(ordered_s) if is_last else bisect_right(ordered_s, LATENCY_BOUNDS_S[bucket], counted + 1)
            self.latencies[bucket] += end - counted
            counted = end
        self.latency_sum_s += sum(latencies_s)

    def _record_diagnostics(self, diagnostics: Diagnostics, epoch_ns: int, now_s: float) -> None:
        self._helpers.update((name, (now_s, helpers)) for name, helpers in diagnostics.helpers.items())
        chosen = diagnostics.signals_of
        self._inspections = {name: each for name, each in self._inspections.items() if chosen and name in chosen}
        for signals in diagnostics.signals:
            for name in signals.names:
                self._inspections.setdefault(name, Inspection(now_s)).take(signals.of(name), epoch_ns)

    def _forget_the_long_silent(self, now_s: float) -> None:
        if now_s - self._swept_s > 60:
            self._swept_s = now_s
            self._users = {name: u for name, u in self._users.items() if now_s - u.heard_s < FORGET_AFTER_S}
            sending = {name for name, user in self._users.items() if not user.is_silent(now_s)}
            self._heard = {name: epoch for name, epoch in self._heard.items() if name in sending}
            self._helpers = {name: found for name, found in self._helpers.items() if name in sending}

    def _present(self, now_s: float) -> list[Rover]:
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
        """All that the live page shows of the site as a whole."""
        now_s, base, delays_s = self._clock(), self._base, self.link_delays_s()
        users, heard = self._present(now_s), self._heard.copy() | ({self._base_name: base} if base else {})
        strengths_dbhz = dict(zip(heard, mean_strengths_dbhz(list(heard.values())).tolist(), strict=True))
        base_ecef_m = self.base_ecef_m or (base.station.marker_ecef_m if base else None)
        placed = (user.placed.ecef_m for user in users if user.placed.status is not Status.NONE)
        origin_m = base_ecef_m or next(placed, None)
        rows = rover_rows(users, np.array(origin_m or (6.4e6, 0.0, 0.0)), delays_s, strengths_dbhz, now_s)
        for row, user in zip(rows, users, strict=True):
            found_s, helpers = self._helpers.get(row["name"], (-inf, []))
            if user.heard_s - found_s <= HELPERS_EVERY_S and user.latest.aiding_users and row["status"] != SILENT:
                row["helpers"] = helper_rows(helpers)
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
            "origin_llh": origin_m and _llh(origin_m),
            "base": {
                "name": self._base_name,
                "state": "waiting" if base is None else SILENT if self._base_pulse.is_silent(now_s) else "ok",
                "age_s": rounded(self.base_silence_s(), 1),
                "link_delay_s": rounded(delays_s.get(self._base_name, nan), 3),
                "has_position": base_ecef_m is not None or self.reference.name == self._base_name,
                "satellites": len(set(base.observations["satellite"].tolist())) if base else 0,
                "strength_dbhz": rounded(strengths_dbhz.get(self._base_name, nan), 1),
                "code_noise_m": rounded(noise.base_code_noise_m, 3),
                "phase_noise_m": rounded(noise.base_phase_noise_m, 5),
            },
            "users": rows,
            "has_all_helpers": len(users) <= MOST_USERS_WITH_HELPERS,
            "advice": advice_by_reason(rows),
            "caster": self.caster(),
            "warnings": self.notices.messages[-_MOST_WARNINGS:],
            "counts": self.counts(),
        }

    def receiver(self, name: str) -> dict[str, Any]:
        """The signals of the base or of a rover. There are none for one that is unknown, or has long been silent."""
        with self._lock:
            user, inspection, is_base = self._users.get(name), self._inspections.get(name), name == self._base_name
            epoch = self._base if is_base else self._heard.get(name)
            reference = user and self._heard.get(user.latest.reference)
            base = None if is_base else reference or self._base
            return {
                "name": name,
                "signals": signal_rows(epoch, base, user.latest if user else None, inspection) if epoch else [],
                "counted_s": inspection and round(self._clock() - inspection.since_s),
            }


def _llh(ecef_m: Vector3) -> list[float]:
    lat_rad, lon_rad, height_m = to_geodetic(np.array(ecef_m))
    return [round(degrees(lat_rad), 9), round(degrees(lon_rad), 9), round(height_m, 3)]
