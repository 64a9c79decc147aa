"""Epochs with no measurements, for the parts that look only at times and flags."""

import numpy as np

from cognss.pipeline.epoch import OBSERVATION, SLIP, Epoch
from cognss.pipeline.gpstime import SECOND_NS, WEEK_NS

START_NS = 2300 * WEEK_NS


def epoch(name, time_s, slipped=(), satellites=(1, 2, 3)):
    rows = np.zeros(len(satellites), OBSERVATION)
    rows["satellite"] = satellites
    rows["flags"] = [SLIP * (satellite in slipped) for satellite in satellites]
    return Epoch(name, START_NS + round(time_s * SECOND_NS), rows)


def seconds(item):
    return None if item is None else (item.time_ns - START_NS) / SECOND_NS
