"""A loss of lock is flagged once, so an epoch that is dropped must hand its flags on."""

from dataclasses import replace

import numpy as np

from cognss.pipeline.arrays import Ints, Records
from cognss.pipeline.epoch import SLIP, Epoch


class LostSlips:
    """The slips of dropped epochs, kept until the same receiver next shows the same signal."""

    def __init__(self) -> None:
        self._signals: dict[str, Ints] = {}

    def keep(self, dropped: Epoch) -> None:
        rows = dropped.observations
        slipped = _keys(rows)[rows["flags"] & SLIP != 0]
        if len(slipped):
            self._signals[dropped.receiver] = np.union1d(self._signals.get(dropped.receiver, slipped), slipped)

    def restore(self, epoch: Epoch) -> Epoch:
        """The epoch itself, or a copy with the slips that are owed to it."""
        owed = self._signals.pop(epoch.receiver, None)
        if owed is None:
            return epoch
        rows = epoch.observations.copy()
        keys = _keys(rows)
        rows["flags"][np.isin(keys, owed)] |= SLIP
        still_owed = np.setdiff1d(owed, keys[np.isfinite(rows["phase_cycles"])])
        if len(still_owed):
            self._signals[epoch.receiver] = still_owed
        return replace(epoch, observations=rows)

    def forget(self, receiver: str) -> None:
        self._signals.pop(receiver, None)


def _keys(rows: Records) -> Ints:
    keys: Ints = rows["satellite"].astype(np.int32) << 16 | rows["signal"]
    return keys
