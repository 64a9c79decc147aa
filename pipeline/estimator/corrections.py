"""What `references/` gives the other stages: one epoch of the reference station, ready to be subtracted."""

from dataclasses import dataclass, field

import numpy as np

from cognss.pipeline.arrays import Floats, Ints, Record, Records
from cognss.pipeline.compiled import inner
from cognss.pipeline.epoch import Epoch
from cognss.pipeline.estimator.tracks import PHASE
from cognss.pipeline.orbits import Orbits

CORRECTION = np.dtype(
    [
        ("arc", np.int64),  # stays the same through a handover, where the phase keeps its integer
        ("toe_ns", np.int64),
        ("satellite", np.int32),
        ("signal", np.int32),
        ("half_cycle", np.bool_),
        ("wavelength_m", np.float64),
        ("pseudorange_m", np.float64),
        ("value_m", np.float64, (2,)),  # observed less computed; the phase may be NaN
        ("variance_m2", np.float64, (2,)),
        ("drift_m_s", np.float64),  # of the phase value
        ("wander_m2_s", np.float64),  # its random walk about that drift
        ("smoothing_lag_s", np.float64),
        ("sin_elevation", np.float64),
        ("wet_mapping", np.float64),
    ],
    align=True,
)


@dataclass(slots=True)
class Corrections:
    epoch: Epoch
    orbits: Orbits
    """Users take the same ephemerides, so that their errors cancel."""
    records: Records
    """CORRECTION, sorted by satellite and signal."""
    antenna_m: Floats
    enu_axes: Floats
    """At `antenna_m`."""
    datum: int = 0
    """Changes when another station or another position takes over. Values then jump, by centimetres at least."""
    covariance_m2: Floats | None = None
    """Of `antenna_m`, in ECEF. None for a base whose position stands, since that defines the site's frame."""
    doubt: str = ""
    """Why that covariance is large, if it is."""
    slots: Ints = field(init=False)
    """Records × 2: each measurement's entry in the vector of shared errors, or -1 while no user has needed it.

    One more line counts the entries.
    """

    def __post_init__(self) -> None:
        self.slots = np.full((len(self.records) + 1, 2), -1)
        self.slots[-1] = 0

    def by_slot(self) -> tuple[Ints, Ints]:
        """The record and the kind of each entry."""
        records, kinds = np.nonzero(self.slots[:-1] >= 0)
        order = np.argsort(self.slots[records, kinds])
        return records[order], kinds[order]


@inner
def slot_of(slots: Ints, record: int, kind: int) -> int:
    if slots[record, kind] < 0:
        slots[record, kind] = slots[-1, 0]
        slots[-1, 0] += 1
    return int(slots[record, kind])


@inner
def correction_m(correction: Record, kind: int, age_s: float) -> float:
    return float(correction["value_m"][kind] + (correction["drift_m_s"] * age_s if kind == PHASE else 0.0))
