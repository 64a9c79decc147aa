"""Satellite positions and clocks from broadcast ephemerides."""

from collections.abc import Iterable
from math import atan2, cos, radians, sin, sqrt, tau

import numpy as np

from cognss.pipeline.arrays import Floats, Ints, Vector3
from cognss.pipeline.compiled import compiled, inner
from cognss.pipeline.ephemeris import Ephemeris, GlonassEphemeris, KeplerEphemeris
from cognss.pipeline.gpstime import BEIDOU_LAG_NS, SECOND_NS, WEEK_NS
from cognss.pipeline.signals import (
    BAND_COUNT,
    BEIDOU,
    CARRIER_HZ,
    GALILEO,
    GLONASS,
    L1_HZ,
    LIGHT_M_S,
    SATELLITE_COUNT,
    SATELLITES_PER_SYSTEM,
)

STATE_SIZE = 11

# By system, each from its own interface document.
GRAVITY_M3_S2 = (3.986005e14, 3.986004418e14, 3.986004418e14, 3.986004418e14, 3.986005e14)
ROTATION_RAD_S = (7.2921151467e-5, 7.292115e-5, 7.2921151467e-5, 7.292115e-5, 7.2921151467e-5)
PZ90_RADIUS_M = 6_378_136.0
PZ90_J2 = 1.08262575e-3
GEO_TILT_RAD = radians(-5.0)

_GLONASS_STEP_S = 60.0
_DIFFERENCE_STEP_S = 0.25
_ELEMENT_COUNT = 22


class Orbits:
    """One ephemeris for each of some satellites. Arrays are indexed by satellite, and never change."""

    time_direction = 1.0
    """−1 in the mirrored time of a backward pass, in which a signal arrives before it is sent."""

    def __init__(self, ephemerides: Iterable[Ephemeris] = ()) -> None:
        self.ephemerides = tuple(ephemerides)
        self.available = np.zeros(SATELLITE_COUNT, np.bool_)
        self.toe_ns = np.zeros(SATELLITE_COUNT, np.int64)
        self.glonass_channel = np.zeros(SATELLITE_COUNT, np.int64)
        self.group_delay_s = np.zeros((SATELLITE_COUNT, BAND_COUNT))
        """What a user of one band's code subtracts from the broadcast clock."""
        self._elements = np.full((SATELLITE_COUNT, _ELEMENT_COUNT), np.nan)
        for ephemeris in self.ephemerides:
            satellite = ephemeris.satellite
            self.available[satellite], self.toe_ns[satellite] = True, ephemeris.toe_ns
            if isinstance(ephemeris, GlonassEphemeris):
                self.glonass_channel[satellite] = ephemeris.channel
                elements = _glonass_elements(ephemeris)
            else:
                for band, delay_s in _group_delays_s(ephemeris).items():
                    self.group_delay_s[satellite, band] = delay_s
                elements = _kepler_elements(ephemeris)
            self._elements[satellite, : len(elements)] = elements

    def states(self, time_ns: int, satellites: Ints) -> Floats:
        """A row for each satellite at exactly this GPS time, in the ECEF frame of that time; NaN if unavailable.

        Columns: position 0:3, velocity 3:6, acceleration 6:9, clock offset in seconds with the relativistic
        term 9, clock drift 10.
        """
        states = np.empty((len(satellites), STATE_SIZE))
        _fill_states(self._elements, self.toe_ns, time_ns, np.ascontiguousarray(satellites, np.int64), states)
        return states


def _group_delays_s(ephemeris: KeplerEphemeris) -> dict[int, float]:
    """By band. A band for which the message has no term takes that of its nearest relative."""
    system = ephemeris.satellite // SATELLITES_PER_SYSTEM
    first_s, second_s = ephemeris.group_delays_s
    if system == BEIDOU:  # The clock is B3I's.
        return {1: first_s, 2: first_s, 5: second_s, 7: second_s, 8: second_s}
    if system == GALILEO:
        e1_s = first_s if ephemeris.fnav else second_s
        e5a_s = e1_s + ((L1_HZ / CARRIER_HZ[GALILEO, 5]) ** 2 - 1) * first_s
        e5b_s = e1_s + ((L1_HZ / CARRIER_HZ[GALILEO, 7]) ** 2 - 1) * second_s
        return {1: e1_s, 5: e5a_s, 6: e5b_s, 7: e5b_s, 8: (e5a_s + e5b_s) / 2}
    return {1: first_s, 2: (77 / 60) ** 2 * first_s, 5: first_s, 6: first_s}


