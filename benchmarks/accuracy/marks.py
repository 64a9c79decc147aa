"""The final positions of the real receivers at rest, against their truths and their stated uncertainty."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import cognss
from benchmarks.accuracy.antennas import ANTEX
from benchmarks.accuracy.cases import Session, read_sessions
from benchmarks.accuracy.markdown import Row, short_title, side_by_side
from benchmarks.recordings.folders import find
from cognss.pipeline.arrays import Floats
from cognss.pipeline.geodesy import enu_axes_at

COLUMNS = ("Recording", "Antenna models", *side_by_side(("Error", "Range"), ("east", "north", "up")), "Within range")
CASES = (
    ("san-francisco-28km", False), ("san-francisco-28km", True), ("fujisawa-static", False), ("nagoya", False),
    ("wettzell", False), ("geonet", False), ("barcelona", False), ("galway-static", False), ("rosalia", False),
    ("stromlo", False), ("barcelona-51km", True), ("laos-rtcm", False),
)  # fmt: skip


def final_error_m(session: Session, **options: Any) -> tuple[cognss.FinalPosition, Floats]:
    """Of the one user, east, north and up."""
    ((name, user),) = session.users.items()
    position = cognss.replay(
        base=find(session.folder, session.base),
        users={name: find(session.folder, user.files)},
        nav=find(session.folder, session.nav) or None,
        **{"base_ecef": session.base_ecef, "date": session.date, "static": True, **options},
    ).final_positions()[name]
    return position, enu_axes_at(np.array(position.ecef_m)) @ (np.array(position.ecef_m) - user.ecef)


def rows() -> Iterator[Row]:
    sessions = read_sessions() | read_sessions("harder")
    for name, has_models in CASES:
        position, error_m = final_error_m(sessions[name], antex=find("antennas", [ANTEX] * has_models))
        ranges_m = 1.96 * np.array(position.sd_enu_m)
        (user,) = sessions[name].users.values()
        cells = (f"{1000 * part_m:z.0f}" for part_m in (*error_m, *ranges_m))
        is_inside = (np.abs(error_m) <= ranges_m).all()
        yield [short_title(user.title), "yes" if has_models else "no", *cells, "yes" if is_inside else "no"]
