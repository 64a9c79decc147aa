"""The height of the EGM96 geoid above the WGS 84 ellipsoid, from a table with half a degree between points.

The model is NGA's and NASA's, in the public domain. This makes the table from the 15' grid that PROJ distributes:

    python -m cognss.adapters.sinks.geoid egm96_15.gtx
"""

import struct
import sys
from functools import cache
from pathlib import Path

import numpy as np

from cognss.pipeline.arrays import Ints

TABLE = Path(__file__).with_name("egm96.npz")
STEP_DEG = 0.5


@cache
def _heights_cm() -> Ints:
    """Rows from 90° S to 90° N, columns from 180° W to 180° E."""
    with np.load(TABLE) as stored:
        return np.cumsum(stored["steps_cm"], axis=1, dtype=np.int16)


def geoid_height_m(lat_deg: float, lon_deg: float) -> float:
    heights_cm = _heights_cm()
    north, east = (lat_deg + 90) / STEP_DEG, (lon_deg + 180) % 360 / STEP_DEG
    row, column = min(int(north), heights_cm.shape[0] - 2), min(int(east), heights_cm.shape[1] - 2)
    (south_west, south_east), (north_west, north_east) = heights_cm[row : row + 2, column : column + 2].tolist()
    below = south_west + (south_east - south_west) * (east - column)
    above = north_west + (north_east - north_west) * (east - column)
    return float(below + (above - below) * (north - row)) / 100


def derive_steps_cm(gtx: bytes) -> Ints:
    """The table as stored: each height less its western neighbour, which compresses to half the size."""
    _, _, grid_step_deg, _, rows, columns = struct.unpack(">4d2i", gtx[:40])
    grid_m = np.frombuffer(gtx, ">f4", offset=40).reshape(rows, columns)
    stride = round(STEP_DEG / grid_step_deg)
    heights_cm = np.rint(np.hstack([grid_m, grid_m[:, :1]])[::stride, ::stride] * 100)
    steps_cm: Ints = np.diff(heights_cm, axis=1, prepend=0).astype(np.int16)
    return steps_cm


if __name__ == "__main__":
    np.savez_compressed(TABLE, steps_cm=derive_steps_cm(Path(sys.argv[1]).read_bytes()))
