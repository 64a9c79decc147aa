"""Compile, or load from the cache, all that the estimator needs."""

from pipeline.estimator.core import Estimator
from pipeline.notices import Notices
from pipeline.settings import EstimatorSettings


def warm_up() -> None:
    """Solve a few simulated epochs, so that the first real one is not late."""
    from pipeline.simulation import Receiver, Scenario, Simulation

    simulation = Simulation(Scenario(users=(Receiver("a"), Receiver("b")), epochs=3))
    estimator = Estimator(EstimatorSettings(base_ecef_m=simulation.base_ecef_m), simulation.navigation(), Notices())
    for epoch in simulation:
        estimator.solve(epoch.network)
