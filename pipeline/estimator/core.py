"""The estimator of one site: aligned epochs in, one solution per user out."""

import heapq
from copy import deepcopy
from dataclasses import replace
from math import radians, sin

import numpy as np

from cognss.pipeline import kinds
from cognss.pipeline.epoch import Epoch, NetworkEpoch
from cognss.pipeline.estimator.base import Base, Corrections, usable_satellites
from cognss.pipeline.estimator.geometry import Sky
from cognss.pipeline.estimator.holding import biased_satellites
from cognss.pipeline.estimator.member import Member
from cognss.pipeline.estimator.pool import Pool
from cognss.pipeline.estimator.reporting import describe_noise, describe_position, why_not_fixed
from cognss.pipeline.estimator.rounds import solve_together
from cognss.pipeline.estimator.rows import CODE
from cognss.pipeline.estimator.single import single_point
from cognss.pipeline.estimator.trust import assign_trust
from cognss.pipeline.estimator.user import User
from cognss.pipeline.gpstime import SECOND_NS
from cognss.pipeline.navigation import Navigation
from cognss.pipeline.notices import Notices
from cognss.pipeline.settings import EstimatorSettings, UserSettings
from cognss.pipeline.signals import satellite_name
from cognss.pipeline.solution import Solution, Status

SCOUTS = 7

Entry = tuple[Solution, User, Epoch]


