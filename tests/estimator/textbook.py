"""Random sites of the paper's model, and the textbook's dense least squares, which shares no code with ours."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.linalg import block_diag

from cognss.pipeline.estimator.adjustment.user import Adjustment
from cognss.pipeline.estimator.adjustment.users import Adjustments
from cognss.pipeline.estimator.ambiguities.resolution import Resolution
from cognss.pipeline.estimator.ambiguities.resolutions import Resolutions
from cognss.pipeline.estimator.ambiguities.rounds import fix_in_rounds, reconcile
from cognss.pipeline.estimator.rows import NO_ERRORS, ideal_rows

WAVELENGTH_M = 0.19
SURVEY_WEIGHT = 1e4


@dataclass
class User:
    satellites: np.ndarray
    design: np.ndarray
    variances_m2: np.ndarray
    """Kinds × satellites, as are the values."""
    values_m: np.ndarray
    integers: np.ndarray
    """Double differences against the first satellite."""
    position_weight: float
    fixed: bool = False

    def rows(self, base_m2):
        base_m2 = base_m2[:, self.satellites]
        rows = ideal_rows(self.design, self.satellites, self.values_m, self.variances_m2, base_m2, WAVELENGTH_M)
        if self.fixed:
            rows["floating"], rows["integer"][3::2] = False, self.integers
        return rows


def random_site(seed, kinds, noiseless_base=False, surveyed=False, code_m=1.0, least=4):
    """Errors are drawn at a third of their stated size, so that no test takes one for an outlier."""
    random = np.random.default_rng(seed)
    count = random.integers(least + 2, 14)
    azimuths, elevations = random.uniform(0, 2 * np.pi, count), random.uniform(0.15, 1.5, count)
    # Four satellites are well spread, so that every user's geometry is sound.
    azimuths[:4], elevations[:4] = azimuths[0] + np.array([0, 0, 2.1, 4.2]), (1.4, 0.4, 0.3, 0.5)
    sky = np.column_stack(
        [np.cos(elevations) * np.sin(azimuths), np.cos(elevations) * np.cos(azimuths), np.sin(elevations)]
    )
    scale_m = np.array([[code_m], [0.003]])[:kinds]
    base_m2 = (scale_m * random.uniform(0.3, 3, (kinds, count))) ** 2 * (not noiseless_base)
    base_error_m = random.normal(0, np.sqrt(base_m2) / 3)
    users = []
    for number in range(random.integers(1, 6)):
        seen = np.sort(
            np.append(np.arange(4), 4 + random.permutation(count - 4)[: random.integers(least - 4, count - 3)])
        )
        seen = np.setdiff1d(seen, random.integers(4)) if len(seen) > least + 1 else seen
        design = -sky[seen] + random.normal(0, 0.01, (len(seen), 3))
        weight = SURVEY_WEIGHT * (surveyed and number % 2)
        variances_m2 = (scale_m * random.uniform(0.3, 2, (kinds, len(seen)))) ** 2
        values_m = design @ random.normal(0, 0.003 if weight else 5, 3) + random.normal(0, 100, (kinds, 1))
        values_m += random.normal(0, np.sqrt(variances_m2) / 3) - base_error_m[:, seen]
        cycles = random.integers(-50, 50, len(seen))
        values_m[1:] += WAVELENGTH_M * cycles
        users.append(User(seen, design, variances_m2, values_m, cycles[1:] - cycles[0], weight))
    return users, base_m2


def generalized_least_squares(designs, priors, values, covariance):
    """All users in one system. Returns each one's part of the estimate and of its covariance."""
    factor = np.linalg.cholesky(covariance)
    design, values = np.linalg.solve(factor, block_diag(*designs)), np.linalg.solve(factor, np.concatenate(values))
    inverse = np.linalg.pinv(np.vstack([design, np.diag(np.sqrt(np.concatenate(priors)))]))
    estimate, covariance = inverse[:, : len(values)] @ values, inverse @ inverse.T
    ends = np.cumsum([0] + [design.shape[1] for design in designs])
    return [(estimate[a:b], covariance[a:b, a:b]) for a, b in pairwise(ends)]


