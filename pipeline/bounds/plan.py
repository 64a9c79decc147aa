"""What cooperation would give an obstructed user at a real place and time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil, inf, radians, sqrt

import numpy as np

from cognss.pipeline.arrays import Bools, Floats, Vector3
from cognss.pipeline.bounds.network import NetworkBound, Observer, Regime
from cognss.pipeline.bounds.sky import Sky, is_solvable, rms_3d_m
from cognss.pipeline.bounds.success import fix_probability
from cognss.pipeline.bounds.two_clusters import TwoClusters
from cognss.pipeline.geodesy import enu_axes, to_ecef
from cognss.pipeline.horizon import Horizon, elevation_scales
from cognss.pipeline.orbits import Orbits
from cognss.pipeline.settings import Noise
from cognss.pipeline.signals import CARRIER_HZ, GLONASS, GPS, LIGHT_M_S, SATELLITES_PER_SYSTEM, SYSTEMS

WAVELENGTHS_M = tuple(LIGHT_M_S / CARRIER_HZ[GPS, band] for band in (1, 2, 5))
"""GPS's stand for every system's, which are within 4% of them."""
MANY_USERS = 1_000_000
SURE_FIX = 0.999
"""Aiding users count as fixed when each would fix alone with this probability, and else as float."""


@dataclass(frozen=True)
class PlannedSite:
    """A site as it might be. The base and the aiding users see all above `mask_deg`."""

    llh: Vector3
    horizon: Horizon
    mask_deg: float
    base_noise_m: Noise
    user_noise_m: Noise
    systems: str
    bands: int
    distance_m: float = 0.0
    """From the base to the obstructed user and those that aid it."""
    base_age_s: float = 0.0
    ionosphere_activity: float = 1.0


class PlannedEpoch:
    """The obstructed user at one instant, from that epoch's data alone."""

    def __init__(self, site: PlannedSite, orbits: Orbits, time_ns: int) -> None:
        self.time_ns, self._site = time_ns, site
        systems, azimuths_deg, elevations_deg = _open_sky(site, orbits, time_ns)
        seen = site.horizon.shows(azimuths_deg, elevations_deg)
        self.satellites, self.open_satellites = int(seen.sum()), len(seen)
        order = np.argsort(~seen, kind="stable")
        self._code = _View(azimuths_deg[order], elevations_deg[order], systems[order], seen[order])
        # GLONASS's wavelengths differ by satellite, and its integers hold only between like receivers.
        order = order[systems[order] != GLONASS]
        self._phase = _View(azimuths_deg[order], elevations_deg[order], systems[order], seen[order])

    def accuracy_m(self, aiding: int) -> float:
        """The C-DGNSS bound, 3D RMS; infinite where the user cannot be solved."""
        if not self._code.solvable:
            return inf
        if self._site.distance_m or self._site.base_age_s:
            return rms_3d_m(self._cluster(self._code, True, aiding).covariance(0))
        base_m, user_m = self._site.base_noise_m[0], self._site.user_noise_m[0]
        sigmas_m = user_m * self._code.scales / sqrt(self._site.bands)
        model = TwoClusters(self._code.sky, self._code.shared, aiding, (base_m / user_m) ** 2, sigmas_m)
        return rms_3d_m(model.cooperative())

    def fix_probability(self, aiding: int) -> float:
        """A lower bound on the chance that all the user's integers come out right."""
        if not self._phase.solvable:
            return 0.0
        network = self._cluster(self._phase, True, aiding)
        return fix_probability(network.ambiguity_covariance(0, self._aiding_regime if aiding else "float")).lower

    def can_solve(self, obstructed: bool) -> bool:
        """With the satellites whose integers can be fixed, as in the next two."""
        return self._phase.solvable if obstructed else is_solvable(self._phase.sky.design())

    def observer(self, obstructed: bool) -> Observer:
        return self._observer(self._phase, obstructed)

    def network(self, users: Sequence[Observer], bands: int) -> NetworkBound:
        return self._network(self._phase, users, bands)

    @cached_property
    def _aiding_regime(self) -> Regime:
        alone = self._cluster(self._phase, False, 0)
        return "fixed" if fix_probability(alone.ambiguity_covariance(0)).lower >= SURE_FIX else "float"

    def _cluster(self, view: "_View", obstructed: bool, aiding: int) -> NetworkBound:
        others = [replace(self._observer(view, False), count=aiding)] * (aiding > 0)
        return self._network(view, [self._observer(view, obstructed), *others], self._site.bands)

    def _observer(self, view: "_View", obstructed: bool) -> Observer:
        site, satellites = self._site, range(view.shared) if obstructed else None
        code_m, phase_m = (sigma_m * view.scales for sigma_m in site.user_noise_m)
        return Observer(code_m, phase_m, satellites, offset_enu_m=(site.distance_m, 0.0, 0.0), age_s=site.base_age_s)

    def _network(self, view: "_View", users: Sequence[Observer], bands: int) -> NetworkBound:
        site = self._site
        base = Observer(site.base_noise_m[0] * view.scales, site.base_noise_m[1] * view.scales)
        return NetworkBound(view.sky, base, users, WAVELENGTHS_M[:bands], ionosphere_activity=site.ionosphere_activity)


class _View:
    """An open sky whose first `shared` satellites the user sees."""

    def __init__(self, azimuths_deg: Floats, elevations_deg: Floats, systems: np.ndarray, seen: Bools) -> None:
        self.sky, self.shared = Sky(azimuths_deg, elevations_deg, systems.tolist()), int(seen.sum())
        self.solvable = is_solvable(self.sky.design(range(self.shared)))
        self.scales = elevation_scales(elevations_deg)


def _open_sky(site: PlannedSite, orbits: Orbits, time_ns: int) -> tuple[np.ndarray, Floats, Floats]:
    lat_rad, lon_rad = radians(site.llh[0]), radians(site.llh[1])
    satellites = np.flatnonzero(orbits.available)
    lines_m = orbits.states(time_ns, satellites)[:, :3] - to_ecef(lat_rad, lon_rad, site.llh[2])
    east_m, north_m, up_m = enu_axes(lat_rad, lon_rad) @ lines_m.T
    elevations_deg = np.degrees(np.arctan2(up_m, np.hypot(east_m, north_m)))
    systems = satellites // SATELLITES_PER_SYSTEM
    used = (elevations_deg >= site.mask_deg) & np.isin(systems, [SYSTEMS.index(s) for s in site.systems])
    return systems[used], np.degrees(np.arctan2(east_m, north_m))[used], elevations_deg[used]


def users_needed(
    epochs: Sequence[PlannedEpoch], meets: Callable[[PlannedEpoch, int], bool], share: float
) -> int | None:
    """The fewest aiding users with whom `meets` holds for this share of the epochs; None if no number suffices."""
    wanted = ceil(share * len(epochs) - 1e-9)
    # More users never harm, so each trial settles some epochs for all the later ones.
    undecided = [epoch for epoch in epochs if meets(epoch, MANY_USERS)]
    if len(undecided) < wanted:
        return None
    too_few, enough = -1, MANY_USERS
    while enough - too_few > 1:
        trial = min(max(2 * too_few, too_few + 1), (too_few + enough) // 2)
        met = {epoch for epoch in undecided if meets(epoch, trial)}
        if len(met) >= wanted:
            enough, undecided = trial, list(met)
        else:
            too_few, wanted = trial, wanted - len(met)
            undecided = [epoch for epoch in undecided if epoch not in met]
    return enough
