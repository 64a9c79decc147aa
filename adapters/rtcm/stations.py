"""Station messages: 1005 to 1008, 1033 and 1230."""

from dataclasses import replace
from math import dist, hypot

from cognss.adapters.rtcm.fields import Fields
from cognss.pipeline import kinds
from cognss.pipeline.antenna import SAME_PLACE_M, is_same_point, shifted
from cognss.pipeline.arrays import Vector3
from cognss.pipeline.epoch import Station
from cognss.pipeline.notices import Notices

_MAX_STATIONS = 16
_LEAST_RADIUS_M = 6.0e6
_INVALID_BIAS_M = -655.35
_BIAS_FIELDS = {"1C": "DF423", "1P": "DF424", "2C": "DF425", "2P": "DF426"}


def _text(fields: Fields, name: str) -> str:
    letters = "".join(str(value) for key, value in fields.items() if key.startswith(name))
    return "".join(letter for letter in letters if letter.isprintable()).strip()


class Stations:
    """What a stream has said of each station in it. A network may move a stream from one station to another."""

    def __init__(self, receiver: str, notices: Notices) -> None:
        self.glonass_biases_m: dict[str, float] = {}
        """Code-phase biases by signal, as 1230 gives them."""
        self._unaligned_m: tuple[float | None, float | None] = (None, None)
        self._receiver = receiver
        self._notices = notices
        self._by_id: dict[int, Station] = {}
        self._stand_in_id: int | None = None
        self._first_id: int | None = None
        self._has_wandered = False

    def hear(self, number: int, fields: Fields) -> None:
        if number == 1230:
            self.glonass_biases_m = {signal: fields[name] for signal, name in _BIAS_FIELDS.items() if name in fields}
            self._unaligned_m = self._still_to_add_m("1", fields), self._still_to_add_m("2", fields)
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
        if station.glonass_biases_m != self._unaligned_m:
            station = replace(station, glonass_biases_m=self._unaligned_m)
        if self._first_id is None:
            self._first_id = station_id
        if station.marker_ecef_m is None and station_id == self._first_id and self._stand_in_id in self._by_id:
            # Some senders number their position and their observations differently.
            placed = self._by_id[self._stand_in_id]
            return replace(station, marker_ecef_m=placed.marker_ecef_m, antenna_enu_m=placed.antenna_enu_m)
        return station

    def _still_to_add_m(self, band: str, fields: Fields) -> float | None:
        """DF421 says that the sender has aligned its phases already."""
        stated_m = (bias_m for signal, bias_m in self.glonass_biases_m.items() if signal[0] == band)
        bias_m = next((each_m for each_m in stated_m if each_m > _INVALID_BIAS_M), None)
        return 0.0 if fields["DF421"] else bias_m

    def _placed(self, station: Station, fields: Fields) -> Station:
        """As a RINEX header has it. Both messages give the antenna reference point, and 1006 its height as well."""
        antenna_m: Vector3 = fields["DF025"], fields["DF026"], fields["DF027"]
        height_m: float | None = fields.get("DF028")
        if hypot(*antenna_m) < _LEAST_RADIUS_M:
            if height_m and station.marker_ecef_m is None:  # As `publish` sends a header that has only a height.
                return replace(station, antenna_enu_m=(0.0, 0.0, height_m))
            message = f"{self._receiver}: its RTCM 1005/1006 holds no position on Earth; has the survey-in finished?"
            self._notices.warn(kinds.RTCM_POSITIONS_IGNORED, message)
            return station
        known_height_m = station.antenna_enu_m[2]
        if marker_m := station.marker_ecef_m:
            before_m = shifted(marker_m, station.antenna_enu_m)
            if height_m is None and is_same_point(antenna_m, marker_m):  # A 1005 of the marker, beside a 1006.
                return station
            if not is_same_point(antenna_m, before_m):
                self._report_change(dist(antenna_m, before_m))
            elif height_m in (None, known_height_m):
                return station
            if dist(antenna_m, before_m) > SAME_PLACE_M:
                known_height_m = 0.0
        up_m = known_height_m if height_m is None else height_m
        return replace(station, marker_ecef_m=shifted(antenna_m, (0.0, 0.0, -up_m)), antenna_enu_m=(0.0, 0.0, up_m))

    def _report_change(self, distance_m: float) -> None:
        """Only the measurements can tell whether the antenna went with it."""
        message = f"{self._receiver}: the position that it states in RTCM 1005/1006 changed by {distance_m:.4f} m"
        if distance_m > SAME_PLACE_M:
            self._notices.warn(kinds.RTCM_POSITION_CHANGES, message)
        elif self._has_wandered:
            self._notices.count(kinds.RTCM_POSITION_CHANGES)
        else:
            self._has_wandered = True
            remark = "some receivers at rest send their own rough position, so more small changes are only counted"
            self._notices.warn(kinds.RTCM_POSITION_CHANGES, f"{message}; {remark}")
