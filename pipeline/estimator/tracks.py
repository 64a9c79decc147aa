"""What `measurements/` gives the other stages. A track is one signal of one satellite at one receiver.

A reference station's tracks hold what it observed less what was computed; a user's hold that less the reference's.
"""

from typing import NamedTuple

import numpy as np

from cognss.pipeline.arrays import Bools, Ints, Record, Records, select
from cognss.pipeline.compiled import inner
from cognss.pipeline.signals import CODES_PER_BAND, GLONASS, SATELLITES_PER_SYSTEM

CODE, PHASE = 0, 1
"""The kinds of measurement, and the order of every pair."""

TRACK = np.dtype(
    [
        # Who it is. A receiver's tracks are sorted by `key`, and so by satellite and band.
        ("key", np.int64),
        ("group", np.int64),  # tracks of one group share their receiver biases, and so their clocks
        ("arc", np.int64),  # changes whenever the carrier breaks
        ("satellite", np.int32),
        ("signal", np.int32),
        ("correction", np.int32),  # its place among the reference's corrections
        ("lost_lock", np.bool_),
        ("half_cycle", np.bool_),
        ("slipped", np.bool_),  # its carrier was measured at the last epoch too, and has broken since
        ("wild", np.bool_),  # its satellite's code is hundreds of metres off, and it has no values
        # What was measured.
        ("wavelength_m", np.float64),
        ("pseudorange_m", np.float64),
        ("carrier_m", np.float64),
        ("range_rate_m_s", np.float64),
        ("strength_dbhz", np.float64),
        # The linearized model.
        ("correction_m", np.float64, (2,)),  # taken off the measurements: the reference's value, or a model of it
        ("value_m", np.float64, (2,)),
        ("design", np.float64, (3,)),  # by the position, in ECEF
        ("sin_elevation", np.float64),
        ("wet_mapping", np.float64),
        ("satellite_rate_m_s", np.float64),
        # What carrier smoothing did to the code.
        ("smoothed_away_m", np.float64),
        ("smoothing_lag_s", np.float64),
        ("smoothing_gain", np.float64),  # variance of the code in use over that of the raw code
    ],
    align=True,
)

RECEIVER = np.dtype(
    [
        ("slot", np.int64),  # in the fleet's tables
        ("start", np.int64),  # its tracks are records[start:end]
        ("end", np.int64),
        ("interval_s", np.float64),  # since its last epoch with tracks
        ("age_s", np.float64),  # of the reference's epoch
        ("tag_s", np.float64),  # see `Sky.tag_s`
        ("antenna_m", np.float64, (3,)),  # where it is linearized, in ECEF
        ("located", np.bool_),
        ("is_copy", np.bool_),  # its data are the reference's own
    ],
    align=True,
)


class Tracks(NamedTuple):
    """One epoch of any number of receivers, laid out for one loop over all of them."""

    records: Records
    """TRACK."""
    receivers: Records
    """RECEIVER."""

    def only(self, chosen: Bools | Ints) -> "Tracks":
        return Tracks(self.records, select(self.receivers, chosen))

    def of(self, receiver: int) -> Records:
        at = self.receivers[receiver]
        return self.records[at["start"] : at["end"]]


@inner
def clear(records: Records) -> None:
    words = np.frombuffer(records, np.int64)
    for i in range(len(words)):
        words[i] = 0


@inner
def is_by_channel(track: Record) -> bool:
    """GLONASS's FDMA signals, whose channels each make of receiver delays differently."""
    return bool(track["satellite"] // SATELLITES_PER_SYSTEM == GLONASS and track["signal"] // CODES_PER_BAND <= 2)
