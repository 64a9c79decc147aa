"""An event, and its position from the solutions around it."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile
from math import degrees, radians, sqrt
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from cognss.pipeline.events.interpolation import interpolate
from cognss.pipeline.geodesy import enu_axes, to_geodetic
from cognss.pipeline.gpstime import SECOND_NS
from cognss.pipeline.solution import Solution, Status

NEIGHBOURS = 3
"""Epochs on each side. On a real car every 2 s, two leave 104 mm RMS, three 79 mm and five 76 mm."""
LONGEST_GAP_S = 10.0
"""In this time a vehicle can turn round."""
LOOSEST_FIX_M = 0.1
"""Of the 3D standard deviation. Beyond it, an error of 0.15 m, which makes a fix a wrong one, is likely."""
_RANKS = {status: rank for rank, status in enumerate(Status)}


@dataclass(slots=True, eq=False, repr=False)
class Event(Solution):
    """The position of a user's marker at a camera event, interpolated between the epochs around it.

    It has a time, status, reason, position, covariance, velocity and reference, as any `Solution` has. The fields that
    describe an epoch's measurements stay unknown.
    """

    number: int = 0
    """Its place among that user's events, counted from 1."""


class Node(NamedTuple):
    instant_ns: int
    solution: Solution


def event_at(time_ns: int, user: str, before: Sequence[Node], after: Sequence[Node]) -> Event:
    """`before` and `after` are solved epochs, each from the nearest on."""
    if not (before and after):
        return Event(time_ns, user, reason=f"no solved epoch comes {'after' if before else 'before'} it")
    first, second = before[0].solution, after[0].solution
    gap_s = (after[0].instant_ns - before[0].instant_ns) / SECOND_NS
    if gap_s > LONGEST_GAP_S:
        return Event(time_ns, user, reason=f"the solved epochs around it are {gap_s:.0f} s apart")
    worse = min(first, second, key=lambda each: _RANKS[each.status])

    def continues(node: Node) -> bool:
        """A worse solution has another error, and the step to it would pass for a manoeuvre."""
        is_near = abs(node.instant_ns - time_ns) <= LONGEST_GAP_S * SECOND_NS
        return is_near and _RANKS[node.solution.status] >= _RANKS[worse.status]

    nodes = sorted(
        (node for side in (before, after) for node in takewhile(continues, side[:NEIGHBOURS])), key=itemgetter(0)
    )
    axes = enu_axes(radians(first.lat_deg), radians(first.lon_deg))
    between = interpolate(
        np.array([(node.instant_ns - time_ns) / SECOND_NS for node in nodes]),
        np.subtract([node.solution.ecef_m for node in nodes], first.ecef_m) @ axes.T,
        np.array([node.solution.velocity_enu_m_s for node in nodes]),
    )
    assert first.covariance_enu_m2 is not None and second.covariance_enu_m2 is not None
    # Neighbouring epochs share their errors, so these do not average out.
    share = (time_ns - before[0].instant_ns) / SECOND_NS / gap_s
    covariance_m2 = (1 - share) * first.covariance_enu_m2 + share * second.covariance_enu_m2 + between.covariance_m2
    event, ecef_m = Event(time_ns, user, worse.status, worse.reason), first.ecef_m + between.position_m @ axes
    (x_m, y_m, z_m), (east, north, up) = ecef_m.tolist(), between.velocity_m_s.tolist()
    lat_rad, lon_rad, event.height_m = to_geodetic(ecef_m)
    event.ecef_m, event.lat_deg, event.lon_deg = (x_m, y_m, z_m), degrees(lat_rad), degrees(lon_rad)
    event.covariance_enu_m2, event.sd_3d_m = covariance_m2, sqrt(covariance_m2.trace())
    event.velocity_enu_m_s, event.reference = (east, north, up), worse.reference
    if event.status is Status.FIXED and event.sd_3d_m > LOOSEST_FIX_M:
        event.status, event.reason = Status.FLOAT, "the epochs around it are too far apart for this motion"
    return event
