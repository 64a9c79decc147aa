"""Compile, or load from the cache, all that the estimator needs."""

from dataclasses import replace

import numpy as np

from cognss.pipeline.arrays import blank_records
from cognss.pipeline.compiled import cache_of
from cognss.pipeline.estimator import reporting
from cognss.pipeline.estimator.adjustment.batch import locate_all, test_all
from cognss.pipeline.estimator.adjustment.least_squares import NOTHING_SHARED
from cognss.pipeline.estimator.adjustment.outliers import weigh_down_worst
from cognss.pipeline.estimator.adjustment.pool import Pool
from cognss.pipeline.estimator.adjustment.user import Adjustment
from cognss.pipeline.estimator.adjustment.users import Adjustments
from cognss.pipeline.estimator.ambiguities.resolution import Resolution
from cognss.pipeline.estimator.core import Estimator
from cognss.pipeline.estimator.filter.information import forget, no_memory, release_datum
from cognss.pipeline.estimator.filter.trajectory import Estimates
from cognss.pipeline.estimator.rows import ERROR_SIZES, NO_ERRORS, ROW, Rows, ideal_rows
from cognss.pipeline.estimator.steps.stages import Stages
from cognss.pipeline.estimator.stochastic.inflation import inflate
from cognss.pipeline.estimator.stochastic.noise import user_residuals
from cognss.pipeline.estimator.tracks import RECEIVER, TRACK, Tracks
from cognss.pipeline.estimator.virtual.bases import VirtualBases
from cognss.pipeline.gpstime import SECOND_NS
from cognss.pipeline.notices import Notices
from cognss.pipeline.settings import EstimatorSettings, Mode


def is_compiled() -> bool:
    """By a loop that every first epoch needs, and that an edit of most others makes void."""
    return cache_of(reporting.to_local_frames).has_code


def can_be_kept() -> bool:
    return cache_of(reporting.to_local_frames).is_writable


def warm_later_stages(with_searches: bool) -> None:
    """About half of a first run's loops, without the others. After the adjustment, which the check of the base's
    position needs early, they come last first: the run that waits for them goes the other way.
    """
    design, noise_m2 = np.vstack([np.eye(3), -np.eye(3)]), np.ones((2, 6))
    rows = ideal_rows(design, np.arange(6), np.zeros((2, 6)), noise_m2, noise_m2, 0.2)
    adjustments, users = Adjustments.of([rows], np.zeros(1), np.full(ERROR_SIZES, 0.01))
    stages, tracks = Stages(EstimatorSettings(), Notices()), Tracks(blank_records(0, TRACK), blank_records(0, RECEIVER))
    no_rows, nobody = Rows(rows, users[:0]), Estimates(np.empty((0, 3)), np.empty((0, 3, 3)))
    user = Adjustment(adjustments, 0)
    weigh_down_worst(rows[:0], 1.0, 1.0)
    inflate(rows[:0], 1.0, 1.0)
    stages.noise.learn(tracks, user_residuals(tracks, no_rows, np.empty((0, 2))))
    stages.reports.describe_positions([], tracks, no_rows, reporting.Found(*nobody, nobody.offsets_m, nobody.offsets_m))
    stages.trajectories.follow(tracks, nobody, nobody, np.empty(0, np.bool_), 0, 0)
    locate_all(adjustments.batch, users[:0], NOTHING_SHARED, *nobody, nobody.covariances_m2)
    if with_searches:
        stages.atmosphere.learn(0, [user], SECOND_NS, 1.0)
        (resolution := Resolution(user, no_memory())).search()
        assert resolution.update
        resolution.update.remember(1.0, 1.0, 1.0, False)
    test_all(adjustments.batch, users[:0], NOTHING_SHARED, np.empty(0))
    adjustments.join(Pool(np.ones(12)), users, users, NO_ERRORS, np.ones(2))


def warm_up() -> None:
    """Solve a few simulated epochs that take every path, so that no real one waits for the compiler."""
    from cognss.pipeline.simulation import Receiver, Scenario, Simulation
    from cognss.pipeline.simulation.scenario import STREET

    users = Receiver("far", offset_enu_m=(3000.0, 0.0, 0.0)), Receiver("street", horizon=STREET, bands=1)
    simulation = Simulation(Scenario(users, epochs=6))
    networks = [step.network for step in simulation]
    # Of the far user's codes, one is biased in one epoch, and all are noisy in the next.
    networks[2].users[0].observations["code_m"][:2] += 100.0
    networks[3].users[0].observations["code_m"][::2] += 10.0 * (networks[3].users[0].observations["satellite"][::2] % 5)
    # One user misses an epoch, and helps from its past.
    networks[4] = replace(networks[4], users=networks[4].users[1:])
    networks[5] = replace(networks[5], base=None)
    modes: tuple[Mode, ...] = ("rtk", "dgnss")
    for mode in modes:
        settings = EstimatorSettings(mode, base_ecef_m=simulation.base_ecef_m)
        estimator = Estimator(settings, simulation.navigation(), Notices())
        for network in networks:
            estimator.solve(network)
            if isinstance(bases := estimator.virtual_bases(), VirtualBases):
                bases.epoch(bases.middle_m, "far")
    # Only a change of pivot or datum, and an outlier that just the pool shows, call these from Python.
    forget(*no_memory()[:2], 0)
    release_datum(no_memory(), np.empty(0, np.int64))
    weigh_down_worst(blank_records(0, ROW), 1.0, 1.0)
