"""Gathers one receiver's parts of ephemerides into whole sets, with the fields of the like RTCM message."""

from functools import lru_cache

from cognss.adapters.rtcm.ephemerides import KEPLER_LAYOUTS
from cognss.adapters.rtcm.fields import Fields
from cognss.adapters.ubx.subframes import Part, Pieces
from cognss.pipeline.gpstime import SECOND_NS

LONGEST_WAIT_NS = 900 * SECOND_NS
"""Between the parts of one set. Issue numbers come again only after hours."""
LONGEST_UNNUMBERED_WAIT_NS = 20 * SECOND_NS
"""Without the superframe's number, GLONASS strings must be of one frame, which lasts 30 s."""

_NO_ACCURACY = 15
_GLONASS_UNSENT = dict.fromkeys(("DF104", "DF105", "DF129", "DF131", "DF134", "DF136"), 0)
"""The fields of 1020 that come from the almanac and from string 5."""


class _Set:
    __slots__ = ("given", "heard_ns", "is_changed", "issue", "parts")

    def __init__(self) -> None:
        self.parts: dict[int, Part] = {}
        self.heard_ns: dict[int, int] = {}
        self.issue: int | None = None
        self.is_changed = False
        self.given: tuple[Pieces, ...] = ()


class DataSets:
    def __init__(self) -> None:
        self._sets: dict[tuple[int, int, int], _Set] = {}

    def add(self, part: Part, now_ns: int) -> Fields | None:
        """A set's fields if this part completes it, and it differs from the last. `now_ns` is zero if unknown."""
        source, place, issue, pieces = part
        held = self._sets.get(source) or self._sets.setdefault(source, _Set())
        number, satellite_number, size = source
        is_unnumbered = number == 1020 and not issue
        if (issue is not None and issue != held.issue) or (is_unnumbered and place == 1):
            held.parts = {at: kept for at, kept in held.parts.items() if kept.issue is None}
            held.issue = issue
        known = held.parts.get(place)
        held.parts[place], held.heard_ns[place] = part, now_ns
        held.is_changed = held.is_changed or known is None or known.pieces != pieces
        if not held.is_changed or len(held.parts) < size:
            return None
        longest_ns = LONGEST_UNNUMBERED_WAIT_NS if is_unnumbered else LONGEST_WAIT_NS
        if any(heard_ns and abs(now_ns - heard_ns) > longest_ns for heard_ns in held.heard_ns.values()):
            return None
        held.is_changed, whole = False, tuple([held.parts[at].pieces for at in sorted(held.parts)])
        if whole == held.given:
            return None
        held.given = whole
        return _fields(number, satellite_number, whole)


@lru_cache(maxsize=1024)
def _fields(number: int, satellite_number: int, parts: tuple[Pieces, ...]) -> Fields | None:
    """None if the parts contradict each other, or name another satellite than the receiver did."""
    from pyrtcm import RTCM_DATA_FIELDS

    joined: dict[str, tuple[int, int]] = {}
    for name, bits, width in (piece for pieces in parts for piece in pieces):
        high_bits, high_width = joined.get(name, (0, 0))
        joined[name] = high_bits << width | bits, high_width + width
    if joined.pop("alert", (0, 0))[0]:  # IS-GPS-200, 20.3.3.2: the accuracy may be worse than stated.
        joined["accuracy"] = _NO_ACCURACY, 4
    if number == 1042 and joined["toe"] != joined["toc"]:  # They are equal, unless the set changed in mid-frame.
        return None
    names = {"number": "DF038"} if number == 1020 else KEPLER_LAYOUTS[number].names
    fields: dict[str, float] = {**_GLONASS_UNSENT} if number == 1020 else {}
    for name, (bits, width) in joined.items():
        kind, _, step = RTCM_DATA_FIELDS[names.get(name, name)][:3]
        if bits >> width - 1 and kind in ("INT", "SNT"):  # GLONASS sends sign and magnitude.
            bits = bits - (1 << width) if kind == "INT" else (1 << width - 1) - bits
        fields[names.get(name, name)] = bits * (step or 1)
    if fields.get(names["number"], 0) not in (0, satellite_number):
        return None
    return fields | {names["number"]: satellite_number}
