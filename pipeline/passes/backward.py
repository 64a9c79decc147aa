"""The backward pass: a second estimator, which meets the epochs from the last to the first."""

from dataclasses import replace
from typing import NamedTuple

from cognss.pipeline.arrays import Vector3
from cognss.pipeline.cadence import tick_of
from cognss.pipeline.ephemeris import Ephemeris
from cognss.pipeline.epoch import Epoch, NetworkEpoch
from cognss.pipeline.estimator import Estimator
from cognss.pipeline.navigation import Navigation
from cognss.pipeline.notices import Notices
from cognss.pipeline.passes.mirror import MirroredEpochs, MirroredNavigation, mirrored_ns
from cognss.pipeline.settings import EstimatorSettings
from cognss.pipeline.solution import Solution


class Visit(NamedTuple):
    """An epoch of the site as the forward pass met it."""

    network: NetworkEpoch
    ephemerides: tuple[Ephemeris, ...]
    base_antenna_m: Vector3 | None
    """None while it was unknown or in doubt."""


def visited(network: NetworkEpoch, forward: Estimator, navigation: Navigation) -> Visit:
    """Once `forward` has solved it."""
    antenna_m = forward.base_antenna_m
    place_m = None if antenna_m is None else (antenna_m.item(0), antenna_m.item(1), antenna_m.item(2))
    return Visit(network, navigation.orbits(network.time_ns).ephemerides, place_m)


class BackwardPass:
    """The base stands where the forward pass had it. A typed position belongs to the station that was there first,
    so an estimator that began at the end would put a base that moved, or whose stated position wanders, elsewhere.
    """

    def __init__(self, settings: EstimatorSettings) -> None:
        self._settings = replace(settings, base_ecef_m=None, base_antenna_enu_m=None)
        self._navigation, self._epochs = MirroredNavigation(), MirroredEpochs()
        self._base: Epoch | None = None
        self._placed_m: Vector3 | None = None
        self._start()

    def _start(self) -> None:
        # Its notices would only repeat the forward pass's.
        self._estimator = Estimator(self._settings, self._navigation, Notices())

    def solve(self, visit: Visit) -> list[Solution]:
        """One for each user, in order, with the real time of its tag and its real velocity."""
        network = visit.network
        self._navigation.choose(visit.ephemerides)
        if network.base and tick_of(network.base.time_ns) == tick_of(network.time_ns):
            self._take_base(self._epochs.of(network.base), visit.base_antenna_m)
        users = tuple(map(self._epochs.of, network.users))
        solutions = self._estimator.solve(NetworkEpoch(mirrored_ns(network.time_ns), self._base, users))
        return [_unmirrored(*pair, network.time_ns) for pair in zip(solutions, network.users, strict=True)]

    def _take_base(self, epoch: Epoch, antenna_m: Vector3 | None) -> None:
        if antenna_m is None:
            self._base = None
            return
        if self._placed_m not in (None, antenna_m):
            self._start()
        station = replace(epoch.station, marker_ecef_m=antenna_m, antenna_enu_m=(0.0, 0.0, 0.0))
        self._base, self._placed_m = replace(epoch, station=station), antenna_m


def _unmirrored(solution: Solution, epoch: Epoch, epoch_ns: int) -> Solution:
    """A copy, since the estimator keeps its last solutions."""
    east, north, up = solution.velocity_enu_m_s
    return replace(solution, time_ns=epoch.time_ns, epoch_ns=epoch_ns, velocity_enu_m_s=(-east, -north, -up))
