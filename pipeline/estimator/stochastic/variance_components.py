"""Running estimates of variance components (Förstner 1979): Σ r z² / Σ r over residuals z with redundancy r.

Each is a factor on a prior variance, shrunk towards one according to the number of independent residuals behind it.
"""

from math import exp

from cognss.pipeline.arrays import Floats
from cognss.pipeline.compiled import compiled, inner

FACTOR, MEAN, WEIGHT, FREEDOM, UPDATES = range(5)
COMPONENT_SIZE = 5
"""A component holds the factor in force, the raw estimate, and its redundancy, independent part and updates."""
LEAST_FACTOR = 0.04
"""No standard deviation falls under a fifth of its prior: 5 cm of code and 0.4 mm of phase, as the best receivers."""
LARGEST_SQUARE = 16.0
"""An outlier counts as a residual of 4 σ and no more."""


@inner
def update_component(
    component: Floats, square: float, redundancy: float, independent: float, kept: float, confidence: float
) -> None:
    """Take in a mean square of residuals, in units of the variance in force.

    `independent` is the share of them that is new, `kept` the share of the past that stays, and `confidence` the
    degrees of freedom with which the prior is believed.
    """
    component[UPDATES] += 1
    # Early samples fade fastest: they were weighted by a model that was still wrong.
    component[WEIGHT] = component[WEIGHT] * min(kept, 1 - 1 / (component[UPDATES] + 1)) + redundancy
    component[MEAN] += (square * component[FACTOR] - component[MEAN]) * redundancy / component[WEIGHT]
    freedom = component[FREEDOM] = max(component[FREEDOM] * kept + independent * redundancy, redundancy)
    component[FACTOR] = max((confidence + freedom * component[MEAN]) / (confidence + freedom), LEAST_FACTOR)


@compiled
def renewal(interval_s: float, lasting_share: float, correlation_time_s: float) -> float:
    """What one more sample is worth, of an independent one: 1 / Σ autocorrelation = 1 / (1 + 2 c ρ / (1 − ρ))."""
    kept = exp(-max(interval_s, 1e-3) / correlation_time_s)
    return 1 / (1 + 2 * lasting_share * kept / (1 - kept))