def single_difference_covariance(users, base_m2):
    """In the order user, kind, satellite."""
    picks = np.vstack([np.kron(np.eye(len(base_m2)), np.eye(base_m2.shape[1])[user.satellites]) for user in users])
    own_m2 = np.concatenate([user.variances_m2.ravel() for user in users])
    return np.diag(own_m2) + picks @ np.diag(base_m2.ravel()) @ picks.T


def prior_of(user, design):
    return np.append(np.full(3, user.position_weight), np.zeros(design.shape[1] - 3))


def dense_dgnss(users, base_m2):
    """Single differences, with a position and a clock for each user."""
    designs = [np.column_stack([user.design, np.ones(len(user.design))]) for user in users]
    priors, values = list(map(prior_of, users, designs)), [user.values_m[0] for user in users]
    solved = generalized_least_squares(designs, priors, values, single_difference_covariance(users, base_m2))
    return [(estimate[:3], covariance[:3, :3]) for estimate, covariance in solved]


def dense_rtk(users, base_m2):
    """Double differences, with a position for each user and the ambiguities of those that are not fixed."""
    designs, values, differences = [], [], []
    for user in users:
        size = len(user.satellites) - 1
        difference = np.kron(np.eye(2), np.column_stack([-np.ones(size), np.eye(size)]))
        geometry = difference @ np.vstack([user.design, user.design])
        ambiguities = np.vstack([np.zeros((size, size)), WAVELENGTH_M * np.eye(size)])
        designs.append(geometry if user.fixed else np.hstack([geometry, ambiguities]))
        values.append(difference @ user.values_m.ravel() - user.fixed * ambiguities @ user.integers)
        differences.append(difference)
    difference = block_diag(*differences)
    covariance = difference @ single_difference_covariance(users, base_m2) @ difference.T
    return generalized_least_squares(designs, list(map(prior_of, users, designs)), values, covariance)


def assert_equal(found, expected):
    """To a ten-thousandth of a standard deviation."""
    deviations = np.sqrt(np.diag(expected[1]))
    np.testing.assert_allclose(found[0] / deviations, expected[0] / deviations, rtol=0, atol=1e-4)
    scales = np.outer(deviations, deviations)
    np.testing.assert_allclose(found[1] / scales, expected[1] / scales, rtol=0, atol=1e-4)


def solved_together(all_rows, position_weights, pool):
    """Each user's `Resolution`, and the `Positions` of all."""
    adjustments, everyone = Adjustments.of(all_rows, np.array(position_weights), NO_ERRORS)
    users = {r: Resolution(Adjustment(adjustments, r)) for r in everyone.tolist()}
    resolutions = Resolutions(adjustments, users)
    adjustments.join(pool, everyone, 0, NO_ERRORS, 1.0)
    reconcile(resolutions, everyone, pool)
    fix_in_rounds(resolutions, everyone, pool)
    return list(users.values()), list(zip(*resolutions.positions(), strict=True))


def dense_model(rows):
    """Design (position, float ambiguities, clocks), values and the user's own covariance, straight from the rows."""
    ambiguities = np.diag(rows["wavelength_m"])[:, rows["floating"]]
    design = np.hstack([rows["design"], ambiguities, rows["clock"][:, None] == np.unique(rows["clock"])])
    biases_m2 = np.outer(rows["bias_m"], rows["bias_m"]) * (rows["kind"][:, None] == rows["kind"])
    values_m = rows["value_m"] - ~rows["floating"] * rows["wavelength_m"] * rows["integer"]
    return design, values_m, np.diag(rows["variance_m2"]) + biases_m2


def w_statistics(design, values, covariance):
    """Baarda's: cᵀ Q⁻¹ ê / √(cᵀ Q⁻¹ Q_ê Q⁻¹ c) for each unit vector c."""
    weight = np.linalg.inv(covariance)
    reduced = weight - weight @ design @ np.linalg.solve(design.T @ weight @ design, design.T @ weight)
    values = values - design @ np.linalg.lstsq(design, values, rcond=None)[0]
    return reduced @ values / np.sqrt(np.diag(reduced)), np.diag(reduced)
