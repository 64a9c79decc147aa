"""What each user of a spread-out fleet can expect, and where one more surveyed receiver would help most."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from math import dist, inf, isfinite, log
from statistics import fmean
from typing import NamedTuple

import numpy as np

from cognss.pipeline.arrays import Vector3
from cognss.pipeline.bounds.network import NetworkBound, Observer
from cognss.pipeline.bounds.plan import SURE_FIX, PlannedEpoch
from cognss.pipeline.bounds.sky import rms_3d_m
from cognss.pipeline.bounds.success import fix_probability

REFERENCE_BANDS = 2
"""An added receiver has at least these: one band cannot tell the ionosphere from the other errors."""
SAME_CANDIDATE_M = 500.0
"""Nearer candidates are not told apart: on a quiet day the atmosphere differs by under 2 mm over this distance."""


@dataclass(frozen=True, slots=True)
class PlannedUser:
    name: str
    offset_enu_m: Vector3
    """From the base."""
    bands: int
    surveyed: bool = False
    """It stays for good, so it is taken to hold its integers."""
    obstructed: bool = False
    """It has the site's horizon, and not an open sky."""


class Prospect(NamedTuple):
    """Of one user at one epoch. The errors are 3D RMS bounds, and infinite where it cannot be solved."""

    float_m: float
    fixed_m: float
    """If its integers are right."""
    fix_chance: float


Prospects = dict[str, Prospect]
"""By name, for the users that are not surveyed."""

_UNSOLVED = Prospect(inf, inf, 0.0)


def prospects(epoch: PlannedEpoch, users: Sequence[PlannedUser]) -> Prospects:
    """Fixing goes in rounds: a user that would fix with `SURE_FIX` lends its phases to the others."""
    found = {user.name: _UNSOLVED for user in users if not user.surveyed}
    solvable = [at for at, user in enumerate(users) if not user.surveyed and epoch.can_solve(user.obstructed)]
    if not solvable:
        return found
    bands = max(user.bands for user in users)
    observers = [_observer(epoch, user) for user in users]
    while True:
        network = epoch.network(observers, bands)
        floating = [at for at in solvable if not observers[at].fixed]
        found |= {users[at].name: _prospect(network, at) for at in floating}
        sure = [at for at in floating if found[users[at].name].fix_chance >= SURE_FIX]
        if not sure or len(solvable) == 1:
            return found | {users[at].name: _prospect(network, at) for at in solvable if at not in floating}
        for at in sure:
            observers[at] = replace(observers[at], fixed=True)


def prospects_alone(epoch: PlannedEpoch, users: Sequence[PlannedUser]) -> Prospects:
    return {name: prospect for user in users for name, prospect in prospects(epoch, [user]).items()}


def _observer(epoch: PlannedEpoch, user: PlannedUser) -> Observer:
    placed = replace(epoch.observer(user.obstructed), offset_enu_m=user.offset_enu_m, bands=user.bands)
    return replace(placed, surveyed=user.surveyed, fixed=user.surveyed)


def _prospect(network: NetworkBound, user: int) -> Prospect:
    float_m, fixed_m = network.covariance(user, "float"), network.covariance(user, "fixed", others="float")
    return Prospect(rms_3d_m(float_m), rms_3d_m(fixed_m), fix_probability(network.ambiguity_covariance(user)).lower)


def with_surveyed(users: Sequence[PlannedUser], offset_enu_m: Vector3) -> list[PlannedUser]:
    """The fleet and one more receiver, surveyed and under an open sky."""
    return [*users, PlannedUser("", offset_enu_m, max(REFERENCE_BANDS, *(user.bands for user in users)), surveyed=True)]


def candidate_places(users: Sequence[PlannedUser]) -> list[Vector3]:
    """At each user that is not surveyed, at their centre, and halfway between the nearest pairs of those places."""
    own = [user.offset_enu_m for user in users if not user.surveyed]
    places = _apart(own)
    pairs = sorted(combinations(places, 2), key=lambda pair: dist(*pair))[: len(places)]
    return _apart([*places, *map(_centre, [own, *pairs])])


def _centre(places: Sequence[Vector3]) -> Vector3:
    east_m, north_m, up_m = np.mean(places, axis=0).tolist()
    return east_m, north_m, up_m


def _apart(places: Sequence[Vector3]) -> list[Vector3]:
    kept: list[Vector3] = []
    for place in places:
        if all(dist(place, other) >= SAME_CANDIDATE_M for other in kept):
            kept.append(place)
    return kept


class Merit(NamedTuple):
    """Of a whole fleet over several epochs."""

    fix_chance: float
    """The mean."""
    fixed_m: float
    """The geometric mean, of those that can be solved."""

    @classmethod
    def of(cls, epochs: Sequence[Prospects]) -> "Merit":
        every = [prospect for epoch in epochs for prospect in epoch.values()]
        logarithms = [log(prospect.fixed_m) for prospect in every if isfinite(prospect.fixed_m)]
        return cls(fmean(each.fix_chance for each in every), float(np.exp(fmean(logarithms))) if logarithms else inf)

    def rank(self) -> tuple[float, float]:
        """Least is best: the chance of a fix to the nearest percent, and among equals the smaller error."""
        return -round(self.fix_chance, 2), self.fixed_m
