"""Which epochs of a stream with both RAWX and RTCM observations are the receiver's own.

RAWX always is. The RTCM may be the same measurements again, or those of a base that the receiver listens to.
"""

from collections import deque

import numpy as np

from cognss.adapters.raw.bridge import RAWX_SOURCE, RTCM_SOURCE, PhaseBridge, keys_of
from cognss.adapters.rtcm.decoder import MAX_LATENESS_NS
from cognss.pipeline import kinds
from cognss.pipeline.arrays import Floats, Ints, Records, select
from cognss.pipeline.epoch import Epoch
from cognss.pipeline.gpstime import MILLISECOND_NS, SECOND_NS
from cognss.pipeline.notices import Notices
from cognss.pipeline.signals import LIGHT_M_S, SATELLITES_PER_SYSTEM
from cognss.pipeline.wavelengths import wavelengths_m

SAME_INSTANT_NS = 24 * MILLISECOND_NS
"""Half a step at 20 Hz. RAWX keeps the receiver's clock, up to 11 ms off in the recordings; its RTCM is steered."""
SAME_CODE_M = 0.05
"""One receiver's two codes agree to MSM4's rounding of 18 mm. Two receivers' noise alone differs by decimetres."""
RAWX_PATIENCE_NS = 3 * SECOND_NS
"""How long RTCM epochs wait for a first RAWX, in a stream that holds other UBX messages."""
LONGEST_GAP_NS = 15 * SECOND_NS
"""After this any RTCM epoch is taken, since the last satellite of a system may have set."""
DISTRUST_EPOCHS = 10
"""A stream may hold both the receiver's RTCM and a base's. One mismatch outweighs this many matches."""

_FEWEST_SIGNALS = 4
_REMEMBERED_EPOCHS = 64
"""At 20 Hz, as long as a base's corrections are late over a slow link."""


