"""Satellites and signals as small integers, with their RINEX 3 names and carrier frequencies."""

import numpy as np

LIGHT_M_S = 299_792_458.0

SYSTEMS = "GRECJ"
GPS, GLONASS, GALILEO, BEIDOU, QZSS = range(5)
SYSTEM_NAMES = ("GPS", "GLONASS", "Galileo", "BeiDou", "QZSS")
SATELLITES_PER_SYSTEM = 64
SATELLITE_COUNT = len(SYSTEMS) * SATELLITES_PER_SYSTEM
"""A satellite is `system * 64 + number`, with the number of its RINEX name (J01 is 1)."""

CODES_PER_BAND = 32
BAND_COUNT = 10
"""A signal is `band * 32 + code`: the RINEX 3.04 band digit, and the tracking code with A as 1."""

_CARRIERS_MHZ = {
    GPS: {1: 1575.42, 2: 1227.60, 5: 1176.45},
    GLONASS: {1: 1602.0, 2: 1246.0, 3: 1202.025, 4: 1600.995, 6: 1248.06},
    GALILEO: {1: 1575.42, 5: 1176.45, 6: 1278.75, 7: 1207.14, 8: 1191.795},
    BEIDOU: {1: 1575.42, 2: 1561.098, 5: 1176.45, 6: 1268.52, 7: 1207.14, 8: 1191.795},
    QZSS: {1: 1575.42, 2: 1227.60, 5: 1176.45, 6: 1278.75},
}
CARRIER_HZ = np.array([[_CARRIERS_MHZ[s].get(b, 0.0) * 1e6 for b in range(BAND_COUNT)] for s in range(len(SYSTEMS))])
"""By system and band; zero where there is no such band. GLONASS bands 1 and 2 are at channel 0."""
CHANNEL_STEP_HZ = np.zeros_like(CARRIER_HZ)
CHANNEL_STEP_HZ[GLONASS, 1:3] = 562_500.0, 437_500.0
L1_HZ = 1575.42e6


def satellite_id(name: str) -> int:
    """From a name such as "G05". ValueError for a system or number that we do not use."""
    number = int(name[1:])
    if not 0 < number < SATELLITES_PER_SYSTEM:
        raise ValueError(f"no satellite is named {name}")
    return SYSTEMS.index(name[0]) * SATELLITES_PER_SYSTEM + number


def satellite_name(satellite: int) -> str:
    system, number = divmod(int(satellite), SATELLITES_PER_SYSTEM)
    return f"{SYSTEMS[system]}{number:02}"


def signal_id(name: str) -> int:
    """From a name such as "2W". ValueError if it is none."""
    if len(name) != 2 or not "A" <= name[1] <= "Z":
        raise ValueError(f"no signal is named {name}")
    return int(name[0]) * CODES_PER_BAND + ord(name[1]) - ord("@")


def signal_name(signal: int) -> str:
    band, code = divmod(int(signal), CODES_PER_BAND)
    return f"{band}{chr(code + ord('@'))}"


def carrier_hz(satellite: int, signal: int, glonass_channel: int = 0) -> float:
    """Zero if the satellite's system has no such band."""
    at = satellite // SATELLITES_PER_SYSTEM, signal // CODES_PER_BAND
    return float(CARRIER_HZ[at] + glonass_channel * CHANNEL_STEP_HZ[at])
