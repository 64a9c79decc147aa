"""The covariance of a float position whose errors last.

The filter adds this epoch to its memory at full weight, as if the two had nothing in common. But only the share w of
the code's error is new, and the share β never averages out. Take axes on which this epoch alone has the variance one,
and the filter 1 / n. If all codes so far have the weight c, the turning sky has given the carriers the rest:

    m = c + (n − 1 + w − c) / γ          variance = 1 / m + β (c / m)²,   and at most one

γ allows for the slow errors of weak carriers. Float ambiguities hide those, so they cannot be learnt.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dsygv

from cognss.pipeline.arrays import Floats

PERMANENT_SHARES, CARRIER_FACTORS = (0.02, 0.15), (1.0, 6.0)
"""β and γ, for strong signals and for wholly weak ones. Tuned on cold starts with the search turned off."""


class Lasting(NamedTuple):
    new_share: float
    """w."""
    earlier_codes: float
    """c, without this epoch."""


def with_lasting_errors(filter_m2: Floats, epoch_m2: Floats, lasting: Lasting, weakness: float) -> Floats:
    """The first two are the position's covariances, 3 × 3. `weakness` is the mean of the codes'."""
    permanent, carriers = (strong + (weak - strong) * weakness for strong, weak in (PERMANENT_SHARES, CARRIER_FACTORS))
    variances, to_units, _ = dsygv(filter_m2, epoch_m2)
    known = np.maximum(1 / variances - 1 + lasting.new_share, 1.0)
    codes = np.minimum(lasting.earlier_codes + lasting.new_share, known)
    known = codes + (known - codes) / carriers
    axes_m = epoch_m2 @ to_units
    widened_m2: Floats = axes_m * np.minimum(1 / known + permanent * (codes / known) ** 2, 1.0) @ axes_m.T
    return widened_m2
