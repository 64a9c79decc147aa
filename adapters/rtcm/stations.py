"""Station messages: 1005 to 1008, 1033 and 1230."""

from dataclasses import replace
from math import dist, hypot

from cognss.adapters.rtcm.fields import Fields
from cognss.pipeline import kinds
from cognss.pipeline.epoch import Station
from cognss.pipeline.notices import Notices

_MAX_STATIONS = 16
_LEAST_RADIUS_M = 6.0e6
_BIAS_FIELDS = {"1C": "DF423", "1P": "DF424", "2C": "DF425", "2P": "DF426"}


def _text(fields: Fields, name: str) -> str:
    letters = "".join(str(value) for key, value in fields.items() if key.startswith(name))
    return "".join(letter for letter in letters if letter.isprintable()).strip()


class Stations:
    """What a stream has said of each station in it. A network may move a stream from one station to another."""

    def __init__(self, receiver: str, notices: Notices) -> None:
        self.glonass_biases_m: dict[str, float] = {}
        """Code-phase biases by signal, from 1230. Not applied: GLONASS is fixed only between like receivers."""
        self._receiver = receiver
        self._notices = notices
        self._by_id: dict[int, Station] = {}
        self._stand_in_id: int | None = None
        self._first_id: int | None = None

    def hear(self, number: int, fields: Fields) -> None:
        if number == 1230:
            self.glonass_biases_m = {signal: fields[name] for signal, name in _BIAS_FIELDS.items() if name in fields}
            return
        station_id = fields["DF003"]
        station = self._by_id.pop(station_id, None) or Station(station_id=station_id)
        if number in (1005, 1006):
            station = self._placed(station, fields)
            self._stand_in_id = station_id
        else:
            station = replace(station, antenna_type=_text(fields, "DF030") or station.antenna_type)
        if number == 1033:
            station = replace(station, receiver_type=_text(fields, "DF228"))
        self._by_id[station_id] = station
        if len(self._by_id) > _MAX_STATIONS:
            del self._by_id[next(iter(self._by_id))]

    def describe(self, station_id: int) -> Station:
        """The station that observations with this number come from."""
        station = self._by_id.get(station_id) or Station(station_id=station_id)
        if self._first_id is None:
            self._first_id = station_id
        if station.marker_ecef_m is None and station_id == self._first_id and self._stand_in_id in self._by_id:
            # Some senders number their position and their observations differently.
            return replace(station, marker_ecef_m=self._by_id[self._stand_in_id].marker_ecef_m)
        return station

    def _placed(self, station: Station, fields: Fields) -> Station:
        """The position is the antenna reference point, which stands for the marker: 1006's height is not applied."""
        position_m = (fields["DF025"], fields["DF026"], fields["DF027"])
        if hypot(*position_m) < _LEAST_RADIUS_M:
            message = f"{self._receiver}: its RTCM 1005/1006 holds no position on Earth; has the survey-in finished?"
            self._notices.warn(kinds.RTCM_POSITIONS_IGNORED, message)
            return station
        if station.marker_ecef_m not in (None, position_m):
            assert station.marker_ecef_m is not None
            moved_m = dist(station.marker_ecef_m, position_m)
            message = f"{self._receiver}: the position in RTCM 1005/1006 moved by {moved_m:.4f} m"
            self._notices.warn(kinds.RTCM_POSITION_CHANGES, message)
        return replace(station, marker_ecef_m=position_m)
