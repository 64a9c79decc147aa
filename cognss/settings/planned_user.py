"""The value of `cognss plan --user`."""

import re
from math import hypot
from typing import Annotated, Any, NamedTuple

from pydantic import PlainValidator

from cognss.pipeline.arrays import Vector3
from cognss.pipeline.bounds.plan import WAVELENGTHS_M
from cognss.settings.values import FARTHEST_PLACE_M

HIGHEST_USER_M = 5_000.0
"""Above or below the base. The troposphere's error is taken as linear in height, which is poor well before that."""
_FORM = "NAME=EAST,NORTH and then any of surveyed, obstructed, bands=N and up=METRES, as in car=20000,500,bands=1"


class TypedUser(NamedTuple):
    name: str
    offset_enu_m: Vector3
    bands: int | None
    surveyed: bool
    obstructed: bool


def _parse(text: Any) -> TypedUser:
    name, _, rest = (part.strip() for part in str(text).partition("="))
    words = [word.strip().lower().replace("−", "-") for word in rest.split(",")]
    marks = {word for word in words[2:] if word in ("surveyed", "obstructed")}
    try:
        east_m, north_m = map(float, words[:2])
        values = dict(word.split("=") for word in words[2:] if word not in marks)
        bands, up_m = int(values.pop("bands")) if "bands" in values else None, float(values.pop("up", 0))
    except ValueError:
        raise ValueError(f"expected {_FORM}, not {text!r}") from None
    if values:
        raise ValueError(f"expected {_FORM}, not {text!r}")
    if not re.fullmatch(r"\w[\w.-]{0,31}", name):
        raise ValueError(f"a name has up to 32 letters, digits, dots and dashes, unlike {name[:40]!r}")
    if not (hypot(east_m, north_m) <= FARTHEST_PLACE_M and abs(up_m) <= HIGHEST_USER_M):
        raise ValueError(
            f"{name} must lie within {FARTHEST_PLACE_M:.0f} m of the base, and {HIGHEST_USER_M:.0f} m of its height"
        )
    if bands is not None and not 1 <= bands <= len(WAVELENGTHS_M):
        raise ValueError(f"{name} can have 1 to {len(WAVELENGTHS_M)} bands, not {bands}")
    return TypedUser(name, (east_m, north_m, up_m), bands, "surveyed" in marks, "obstructed" in marks)


UserFlag = Annotated[TypedUser, PlainValidator(_parse)]
