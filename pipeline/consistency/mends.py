"""What is done to each epoch of a receiver that has been found faulty."""

from dataclasses import replace

import numpy as np

from cognss.pipeline.arrays import Floats, Ints
from cognss.pipeline.consistency.groups import GROUP_COUNT, groups_of
from cognss.pipeline.consistency.units import FIELDS, UNITS
from cognss.pipeline.epoch import Epoch
from cognss.pipeline.gpstime import SECOND_NS
from cognss.pipeline.signals import LIGHT_M_S
from cognss.pipeline.wavelengths import wavelengths_m

_SCALES = [np.array([unit.scale for unit in units]) for units in UNITS]
_POWERS = [np.array([unit.power for unit in units]) for units in UNITS]


def factors(observable: int, units: Ints, lengths_m: Floats) -> Floats:
    scaled: Floats = _SCALES[observable][units] * lengths_m ** _POWERS[observable][units]
    return scaled


class Mends:
    def __init__(self) -> None:
        self.units = np.zeros((len(UNITS), GROUP_COUNT), np.int8)
        """Observable × group: the place in `UNITS`."""
        self.offsets_m = np.zeros(GROUP_COUNT)
        """Taken from each group's codes, once they are in metres."""
        self.tag_error_ns = 0
        """Taken from the time tag."""
        self.clock_ns = 0
        """Taken from both the time tag and the codes."""

    def apply(self, epoch: Epoch, glonass_channels: Ints) -> Epoch:
        rows, groups = epoch.observations.copy(), groups_of(epoch.observations)
        units = self.units[:, groups]
        if units.any():
            lengths_m = wavelengths_m(rows["satellite"], rows["signal"], glonass_channels)
            for observable, field in enumerate(FIELDS):
                rows[field] *= factors(observable, units[observable], lengths_m)
        rows["code_m"] -= self.offsets_m[groups] + self.clock_ns / SECOND_NS * LIGHT_M_S
        return replace(epoch, time_ns=epoch.time_ns - self.tag_error_ns - self.clock_ns, observations=rows)
