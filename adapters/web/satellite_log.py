"""Strengths, residuals and slips by receiver, satellite and time, in bounded memory however long a replay is.

A series is one satellite at one receiver, and a cell is one interval of a series. Intervals double in length whenever
there are too many cells. assets/satellite_data.js reads what `packed` writes.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cognss.adapters.web.strengths import is_lower_band, joined
from cognss.pipeline.arrays import Floats, Ints
from cognss.pipeline.diagnostics import Signals, Use
from cognss.pipeline.epoch import Epoch
from cognss.pipeline.gpstime import SECOND_NS
from cognss.pipeline.signals import SATELLITE_COUNT

MOST_CELLS = 180_000
"""They take 1.2 MB of the page."""
MOST_INTERVALS = 720
"""About one for each pixel of a plot."""
RESIDUAL_UNITS_M, RESIDUAL_STEP = (0.1, 0.001), 0.07
"""A residual is one byte, asinh(residual / unit) / step: good to 3.5%, up to 360 m for a code and 3.6 m for a phase."""

# What is summed in a cell, and in a whole series. Pairs are upper and lower band, or code and phase.
_STRENGTH, _STRENGTHS_HEARD, _TRACKED, _USES = 0, 2, 4, 5
_SLIPS, _OUTLIERS, _SQUARES, _RESIDUALS, _SUMS = 8, 9, 10, 12, 14
_HEAD = [("satellite", "<u2"), ("slips", "<u2"), ("outliers", "<u2"), ("rms", "i1", 2)]
_CELL = np.dtype([("strength", "u1", 2), ("residual", "i1", 2), ("flags", "u1")])
_IS_TRACKED, _HAS_SLIP, _HAS_OUTLIER = 4, 8, 16
"""The two lowest bits are the `Use`."""
_NO_RESIDUAL = -128


class Heard(NamedTuple):
    time_ns: int
    receiver: int
    epoch: Epoch


class Solved(NamedTuple):
    time_ns: int
    receivers: list[int]
    """For each of the names of `signals`."""
    signals: Signals


class SatelliteLog:
    """Receivers are numbered from zero. It takes many epochs at once, since numpy is slow for a single one."""

    def __init__(self, start_ns: int) -> None:
        self.start_ns, self.interval_ns = start_ns, SECOND_NS
        self._series = np.empty((0, SATELLITE_COUNT), np.int32)
        """By receiver and satellite; -1 for one that was never tracked."""
        self._sums, self._extremes_m = np.zeros((_SUMS, 0, 0), np.float32), np.zeros((4, 0, 0), np.float32)
        """Layers × intervals × series. The extremes are the largest residuals of each kind, upwards and downwards."""

    @property
    def intervals(self) -> int:
        return int(self._sums.shape[1])

    def add_heard(self, heard: Sequence[Heard]) -> None:
        times_ns, receivers, epochs = zip(*heard, strict=True)
        observations, owners = joined(epochs)
        # Of several signals in one band, the strongest stands for it.
        keys = (owners * SATELLITE_COUNT + observations["satellite"]) * 2 + is_lower_band(observations)
        keys, strengths_dbhz = _largest_by_key(keys, observations["strength_dbhz"])
        (owners, satellites), bands = np.divmod(keys // 2, SATELLITE_COUNT), keys % 2
        cells = self._cells(np.array(times_ns)[owners], np.array(receivers)[owners], satellites)
        self._add(_TRACKED, cells[np.diff(keys // 2, prepend=-1) > 0])
        known = strengths_dbhz > 0
        self._add(_STRENGTH + bands[known], cells[known], strengths_dbhz[known])
        self._add(_STRENGTHS_HEARD + bands[known], cells[known])

    def add_solved(self, solved: Sequence[Solved]) -> None:
        counts = [len(each.receivers) for each in solved]
        times_ns = np.repeat([each.time_ns for each in solved], counts)
        receivers = np.concatenate([each.receivers for each in solved])
        firsts = (np.cumsum(counts) - counts).tolist()
        owners = np.concatenate([each.signals.rovers + first for each, first in zip(solved, firsts, strict=True)])
        satellites, uses, slipped, outliers, residuals_m = (
            np.concatenate([getattr(each.signals, column) for each in solved])
            for column in ("satellites", "uses", "slipped", "outliers", "residuals_m")
        )
        cells = self._cells(times_ns[owners], receivers[owners], satellites)
        self._add(_SLIPS, cells[slipped])
        self._add(_OUTLIERS, cells[outliers > 0], outliers[outliers > 0])
        for kind in range(2):
            known = np.isfinite(residuals_m[:, kind])
            at, values_m = cells[known], residuals_m[known, kind].astype(np.float32)
            self._add(_SQUARES + kind, at, values_m**2)
            self._add(_RESIDUALS + kind, at)
            np.maximum.at(self._extremes_m[kind].reshape(-1), at, values_m)
            np.maximum.at(self._extremes_m[2 + kind].reshape(-1), at, -values_m)
        # A satellite counts once at an epoch, with the best use of any of its signals.
        firsts_of_satellites = np.flatnonzero(np.diff(owners * SATELLITE_COUNT + satellites, prepend=-1))
        best = np.maximum.reduceat(uses, firsts_of_satellites) if len(uses) else uses
        self._add(_USES + best[best > 0].astype(np.int64) - Use.CODE, cells[firsts_of_satellites][best > 0])

    def packed(self, receiver: int) -> bytes:
        """For each of its satellites, the totals and then all cells."""
        satellites = np.flatnonzero(self._series[receiver] >= 0) if receiver < len(self._series) else np.empty(0, int)
        if not len(satellites):
            return b""
        series = self._series[receiver, satellites]
        sums, extremes_m = (each[:, :, series].T.astype(np.float64) for each in (self._sums, self._extremes_m))
        totals, packed = sums.sum(axis=1), np.zeros(len(series), [*_HEAD, ("cells", _CELL, (self.intervals,))])
        packed["satellite"] = satellites
        packed["slips"], packed["outliers"] = totals[:, _SLIPS : _OUTLIERS + 1].T.clip(max=2**16 - 1)
        rms_m = np.sqrt(_pair(totals, _SQUARES) / _pair(totals, _RESIDUALS).clip(min=1))
        packed["rms"], cells = _residual_bytes(rms_m, _pair(totals, _RESIDUALS)), packed["cells"]
        cells["strength"] = (
            (2 * _pair(sums, _STRENGTH) / _pair(sums, _STRENGTHS_HEARD).clip(min=1)).round().clip(max=255)
        )
        up_m, down_m = _pair(extremes_m, 0), _pair(extremes_m, 2)
        cells["residual"] = _residual_bytes(np.where(up_m >= down_m, up_m, -down_m), _pair(sums, _RESIDUALS))
        uses = sums[..., _TRACKED : _USES + 3].copy()
        uses[..., 0] -= uses[..., 1:].sum(axis=-1)
        flags = (sums[..., [_TRACKED, _SLIPS, _OUTLIERS]] > 0) @ [_IS_TRACKED, _HAS_SLIP, _HAS_OUTLIER]
        cells["flags"] = flags + uses.argmax(axis=-1)
        return packed.tobytes()

    def _add(self, layers: Ints | int, cells: Ints, amounts: Floats | Ints | None = None) -> None:
        # numpy's `at` is only quick with one index, and amounts of the array's own type.
        amounts32 = np.ones(len(cells), np.float32) if amounts is None else amounts.astype(np.float32)
        np.add.at(self._sums.reshape(-1), layers * self._sums[0].size + cells, amounts32)

    def _cells(self, times_ns: Ints, receivers: Ints, satellites: Ints) -> Ints:
        """Makes room for them. Their numbers hold until the next call."""
        if (missing := receivers.max(initial=-1) + 1 - len(self._series)) > 0:
            self._series = np.pad(self._series, ((0, missing), (0, 0)), constant_values=-1)
        keys, known = receivers * SATELLITE_COUNT + satellites, self._sums.shape[2]
        new = np.unique(keys[self._series.reshape(-1)[keys] < 0])
        self._series.reshape(-1)[new] = known + np.arange(len(new))
        count, since_ns = known + len(new), (times_ns - self.start_ns).clip(min=0)
        most = min(max(MOST_CELLS // max(count, 1), 1), MOST_INTERVALS)
        while (intervals := max(self.intervals, since_ns.max(initial=0) // self.interval_ns + 1)) > most:
            self._resize(self.intervals + self.intervals % 2, known)
            self._sums = self._sums[:, ::2] + self._sums[:, 1::2]
            self._extremes_m = np.maximum(self._extremes_m[:, ::2], self._extremes_m[:, 1::2])
            self.interval_ns *= 2
        self._resize(intervals, count)
        cells: Ints = since_ns // self.interval_ns * count + self._series.reshape(-1)[keys]
        return cells

    def _resize(self, intervals: int, series: int) -> None:
        if (intervals, series) != self._sums.shape[1:]:
            room = (0, 0), (0, intervals - self.intervals), (0, series - self._sums.shape[2])
            self._sums, self._extremes_m = np.pad(self._sums, room), np.pad(self._extremes_m, room)
        self._sums, self._extremes_m = np.ascontiguousarray(self._sums), np.ascontiguousarray(self._extremes_m)


def _largest_by_key(keys: Ints, values: Floats) -> tuple[Ints, Floats]:
    order = keys.argsort(kind="stable")
    firsts = np.flatnonzero(np.diff(keys[order], prepend=-1))
    return keys[order[firsts]], np.fmax.reduceat(values[order], firsts) if len(keys) else values


def _pair(layers: Floats, first: int) -> Floats:
    return layers[..., first : first + 2]


def _residual_bytes(residuals_m: Floats, counts: Floats) -> Floats:
    steps = (np.arcsinh(residuals_m / RESIDUAL_UNITS_M) / RESIDUAL_STEP).round().clip(-127, 127)
    return np.where(counts > 0, steps, _NO_RESIDUAL)
