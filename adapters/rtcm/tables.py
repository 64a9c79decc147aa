"""Message numbers and signal numbers of RTCM 10403.3."""

import numpy as np

from cognss.pipeline.signals import BEIDOU, GALILEO, GLONASS, GPS, LIGHT_M_S, QZSS, SYSTEMS, signal_id

LIGHT_MS_M = LIGHT_M_S / 1000
"""Ranges are sent in milliseconds of light."""
UNKNOWN_CHANNEL = 99

MSM_BASE = {GPS: 1070, GLONASS: 1080, GALILEO: 1090, QZSS: 1110, BEIDOU: 1120}
"""Add the kind, 1 to 7, for the message number."""
MSM_SYSTEM = np.array([GPS, GLONASS, GALILEO, -1, QZSS, BEIDOU, -1])
"""By `number // 10 - 107`."""

USABLE_LEGACY = frozenset({1002, 1004, 1010, 1012})
USABLE_OBSERVATIONS = USABLE_LEGACY | {base + kind for base in MSM_BASE.values() for kind in range(4, 8)}
OBSERVATIONS = frozenset(
    {*range(1001, 1005), *range(1009, 1013)} | {base + kind for base in range(1070, 1140, 10) for kind in range(1, 8)}
)
"""All that carry an epoch's time and say whether more of it follows."""
EPHEMERIDES = frozenset({1019, 1020, 1042, 1044, 1045, 1046})
STATION_MESSAGES = frozenset({1005, 1006, 1007, 1008, 1033, 1230})
SYSTEM_PARAMETERS = 1013

# A run of names starts at the signal number that is its key. GLONASS band 3, QZSS 1Z, 1B and 5D to 5Z, and BeiDou 7P,
# 7Z and band 8 are not in the standard; they have the numbers that RTKLIB gives them. Trimble and Septentrio send QZSS
# L1C/B (1E) as 3, where RTKLIB had 5. BNC's 17 and 18 of GLONASS are seen in streams too; below 16 the two conflict.
_SIGNAL_RUNS = {
    GPS: {2: "1C 1P 1W", 8: "2C 2P 2W", 15: "2S 2L 2X", 22: "5I 5Q 5X", 30: "1S 1L 1X"},
    GLONASS: {2: "1C 1P", 8: "2C 2P", 14: "3I 3Q 3X 3Q 3X"},
    GALILEO: {2: "1C 1A 1B 1X 1Z", 8: "6C 6A 6B 6X 6Z", 14: "7I 7Q 7X", 18: "8I 8Q 8X", 22: "5I 5Q 5X"},
    BEIDOU: {2: "2I 2Q 2X", 8: "6I 6Q 6X", 14: "7I 7Q 7X", 18: "8D 8P 8X", 22: "5D 5P 5X 7D 7P 7Z", 30: "1D 1P 1X"},
    QZSS: {2: "1C 1E", 5: "1E 1Z 1B", 9: "6S 6L 6X", 15: "2S 2L 2X", 22: "5I 5Q 5X 5D 5P 5Z", 30: "1S 1L 1X"},
}


def _msm_signals() -> np.ndarray:
    table = np.zeros((len(SYSTEMS), 32), np.int64)
    for system, runs in _SIGNAL_RUNS.items():
        for first, names in runs.items():
            for place, name in enumerate(names.split(), first - 1):
                table[system, place] = signal_id(name)
    return table


MSM_SIGNALS = _msm_signals()
"""Our signal by system and place in the signal mask; zero where that place is reserved. The first is sent."""


def _lock_times_ms(runs: list[tuple[int, int]]) -> np.ndarray:
    """The least lock time of each indicator, from runs of (indicators, step); then infinity, to end the last."""
    steps = [step for count, step in runs for _ in range(count)]
    return np.concatenate([[0.0], np.cumsum(steps), [np.inf]])


COARSE_LOCK_MS = _lock_times_ms([(1, 32)] + [(1, 32 << doubling) for doubling in range(14)])
"""DF402, of MSM4 and MSM5."""
FINE_LOCK_MS = _lock_times_ms([(64, 1)] + [(32, 2 << doubling) for doubling in range(20)])
"""DF407, of MSM6 and MSM7. Indicators above 704 are reserved."""
LEGACY_LOCK_MS = _lock_times_ms([(24, 1000 << doubling) for doubling in range(5)] + [(6, 32_000), (1, 1000)])
"""DF013, DF019, DF043 and DF049."""
