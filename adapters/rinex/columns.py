"""Which column of an observation record belongs to which signal."""

from dataclasses import dataclass

import numpy as np

from cognss.adapters.rinex.header import MAX_TYPES, ObservationHeader
from cognss.pipeline.arrays import Ints
from cognss.pipeline.signals import CARRIER_HZ, SYSTEMS, signal_id

MAX_SIGNALS = 62
"""Of one system: each has a bit in a word of pending slips."""

CODE, PHASE, DOPPLER, STRENGTH = range(4)
QUANTITIES = "CLDS"
# A row of the table of signals holds each quantity's column (or −1) and scale factor, and then these.
SCALE, SIGNAL, OTHER_CODE, SQUARED = 4, 8, 9, 10

# RINEX 2 names no tracking code. By system: the signal of each band's C type, and of its P type.
_CIVIL = {
    "G": {"1": "1C", "2": "2X", "5": "5X"},
    "R": {"1": "1C", "2": "2C", "3": "3X"},
    "E": {"1": "1X", "5": "5X", "6": "6X", "7": "7X", "8": "8X"},
    "C": {"1": "1X", "2": "2I", "5": "5X", "6": "6I", "7": "7I"},
    "J": {"1": "1C", "2": "2X", "5": "5X", "6": "6X"},
}
_PRECISE = {"G": {"1": "1W", "2": "2W"}, "R": {"1": "1P", "2": "2P"}}
# RINEX 2.12 gives the civil signals letters for bands.
_LETTERED = {
    "G": {"A": "1C", "B": "1X", "C": "2X"},
    "R": {"A": "1C", "D": "2C"},
    "J": {"A": "1C", "B": "1X", "C": "2X"},
}


@dataclass(frozen=True, slots=True)
class Columns:
    signals: Ints
    """System × signal × the fields above. OTHER_CODE is the row of the band's second code in RINEX 2, or −1."""
    signal_counts: Ints
    type_counts: Ints
    """By system; RINEX 2 has the same for all."""
    unused: tuple[str, ...]
    """The types that name no signal that we know, such as "G C9X"."""


def signal_of(system: str, name: str, types: list[str], version: float) -> str | None:
    """The RINEX 3.04 signal, such as "2W", of one of a system's observation types."""
    if version < 3:
        return _signal_of_2(system, name, types) if len(name) == 2 else None
    if len(name) not in (2, 3) or name[0] not in QUANTITIES or name[1] not in "123456789":
        return None
    band, code = name[1], name[2:] or "X"
    # RINEX 3.02 called BeiDou's B1I band 1, and some later files still do. B1C has no I or Q.
    if system == "C" and band == "1" and (code in "IQ" or (code == "X" and version < 3.025)):
        band = "2"
    return band + code if "A" <= code <= "Z" and CARRIER_HZ[SYSTEMS.index(system), int(band)] else None


def _signal_of_2(system: str, name: str, types: list[str]) -> str | None:
    quantity, band = name[0], name[1]
    civil, precise = _CIVIL[system].get(band), _PRECISE.get(system, {}).get(band)
    if quantity == "P":
        return precise or (civil if "C" + band not in types else None)
    if quantity not in QUANTITIES:
        return None
    if band.isalpha():
        return _LETTERED.get(system, {}).get(band)
    if quantity == "C" or not precise:
        return civil
    # Receivers take the phase of band 1 from the civil code, and that of band 2 from the precise one.
    if band == "1":
        return precise if "LA" in types or ("C1" not in types and "P1" in types) else civil
    return civil if "P2" not in types and "C2" in types else precise


def columns_of(header: ObservationHeader) -> Columns:
    """ValueError, with the reason, for a list of types that cannot be used."""
    if not any(header.types.values()):
        raise ValueError("the header lists no observation types")
    for types in header.types.values():
        if len(types) > MAX_TYPES:
            raise ValueError(f"the header lists more than the limit of {MAX_TYPES} observation types for a system")
    keys = [system if header.version >= 3 else "" for system in SYSTEMS]
    unused: list[str] = []
    tables = [_signal_rows(header, system, key, unused) for system, key in zip(SYSTEMS, keys, strict=True)]
    counts = [len(rows) for rows in tables]
    if max(counts) > MAX_SIGNALS:
        raise ValueError(f"the header lists more than the limit of {MAX_SIGNALS} signals for a system")
    signals = np.zeros((len(SYSTEMS), max(counts), SQUARED + 1), np.int32)
    for system_index, rows in enumerate(tables):
        if rows:
            signals[system_index, : len(rows)] = rows
    type_counts = np.array([len(header.types.get(key, ())) for key in keys], np.int64)
    return Columns(signals, np.array(counts, np.int64), type_counts, tuple(unused))


def _signal_rows(header: ObservationHeader, system: str, key: str, unused: list[str]) -> list[list[int]]:
    types = header.types.get(key, [])
    rows: dict[str, list[int]] = {}
    for column, name in enumerate(types):
        signal = signal_of(system, name, types, header.version)
        if signal is None:
            if key and name[0] in QUANTITIES:
                unused.append(f"{system} {name}")
            continue
        squared = system == "G" and signal[0] in header.squared_bands and header.version < 3
        row = rows.setdefault(signal, [-1, -1, -1, -1, 1, 1, 1, 1, signal_id(signal), -1, squared])
        quantity = QUANTITIES.index(name[0].replace("P", "C"))
        row[quantity] = column
        row[SCALE + quantity] = header.scales.get((key, name)) or header.scales.get((key, ""), 1)
    if header.version < 3:
        for signal, row in rows.items():
            for index, (other, other_row) in enumerate(rows.items()):
                if other[0] == signal[0] and row[PHASE] >= 0 and other_row[PHASE] < 0 and other_row[CODE] >= 0:
                    row[OTHER_CODE] = index
    return list(rows.values())
