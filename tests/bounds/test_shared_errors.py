"""The bounds with a shared atmosphere and an old base, against (Hᵀ R⁻¹ H)⁻¹ over all single differences at once."""

from dataclasses import replace
from itertools import product
from math import dist, radians, sin

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cognss import InputError, NetworkBound, Observer
from cognss.pipeline import shared_errors as model
from cognss.pipeline.atmosphere import ionosphere_mapping, troposphere_mapping
from cognss.pipeline.bounds.plan import WAVELENGTHS_M
from tests.bounds.test_bounds import assert_same, random_sky

SYSTEMS = "GGGGGEEE"
BASE = Observer(0.6, 0.003)
CODE, PHASE = 0, 1


def dense(sky, users, activity, phased, floating=None):
    """All unknowns' covariance and names. Users in `phased` have phases, and `floating` has ambiguities."""
    rows = [
        (at, kind, band, satellite)
        for at, user in enumerate(users)
        for kind, band, satellite in product(range(1 + (at in phased)), range(user.bands), user.satellites)
    ]
    design = [{} for _ in rows]
    for row, (at, kind, band, satellite) in zip(design, rows, strict=True):
        row["clock", at, kind, band, SYSTEMS[satellite]] = 1
        if not users[at].surveyed:
            row |= {("position", at, axis): sky.design()[satellite, axis] for axis in range(3)}
        pivot = min(other for other in users[at].satellites if SYSTEMS[other] == SYSTEMS[satellite])
        if at == floating and kind == PHASE and satellite != pivot:
            row["ambiguity", band, SYSTEMS[satellite], satellite] = WAVELENGTHS_M[band]
    names = sorted({name for row in design for name in row})
    matrix = np.array([[row.get(name, 0) for name in names] for row in design])

    at, kind, band, satellite = np.array(rows).T
    sines = [sin(radians(sky.elevation_deg[each])) for each in satellite]
    wet = np.array([troposphere_mapping(sine)[1] for sine in sines])
    ionosphere = activity * np.array([*map(ionosphere_mapping, sines)]) * np.where(kind == CODE, 1, -1)
    ionosphere *= (np.array(WAVELENGTHS_M)[band] / WAVELENGTHS_M[0]) ** 2

    def structure(p, q=(0, 0, 0)):
        return ((1 + (dist(p, q) / 10_000) ** 2) ** (5 / 6) - 1) / (5 ** (5 / 6) - 1)

    def between(function):
        return np.array([[function(r, s) for s in users] for r in users])[np.ix_(at, at)]

    near = between(lambda r, s: structure(r.offset_enu_m) + structure(s.offset_enu_m)) / 2
    near -= between(lambda r, s: structure(r.offset_enu_m, s.offset_enu_m)) / 2
    heights_m2 = between(lambda r, s: r.offset_enu_m[2] * s.offset_enu_m[2])
    same = satellite[:, None] == satellite
    covariance_m2 = (
        np.diag([(users[r].code_sigma_m, users[r].phase_sigma_m)[k] ** 2 for r, k in zip(at, kind, strict=True)])
        + same * (band[:, None] == band) * (kind[:, None] == kind) * np.where(kind == CODE, 0.6, 0.003) ** 2
        + near * np.outer(ionosphere, ionosphere) * (same * model.IONOSPHERE_M**2 + model.GRADIENT_M**2)
        + near * np.outer(wet, wet) * (same * model.SLANT_M**2 + model.TROPOSPHERE_M**2)
        + heights_m2 * np.outer(wet, wet) * model.TROPOSPHERE_PER_HEIGHT**2
        + same * between(lambda r, s: min(r.age_s, s.age_s)) * model.WANDER_M2_S
    )
    root = np.linalg.pinv(np.linalg.solve(np.linalg.cholesky(covariance_m2), matrix), rcond=1e-13)
    return root @ root.T, names


def block(solved, *start):
    covariance, names = solved
    chosen = [at for at, name in enumerate(names) if name[: len(start)] == start]
    return covariance[np.ix_(chosen, chosen)]


