"""A simulated site: a base, a fleet, their measurements and their true tracks."""

from cognss.pipeline.simulation.scenario import Receiver, Scenario, clustered, fleet
from cognss.pipeline.simulation.site import SimulatedEpoch, Simulation

__all__ = ["Receiver", "Scenario", "SimulatedEpoch", "Simulation", "clustered", "fleet"]
