"""Single differences between users and the reference, linearized near each user's position."""

from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from cognss.pipeline.arrays import Floats, Ints, Records, blank_records, raw_records
from cognss.pipeline.compiled import threaded
from cognss.pipeline.epoch import Epoch, all_observations
from cognss.pipeline.estimator.corrections import Corrections
from cognss.pipeline.estimator.fleet import Fleet
from cognss.pipeline.estimator.measurements.geometry import Sky, linearize, locate
from cognss.pipeline.estimator.measurements.signals import fill_differenced
from cognss.pipeline.estimator.tracks import RECEIVER, TRACK, Tracks, clear
from cognss.pipeline.gpstime import SECOND_NS
from cognss.pipeline.parallel import in_parts

LONGEST_INTERVAL_S = 1200.0
"""Everything is forgotten by then, so a longer interval counts as this one."""
SAME_CODE_M = 0.03
"""RTCM 1004 rounds a code to 2 cm. Two receivers never agree so well on every signal."""


class Differencing:
    """Remembers each user's last position, and when it last had tracks."""

    def __init__(self, fleet: Fleet) -> None:
        self._antennas_m = fleet.table(np.float64, 3)
        self._times_ns = fleet.table(np.int64)

    def antenna_m(self, slot: int) -> Floats:
        """The centre of the Earth if it is not known."""
        antenna_m: Floats = self._antennas_m.array[slot]
        return antenna_m

    def time_ns(self, slot: int) -> int:
        return int(self._times_ns.array[slot])

    def note_antennas(self, slots: Ints | int, antennas_m: Floats) -> None:
        self._antennas_m.array[slots] = antennas_m

    def difference(self, epochs: Sequence[Epoch], slots: Sequence[int], corrections: Corrections, sky: Sky) -> Tracks:
        """A receiver for each epoch. Those that are not `located` are of no use."""
        observations = all_observations(epochs)
        ends = accumulate(len(epoch.observations) for epoch in epochs)
        heads = np.array([slots, [epoch.time_ns for epoch in epochs], list(ends)], np.int64)
        tracks = Tracks(raw_records(len(observations), TRACK), blank_records(len(epochs), RECEIVER))
        in_parts(
            _difference, len(epochs), tracks, heads, observations, self._antennas_m.array,
            self._times_ns.array, corrections.records, corrections.antenna_m, corrections.epoch.time_ns,
            corrections.orbits.glonass_channel, sky.states, sky.tag_s(corrections.epoch.time_ns),
        )  # fmt: skip
        return tracks


def linearize_at(antenna_m: Floats, tracks: Tracks, receiver: int, sky: Sky) -> None:
    tracks.receivers["antenna_m"][receiver] = antenna_m
    linearize(tracks.of(receiver), sky.states, tracks.receivers["tag_s"].item(receiver), antenna_m)


@threaded
def _difference(
    first: int,
    last: int,
    tracks: Tracks,
    heads: Ints,
    observations: Records,
    antennas_m: Floats,
    times_ns: Ints,
    corrections: Records,
    reference_m: Floats,
    reference_ns: int,
    channels: Ints,
    states: Floats,
    reference_tag_s: float,
) -> None:
    """`heads` is 3 × receivers: the slot, the time tag, and the end of its `observations`. Tracks start alike."""
    antenna_m = np.empty(3)
    for r in range(first, last):
        receiver, slot, time_ns, start = tracks.receivers[r], heads[0, r], heads[1, r], heads[2, r - 1] if r else 0
        age_s = (time_ns - reference_ns) / SECOND_NS
        clear(tracks.records[start : heads[2, r]])
        count = fill_differenced(
            tracks.records[start:], observations[start : heads[2, r]], corrections, channels, age_s
        )
        own = tracks.records[start : start + count]
        for axis in range(3):
            antenna_m[axis] = antennas_m[slot, axis] if antennas_m[slot, 0] != 0 else reference_m[axis]
        receiver.slot, receiver.start, receiver.end = slot, start, start + count
        receiver.age_s, receiver.tag_s = age_s, reference_tag_s + age_s
        receiver.interval_s = min((time_ns - times_ns[slot]) / SECOND_NS, LONGEST_INTERVAL_S)
        receiver.located, receiver.is_copy = count >= 4 and locate(own, states, receiver.tag_s, antenna_m), True
        for track in own:
            receiver.is_copy &= abs(track.pseudorange_m - corrections[track.correction].pseudorange_m) < SAME_CODE_M
        for axis in range(3):
            receiver.antenna_m[axis] = antenna_m[axis]
        if receiver.located:
            times_ns[slot] = time_ns