def _glonass_elements(ephemeris: GlonassEphemeris) -> tuple[float, ...]:
    clock = ephemeris.clock_bias_s, ephemeris.clock_drift_s_s
    return *ephemeris.position_m, *ephemeris.velocity_m_s, *ephemeris.acceleration_m_s2, *clock


def _kepler_elements(ephemeris: KeplerEphemeris) -> tuple[float, ...]:
    """In the order in which `_kepler_point` reads them."""
    e = ephemeris
    system = e.satellite // SATELLITES_PER_SYSTEM
    gravity, rotation_rad_s = GRAVITY_M3_S2[system], ROTATION_RAD_S[system]
    toe_of_week_s = (e.toe_ns - (BEIDOU_LAG_NS if system == BEIDOU else 0)) % WEEK_NS / SECOND_NS
    # The orbit tells a BeiDou GEO more surely than its number, which can be given to another satellite.
    geostationary = system == BEIDOU and abs(e.i0_rad) < radians(20)
    return (
        e.sqrt_a_sqrt_m**2, e.eccentricity, e.m0_rad, sqrt(gravity) / e.sqrt_a_sqrt_m**3 + e.delta_n_rad_s,
        e.omega_rad, e.cuc_rad, e.cus_rad, e.crc_m, e.crs_m, e.i0_rad, e.i_dot_rad_s, e.cic_rad, e.cis_rad,
        (e.omega0_rad - rotation_rad_s * toe_of_week_s) % tau, e.omega_dot_rad_s, rotation_rad_s, geostationary,
        (e.toe_ns - e.toc_ns) / SECOND_NS, e.af0_s, e.af1_s_s, e.af2_s_s2,
        -2 * sqrt(gravity) / LIGHT_M_S**2 * e.eccentricity * e.sqrt_a_sqrt_m,
    )  # fmt: skip


@compiled
def _fill_states(elements: Floats, toe_ns: Ints, time_ns: int, satellites: Ints, states: Floats) -> None:
    for row in range(len(satellites)):
        satellite = satellites[row]
        age_s = (time_ns - toe_ns[satellite]) * 1e-9
        if np.isnan(elements[satellite, 0]):
            for column in range(STATE_SIZE):
                states[row, column] = np.nan
        elif satellite // SATELLITES_PER_SYSTEM == GLONASS:
            _glonass_state(elements[satellite], age_s, states[row])
        else:
            _kepler_state(elements[satellite], age_s, states[row])


@inner
def _kepler_state(elements: Floats, age_s: float, state: Floats) -> None:
    """Rates come from central differences, which are good to 1 µm/s at this step."""
    step_s = _DIFFERENCE_STEP_S
    before = _kepler_point(elements, age_s - step_s)
    now = _kepler_point(elements, age_s)
    after = _kepler_point(elements, age_s + step_s)
    for axis in range(3):
        state[axis] = now[axis]
        state[3 + axis] = (after[axis] - before[axis]) / (2 * step_s)
        state[6 + axis] = (after[axis] - 2 * now[axis] + before[axis]) / step_s**2
    state[9], state[10] = now[3], (after[3] - before[3]) / (2 * step_s)


