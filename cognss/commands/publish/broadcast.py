"""Sends stored ephemerides as a receiver would: those in force, again and again."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator

from cognss.adapters.rtcm import RtcmSite
from cognss.adapters.rtcm.encoder import encode_ephemeris
from cognss.adapters.timescales import iso
from cognss.pipeline import kinds
from cognss.pipeline.ephemeris import Ephemeris, KeplerEphemeris, Klobuchar, NavigationRecord
from cognss.pipeline.gpstime import SECOND_NS, WEEK_NS
from cognss.pipeline.navigation import VALIDITY_NS
from cognss.pipeline.notices import Notices
from cognss.pipeline.signals import satellite_name

PERIOD_NS = 30 * SECOND_NS


class Broadcast:
    def __init__(self, site: RtcmSite, notices: Notices) -> None:
        self.has_sent = False
        self._site = site
        self._notices = notices
        self._series: dict[tuple[int, bool], dict[int, Ephemeris]] = defaultdict(dict)
        self._frames: dict[tuple[Ephemeris, int], bytes] = {}
        self._sent_ns = 0

    def add(self, record: NavigationRecord) -> None:
        if isinstance(record, Klobuchar):
            self._notices.count(kinds.UNSENT_IONOSPHERE_MODELS)
            return
        self._site.learn(record)
        self._series[record.satellite, isinstance(record, KeplerEphemeris) and record.fnav][record.toe_ns] = record

    def middle_ns(self) -> int | None:
        toes_ns = sorted(toe_ns for series in self._series.values() for toe_ns in series)
        return toes_ns[len(toes_ns) // 2] if toes_ns else None

    def due(self, now_ns: int) -> list[bytes]:
        """The frames to send ahead of an epoch; mostly none."""
        if abs(now_ns - self._sent_ns) < PERIOD_NS:
            return []
        self._sent_ns = now_ns
        keys = [(ephemeris, now_ns // WEEK_NS) for ephemeris in self._in_force(now_ns)]
        self._frames = {key: self._frames[key] if key in self._frames else self._encode(key[0], now_ns) for key in keys}
        self.has_sent |= bool(keys)
        return [frame for frame in self._frames.values() if frame]

    def _in_force(self, now_ns: int) -> Iterator[Ephemeris]:
        """Each satellite's last and next, so that the service can choose between them as a replay would."""
        for series in self._series.values():
            toes_ns = sorted(series)
            at = bisect_right(toes_ns, now_ns)
            for toe_ns in toes_ns[max(at - 1, 0) : at + 1]:
                if abs(toe_ns - now_ns) <= max(VALIDITY_NS) + 2 * PERIOD_NS:
                    yield series[toe_ns]

    def _encode(self, ephemeris: Ephemeris, now_ns: int) -> bytes:
        try:
            return encode_ephemeris(ephemeris, now_ns)
        except ValueError as error:
            which = f"{satellite_name(ephemeris.satellite)} for {iso(ephemeris.toe_ns)[:19]}"
            self._notices.warn(kinds.UNSENT_EPHEMERIDES, f"The ephemeris of {which} is not sent: {error}.")
            return b""