class Estimator:
    def __init__(self, settings: EstimatorSettings, navigation: Navigation, notices: Notices) -> None:
        self._settings, self._navigation, self._notices = settings, navigation, notices
        self._base = Base(settings, navigation, notices)
        self._users: dict[str, User] = {}
        self._cooperating = False

    def forget(self, user: str) -> None:
        self._users.pop(user, None)

    def solve(self, network: NetworkEpoch) -> list[Solution]:
        """One solution per user, in order. InputError if a given base position is far from the base's own."""
        entries = [
            (Solution(epoch.time_ns, epoch.receiver, epoch_ns=network.time_ns), self._user_for(epoch), epoch)
            for epoch in network.users
        ]
        if self._settings.cooperation and not self._cooperating:
            self._begin_cooperation([user for _, user, _ in entries])
        corrections = self._corrections(network)
        if isinstance(corrections, str):
            unsolved: list[tuple[Entry, str]] = [(entry, corrections) for entry in entries]
        else:
            unsolved = self._solve_differentially(entries, corrections, network.time_ns) if entries else []
        if unsolved:
            self._solve_singly(unsolved, network.time_ns)
        return [solution for solution, _, _ in entries]

    def _user_for(self, epoch: Epoch) -> User:
        settings, user = self._settings, self._users.get(epoch.receiver)
        if user is None or epoch.time_ns <= user.time_ns:
            fresh = User(settings, settings.users.get(epoch.receiver, settings.default_user))
            if user:
                # An epoch from the past borrows the noise model, and leaves no trace but its slips.
                user.skip(epoch)
                fresh.noise, fresh.learner = deepcopy((user.noise, user.learner))
                return fresh
            user = self._users[epoch.receiver] = fresh
        user.time_ns = epoch.time_ns
        return user

    def _begin_cooperation(self, present: list[User]) -> None:
        """With a second user, the base's noise can be told from the users'."""
        if present and len(self._users) > 1:
            self._cooperating = True
            for user in self._users.values():
                user.learner.relearn()

    def _corrections(self, network: NetworkEpoch) -> Corrections | str:
        if network.base is None:
            return "nothing has come from the base yet"
        age_s = (network.time_ns - network.base.time_ns) / SECOND_NS
        if age_s > self._settings.max_base_age_s:
            return f"the base's last epoch is {age_s:.0f} s old"
        return self._base.corrections(network.base)

    def _solve_differentially(self, entries: list[Entry], base: Corrections, time_ns: int) -> list[tuple[Entry, str]]:
        """Fill in the solutions; returns those that remain, each with its reason."""
        sky = Sky(base.orbits, time_ns, np.unique(base.tracks["satellite"]).astype(np.int64))
        known = self._cooperating or self._base.noise.given
        if self._cooperating and self._base.noise.is_new:
            self._guess_base_noise(entries, base, sky)
        opened, members, unsolved = [], [], []
        for entry in entries:
            _, user, epoch = entry
            member = user.open(epoch, base, sky, self._cooperating)
            if isinstance(member, str):
                unsolved.append((entry, member))
            else:
                opened.append(entry)
                members.append(member)
        pool = self._pool_for(opened, members, base) if self._cooperating and members else None
        solve_together(members, pool)
        for entry, member in zip(opened, members, strict=True):
            self._finish(entry, member, base, known)
        self._base.learn(base)
        return unsolved

    def _guess_base_noise(self, entries: list[Entry], base: Corrections, sky: Sky) -> None:
        """A user with few satellites cannot see a noisy base, so at first all noise that others see is the base's."""
        settings, models = replace(self._settings, base_noise_m=None), []
        for _, _, epoch in heapq.nlargest(SCOUTS, entries, key=lambda entry: len(entry[2].observations)):
            scout = User(settings, UserSettings())
            if not isinstance(scout.open(epoch, base, sky, False), str) and not scout.is_base:
                models.append(scout.noise)
        if models:
            models.sort(key=lambda model: model.typical_m[CODE])
            self._base.noise.start_from(models[(len(models) - 1) // 2])
            self._base.noise.assign(base.tracks)

    def _pool_for(self, entries: list[Entry], members: list[Member], base: Corrections) -> Pool:
        """Users that come late, or at other times than the rest, join those who used the same base epoch before."""
        for (solution, _, _), reason in zip(entries, assign_trust([e[1] for e in entries], members), strict=True):
            if reason:
                solution.screened = True
                self._notices.warn(kinds.SCREENED_USER_EPOCHS, f"{solution.user} does not aid the others: {reason}.")
        aiding = frozenset(solution.user for solution, _, _ in entries if not solution.screened)
        if base.pool and base.pooled_users.isdisjoint(aiding):
            base.pool.widen(base.variances_m2())
            base.pooled_users |= aiding
        else:
            base.pool, base.pooled_users = Pool(base.variances_m2()), aiding
        return base.pool

    def _finish(self, entry: Entry, member: Member, base: Corrections, base_noise_known: bool) -> None:
        solution, user, epoch = entry
        offset_m, covariance_m2, gain, fixed = member.estimate()
        if fixed:
            solution.status = Status.FIXED
            covariance_m2 *= user.in_force.phase_caution()
        elif self._settings.mode == "rtk":
            solution.status = Status.FLOAT if member.floats or member.fixed else Status.DGNSS
            solution.reason = why_not_fixed(member, user)
        else:
            solution.status = Status.DGNSS
        assert user.antenna_m is not None
        antenna_m = user.antenna_m + offset_m
        describe_position(solution, user, epoch, antenna_m, covariance_m2, user.tracks, member.rows)
        describe_noise(solution, user, self._base, base_noise_known)
        solution.outliers = user.close(member, antenna_m, offset_m, solution.sd_3d_m, self._base.noise)
        solution.sd_3d_alone_m, solution.slips = solution.sd_3d_m * gain, user.slips
        solution.aiding_users = len(base.pooled_users) - (not solution.screened) if member.pool else 0
        solution.age_s = max(epoch.time_ns - base.epoch.time_ns, 0) / SECOND_NS
        solution.base_station_id, solution.reference = base.epoch.station.station_id, base.epoch.receiver
        solution.ratio, solution.success_rate = user.validation.ratio, user.validation.success_rate
        if solution.outliers:
            for satellite in biased_satellites(user.tracks, member.rows):
                message = f"{solution.user}: the code of {satellite_name(satellite)} is biased, and was weighted down."
                self._notices.warn(kinds.BIASED_CODES, message)

    def _solve_singly(self, unsolved: list[tuple[Entry, str]], time_ns: int) -> None:
        orbits = self._navigation.orbits(time_ns)
        usable = usable_satellites(orbits, self._settings.systems)
        sky, least_sine = Sky(orbits, time_ns, np.flatnonzero(usable)), sin(radians(self._settings.elevation_mask_deg))
        for (solution, user, epoch), reason in unsolved:
            user.skip(epoch)
            start_m = np.zeros(3) if user.antenna_m is None else user.antenna_m
            found = single_point(epoch, sky, usable, self._navigation.klobuchar, least_sine, start_m)
            if isinstance(found, str):
                solution.reason, user.antenna_m = found, None
            else:
                solution.status, solution.reason, user.antenna_m = Status.SINGLE, reason, found.antenna_m
                describe_position(solution, user, epoch, *found)
