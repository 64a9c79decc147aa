"""The adjustments of many users, laid out for one compiled loop over all of them, and those loops."""

from typing import NamedTuple

import numpy as np

from cognss.pipeline.arrays import Bools, Floats, Ints, Records
from cognss.pipeline.compiled import compiled, inner, threaded
from cognss.pipeline.estimator.adjustment.least_squares import (
    DENSE_COLUMNS,
    Fit,
    Shared,
    adjust,
    back_substitute,
)
from cognss.pipeline.estimator.adjustment.normals import enter
from cognss.pipeline.estimator.adjustment.outliers import conflict, screen, standardize
from cognss.pipeline.estimator.adjustment.weights import Weights, has_errors_by_satellite
from cognss.pipeline.estimator.linalg import dot
from cognss.pipeline.estimator.rows import clock_count
from cognss.pipeline.estimator.tracks import CODE, PHASE

ALONE, POOLED = 0, 1
"""A user has `errors` and a `Fit` for each. In a pool, the errors are only those between it and its place.

The fit alone is kept only if there are errors by satellite, since it serves to measure those.
"""
ANY, SOLVABLE, NO_NEW_DOUBT = range(3)
"""Which results of screening are taken."""

USER = np.dtype(
    [
        ("start", np.int64),  # of its rows
        ("count", np.int64),
        ("clocks", np.int64),  # known once it is screened
        ("unknowns", np.int64),  # of its last fit, without the float ambiguities
        ("fits_at", np.int64, (2,)),
        ("position_weight", np.float64),  # the inverse variance with which it is known to be where it is linearized
        ("revisions", np.int64),
        # What screening it alone has shown.
        ("offset_m", np.float64, (3,)),
        ("covariance_m2", np.float64, (3, 3)),
        ("alone_m2", np.float64),  # its trace
        ("factors", np.float64, (2,)),  # the variance factors of code and phase that remain
        ("weakness", np.float64),  # the mean of its codes'
        # Its part in the pool.
        ("place", np.int64),
        ("trust", np.float64, (2,)),
        ("pooled_factors", np.float64, (2,)),
        ("conflict", np.float64),
        ("has_outlier", np.bool_),
        ("pooled", np.bool_),
    ],
    align=True,
)
_HEADER = 4
"""A stored fit begins with its numbers of rows, unknowns and block edges, and with whether it is determined."""


class Batch(NamedTuple):
    users: Records
    """USER."""
    rows: Records
    errors: Floats
    """Users × 2 × ERROR_SIZES."""
    phases: Ints
    """Users × the fields of `Phases`."""
    fits: Floats


@inner
def user_rows(batch: Batch, r: int) -> Records:
    return batch.rows[batch.users[r].start : batch.users[r].start + batch.users[r].count]


@compiled
def lay_out(batch: Batch, chosen: Ints, kind: int, at: int) -> int:
    """Give each room for its fit of this kind, from `at` on. Returns where the last ends."""
    for r in chosen:
        user, is_by_satellite = batch.users[r], has_errors_by_satellite(batch.errors[r, kind])
        if is_by_satellite or kind == POOLED:
            clocks = user.clocks if kind == POOLED else clock_count(user_rows(batch, r))
            user.unknowns, user.fits_at[kind] = clocks * is_by_satellite + DENSE_COLUMNS, at
            at += _HEADER + 7 * user.count + max(user.count, clocks) + 1 + user.unknowns * (user.unknowns + user.count)
    return at


@inner
def _space(batch: Batch, r: int, kind: int) -> Floats:
    return batch.fits[batch.users[r].fits_at[kind] :]


@inner
def _put(values: Floats | Ints, space: Floats) -> Floats:
    words = np.frombuffer(values, np.float64)
    for i in range(len(words)):
        space[i] = words[i]
    return space[len(words) :]


@inner
def _store(fit: Fit, space: Floats) -> None:
    terms, blocks, members, edges = fit.weights
    space[0], space[1], space[2], space[3] = len(fit.values_m), len(fit.whitened), len(edges), len(fit.lower) > 0
    space = _put(fit.whitened, _put(terms, _put(fit.slots, _put(fit.values_m, space[_HEADER:]))))
    _put(fit.lower, _put(edges, _put(members, _put(blocks, space))))


