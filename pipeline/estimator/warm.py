"""Compile, or load from the cache, all that the estimator needs."""

from dataclasses import replace

from cognss.pipeline.estimator.core import Estimator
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
    networks[5] = replace(networks[5], base=None)
    modes: tuple[Mode, ...] = ("rtk", "dgnss")
    for mode in modes:
        settings = EstimatorSettings(mode, base_ecef_m=simulation.base_ecef_m)
        estimator = Estimator(settings, simulation.navigation(), Notices())
        for network in networks:
            estimator.solve(network)