@inner
def _kepler_point(elements: Floats, age_s: float) -> tuple[float, float, float, float]:
    """ECEF position and clock offset: IS-GPS-200 table 20-IV, and the BeiDou B1I document for its GEOs."""
    e = elements
    axis_m, eccentricity, mean_anomaly = e[0], e[1], e[2] + e[3] * age_s
    perigee, cuc, cus, crc_m, crs_m = e[4], e[5], e[6], e[7], e[8]
    inclination, cic, cis = e[9] + e[10] * age_s, e[11], e[12]
    node, spin, geostationary = e[13] + e[14] * age_s, e[15] * age_s, e[16]
    clock_age_s, af0_s, af1, af2, relativity_s = age_s + e[17], e[18], e[19], e[20], e[21]

    anomaly = mean_anomaly
    for _ in range(12):  # Newton's method on M = E − e sin E
        step = (mean_anomaly - anomaly + eccentricity * sin(anomaly)) / (1 - eccentricity * cos(anomaly))
        anomaly += step
        if abs(step) < 1e-9:
            break
    latitude = perigee + atan2(sqrt(1 - eccentricity**2) * sin(anomaly), cos(anomaly) - eccentricity)
    cos_twice, sin_twice = cos(2 * latitude), sin(2 * latitude)
    latitude += cuc * cos_twice + cus * sin_twice
    radius_m = axis_m * (1 - eccentricity * cos(anomaly)) + crc_m * cos_twice + crs_m * sin_twice
    inclination += cic * cos_twice + cis * sin_twice

    y_m, z_m = _turned(radius_m * sin(latitude), 0.0, inclination)
    x_m, y_m = _turned(radius_m * cos(latitude), y_m, node)
    if geostationary:
        y_m, z_m = _turned(y_m, z_m, -GEO_TILT_RAD)
    x_m, y_m = _turned(x_m, y_m, -spin)
    return x_m, y_m, z_m, af0_s + (af1 + af2 * clock_age_s) * clock_age_s + relativity_s * sin(anomaly)


@inner
def _turned(first: float, second: float, angle_rad: float) -> tuple[float, float]:
    return first * cos(angle_rad) - second * sin(angle_rad), first * sin(angle_rad) + second * cos(angle_rad)


@inner
def _glonass_state(elements: Floats, age_s: float, state: Floats) -> None:
    """Fourth-order Runge-Kutta. Whole steps lie on a grid from toe, so the result is continuous in time."""
    e = elements
    position, velocity, lunisolar = (e[0], e[1], e[2]), (e[3], e[4], e[5]), (e[6], e[7], e[8])
    left_s = age_s
    while left_s != 0:
        step_s = min(max(left_s, -_GLONASS_STEP_S), _GLONASS_STEP_S)
        left_s -= step_s
        stage_position, stage_velocity, next_position, next_velocity = position, velocity, position, velocity
        for weight, reach in ((1 / 6, 0.5), (1 / 3, 0.5), (1 / 3, 1.0), (1 / 6, 0.0)):
            acceleration = _glonass_acceleration(stage_position, stage_velocity, lunisolar)
            next_position = _advanced(next_position, stage_velocity, weight * step_s)
            next_velocity = _advanced(next_velocity, acceleration, weight * step_s)
            stage_position = _advanced(position, stage_velocity, reach * step_s)
            stage_velocity = _advanced(velocity, acceleration, reach * step_s)
        position, velocity = next_position, next_velocity
    acceleration = _glonass_acceleration(position, velocity, lunisolar)
    for axis in range(3):
        state[axis], state[3 + axis], state[6 + axis] = position[axis], velocity[axis], acceleration[axis]
    # The broadcast GLONASS clock already holds the relativistic term.
    state[9], state[10] = e[9] + e[10] * age_s, e[10]


@inner
def _advanced(value: Vector3, rate: Vector3, step_s: float) -> Vector3:
    return value[0] + rate[0] * step_s, value[1] + rate[1] * step_s, value[2] + rate[2] * step_s


@inner
def _glonass_acceleration(position_m: Vector3, velocity_m_s: Vector3, lunisolar_m_s2: Vector3) -> Vector3:
    """Central gravity, J2, and the centrifugal and Coriolis terms of the turning frame: GLONASS ICD, A.3.1.2."""
    x_m, y_m, z_m = position_m
    rate = ROTATION_RAD_S[GLONASS]
    radius_m2 = x_m**2 + y_m**2 + z_m**2
    central = -GRAVITY_M3_S2[GLONASS] / (radius_m2 * sqrt(radius_m2))
    oblate = 1.5 * PZ90_J2 * central * PZ90_RADIUS_M**2 / radius_m2
    pull = central + oblate * (1 - 5 * z_m**2 / radius_m2)
    return (
        (pull + rate**2) * x_m + 2 * rate * velocity_m_s[1] + lunisolar_m_s2[0],
        (pull + rate**2) * y_m - 2 * rate * velocity_m_s[0] + lunisolar_m_s2[1],
        (pull + 2 * oblate) * z_m + lunisolar_m_s2[2],
    )
