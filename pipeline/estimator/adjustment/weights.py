"""One user's weight matrix, W = diag(w) − u uᵀ − v vᵀ, whose last two terms tie only rows of the same block.

Where errors by satellite remain, a block is a satellite, and u and v are its ionosphere and its range. Else a block is
a clock, and u eliminates it, which leaves a fraction of the unknowns.
"""

from math import sqrt
from typing import NamedTuple

import numpy as np

from cognss.pipeline.arrays import Floats, Ints, Records
from cognss.pipeline.compiled import inner
from cognss.pipeline.estimator.rows import AGE, DRIFT, IONOSPHERE, SLANT, range_variance_m2


class Weights(NamedTuple):
    terms: Floats
    """3 × rows: w, u and v."""
    blocks: Ints
    """By row."""
    members: Ints
    """The rows, block after block. A satellite's rows are adjacent, so its blocks keep their order."""
    edges: Ints
    """Where each block begins among the `members`, and then where the last ends."""


@inner
def has_errors_by_satellite(errors: Floats) -> bool:
    return bool(errors[IONOSPHERE] + errors[SLANT] + errors[AGE] + errors[DRIFT] > 0)


@inner
def weights_of(rows: Records, errors: Floats, clocks: int, alone: bool, with_floats: bool) -> tuple[Weights, bool]:
    """Also whether they eliminate the clocks."""
    count = len(rows)
    terms, blocks = np.zeros((3, count)), np.empty(count, np.int64)
    for i in range(count):
        row = rows[i]
        if with_floats or not row.floating:
            terms[0, i] = 1 / (row.variance_m2 + row.excess_m2 + (row.base_variance_m2 if alone else 0.0))
        blocks[i] = row.clock
    block_count = _tie_satellites(rows, errors, terms, blocks) if has_errors_by_satellite(errors) else 0
    if not block_count:
        _eliminate_clocks(clocks, terms, blocks)
    members, edges = _members(blocks, block_count or clocks)
    return Weights(terms, blocks, members, edges), not block_count


@inner
def _tie_satellites(rows: Records, errors: Floats, terms: Floats, blocks: Ints) -> int:
    """Invert diag + p pᵀ + q qᵀ by the Sherman-Morrison formula twice. Returns the satellites, or 0 if p = q = 0."""
    count, largest = len(rows), 0.0
    p, q = np.empty(count), np.empty(count)
    for i in range(count):
        row = rows[i]
        p[i] = errors[IONOSPHERE] * row.ionosphere
        q[i] = sqrt(range_variance_m2(row.wet_mapping, row.wander_m2_s, errors))
        largest = max(largest, abs(p[i]), q[i])
    start = satellites = 0
    while largest and start < count:
        end, pp, pq, qq = start, 1.0, 0.0, 1.0
        while end < count and rows[end].satellite == rows[start].satellite:
            pp += terms[0, end] * p[end] ** 2
            pq += terms[0, end] * p[end] * q[end]
            qq += terms[0, end] * q[end] ** 2
            end += 1
        first_scale, shared, second_scale = 1 / sqrt(pp), pq / pp, 1 / sqrt(qq - pq * pq / pp)
        for i in range(start, end):
            terms[1, i] = terms[0, i] * p[i] * first_scale
            terms[2, i] = terms[0, i] * (q[i] - p[i] * shared) * second_scale
            blocks[i] = satellites
        start, satellites = end, satellites + 1
    return satellites


@inner
def _eliminate_clocks(clocks: int, terms: Floats, blocks: Ints) -> None:
    """u = w / √Σw, so that W takes out each clock's weighted mean."""
    scales = np.zeros(clocks)
    for i in range(len(blocks)):
        scales[blocks[i]] += terms[0, i]
    for clock in range(clocks):
        scales[clock] = 1 / sqrt(scales[clock]) if scales[clock] > 0 else 0.0
    for i in range(len(blocks)):
        terms[1, i] = terms[0, i] * scales[blocks[i]]


@inner
def _members(blocks: Ints, block_count: int) -> tuple[Ints, Ints]:
    """A counting sort."""
    members, edges = np.empty(len(blocks), np.int64), np.zeros(block_count + 1, np.int64)
    for block in blocks:
        edges[block] += 1
    for block in range(block_count):
        edges[block + 1] += edges[block]
    for i in range(len(blocks) - 1, -1, -1):
        edges[blocks[i]] -= 1
        members[edges[blocks[i]]] = i
    return members, edges


@inner
def weight_between(terms: Floats, i: int, j: int) -> float:
    """An entry of W, for two rows of one block."""
    return float((terms[0, i] if i == j else 0.0) - terms[1, i] * terms[1, j] - terms[2, i] * terms[2, j])


@inner
def weigh(weights: Weights, vector: Floats, result: Floats) -> None:
    """result = W vector."""
    terms, blocks, sums = weights.terms, weights.blocks, np.zeros((len(weights.edges), 2))
    for i in range(len(vector)):
        block = np.uint64(blocks[i])
        sums[block, 0] += terms[1, i] * vector[i]
        sums[block, 1] += terms[2, i] * vector[i]
    for i in range(len(vector)):
        block = np.uint64(blocks[i])
        result[i] = terms[0, i] * vector[i] - terms[1, i] * sums[block, 0] - terms[2, i] * sums[block, 1]


@inner
def weighted_variances(weights: Weights, slots: Ints, covariance_m2: Floats, result: Floats) -> None:
    """Add the diagonal of W C W to `result`. Row i has the entry `slots[i]` of C."""
    terms, _, members, edges = weights
    w, u, v = terms[0], terms[1], terms[2]
    for block in range(len(edges) - 1):
        rows, uu, uv, vv = members[edges[block] : edges[block + 1]], 0.0, 0.0, 0.0
        for i in rows:
            by_u = by_v = 0.0
            for j in rows:
                by_u += covariance_m2[slots[i], slots[j]] * u[j]
                by_v += covariance_m2[slots[i], slots[j]] * v[j]
            uu, uv, vv = uu + u[i] * by_u, uv + u[i] * by_v, vv + v[i] * by_v
            result[i] += w[i] * (w[i] * covariance_m2[slots[i], slots[i]] - 2 * (u[i] * by_u + v[i] * by_v))
        for i in rows:
            result[i] += u[i] ** 2 * uu + 2 * u[i] * v[i] * uv + v[i] ** 2 * vv
