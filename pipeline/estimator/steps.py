"""A user's epoch as a few compiled calls. Entering compiled code costs as much as most of its parts."""

from math import nan, sqrt

from cognss.pipeline.arrays import Floats, Ints, Records
from cognss.pipeline.compiled import compiled
from cognss.pipeline.estimator.calibration import note_user_residuals
from cognss.pipeline.estimator.geometry import locate
from cognss.pipeline.estimator.holding import settle
from cognss.pipeline.estimator.model import expect_phase_noise
from cognss.pipeline.estimator.noise import ATMOSPHERE, CORRELATION_TIME, FACTOR, LASTING, learn_from
from cognss.pipeline.estimator.rows import CODE
from cognss.pipeline.estimator.slips import find_slips, start_arcs
from cognss.pipeline.estimator.smoothing import smooth
from cognss.pipeline.estimator.tracks import fill_tracks, pick_shared


@compiled
def difference(
    tracks: Records,
    previous: Records,
    observations: Records,
    base: Records,
    channels: Ints,
    states: Floats,
    tag_s: float,
    age_s: float,
    antenna_m: Floats,
    base_frame_m: Floats,
) -> tuple[int, bool, bool, float, float]:
    """Fill `tracks` with single differences, linearized at `antenna_m`, which moves to where the code puts it.

    `base_frame_m` holds the base's antenna and its up direction. Returns the number of tracks, whether they determine
    a position, whether they are the base's own data, and the position's distance from the base and height above it.
    """
    picks = pick_shared(observations, base)
    count = len(picks)
    fill_tracks(tracks[:count], observations, picks, base, previous, channels, age_s)
    located = count >= 4 and locate(tracks[:count], states, tag_s, antenna_m)
    square_m2 = height_m = 0.0
    for axis in range(3):
        square_m2 += (antenna_m[axis] - base_frame_m[0, axis]) ** 2
        height_m += (antenna_m[axis] - base_frame_m[0, axis]) * base_frame_m[1, axis]
    copied = True
    for track in tracks[:count]:
        copied &= abs(track.pseudorange_m - base[track.base_track].pseudorange_m) < 0.03
    return count, located, copied, sqrt(square_m2), height_m


@compiled
def follow_carriers(
    tracks: Records,
    previous: Records,
    cells: Floats,
    interval_s: float,
    position_error_m: float,
    first_arc: int,
    doubled: bool,
    smoothed: bool,
    single_epoch: bool,
) -> tuple[int, float, float]:
    """Find slips and smooth the code. Returns the number of slips, the code's jitter and the carriers' surge."""
    expect_phase_noise(tracks, cells[1, ATMOSPHERE, FACTOR], doubled)
    surge = find_slips(tracks, previous, interval_s, position_error_m)
    slips = start_arcs(tracks, first_arc)
    share, time_s = cells[CODE, LASTING, FACTOR], cells[CODE, CORRELATION_TIME, FACTOR]
    jitter_m = smooth(tracks, interval_s, share, time_s, smoothed)
    if single_epoch:
        for track in tracks:
            track.held, track.integer, track.offset_cycles, track.confirmed_s = False, 0.0, nan, 0.0
    return slips, jitter_m, surge


@compiled
def conclude(
    tracks: Records,
    rows: Records,
    cells: Floats,
    offset_m: Floats,
    interval_s: float,
    probation_s: float,
    code_surge: float,
    phase_surge: float,
    levels: bool,
    factors: bool,
) -> int:
    """Learn from the residuals, and settle the integers. Returns the number of outliers."""
    note_user_residuals(tracks, rows, code_surge, phase_surge)
    learn_from(tracks, cells, interval_s, levels, factors)
    return settle(tracks, rows, offset_m, interval_s, probation_s)
