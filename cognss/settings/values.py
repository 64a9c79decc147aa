"""The kinds of value that flags and site files hold: how each is parsed, and what is said when it is wrong."""

import datetime
import re
from collections.abc import Callable
from math import hypot
from os import PathLike, fspath
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo

from cognss.adapters.timescales import calendar_ns
from cognss.pipeline.arrays import Vector3
from cognss.pipeline.calendar_time import utc_to_gps_ns
from cognss.pipeline.signals import SYSTEM_NAMES, SYSTEMS

MAX_NAME_LENGTH = 128
FARTHEST_PLACE_M = 60_000.0
"""From the base, in a simulation or a plan: as far as the shared atmosphere is meant to hold."""
_LOWEST_RADIUS_M, _HIGHEST_RADIUS_M = 6.34e6, 6.40e6


class SiteFileText(str):
    """Text that came from a site file. A path in it starts from the file's folder, which a flag's does not."""


def without_passwords(text: str) -> str:
    """For a message that quotes what was typed. A password may hold any character, so all up to the last @ goes."""
    before, _, after = text.rpartition("@")
    login = re.search(r":/+|:(?=\S)", before)
    return f"{before[: login.end()]}…@{after}" if login else text


def _words(value: Any) -> Any:
    return re.split(r"\s*[,;]\s*|\s+", value.strip(" []()")) if isinstance(value, str) else value


def numbers(*names: str) -> BeforeValidator:
    """Take a list, or text with commas as a flag gives it."""

    def parse(value: Any) -> tuple[float, ...]:
        try:
            parsed = tuple(float(word.replace("−", "-") if isinstance(word, str) else word) for word in _words(value))
        except (TypeError, ValueError):
            parsed = ()
        if len(parsed) != len(names):
            raise ValueError(f"expected the {len(names)} numbers {','.join(names)} with decimal points, not {value!r}")
        return parsed

    return BeforeValidator(parse)


def spelled(spell: Callable[[str], str]) -> BeforeValidator:
    return BeforeValidator(lambda value: spell(value.strip()) if isinstance(value, str) else value)


def _check_ecef(ecef_m: Vector3) -> Vector3:
    radius_m = hypot(*ecef_m)
    if 0 < radius_m < 10_000 and max(abs(ecef_m[0]), abs(ecef_m[1])) <= 360:
        raise ValueError("these look like latitude, longitude and height: give them as llh (--base-llh)")
    if not _LOWEST_RADIUS_M < radius_m < _HIGHEST_RADIUS_M:
        raise ValueError(f"this point is {radius_m / 1000:.0f} km from the Earth's centre: give X,Y,Z in metres")
    return ecef_m


def _check_llh(llh: Vector3) -> Vector3:
    lat_deg, lon_deg, height_m = llh
    if _LOWEST_RADIUS_M < hypot(*llh) < _HIGHEST_RADIUS_M:
        raise ValueError("these look like X,Y,Z: give them as ecef (--base-ecef)")
    if abs(lat_deg) > 90 >= abs(lon_deg):
        raise ValueError(f"{lat_deg} is no latitude: latitude comes first, as in {lon_deg},{lat_deg},{height_m}")
    if abs(lat_deg) > 90 or not -180 <= lon_deg <= 360 or not -1_000 < height_m < 20_000:
        raise ValueError("give latitude and longitude in decimal degrees, and ellipsoidal height in metres")
    return llh


def _check_noise(noise_m: tuple[float, float]) -> tuple[float, float]:
    code_m, phase_m = noise_m
    if not (1e-5 <= code_m <= 1_000 and 1e-5 <= phase_m <= 1_000):
        raise ValueError("give standard deviations between 0.00001 and 1000 metres, such as 0.5,0.003")
    if phase_m > code_m:
        raise ValueError(f"phase cannot be noisier than code: code comes first, as in {phase_m},{code_m}")
    return noise_m


def _system_letters(value: Any) -> str:
    by_name = {name.upper(): letter for name, letter in zip(SYSTEM_NAMES, SYSTEMS, strict=True)}
    words = _words(value) if isinstance(value, str | list | tuple) else []
    letters = "".join(by_name.get(str(word).upper(), str(word).upper()) for word in words)
    if not letters or set(letters) - set(SYSTEMS):
        choices = ", ".join(f"{letter} ({name})" for name, letter in zip(SYSTEM_NAMES, SYSTEMS, strict=True))
        raise ValueError(f"expected any of the letters {choices}, not {value!r}")
    return "".join(letter for letter in SYSTEMS if letter in letters)


def _check_name(name: str) -> str:
    if (
        not name.strip()
        or len(name) > MAX_NAME_LENGTH
        or re.search(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]", name)
    ):
        shown = without_passwords(name)[:40]
        raise ValueError(f"a name needs 1 to {MAX_NAME_LENGTH} printable characters, unlike {shown!r}")
    return name


def _check_talker(talker: str) -> str:
    if not re.fullmatch("[A-OQ-Z][A-Z]", talker):
        raise ValueError(f"expected two letters such as GN or GP, not {talker!r}")
    return talker


