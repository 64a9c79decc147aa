"""What receivers measured: one receiver's epoch, and the epochs of a site aligned in time."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from cognss.pipeline.arrays import Records, Vector3

SLIP = 1
"""Flag: lock on the carrier was lost since this receiver's last epoch."""
HALF_CYCLE = 2
"""Flag: the phase may be half a cycle off."""

OBSERVATION = np.dtype(
    [
        ("satellite", np.int16),
        ("signal", np.int16),
        ("flags", np.int32),
        ("code_m", np.float64),
        ("phase_cycles", np.float64),
        ("doppler_hz", np.float64),
        ("strength_dbhz", np.float64),
    ],
    align=True,
)
"""One signal of one satellite, numbered as in `cognss.pipeline.signals`. Signs are RINEX's; a missing value is NaN."""


@dataclass(frozen=True, slots=True)
class Station:
    """What a receiver's header or station messages say about it."""

    marker_ecef_m: Vector3 | None = None
    antenna_enu_m: Vector3 = (0.0, 0.0, 0.0)
    """From the marker to the antenna reference point."""
    receiver_type: str = ""
    antenna_type: str = ""
    marker_name: str = ""
    station_id: int = 0
    marker_number: str = ""
    """RINEX's, which is text. `station_id` is RTCM's number."""
    glonass_biases_m: tuple[float | None, float | None] = (None, None)
    """What aligns its GLONASS phases on L1 and L2 with its codes when added, from RTCM 1230. None where not said."""


@dataclass(frozen=True, slots=True)
class TimeMark:
    """An edge on a receiver's event input, as from a camera's shutter."""

    time_ns: int
    """GPS time, without the receiver's clock error."""
    rising: bool | None = None
    """None in RINEX, which tells nothing but the time."""
    channel: int = 0
    count: int = 0
    """The receiver's count of rising edges, modulo 65,536. A step of more than one shows that it missed some."""


@dataclass(frozen=True, slots=True)
class Epoch:
    """One receiver at one instant. Nobody changes the array after the epoch is made."""

    receiver: str
    time_ns: int
    """The receiver's own time tag, on the GPS scale, with its clock error still in it."""
    observations: Records
    """Contiguous, writable `OBSERVATION` rows in any order, each pair of satellite and signal at most once."""
    station: Station = Station()
    marks: tuple[TimeMark, ...] = ()
    """Those that the receiver has reported since its last epoch."""


@dataclass(frozen=True, slots=True)
class NetworkEpoch:
    """The users that measured at about one time, and the base epoch to solve them against."""

    time_ns: int
    base: Epoch | None
    """The newest base epoch not after this time, however old; None before the first."""
    users: tuple[Epoch, ...]
    """At most one per receiver, sorted by name. Empty when only the base reported."""
    late: bool = False
    """These users came after their time, or a later one, had been closed."""


def all_observations(epochs: Iterable[Epoch]) -> Records:
    """One after another, in a new writable array. Joining bytes is faster than `np.concatenate` of records."""
    return np.frombuffer(bytearray().join([epoch.observations.tobytes() for epoch in epochs]), OBSERVATION)