@compiled
def stored_fit(batch: Batch, r: int, kind: int) -> Fit:
    """Views of the batch, which hold until the user's rows are revised."""
    space = _space(batch, r, kind)
    count, size, edges, side = int(space[0]), int(space[1]), int(space[2]), int(space[1] * space[3])
    weights_at = _HEADER + 2 * count
    whitened_at = weights_at + 3 * count
    blocks_at = whitened_at + size * count
    lower_at = blocks_at + 2 * count + edges
    terms, integers = (
        space[weights_at:whitened_at].reshape((3, count)),
        np.frombuffer(space[blocks_at:lower_at], np.int64),
    )
    return Fit(
        Weights(terms, integers[:count], integers[count : 2 * count], integers[2 * count :]),
        space[lower_at : lower_at + side * side].reshape((side, side)),
        space[whitened_at:blocks_at].reshape((size, count)),
        space[_HEADER : _HEADER + count],
        np.frombuffer(space[_HEADER + count : weights_at], np.uint64),
        size - 3,
    )


@threaded
def screen_all(first: int, last: int, batch: Batch, chosen: Ints, rule: int, accepted: Bools) -> None:
    """Adjust the `chosen` alone. `accepted` gets whether each is solvable, and passes the `rule`."""
    for k in range(first, last):
        r = chosen[k]
        user, rows = batch.users[r], user_rows(batch, r)
        fit, (offset_m, root_m), factors, phases = screen(rows, batch.errors[r, ALONE], user.position_weight)
        user.clocks = clock_count(rows)
        accepted[k] = len(fit.lower) > 0 and (rule != NO_NEW_DOUBT or phases.doubtful <= batch.phases[r, 3])
        if accepted[k] or rule == ANY:
            if has_errors_by_satellite(batch.errors[r, ALONE]):
                _store(fit, _space(batch, r, ALONE))
            user.alone_m2, user.revisions = 0.0, user.revisions + 1
            for i in range(len(offset_m)):
                for j in range(3):
                    user.covariance_m2[i, j] = dot(root_m[i], root_m[j])
                user.offset_m[i], user.alone_m2 = offset_m[i], user.alone_m2 + user.covariance_m2[i, i]
            user.factors[CODE], user.factors[PHASE] = factors
            batch.phases[r, 0], batch.phases[r, 1], batch.phases[r, 2], batch.phases[r, 3] = phases
            weakness = codes = 0.0
            for row in rows:
                weakness, codes = weakness + row.weakness, codes + (row.kind == CODE)
            user.weakness = weakness / codes


@threaded
def enter_all(batch: Batch, chosen: Ints, afresh: bool, matrix: Floats, right: Floats, lines: Floats) -> int:
    """`enter` for each. With `afresh` they are first adjusted for the pool, and leave it if that fails."""
    laid = 0
    for r in chosen:
        user, rows = batch.users[r], user_rows(batch, r)
        if afresh:
            fit = adjust(rows, batch.errors[r, POOLED], user.position_weight, False, False)
            user.pooled = len(fit.lower) > 0
            _store(fit, _space(batch, r, POOLED))
        else:
            fit = stored_fit(batch, r, POOLED)
        if user.pooled and user.trust[CODE] > 0:
            laid += enter(rows, fit, user.trust[CODE], user.trust[PHASE], matrix, right, lines[laid:])
    return laid


@threaded
def test_all(batch: Batch, chosen: Ints, shared: Shared, information: Floats) -> None:
    """Test users of one place against their pool. `information` is the diagonal of that place's A."""
    for r in chosen:
        user, rows, fit = batch.users[r], user_rows(batch, r), stored_fit(batch, r, POOLED)
        # A surveyed user alone sees the errors that look like a shift, so no crowd stands for it.
        crowd = information[: 0 if user.position_weight else len(information)]
        found = standardize(rows, fit, shared, crowd, user.trust[CODE], user.trust[PHASE])
        user.pooled_factors[CODE], user.pooled_factors[PHASE], user.has_outlier = found
        user.conflict = conflict(rows)


@threaded
def locate_all(
    batch: Batch, chosen: Ints, shared: Shared, offsets_m: Floats, covariances_m2: Floats, gains: Floats
) -> None:
    """Positions of users of one place, with L⁻ᵀ L⁻¹. The zeroed `gains`, chosen × 3 × slots, get each one's K."""
    for k in range(len(chosen)):
        r = chosen[k]
        fit = stored_fit(batch, r, POOLED)
        offset_m, root_m = back_substitute(fit, shared, gains[k])
        for i in range(3):
            offsets_m[r, i] = offset_m[i]
            for j in range(3):
                covariances_m2[r, i, j] = dot(root_m[i], root_m[j])


@compiled
def spread_m2(batch: Batch, r: int, shared: Shared, root_m: Floats) -> float:
    """The 3D variance of a pooled user's position that is due to shared errors with this root of their covariance."""
    gains, total_m2 = np.zeros((3, len(root_m))), 0.0
    back_substitute(stored_fit(batch, r, POOLED), shared, gains)
    for line_m in np.dot(gains, root_m):
        total_m2 += dot(line_m, line_m)
    return total_m2
