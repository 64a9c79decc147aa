"""One antenna's correction to the range in each direction (ANTEX 1.4, section 3):

    measured = range from the reference point − offset · line of sight + variation(azimuth, zenith angle)

The antenna is taken to be level, with its north mark to the north.
"""

from math import acos, atan2, degrees, sqrt
from typing import NamedTuple

import numpy as np

from cognss.pipeline.arrays import Floats, Ints, Records
from cognss.pipeline.calibration.catalogue import AntennaType, Calibration, Pattern
from cognss.pipeline.compiled import compiled, inner
from cognss.pipeline.epoch import OBSERVATION
from cognss.pipeline.geodesy import enu_axes, to_geodetic
from cognss.pipeline.signals import (
    CARRIER_HZ,
    CHANNEL_STEP_HZ,
    CODES_PER_BAND,
    LIGHT_M_S,
    SATELLITE_COUNT,
    SATELLITES_PER_SYSTEM,
)
from cognss.pipeline.wavelengths import HIGHEST_CHANNEL


class Model(NamedTuple):
    patterns: Ints
    """By system and band: the place of its pattern in the next two."""
    offsets_enu_m: Floats
    variations_m: Floats
    """Pattern × azimuth × zenith angle, with at least two of each."""
    first_zenith_deg: float
    zenith_step_deg: float


def model_of(calibration: Calibration) -> Model:
    """A band that was not calibrated takes the nearest in frequency, as L5 takes L2's and Galileo takes GPS's."""
    bands, patterns = zip(*sorted(calibration.patterns.items()), strict=True)
    calibrated_hz = np.array([CARRIER_HZ[band] for band in bands])
    places = np.abs(CARRIER_HZ[:, :, None] - calibrated_hz).argmin(axis=2)
    for place, band in enumerate(bands):
        places[band] = place
    variations_m = np.array([pattern.variations_m for pattern in patterns], np.float64)
    variations_m = np.pad(variations_m, [(0, 0), *((0, size == 1) for size in variations_m.shape[1:])], "edge")
    offsets_m = np.array([pattern.offset_enu_m for pattern in patterns], np.float64)
    return Model(places, offsets_m, variations_m, calibration.first_zenith_deg, calibration.zenith_step_deg)


@compiled
def correct(rows: Records, model: Model, antenna_m: Floats, states: Floats, since_s: float, channels: Ints) -> None:
    """Take the antenna out of codes and phases. `since_s` counts from the time of the satellites' `states`."""
    lat_rad, lon_rad, _ = to_geodetic(antenna_m)
    axes, line = enu_axes(lat_rad, lon_rad), np.zeros(3)
    satellite, azimuth_deg, zenith_deg = -1, 0.0, 0.0
    for row in rows:
        state = states[row.satellite]
        if np.isnan(state[0]):  # Without an orbit it is not used.
            continue
        if row.satellite != satellite:
            satellite, line[:] = row.satellite, 0.0
            for axis in range(3):
                for local in range(3):
                    line[local] += axes[local, axis] * (state[axis] + since_s * state[3 + axis] - antenna_m[axis])
            length_m = sqrt(line[0] ** 2 + line[1] ** 2 + line[2] ** 2)
            for local in range(3):
                line[local] /= length_m
            azimuth_deg, zenith_deg = degrees(atan2(line[0], line[1])) % 360, degrees(acos(min(line[2], 1.0)))
        system, number = divmod(satellite, SATELLITES_PER_SYSTEM)
        band = row.signal // CODES_PER_BAND
        pattern = model.patterns[system, band]
        grid_m, steps = model.variations_m[pattern], (zenith_deg - model.first_zenith_deg) / model.zenith_step_deg
        error_m = _bilinear(grid_m, azimuth_deg / 360 * (len(grid_m) - 1), steps)
        for local in range(3):
            error_m -= model.offsets_enu_m[pattern, local] * line[local]
        channel = channels[number] if channels[number] <= HIGHEST_CHANNEL else 0
        row.code_m -= error_m
        row.phase_cycles -= error_m * (CARRIER_HZ[system, band] + channel * CHANNEL_STEP_HZ[system, band]) / LIGHT_M_S


@inner
def _bilinear(grid: Floats, row: float, column: float) -> float:
    """Beyond the columns, the outermost holds."""
    column = min(max(column, 0.0), grid.shape[1] - 1.0)
    i, j = min(int(row), grid.shape[0] - 2), min(int(column), grid.shape[1] - 2)
    near = grid[i, j] + (column - j) * (grid[i, j + 1] - grid[i, j])
    far = grid[i + 1, j] + (column - j) * (grid[i + 1, j + 1] - grid[i + 1, j])
    return float(near + (row - i) * (far - near))


def warm_up() -> None:
    flat = Calibration(AntennaType(""), "", 0.0, 90.0, {(0, 1): Pattern((0.0, 0.0, 0.0), np.zeros((1, 1)))})
    states, channels = np.zeros((SATELLITE_COUNT, 6)), np.zeros(SATELLITES_PER_SYSTEM, np.int64)
    correct(np.zeros(0, OBSERVATION), model_of(flat), np.ones(3), states, 0.0, channels)