class Choice:
    """Takes the epochs of both kinds in the stream's order, and gives those to use."""

    def __init__(self, label: str, notices: Notices, glonass_channels: Ints) -> None:
        self.own_station_id: int | None = None
        """The number in the stream's RTCM observations, if those are the receiver's own."""
        self._label, self._notices, self._channels = label, notices, glonass_channels
        self._recent: tuple[deque[Epoch], ...] = tuple(deque(maxlen=_REMEMBERED_EPOCHS) for _ in range(2))
        self._held: list[Epoch] | None = []
        self._given: Epoch | None = None
        self._bridge: PhaseBridge | None = None
        self._matches = self._undecided = 0
        self._has_spoken = False

    def take_rawx(self, epoch: Epoch) -> list[Epoch]:
        if self._held:
            self._undecided += len(self._held)
        self._held = None
        return self._take(epoch, RAWX_SOURCE)

    def take_rtcm(self, epoch: Epoch) -> list[Epoch]:
        if self._recent[RAWX_SOURCE]:
            return self._take(epoch, RTCM_SOURCE)
        self._recent[RTCM_SOURCE].append(epoch)
        if self._held is None:
            return [epoch]
        self._held.append(epoch)
        is_long = abs(epoch.time_ns - self._held[0].time_ns) >= RAWX_PATIENCE_NS
        return self.flush() if is_long or len(self._held) >= _REMEMBERED_EPOCHS else []

    def flush(self) -> list[Epoch]:
        held, self._held = self._held or [], None
        self._count_undecided()
        return held

    def _take(self, epoch: Epoch, source: int) -> list[Epoch]:
        others = self._recent[1 - source]
        twin = next((one for one in reversed(others) if abs(one.time_ns - epoch.time_ns) <= SAME_INSTANT_NS), None)
        self._recent[source].append(epoch)
        shared, given = twin and self._compare(epoch, source, twin), self._given
        if shared and not self._bridge:
            self._bridge = PhaseBridge(given or epoch, RAWX_SOURCE)
        if self._bridge and twin and twin is given:
            self._bridge.pass_over(epoch, source)
            if shared:
                self._bridge.join(shared[1], shared[0], shared[2], 1 - source)
        if source == RTCM_SOURCE and epoch.station.station_id != self.own_station_id:
            self._undecided += 1
            if self._matches or self._undecided >= DISTRUST_EPOCHS:
                self._count_undecided()
            return []
        if self._bridge and given and twin is given:
            self._notices.count(kinds.RTCM_OWN_BESIDE_UBX)
            return []
        if self._bridge and given and source == RTCM_SOURCE and (twin or not self._fills_gap(epoch, given)):
            self._notices.count(kinds.RTCM_OWN_BESIDE_UBX)
            self._bridge.pass_over(epoch, source)
            return []
        self._given = epoch
        if not self._bridge:
            return [epoch]
        continued = self._bridge.give(epoch, source)
        if shared:
            self._bridge.join(*shared, source)
        return [continued]

    def _fills_gap(self, epoch: Epoch, given: Epoch) -> bool:
        """An epoch that has lost a system's message does more harm than the gap: it breaks that system's arcs.

        With the base of 2018-10-09, whose port lost data, the rover fixes 1,131 epochs so, and 61 with such epochs.
        """
        step_ns = epoch.time_ns - given.time_ns
        if not -MAX_LATENESS_NS < step_ns < LONGEST_GAP_NS:
            return True
        lacking = _systems(given) - _systems(epoch)
        is_whole = not lacking or all(lacking.isdisjoint(_systems(one)) for one in self._recent[RTCM_SOURCE])
        return step_ns > SAME_INSTANT_NS and is_whole

    def _compare(self, epoch: Epoch, source: int, twin: Epoch) -> tuple[Records, Records, Floats] | None:
        """If both are the receiver's: the signals that they share, in each, and their wavelengths."""
        _, here, there = np.intersect1d(keys_of(epoch.observations), keys_of(twin.observations), return_indices=True)
        rows, twin_rows = select(epoch.observations, here), select(twin.observations, there)
        lengths_m = wavelengths_m(rows["satellite"], rows["signal"], self._channels)
        rawx, rtcm = (rows, twin_rows) if source == RAWX_SOURCE else (twin_rows, rows)
        rawx_epoch, rtcm_epoch = (epoch, twin) if source == RAWX_SOURCE else (twin, epoch)
        is_same = _are_same_codes(rawx, rtcm, lengths_m, (rawx_epoch.time_ns - rtcm_epoch.time_ns) / SECOND_NS)
        if is_same is not None:
            self._matches = (self._matches + 1 or 1) if is_same else -DISTRUST_EPOCHS
            self._decide(rtcm_epoch.station.station_id if self._matches > 0 else None)
        return (rows, twin_rows, lengths_m) if is_same and self._matches > 0 else None

    def _decide(self, own_station_id: int | None) -> None:
        self.own_station_id = own_station_id
        if own_station_id is not None and not self._has_spoken:
            self._has_spoken = True
            message = (
                "its RAWX and its RTCM are one receiver's. RAWX is used, and the RTCM where an epoch of it is lost."
            )
            self._notices.warn(kinds.RTCM_OWN_BESIDE_UBX, f"{self._label}: {message}", self._undecided)
            self._undecided = 0

    def _count_undecided(self) -> None:
        if self._undecided:
            whose = "are another receiver's, such as its base's" if self._matches else "never match its RAWX in time"
            message = f"the RTCM observations in it {whose}. Only RAWX is used, and no position from RTCM 1005 or 1006."
            self._notices.warn(kinds.RTCM_FOREIGN_BESIDE_UBX, f"{self._label}: {message}", self._undecided)
            self._undecided = 0


def _systems(epoch: Epoch) -> set[int]:
    return set((epoch.observations["satellite"] // SATELLITES_PER_SYSTEM).tolist())


def _are_same_codes(rawx: Records, rtcm: Records, lengths_m: Floats, tag_step_s: float) -> bool | None:
    """Apart from one clock, and from how far the satellites went between the two instants. None if too few tell."""
    steps_m, rates_m_s = rawx["code_m"] - rtcm["code_m"], -rawx["doppler_hz"] * lengths_m
    known = np.isfinite(steps_m + rates_m_s)
    if (count := np.count_nonzero(known)) < _FEWEST_SIGNALS:
        return None
    steps_m = steps_m[known]
    steps_m -= rates_m_s[known] * (tag_step_s - np.sort(steps_m)[count // 2] / LIGHT_M_S)
    return bool(np.count_nonzero(np.abs(steps_m - np.sort(steps_m)[count // 2]) < SAME_CODE_M) >= 0.8 * count)
