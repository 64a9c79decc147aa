"""Calibrations by antenna and radome, and the IGS's rules for finding one."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from difflib import get_close_matches
from typing import NamedTuple

from cognss.pipeline.arrays import Floats, Vector3

NULL_ANTENNA = "ADVNULLANTENNA"
"""The IGS's name for measurements that need no model, since their sender has applied one."""
NO_RADOME = "NONE"
_PLACEHOLDER = re.compile(r"[\W\d_]*|\W*(UNKNOWN|NONE|N/?A)\b.*")


class AntennaType(NamedTuple):
    """The name is empty if the receiver gave none."""

    name: str
    radome: str = NO_RADOME

    def __str__(self) -> str:
        return f"{self.name} {self.radome}"

    @property
    def is_null(self) -> bool:
        """Geo++'s casters send GPPNULLANTENNA, and others leave out the maker."""
        return self.name.endswith("NULLANTENNA")


def antenna_type(text: str) -> AntennaType:
    """RINEX has the radome in columns 17 to 20. RTCM and people also put it after one blank, or leave it out."""
    text = text.strip().upper()
    if _PLACEHOLDER.fullmatch(text):
        return AntennaType("")
    *words, last = (text[:16], text[16:]) if len(text) == 20 and " " not in text else text.split()
    return AntennaType(" ".join(words), last) if words and len(last) == 4 else AntennaType(" ".join([*words, last]))


class Pattern(NamedTuple):
    """Of one band. The range to the mean phase centre, plus the variation, is what the antenna measures."""

    offset_enu_m: Vector3
    """From the antenna reference point to the mean phase centre."""
    variations_m: Floats
    """Azimuth × zenith angle. The azimuths run evenly from 0° to 360°, clockwise from north; or there is one row."""


@dataclass(frozen=True, slots=True, eq=False)
class Calibration:
    type: AntennaType
    serial_number: str
    """Empty for the mean of a type."""
    first_zenith_deg: float
    zenith_step_deg: float
    patterns: Mapping[tuple[int, int], Pattern]
    """By system and band."""


@dataclass(frozen=True, slots=True)
class Catalogue:
    label: str
    digest: str
    """Of its files, which tells whether a reload changed it."""
    by_type: Mapping[AntennaType, Mapping[str, Calibration]] = field(compare=False, repr=False)
    """And then by serial number."""

    @classmethod
    def of(cls, label: str, digest: str, calibrations: Iterable[Calibration]) -> "Catalogue":
        """Of two for the same antenna, the later one stands."""
        by_type: dict[AntennaType, dict[str, Calibration]] = {}
        for calibration in calibrations:
            by_type.setdefault(calibration.type, {})[calibration.serial_number] = calibration
        return cls(label, digest, by_type)

    def find(self, wanted: AntennaType) -> Calibration | None:
        """Under a radome that was not calibrated, the bare antenna. Without the type's mean, its only specimen."""
        for each in (wanted, AntennaType(wanted.name)):
            specimens = self.by_type.get(each, {})
            if "" in specimens or len(specimens) == 1:
                return specimens.get("") or next(iter(specimens.values()))
        return None

    def lacks(self, wanted: AntennaType) -> str:
        """A sentence that says so, with what may have been meant."""
        if len(self.by_type.get(wanted, ())) > 1:
            return f"{self.label} has several specimens of {wanted} and no mean: keep only the one in use."
        close = get_close_matches(str(wanted), list(map(str, self.by_type)), n=3, cutoff=0.75)
        return f"{self.label} has no antenna {wanted}" + (f"; the nearest are {', '.join(close)}." if close else ".")