def _locate(value: Any, info: ValidationInfo) -> Path:
    """Paths in a site file start from its folder, and may have been written on Windows."""
    if not isinstance(value, str | PathLike) or not fspath(value) or "\0" in fspath(value):
        raise ValueError(f"expected the name of a file, not {value!r}")
    if not isinstance(value, SiteFileText) or value == "-":
        return Path(value)
    folder: Path = (info.context or {})["folder"]
    if min(value) < " ":  # TOML read the \n of "data\new" as a new line.
        raise ValueError(f"write {value!r} with forward slashes, or in 'single quotes'")
    text = value.replace("\\", "/")
    return Path(text).expanduser() if text.startswith("~/") else folder / text


def _listed_files(value: Any) -> Any:
    files = [value] if isinstance(value, str | PathLike) else value
    for file in files if isinstance(files, list | tuple) else ():
        if isinstance(file, str) and re.match(r"(?i)\s*(?:ntrips?|tcp)://", file):
            raise ValueError('expected a file. For `cognss serve`, give a receiver its live stream as source = "..."')
    return files


def _gps_time_ns(text: str) -> int:
    """A reading with no zone is GPS time."""
    try:
        moment = datetime.datetime.fromisoformat(text.strip())
    except ValueError:
        raise ValueError(f"expected a time such as 2025-06-02T12:00, not {text!r}") from None
    if not 1981 <= moment.year <= 2099:
        raise ValueError(f"expected a year from 1981 to 2099, not {moment.year}")
    if moment.tzinfo is None:
        return calendar_ns(*moment.timetuple()[:6])
    return utc_to_gps_ns(calendar_ns(*moment.utctimetuple()[:6]))


def _moment(value: Any) -> datetime.datetime | datetime.time:
    """With a date or without, as ISO 8601 and TOML write it, or with RTKLIB's slashes."""
    if isinstance(value, datetime.time):
        return value
    text = re.sub(r"(?<![\d:.+])\b(\d):", r"0\1:", str(value).strip().upper().replace("/", "-"))
    try:
        if re.match(r"\d\d:", text):
            return datetime.time.fromisoformat(text)
        _gps_time_ns(text)
    except ValueError:
        raise ValueError(f"expected a time such as 2025-06-02T12:30:00 or 12:30, not {str(value)!r}") from None
    return datetime.datetime.fromisoformat(text)


def _epsg_code(value: Any) -> str:
    found = re.fullmatch(r"(?i)(?:EPSG ?:* ?)?(\d{1,8})(?: ?\+ ?(?:EPSG ?:* ?)?(\d{1,8}))?", str(value).strip())
    if not found:
        raise ValueError(f"expected a code such as EPSG:25832, or EPSG:25832+7837 with heights, not {value!r}")
    return "EPSG:" + "+".join(filter(None, found.groups()))


def _check_street(street: tuple[float, float, float]) -> tuple[float, float, float]:
    if street[0] < 0 or street[1] <= 0:
        raise ValueError("give the walls' height above the antenna and the street's width in metres, as in 12,20,0")
    return street


def _check_place(place_en_m: tuple[float, float]) -> tuple[float, float]:
    if not hypot(*place_en_m) <= FARTHEST_PLACE_M:
        raise ValueError(f"give metres east and north of the base, within {FARTHEST_PLACE_M:.0f} m, as in 20000,-5000")
    return place_en_m


Name = Annotated[str, AfterValidator(_check_name)]
File = Annotated[Path, BeforeValidator(_locate)]
Files = Annotated[list[File], BeforeValidator(_listed_files)]
Ecef = Annotated[Vector3, numbers("X", "Y", "Z"), AfterValidator(_check_ecef)]
Llh = Annotated[Vector3, numbers("LAT", "LON", "H"), AfterValidator(_check_llh)]
Offset = Annotated[float, Field(ge=-100, le=100)]
Sentence = Annotated[Literal["GGA", "RMC", "GST", "GSA", "VTG", "ZDA"], spelled(str.upper)]
Sentences = Annotated[tuple[Sentence, ...], BeforeValidator(_words), Field(min_length=1)]
Talker = Annotated[str, spelled(str.upper), AfterValidator(_check_talker)]
NoiseM = Annotated[tuple[float, float], numbers("CODE", "PHASE"), AfterValidator(_check_noise)]
Systems = Annotated[str, BeforeValidator(_system_letters)]
GpsTimeNs = Annotated[int, BeforeValidator(_gps_time_ns)]
EpsgCode = Annotated[str, BeforeValidator(_epsg_code)]
Moment = Annotated[datetime.datetime | datetime.time, BeforeValidator(_moment)]
Place = Annotated[tuple[float, float], numbers("EAST", "NORTH"), AfterValidator(_check_place)]
Ppm = Annotated[float, Field(ge=0, le=100)]
Street = Annotated[tuple[float, float, float], numbers("HEIGHT", "WIDTH", "HEADING"), AfterValidator(_check_street)]
