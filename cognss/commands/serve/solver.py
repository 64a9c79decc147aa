"""A site's estimator, kept alive through whatever a live stream brings, and through changes of its settings."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from cognss.pipeline import estimator, kinds
from cognss.pipeline.calibration.stage import Antennas, AntennaSettings
from cognss.pipeline.diagnostics import Diagnostics
from cognss.pipeline.ephemeris import NavigationRecord
from cognss.pipeline.epoch import NetworkEpoch
from cognss.pipeline.estimator.ambiguities.rounds import IsLate, never_late
from cognss.pipeline.estimator.learnt import Learnt
from cognss.pipeline.gpstime import SECOND_NS
from cognss.pipeline.navigation import Navigation
from cognss.pipeline.notices import InputError, Notices
from cognss.pipeline.settings import EstimatorSettings, UserSettings
from cognss.pipeline.solution import Solution, Status

if TYPE_CHECKING:
    from cognss.pipeline.estimator.virtual.bases import VirtualBases

OVERLAP_S = 60.0
"""How long old settings may go on serving users that the new ones have not fixed yet."""
STEADY_FIXES = 3
"""In a row, so that a first fix that is withdrawn at once leaves no gap."""
ANTENNA_PATIENCE_S = 120.0
"""Stations repeat RTCM 1008 or 1033 every 10 to 60 s."""
_FEWEST_EPHEMERIDES = 4


class _Run:
    """One estimator. It is made at its first epoch, whose time decides what is still valid of `earlier`."""

    def __init__(
        self,
        settings: EstimatorSettings,
        antennas: AntennaSettings | None,
        navigation: Navigation,
        notices: Notices,
        earlier: Learnt,
    ) -> None:
        self.antenna_settings = antennas
        self._antennas = antennas and Antennas(antennas, navigation, notices, ANTENNA_PATIENCE_S)
        self.users = dict(settings.users)
        self.settings = replace(settings, users=self.users)
        self._navigation, self._notices, self._earlier = navigation, notices, earlier
        self.estimator: estimator.Estimator | None = None

    def solve(self, network: NetworkEpoch, is_late: IsLate, diagnostics: Diagnostics | None = None) -> list[Solution]:
        if self.estimator is None:
            earlier = self._earlier.valid_for(self.settings, network.time_ns)
            self.estimator = estimator.Estimator(self.settings, self._navigation, self._notices, earlier)
        corrected = self._antennas.corrected(network) if self._antennas else network
        return self.estimator.solve(corrected, is_late, diagnostics)

    def forget(self, user: str) -> None:
        if self.estimator:
            self.estimator.forget(user)
        if self._antennas:
            self._antennas.forget(user)

    def learnt(self) -> Learnt:
        return self.estimator.learnt() if self.estimator else self._earlier


@dataclass(slots=True)
class _Successor:
    run: _Run
    until_ns: int
    owed_fixes: dict[str, int]
    """By user that was fixed when the settings changed."""


class Solver:
    """For one thread at a time. Any may read the attributes that tell of the newest epoch."""

    def __init__(
        self,
        settings: EstimatorSettings,
        navigation: Navigation,
        notices: Notices,
        earlier: Learnt | None = None,
        antennas: AntennaSettings | None = None,
    ) -> None:
        self._navigation, self._notices = navigation, notices
        self._run = _Run(settings, antennas, navigation, notices, earlier or Learnt())
        self._successor: _Successor | None = None
        self._is_fixed: dict[str, bool] = {}
        self.time_ns = 0
        self.reference_trouble = self.ephemeris_trouble = ""
        self.base_is_too_old = False
        self.refusal = ""
        """Why the data contradict the settings that were given last, which have therefore been dropped."""
        self.generation = 0
        """Rises whenever another estimator takes over, whose virtual bases have other phases."""

    @property
    def is_trying(self) -> bool:
        """New settings run beside the old ones."""
        return self._successor is not None

    def learnt(self) -> Learnt:
        return self._run.learnt()

    def update(self, records: Iterable[NavigationRecord], departed: Iterable[str]) -> None:
        for record in records:
            self._navigation.add(record)
        if self._navigation.rejected:
            self._notices.count(kinds.IMPOSSIBLE_NAVIGATION_RECORDS, self._navigation.rejected)
            self._navigation.rejected = 0
        for user in departed:
            self._is_fixed.pop(user, None)
            for run in (self._run, self._successor and self._successor.run):
                if run:
                    run.forget(user)
            if self._successor:
                self._successor.owed_fixes.pop(user, None)

    def reconfigure(self, settings: EstimatorSettings, antennas: AntennaSettings | None = None) -> None:
        """Nobody loses a fix: where the estimator cannot take the change, a second one runs beside it for a while."""
        old, self._successor = self._run.settings, None
        same_site = replace(settings, users={}) == replace(old, users={}) and antennas == self._run.antenna_settings
        if same_site and all(_same_model(settings, old, user) for user in self._is_fixed):
            self._run.users.clear()
            self._run.users.update(settings.users)
            return
        # Under other antenna models, the users at rest were found centimetres away.
        learnt = self.learnt() if antennas == self._run.antenna_settings else replace(self.learnt(), user_places={})
        run = _Run(settings, antennas, self._navigation, self._notices, learnt)
        if self._run.estimator is None:
            self._run = run
            return
        fixed = [user for user, is_fixed in self._is_fixed.items() if is_fixed and settings.mode == "rtk"]
        self._successor = _Successor(
            run, self.time_ns + round(OVERLAP_S * SECOND_NS), dict.fromkeys(fixed, STEADY_FIXES)
        )

    def virtual_bases(self) -> "VirtualBases | None":
        bases = self._run.estimator.virtual_bases() if self._run.estimator else None
        if isinstance(bases, str):
            self._notices.warn(kinds.EPOCHS_WITHOUT_CORRECTIONS, f"no corrections are sent: {bases}")
            return None
        return bases

    def solve(
        self, network: NetworkEpoch, is_late: IsLate = never_late, diagnostics: Diagnostics | None = None
    ) -> list[Solution]:
        """While new settings are on trial, `diagnostics` are those of the old ones."""
        if not network.late:
            if network.time_ns < self.time_ns:
                self._start_over()
            self.time_ns = network.time_ns
        try:
            solutions = self._run.solve(network, is_late, diagnostics)
            if self._successor:
                solutions = self._overlap(self._successor, network, solutions, is_late)
        except InputError as error:
            raise self._notices.explained(error) from None
        except Exception as error:  # One strange epoch must not end the service for a whole fleet.
            message = f"the estimator failed ({error!r}) and starts over; please report it"
            self._notices.fail(kinds.ESTIMATOR_FAILURES, message, error)
            self._start_over()
            reason = "the estimator failed at this epoch"
            return [Solution(u.time_ns, u.receiver, reason=reason, epoch_ns=network.time_ns) for u in network.users]
        self._is_fixed.update((solution.user, solution.status is Status.FIXED) for solution in solutions)
        if not network.late:
            self._examine(network, solutions)
        return solutions

    def _start_over(self) -> None:
        newest = self._successor.run if self._successor else self._run
        self._take_over(_Run(newest.settings, newest.antenna_settings, self._navigation, self._notices, Learnt()))

    def _take_over(self, run: _Run) -> None:
        self._run, self._successor = run, None
        self.generation += 1

    def _overlap(
        self, successor: _Successor, network: NetworkEpoch, old: list[Solution], is_late: IsLate
    ) -> list[Solution]:
        try:
            new = successor.run.solve(network, is_late)
        except InputError as error:
            self._successor, self.refusal = None, str(self._notices.explained(error))
            return old
        owed = successor.owed_fixes
        for k, (before, now) in enumerate(zip(old, new, strict=True)):
            if now.user not in owed:
                continue
            if before.status is Status.FIXED and now.status is not Status.FIXED:
                new[k], owed[now.user] = before, STEADY_FIXES
            elif owed[now.user] > 1:
                owed[now.user] -= 1
            else:
                del owed[now.user]
        # Until it has had a reference, the base's measurements have not been held against its settings.
        is_tried = successor.run.estimator and not successor.run.estimator.reference_trouble
        if (is_tried and not owed) or network.time_ns > successor.until_ns:
            self._take_over(successor.run)
        return new

    def _examine(self, network: NetworkEpoch, solutions: list[Solution]) -> None:
        base, run = network.base, self._run
        self.reference_trouble = run.estimator.reference_trouble if run.estimator else ""
        self.base_is_too_old = bool(base and network.time_ns - base.time_ns > run.settings.max_base_age_s * SECOND_NS)
        epoch = max((*network.users[:8], *filter(None, [base])), key=lambda e: len(e.observations), default=None)
        self.ephemeris_trouble = ""
        if epoch and not any(solution.reference for solution in solutions):
            seen = np.unique(epoch.observations["satellite"])
            known = int(self._navigation.orbits(network.time_ns).available[seen].sum())
            if len(seen) >= _FEWEST_EPHEMERIDES and (
                known < _FEWEST_EPHEMERIDES or _is_unplaced(solutions, known, seen.size)
            ):
                self.ephemeris_trouble = f"there are ephemerides for {known} of the {len(seen)} satellites in view"


def _is_unplaced(solutions: list[Solution], known: int, seen: int) -> bool:
    """Four ephemerides are too few if they are of several systems, or of low satellites."""
    return 2 * known < seen and bool(solutions) and all(solution.status is Status.NONE for solution in solutions)


def _same_model(one: EstimatorSettings, other: EstimatorSettings, user: str) -> bool:
    """An antenna's offset is applied anew at each epoch."""

    def model(settings: EstimatorSettings) -> UserSettings:
        return replace(settings.users.get(user, settings.default_user), antenna_enu_m=None)

    return model(one) == model(other)
