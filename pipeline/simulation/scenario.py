"""What to simulate."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import cycle
from math import cos, inf, sin, sqrt, tau

import numpy as np

from cognss.pipeline.arrays import Vector3
from cognss.pipeline.gpstime import DAY_NS, SECOND_NS, WEEK_NS
from cognss.pipeline.horizon import Horizon
from cognss.pipeline.notices import InputError
from cognss.pipeline.settings import Noise

OPEN_SKY = Horizon.mask(7.0)
STREET_MASK = Horizon.mask(15.0)
STREET = Horizon.canyon(height_m=12.0, width_m=20.0).combined(STREET_MASK)


@dataclass(frozen=True, slots=True)
class Receiver:
    name: str
    offset_enu_m: Vector3 = (0.0, 0.0, 0.0)
    """In a straight line from `centre_en_m` to the marker, or to the middle of its track."""
    noise_m: Noise = (0.3, 0.003)
    """At the zenith, white noise and multipath together. The variance grows as (1 + 1 / sin² elevation) / 2."""
    multipath_share: float = 0.5
    """The part of the variance that is first-order Gauss-Markov."""
    multipath_time_s: float = 20.0
    doppler_noise_m_s: float = 0.02
    horizon: Horizon = OPEN_SKY
    bands: int = 2
    speed_m_s: float = 0.0
    """The top speed around an ellipse with the half axes `track_radii_m`, east and north."""
    track_radii_m: tuple[float, float] = (60.0, 60.0)
    slips_per_hour: float = 0.0
    """For each signal. Besides, a signal that was hidden comes back with a new ambiguity, flagged."""
    unflagged_share: float = 0.0
    """The part of the slips that the receiver does not report."""
    clock_s: float | None = None
    """The clock's error at the start; None draws one within 0.2 ms."""
    clock_drift_s_s: float | None = None
    """None draws one within 2e-8."""
    antenna_height_m: float = 0.0
    centre_en_m: tuple[float, float] = (0.0, 0.0)
    """East and north of the site's origin, at its height above the ellipsoid. Offset, track and antenna are level here.

    Far receivers want this: a straight offset of 60 km ends 282 m above the origin's height.
    """


@dataclass(frozen=True, slots=True)
class Scenario:
    users: tuple[Receiver, ...]
    base: Receiver = Receiver("base")
    origin_llh: Vector3 = (47.0, 8.0, 500.0)
    """Degrees, and metres above the ellipsoid."""
    start_ns: int = 2369 * WEEK_NS + DAY_NS + DAY_NS // 2
    """2025-06-02 12:00 in GPS time."""
    interval_ns: int = SECOND_NS
    epochs: int = 60
    systems: str = "GE"
    ionosphere_gradient: float = 1e-6
    """How much the vertical delay at L1 grows northwards, in metres per metre."""
    leap_seconds: int = 18
    """GLONASS ephemerides fall on quarter hours of UTC."""
    seed: int = 0
    ionosphere_roughness: float = 0.0
    """Travelling waves: the RMS difference of the zenith delay at L1 over 20 km, in metres per metre."""
    troposphere_roughness: float = 0.0
    """The same for the troposphere, beyond the standard one."""
    clock_walk_m_sqrt_s: float = 0.0
    """Each satellite's clock walks at random from what it broadcasts: the RMS change in one second."""
    base_interval_ns: int | None = None
    """A multiple of `interval_ns`. In between, each epoch holds the base's last. None is `interval_ns`."""

    def __post_init__(self) -> None:
        for name in ("ionosphere_roughness", "troposphere_roughness", "clock_walk_m_sqrt_s"):
            if not 0 <= getattr(self, name) < inf:
                raise InputError(f"{name} must be zero or more, not {getattr(self, name)}.")
        base_ns = self.base_interval_ns
        if base_ns is not None and (base_ns <= 0 or base_ns % self.interval_ns):
            raise InputError(f"base_interval_ns must be a multiple of interval_ns, {self.interval_ns}, not {base_ns}.")


def fleet(
    count: int,
    *,
    obstructed: int = 0,
    moving: int = 0,
    spread_m: float = 300.0,
    like: Receiver | None = None,
    street: Horizon = STREET,
    seed: int = 0,
) -> tuple[Receiver, ...]:
    """Users strewn within `spread_m` of the origin.

    The first `obstructed` are street1, street2 and so on, in streets that run north; the rest are open1 onwards.
    The two groups take turns to supply the `moving` users, from their ends.
    """
    random = np.random.default_rng([seed, 1])
    like = like or Receiver("")
    streets = [
        replace(like, name=name, horizon=street, track_radii_m=(3.0, 100.0)) for name in _names("street", obstructed)
    ]
    opens = [replace(like, name=name) for name in _names("open", count - obstructed)]
    turns = sorted((len(group) - at, user.name) for group in (streets, opens) for at, user in enumerate(group))
    movers = {name for _, name in turns[:moving]}
    users = []
    for user in streets + opens:
        distance_m, bearing_rad = spread_m * sqrt(random.random()), tau * random.random()
        offset_m = distance_m * sin(bearing_rad), distance_m * cos(bearing_rad), random.uniform(-5, 5)
        speed_m_s = (like.speed_m_s or 5.0) if user.name in movers else 0.0
        users.append(replace(user, offset_enu_m=offset_m, speed_m_s=speed_m_s))
    return tuple(users)


def clustered(users: Sequence[Receiver], centres_en_m: Sequence[tuple[float, float]]) -> tuple[Receiver, ...]:
    """The users dealt in turn to centres east and north of the origin. Each keeps its offset, now from its centre."""
    centres = cycle(centres_en_m or [(0.0, 0.0)])
    return tuple(replace(user, centre_en_m=next(centres)) for user in users)


def _names(stem: str, count: int) -> list[str]:
    return [f"{stem}{number:0{len(str(count))}}" for number in range(1, count + 1)]
