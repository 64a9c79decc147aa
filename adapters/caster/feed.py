"""What one rover is sent of a shared stream, given what it has been sent before."""

from cognss.adapters.caster.streams import Bulletin, Stream


class Feed:
    """BKG's ntripclient and pygnssutils may throw away the first bytes that follow the caster's answer. So the station
    goes with the first two epochs, and the ephemerides begin with the second.
    """

    __slots__ = ("_epochs", "_station")

    def __init__(self) -> None:
        self._station = b""
        self._epochs = 0

    def next(self, stream: Stream, bulletin: Bulletin) -> bytes:
        """One epoch's whole frames. Ephemerides come last, so that a slow port does not delay the observations."""
        frames = stream.observations + bulletin.ephemerides
        if 0 < self._epochs <= len(bulletin.all_ephemerides):
            frames += bulletin.all_ephemerides[self._epochs - 1]
        if bulletin.station_due or self._epochs < 2 or stream.station != self._station:
            frames = stream.station + stream.date + frames
        self._station, self._epochs = stream.station, self._epochs + 1
        return frames
