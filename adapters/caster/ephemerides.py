"""Which ephemerides go out with each epoch of a site's streams."""

from collections.abc import Iterable
from dataclasses import dataclass

from cognss.adapters.rtcm.encoder import encode_ephemeris
from cognss.pipeline import kinds
from cognss.pipeline.ephemeris import Ephemeris
from cognss.pipeline.gpstime import SECOND_NS
from cognss.pipeline.notices import Notices
from cognss.pipeline.orbits import Orbits
from cognss.pipeline.signals import satellite_name

ROUND_NS = 30 * SECOND_NS
"""Each is repeated as often as GPS repeats it, for those who subscribe to a stream that is already running."""
PORTION_BYTES = 1_024
"""With one epoch. A port of 115,200 baud takes 90 ms for this, and a whole sky is three or four portions."""
_SET_NS = 600 * SECOND_NS


@dataclass(slots=True)
class _Entry:
    ephemeris: Ephemeris
    frame: bytes
    seen_ns: int
    sent: bool = False


class EphemerisRound:
    """Holds the satellites in view only, in the order in which they are due."""

    def __init__(self, notices: Notices) -> None:
        self._notices = notices
        self._entries: dict[int, _Entry] = {}
        self._time_ns = 0
        self._owed = 0.0

    def step(self, time_ns: int, orbits: Orbits, in_view: set[int]) -> bytes:
        """Those that are new, and this epoch's share of the others."""
        self._update(time_ns, [ephemeris for ephemeris in orbits.ephemerides if ephemeris.satellite in in_view])
        entries = self._entries
        elapsed_ns, self._time_ns = time_ns - (self._time_ns or time_ns), time_ns
        repeats, self._owed = divmod(min(self._owed + len(entries) * elapsed_ns / ROUND_NS, len(entries)), 1)
        due = [satellite for satellite, entry in entries.items() if not entry.sent]
        due += [satellite for satellite, entry in entries.items() if entry.sent][: int(repeats)]
        frames = b""
        for satellite in due:
            if len(frames) + len(entries[satellite].frame) > PORTION_BYTES:
                break
            entries[satellite] = entry = entries.pop(satellite)
            frames, entry.sent = frames + entry.frame, True
        return frames

    def portions(self) -> list[bytes]:
        """All of them, for a newcomer."""
        return _in_portions(self._entries[satellite].frame for satellite in sorted(self._entries))

    def _update(self, time_ns: int, ephemerides: list[Ephemeris]) -> None:
        for ephemeris in ephemerides:
            entry = self._entries.get(ephemeris.satellite)
            if entry and (entry.ephemeris is ephemeris or entry.ephemeris == ephemeris):
                entry.seen_ns = time_ns
            else:
                self._entries[ephemeris.satellite] = _Entry(ephemeris, self._encode(ephemeris, time_ns), time_ns)
        self._entries = {key: entry for key, entry in self._entries.items() if time_ns - entry.seen_ns < _SET_NS}

    def _encode(self, ephemeris: Ephemeris, time_ns: int) -> bytes:
        try:
            return encode_ephemeris(ephemeris, time_ns)
        except ValueError as error:
            message = f"the ephemeris of {satellite_name(ephemeris.satellite)} is not sent to rovers: {error}"
            self._notices.warn(kinds.UNSENT_EPHEMERIDES, message)
            return b""


def _in_portions(frames: Iterable[bytes]) -> list[bytes]:
    portions = [b""]
    for frame in frames:
        if len(portions[-1]) + len(frame) > PORTION_BYTES:
            portions.append(b"")
        portions[-1] += frame
    return portions