def random_users(random):
    places_m = [(0, 0, 0), *(tuple(random.uniform(-1, 1, 3) * (42e3, 42e3, 300)) for _ in range(2))]
    places_m.append(tuple(places_m[-1] + np.array([30, 20, 0])))
    return [
        Observer(
            random.uniform(0.1, 1),
            random.uniform(0.001, 0.004),
            [0, 1, 2, 3, *(satellite for satellite in range(4, 8) if random.random() < 0.7)],
            surveyed=at > 0 and random.random() < 0.4,
            count=1 if at == 0 else int(random.integers(1, 3)),
            offset_enu_m=places_m[random.integers(4)],
            age_s=random.choice([0, 1, 30]),
            bands=int(random.integers(1, 4)),
            fixed=at > 0 and random.random() < 0.4,
        )
        for at in range(random.integers(1, 5))
    ]


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.integers(0, 2**32), st.sampled_from([0, 1, 5]))
def test_the_bounds_equal_the_dense_formula(seed, activity):
    sky, groups = random_sky(8, seed, SYSTEMS), random_users(np.random.default_rng(seed))
    network = NetworkBound(sky, BASE, groups, WAVELENGTHS_M, ionosphere_activity=activity)
    users = [user for user in groups for _ in range(user.count)]
    fixed, everyone = {at for at, user in enumerate(users) if user.fixed}, set(range(len(users)))
    for regime, others, phased in (("dgnss", None, fixed), ("fixed", None, everyone), ("fixed", "float", fixed | {0})):
        solved = dense(sky, users, activity, phased)
        assert_same(network.covariance(0, regime, others), block(solved, "position", 0), 1e-7)
        if others is None:
            assert_same(np.linalg.inv(network.fisher(regime)), block(solved, "position"), 1e-5)
    for others, phased in (("float", fixed | {0}), ("fixed", everyone)):
        solved = dense(sky, users, activity, phased, floating=0)
        assert_same(network.ambiguity_covariance(0, others), block(solved, "ambiguity"), 1e-7)
        assert_same(network.covariance(0, "float", others), block(solved, "position", 0), 1e-7)


def test_a_surveyed_neighbour_is_as_good_as_a_base_beside_the_user():
    sky, far = random_sky(8), Observer(0.3, 0.002, offset_enu_m=(60e3, 0, 0), age_s=30)
    hopeless_base = Observer(100, 1)
    through = NetworkBound(sky, hopeless_base, [far, replace(far, surveyed=True)], ionosphere_activity=5)
    beside = NetworkBound(sky, Observer(0.3, 0.002), [Observer(0.3, 0.002)])
    assert_same(through.covariance(0, "fixed"), beside.covariance(0, "fixed"), 1e-4)


def test_the_base_limits_the_bands():
    sky, user = random_sky(8), Observer(0.3, offset_enu_m=(9e3, 0, 0))
    limited = NetworkBound(sky, replace(BASE, bands=1), [user], WAVELENGTHS_M)
    assert_same(limited.ambiguity_covariance(0), NetworkBound(sky, BASE, [user]).ambiguity_covariance(0))


@pytest.mark.parametrize(
    ("base", "user", "activity", "words"),
    [
        ({"age_s": 1}, {}, 1, "counted from the base"),
        ({}, {"offset_enu_m": (1, 2)}, 1, "offset of user 0"),
        ({}, {"offset_enu_m": (np.nan, 0, 0)}, 1, "offset of user 0"),
        ({}, {"age_s": np.inf}, 1, "age of user 0"),
        ({}, {"bands": 2}, 1, "bands of user 0"),
        ({}, {}, -1, "ionosphere_activity"),
    ],
)
def test_bad_input_is_explained(base, user, activity, words):
    with pytest.raises(InputError, match=words):
        NetworkBound(random_sky(8), replace(BASE, **base), [Observer(0.3, **user)], ionosphere_activity=activity)


def test_too_many_places_are_refused():
    with pytest.raises(InputError, match="the same offset"):
        NetworkBound(random_sky(8), BASE, [Observer(0.3, offset_enu_m=(at, 0, 0)) for at in range(1000)])
