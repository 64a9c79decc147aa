"""What a base and one user have in common, and whether that is enough to solve them together."""

from collections.abc import Iterable
from enum import Enum, auto

import numpy as np

from cognss.pipeline.arrays import Ints
from cognss.pipeline.gpstime import SECOND_NS
from cognss.pipeline.navigation import Navigation
from cognss.pipeline.receiver_summary import MINUTE_NS, ReceiverSummary
from cognss.pipeline.signals import BAND_COUNT, SATELLITES_PER_SYSTEM, SYSTEM_NAMES, SYSTEMS

FEWEST_DIFFERENCES = 3
"""Between satellites of one system: one for each coordinate."""
_TAG_TOLERANCE_NS = SECOND_NS // 40
_NO_TRACKS = np.empty(0, np.int16)


class Obstacle(Enum):
    NO_WEEK = auto()
    NO_OVERLAP = auto()
    FEW_SATELLITES = auto()
    FEW_EPHEMERIDES = auto()


class Compatibility:
    """Judged minute by minute. A track is one band of one satellite, numbered as in `ReceiverSummary`."""

    def __init__(
        self, base: ReceiverSummary, user: ReceiverSummary, navigation: Navigation, systems: str, max_base_age_s: float
    ) -> None:
        self.base, self.user = base, user
        self.covered_ns, base_ns = _covered_ns(base, user, max_base_age_s)
        """The user's times that have a base epoch young enough."""
        minutes = zip((self.covered_ns // MINUTE_NS).tolist(), (base_ns // MINUTE_NS).tolist(), strict=True)
        shared, usable, phases = [], [], []
        for minute, base_minute in sorted(set(minutes)):
            shared.append(_shared(user.code_tracks.get(minute), base.code_tracks.get(base_minute), systems))
            known = [ephemeris.satellite for ephemeris in navigation.orbits(minute * MINUTE_NS).ephemerides]
            usable.append(shared[-1][np.isin(shared[-1] // BAND_COUNT, known)])
            carriers = _shared(user.phase_tracks.get(minute), base.phase_tracks.get(base_minute), systems)
            phases.append(np.intersect1d(usable[-1], carriers))
        self.shared_bands, self.usable_bands = bands(shared), bands(usable)
        """Usable are the shared ones that have an ephemeris."""
        self.typical_satellites = int(np.median([len(_satellites(tracks)) for tracks in usable] or [0]))
        self.poor_minutes = sum(not _suffice(tracks) for tracks in usable)
        self.has_phase = any(map(_suffice, phases))
        needs = {
            Obstacle.NO_WEEK: base.is_dated and user.is_dated,
            Obstacle.NO_OVERLAP: len(self.covered_ns) > 0,
            Obstacle.FEW_SATELLITES: any(map(_suffice, shared)),
            Obstacle.FEW_EPHEMERIDES: any(map(_suffice, usable)),
        }
        self.obstacle = next((obstacle for obstacle, met in needs.items() if not met), None)
        """The first, since each hides those after it."""


def _covered_ns(base: ReceiverSummary, user: ReceiverSummary, max_base_age_s: float) -> tuple[Ints, Ints]:
    """The user's times that have a base epoch young enough, and that epoch's time."""
    user_ns, base_ns = np.array(user.times_ns), np.array(base.times_ns)
    newest = np.searchsorted(base_ns, user_ns + _TAG_TOLERANCE_NS, side="right") - 1
    covered = (newest >= 0) & (user_ns - base_ns[newest] <= max_base_age_s * SECOND_NS + _TAG_TOLERANCE_NS)
    return user_ns[covered], base_ns[newest[covered]]


def _shared(user: Ints | None, base: Ints | None, systems: str) -> Ints:
    if user is None or base is None:
        return _NO_TRACKS
    tracks = np.intersect1d(user, base)
    return tracks[np.isin(_systems(tracks), [SYSTEMS.index(letter) for letter in systems])]


def _satellites(tracks: Ints) -> Ints:
    return np.unique(tracks // BAND_COUNT)


def _systems(tracks: Ints) -> Ints:
    return tracks // (BAND_COUNT * SATELLITES_PER_SYSTEM)


def _suffice(tracks: Ints) -> bool:
    return len(_satellites(tracks)) - len(np.unique(_systems(tracks))) >= FEWEST_DIFFERENCES


def bands(all_tracks: Iterable[Ints]) -> dict[str, list[int]]:
    """The RINEX band digits in them, by the name of the system."""
    tracks = np.unique(np.concatenate([_NO_TRACKS, *all_tracks]))
    systems = _systems(tracks)
    return {SYSTEM_NAMES[at]: np.unique(tracks[systems == at] % BAND_COUNT).tolist() for at in np.unique(systems)}
