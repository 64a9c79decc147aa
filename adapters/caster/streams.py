"""One instant of a site's virtual bases as RTCM 3, encoded once for all the rovers that share a place."""

from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from cognss.adapters.caster.ephemerides import EphemerisRound
from cognss.adapters.rtcm.encoder import encode_date, encode_observations, encode_station
from cognss.adapters.rtcm.pack import MsmPacker
from cognss.adapters.rtcm.tables import UNKNOWN_CHANNEL
from cognss.pipeline.calibration.catalogue import NULL_ANTENNA
from cognss.pipeline.epoch import OBSERVATION, Epoch, Station
from cognss.pipeline.gpstime import SECOND_NS, WEEK_NS
from cognss.pipeline.notices import Notices
from cognss.pipeline.signals import GLONASS, SATELLITES_PER_SYSTEM
from cognss.pipeline.virtual_places import Place

if TYPE_CHECKING:
    from cognss.pipeline.estimator.virtual.bases import VirtualBases

STATION_PERIOD_NS = 5 * SECOND_NS
"""A subscriber on MQTT waits this long at most before it can use a stream, for 20 bytes a second."""
_GLONASS = slice(GLONASS * SATELLITES_PER_SYSTEM, (GLONASS + 1) * SATELLITES_PER_SYSTEM)

Variant = tuple[Place, str]
"""A place, and the user whose measurements are left out, if any."""


class Stream(NamedTuple):
    """The frames of one variant at one instant."""

    station: bytes
    date: bytes
    observations: bytes


class Bulletin(NamedTuple):
    """What all of a site's streams have in common at one instant."""

    station_due: bool
    ephemerides: bytes
    """Those that have changed, or whose turn it is."""
    all_ephemerides: list[bytes]
    """In portions, of which a newcomer gets one with each epoch."""
    bits_per_s: int
    """Of the largest stream, by this epoch."""


class StreamEncoder:
    """All variants go through one packer, so a rover that is switched between them sees no phase jump."""

    def __init__(self, msm: int, notices: Notices) -> None:
        self._msm, self._notices = msm, notices
        self._channels = np.full(SATELLITES_PER_SYSTEM, UNKNOWN_CHANNEL, np.int64)
        self.start_over()

    def start_over(self) -> None:
        """Every lock time starts from zero."""
        self._packer = MsmPacker(self._channels, self._msm)
        self._ephemerides = EphemerisRound(self._notices)
        self._time_ns = 0

    def encode(self, bases: "VirtualBases", variants: Iterable[Variant]) -> tuple[dict[Variant, Stream], Bulletin]:
        time_ns, orbits = bases.time_ns, bases.orbits
        if time_ns <= self._time_ns:
            self.start_over()
        station_due = time_ns // STATION_PERIOD_NS != self._time_ns // STATION_PERIOD_NS
        interval_ns, self._time_ns = time_ns - self._time_ns, time_ns
        np.copyto(self._channels, orbits.glonass_channel[_GLONASS], where=orbits.available[_GLONASS])
        streams, in_view = {}, set()
        for place, without in variants:
            epoch = bases.epoch(np.array(place.ecef_m), without)
            in_view.update(epoch.observations["satellite"].tolist())
            streams[place, without] = Stream(
                _station_frames(epoch.station, place.number),
                encode_date(place.number, time_ns),
                encode_observations(self._packer, epoch, place.number, self._notices),
            )
        ephemerides = self._ephemerides.step(time_ns, orbits, in_view)
        size = max((len(stream.observations) for stream in streams.values()), default=0) + len(ephemerides)
        bits_per_s = 8 * size * SECOND_NS // interval_ns
        return streams, Bulletin(station_due, ephemerides, self._ephemerides.portions(), bits_per_s)


@lru_cache(maxsize=4096)
def _station_frames(station: Station, number: int) -> bytes:
    """Some rovers use no station that names no antenna."""
    return encode_station(replace(station, station_id=number, antenna_type=station.antenna_type or NULL_ANTENNA), True)


def warm_up() -> None:
    """Compile the packer now, so that the first rover does not hold up the site."""
    packer = MsmPacker(np.zeros(SATELLITES_PER_SYSTEM, np.int64))
    encode_observations(packer, Epoch("", WEEK_NS, np.zeros(0, OBSERVATION)), 0, Notices())
