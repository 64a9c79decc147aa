"""One pass over a receiver's data, which keeps only what is needed to describe it."""

from array import array
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from cognss.pipeline.antenna import is_same_point, shifted
from cognss.pipeline.arrays import Ints, Vector3
from cognss.pipeline.ephemeris import Ephemeris, Klobuchar, NavigationRecord
from cognss.pipeline.epoch import OBSERVATION, SLIP, Epoch, Station, TimeMark
from cognss.pipeline.gpstime import SECOND_NS
from cognss.pipeline.notices import Notices
from cognss.pipeline.signals import BAND_COUNT, CODES_PER_BAND, SATELLITES_PER_SYSTEM

MINUTE_NS = 60 * SECOND_NS


@dataclass
class ReceiverSummary:
    notices: Notices = field(default_factory=Notices)
    message_counts: Counter[int] = field(default_factory=Counter)
    is_dated: bool = True
    """False for RTCM whose week nothing tells."""
    times_ns: "array[int]" = field(default_factory=lambda: array("q"))
    station: Station = field(default_factory=Station)
    """All that was said of the first place."""
    station_changes: int = 0
    satellites: set[int] = field(default_factory=set)
    signals: set[tuple[int, int]] = field(default_factory=set)
    """Pairs of system and signal."""
    slips: int = 0
    marks: list[TimeMark] = field(default_factory=list)
    code_tracks: dict[int, Ints] = field(default_factory=dict)
    """By minute: `satellite * BAND_COUNT + band` of each band with a code."""
    phase_tracks: dict[int, Ints] = field(default_factory=dict)
    ephemerides: list[Ephemeris] = field(default_factory=list)
    has_ionosphere: bool = False
    faults: list[str] = field(default_factory=list)
    """What the checks of its observables found."""
    measured_ecef_m: Vector3 | None = None
    """Where its last codes put the antenna, to some ten metres. None if no epoch could be set against orbits."""
    _last_station: Station | None = None

    def take(self, items: Iterable[Epoch | NavigationRecord]) -> Self:
        minute, rows = 0, bytearray()
        for item in items:
            if isinstance(item, Epoch):
                if item.time_ns // MINUTE_NS != minute:
                    self._close_minute(minute, rows)
                    minute, rows = item.time_ns // MINUTE_NS, bytearray()
                rows += item.observations.tobytes()
                self.times_ns.append(item.time_ns)
                self.marks += item.marks
                self._note_station(item.station)
            elif isinstance(item, Klobuchar):
                self.has_ionosphere = True
            else:
                self.ephemerides.append(item)
        self._close_minute(minute, rows)
        return self

    def _note_station(self, station: Station) -> None:
        last = self._last_station
        if last and last.marker_ecef_m and last.marker_ecef_m != station.marker_ecef_m:
            # A height that is told late lowers the marker, and leaves the antenna where it was.
            self.station_changes += not station.marker_ecef_m or not is_same_point(
                shifted(last.marker_ecef_m, last.antenna_enu_m), shifted(station.marker_ecef_m, station.antenna_enu_m)
            )
        if not self.station_changes:
            self.station = station
        self._last_station = station

    def _close_minute(self, minute: int, data: bytearray) -> None:
        if not data:
            return
        rows = np.frombuffer(data, OBSERVATION)
        tracks = rows["satellite"] * BAND_COUNT + rows["signal"] // CODES_PER_BAND
        self.code_tracks[minute] = np.unique(tracks[np.isfinite(rows["code_m"])])
        self.phase_tracks[minute] = np.unique(tracks[np.isfinite(rows["phase_cycles"])])
        self.satellites.update(np.unique(rows["satellite"]).tolist())
        span = BAND_COUNT * CODES_PER_BAND
        pairs = np.unique(rows["satellite"] // SATELLITES_PER_SYSTEM * span + rows["signal"])
        self.signals.update(divmod(pair, span) for pair in pairs.tolist())
        self.slips += int(np.count_nonzero(rows["flags"] & SLIP))
