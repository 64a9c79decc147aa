"""From the values of one satellite's record to a row for each signal."""

import numpy as np

from cognss.adapters.rinex.columns import CODE, DOPPLER, OTHER_CODE, PHASE, SCALE, SIGNAL, SQUARED, STRENGTH
from cognss.pipeline.arrays import Floats, Ints, Records
from cognss.pipeline.compiled import compiled, inner
from cognss.pipeline.epoch import HALF_CYCLE, SLIP
from cognss.pipeline.signals import SATELLITE_COUNT, SATELLITES_PER_SYSTEM

# What is remembered of each satellite. The first three are words with a bit for each row of the table of signals.
PENDING_SLIPS, PHASE_PLACED, PHASE_MOVED, LAST_EPOCH, LAST_WIDTH, MEMORIES = range(6)
ALL_SIGNALS = -1


def new_memory() -> Ints:
    return np.zeros((SATELLITE_COUNT, MEMORIES), np.int64)


@inner
def _place_phase(rows: Records, index: int, other_index: int, memory: Ints, satellite: int, bit: int) -> None:
    """RINEX 2 has one phase for a band's two codes. It joins one that is there, and stays until the next slip.

    Should that code drop out meanwhile, the other stands in for it.
    """
    row, other = rows[index], rows[other_index]
    if row["flags"] & SLIP or not memory[satellite, PHASE_PLACED] & bit:
        memory[satellite, PHASE_PLACED] |= bit
        memory[satellite, PHASE_MOVED] &= ~bit
        if np.isnan(row["code_m"]) and not np.isnan(other["code_m"]):
            memory[satellite, PHASE_MOVED] |= bit
    if memory[satellite, PHASE_MOVED] & bit:
        row["signal"], other["signal"] = other["signal"], row["signal"]
        row["code_m"], other["code_m"] = other["code_m"], row["code_m"]
    if np.isnan(row["code_m"]):
        row["code_m"], other["code_m"] = other["code_m"], np.nan


@compiled
def add_rows(
    satellite: int, signals: Ints, count: int, values: Floats, locks: Ints, memory: Ints, rows: Records
) -> int:
    """Put one satellite's rows at the start of `rows`, and return their count.

    `values` are in thousandths, and `locks` are loss-of-lock indicators. Both end with a zero, which column −1 picks.
    """
    system, used = satellite // SATELLITES_PER_SYSTEM, 0
    for index in range(count):
        row, bit = rows[index], 1 << index
        code, phase = values[signals[system, index, CODE]], values[signals[system, index, PHASE]]
        doppler, strength = values[signals[system, index, DOPPLER]], values[signals[system, index, STRENGTH]]
        row["satellite"], row["signal"] = satellite, signals[system, index, SIGNAL]
        row["code_m"] = code / (1e3 * signals[system, index, SCALE + CODE]) if code else np.nan
        row["phase_cycles"] = phase / (1e3 * signals[system, index, SCALE + PHASE]) if phase else np.nan
        row["doppler_hz"] = doppler / (1e3 * signals[system, index, SCALE + DOPPLER]) if doppler else np.nan
        row["strength_dbhz"] = strength / (1e3 * signals[system, index, SCALE + STRENGTH]) if strength else np.nan
        lock, flags = locks[signals[system, index, PHASE]], 0
        if phase:
            flags = (lock & (SLIP | HALF_CYCLE)) ^ (HALF_CYCLE * signals[system, index, SQUARED])
            flags |= SLIP if memory[satellite, PENDING_SLIPS] & bit else 0
            memory[satellite, PENDING_SLIPS] &= ~bit
        elif lock & SLIP:
            memory[satellite, PENDING_SLIPS] |= bit
        row["flags"] = flags
    for index in range(count):
        other = signals[system, index, OTHER_CODE]
        if other >= 0 and not np.isnan(rows[index]["phase_cycles"]):
            _place_phase(rows, index, other, memory, satellite, 1 << index)
    for index in range(count):
        if not (np.isnan(rows[index]["code_m"]) and np.isnan(rows[index]["phase_cycles"])):
            if used != index:
                rows[used] = rows[index]
            used += 1
    return used
