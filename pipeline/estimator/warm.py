"""Compile, or load from the cache, all that the estimator needs."""

from dataclasses import replace

import numpy as np

from cognss.pipeline.arrays import blank_records
from cognss.pipeline.estimator.adjustment.outliers import weigh_down_worst
from cognss.pipeline.estimator.core import Estimator
from cognss.pipeline.estimator.filter.information import no_memory, release_datum
from cognss.pipeline.estimator.rows import ROW
from cognss.pipeline.estimator.virtual.bases import VirtualBases
from cognss.pipeline.notices import Notices
from cognss.pipeline.settings import EstimatorSettings, Mode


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
    # Only a change of pivot, and an outlier that just the pool shows, call these from Python.
    release_datum(no_memory(), np.empty(0, np.int64))
    weigh_down_worst(blank_records(0, ROW), 1.0, 1.0)
