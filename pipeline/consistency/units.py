"""The wrong signs and units that receivers and converters give their observables."""

from math import nan, tau
from typing import NamedTuple

from cognss.pipeline.signals import L1_HZ, LIGHT_M_S


class Unit(NamedTuple):
    """The right value is the given one times `scale`, times the wavelength to the power `power`."""

    fault: str
    """To follow "its phases"."""
    scale: float
    power: int = 0
    is_mendable: bool = True


AS_GIVEN, LEFT_OUT = 0, 1
"""The first two places of each list."""
_FIRST = (Unit("are right", 1.0), Unit("are left out", nan), Unit("have the wrong sign", -1.0))
_OF_L1 = Unit("are in cycles of L1", LIGHT_M_S / L1_HZ, -1)

UNITS = (
    (
        *_FIRST,
        Unit("are in kilometres", 1e3),
        Unit("are in cycles", 1.0, 1),
        Unit("are in microseconds", LIGHT_M_S * 1e-6),
        # RINEX's three decimals leave these no finer than 300 m.
        Unit("are in milliseconds", LIGHT_M_S * 1e-3, is_mendable=False),
        Unit("are in seconds", LIGHT_M_S, is_mendable=False),
        Unit("are in nanoseconds", LIGHT_M_S * 1e-9),
        Unit("are in feet", 0.3048),
        Unit("are in centimetres", 1e-2),
        Unit("are in millimetres", 1e-3),
    ),
    (
        *_FIRST,
        Unit("are in metres", 1.0, -1),
        Unit("are in metres, with the wrong sign", -1.0, -1),
        Unit("are in radians", 1 / tau),
        Unit("are in half cycles", 0.5),
        _OF_L1,
    ),
    (
        *_FIRST,
        Unit("are range rates in m/s", -1.0, -1),
        Unit("are in m/s", 1.0, -1),
        Unit("are in radians a second", 1 / tau),
        Unit("are in millihertz", 1e-3),
        Unit("are in kilohertz", 1e3),
        _OF_L1,
    ),
)
"""By observable."""
OBSERVABLE_NAMES = ("codes", "phases", "Dopplers")
FIELDS = ("code_m", "phase_cycles", "doppler_hz")
