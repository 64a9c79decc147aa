"""Tells the corrections that a receiver sends back from its own measurements."""

from collections import OrderedDict
from collections.abc import Iterable

from cognss.adapters.rtcm.framing import message_number
from cognss.adapters.rtcm.tables import OBSERVATIONS
from cognss.commands.publish.screening import station_of

REMEMBERED_S = 120.0
"""Longer than a port may be silent before it is opened again."""
MAX_REMEMBERED_FRAMES = 50_000
"""That time's worth at 20 Hz, with 20 frames in an epoch."""
_POSITIONS = (1005, 1006)


class Echoes:
    """An echo is known by its bytes; one that was encoded anew, by its station number if the receiver's own differs."""

    def __init__(self) -> None:
        self._written_s: OrderedDict[int, float] = OrderedDict()
        """By a frame's hash, oldest first."""
        self._stations_s: dict[int, float] = {}
        self._own_stations: set[int] = set()
        self._has_echoed = False

    def written(self, frames: Iterable[bytes], now_s: float) -> None:
        written_s = self._written_s
        for frame in frames:
            written_s[hash(frame)] = now_s
            written_s.move_to_end(hash(frame))
            if (station := station_of(frame)) is not None:
                self._stations_s[station] = now_s
        while written_s and (
            len(written_s) > MAX_REMEMBERED_FRAMES or now_s - next(iter(written_s.values())) > REMEMBERED_S
        ):
            written_s.popitem(last=False)

    def is_echo(self, frame: bytes, now_s: float) -> bool:
        number, station = message_number(frame), station_of(frame)
        is_ours = station in self._stations_s and now_s - self._stations_s[station] <= REMEMBERED_S
        if number in OBSERVATIONS or number in _POSITIONS:
            if hash(frame) in self._written_s:
                self._has_echoed = True
                return True
            if number in OBSERVATIONS and station is not None and not is_ours:
                self._own_stations.add(station)
        # A receiver's own ephemerides can equal ours to the bit, so each writing excuses one at most.
        elif self._has_echoed and self._written_s.pop(hash(frame), None) is not None:
            return True
        return is_ours and bool(self._own_stations) and station not in self._own_stations
