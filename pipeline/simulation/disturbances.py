"""The errors that differencing does not remove when the base is far or old."""

from math import sqrt

import numpy as np

from cognss.pipeline.arrays import Floats, Ints
from cognss.pipeline.gpstime import SECOND_NS
from cognss.pipeline.simulation.scenario import Scenario
from cognss.pipeline.simulation.waves import IONOSPHERE, TROPOSPHERE, Waves


class Disturbances:
    """Each kind has its own random numbers, so that switching one on changes nothing else."""

    def __init__(self, scenario: Scenario, axes: Floats, satellites: int) -> None:
        self._scenario = s = scenario
        self._ionosphere = Waves(IONOSPHERE, s.ionosphere_roughness, axes, np.random.default_rng([s.seed, 4]))
        self._troposphere = Waves(TROPOSPHERE, s.troposphere_roughness, axes, np.random.default_rng([s.seed, 5]))
        self._random = np.random.default_rng([s.seed, 6])
        self._clocks_m = np.zeros(satellites)

    def next_epoch_m(
        self, elapsed_s: float, antennas_m: Floats, risen: Ints, satellites_m: Floats
    ) -> tuple[Floats, Floats]:
        """By receiver and risen satellite: the delay that is alike on all bands, and the ionosphere's at L1."""
        s = self._scenario
        alike_m, ionosphere_m = np.zeros((2, len(antennas_m), len(risen)))
        if s.ionosphere_roughness:
            ionosphere_m += self._ionosphere.slant_delays_m(elapsed_s, antennas_m, satellites_m)
        if s.troposphere_roughness:
            alike_m += self._troposphere.slant_delays_m(elapsed_s, antennas_m, satellites_m)
        if s.clock_walk_m_sqrt_s:
            step_m = s.clock_walk_m_sqrt_s * sqrt(s.interval_ns / SECOND_NS)
            self._clocks_m += self._random.normal(0, step_m, len(self._clocks_m))
            alike_m += self._clocks_m[risen]
        return alike_m, ionosphere_m
