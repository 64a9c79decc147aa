"""All that a site can be told, by file, by flag or from Python, and the checks on it."""

import datetime
import re
from collections.abc import Callable
from math import hypot, radians
from os import PathLike, fspath
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo, model_validator

from adapters.sinks import DEFAULT_SENTENCES, STANDARD_OUTPUT
from pipeline.arrays import Vector3
from pipeline.settings import EstimatorSettings, Mode, UserSettings, Weighting
from pipeline.signals import SYSTEM_NAMES, SYSTEMS

FORMAT = 1
MAX_USERS = 10_000
MAX_NAME_LENGTH = 128
_LOWEST_RADIUS_M, _HIGHEST_RADIUS_M = 6.34e6, 6.40e6


def _words(value: Any) -> Any:
    return re.split(r"\s*[,;]\s*|\s+", value.strip(" []()")) if isinstance(value, str) else value


def _numbers(*names: str) -> BeforeValidator:
    """Take a list, or text with commas as a flag gives it."""

    def parse(value: Any) -> tuple[float, ...]:
        try:
            numbers = tuple(float(word.replace("−", "-") if isinstance(word, str) else word) for word in _words(value))
        except (TypeError, ValueError):
            numbers = ()
        if len(numbers) != len(names):
            raise ValueError(f"expected the {len(names)} numbers {','.join(names)} with decimal points, not {value!r}")
        return numbers

    return BeforeValidator(parse)


def _spelled(spell: Callable[[str], str]) -> BeforeValidator:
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
        raise ValueError(f"a name needs 1 to {MAX_NAME_LENGTH} printable characters, unlike {name[:40]!r}")
    return name


def _check_talker(talker: str) -> str:
    if not re.fullmatch("[A-OQ-Z][A-Z]", talker):
        raise ValueError(f"expected two letters such as GN or GP, not {talker!r}")
    return talker


def _check_format(number: int) -> int:
    if number != FORMAT:
        raise ValueError(f"this release reads site files of format {FORMAT}, not {number}: upgrade cognss")
    return number


def _locate(value: Any, info: ValidationInfo) -> Path:
    """Paths in a site file start from its folder, and may have been written on Windows."""
    if not isinstance(value, str | PathLike) or not fspath(value) or "\0" in fspath(value):
        raise ValueError(f"expected the name of a file, not {value!r}")
    folder = (info.context or {}).get("folder")
    if folder is None or value == "-":
        return Path(value)
    if min(fspath(value)) < " ":  # TOML read the \n of "data\new" as a new line.
        raise ValueError(f"write {value!r} with forward slashes, or in 'single quotes'")
    text = fspath(value).replace("\\", "/")
    return Path(text).expanduser() if text.startswith("~/") else folder / text


Name = Annotated[str, AfterValidator(_check_name)]
File = Annotated[Path, BeforeValidator(_locate)]
Files = Annotated[list[File], BeforeValidator(lambda value: [value] if isinstance(value, str | PathLike) else value)]
Ecef = Annotated[Vector3, _numbers("X", "Y", "Z"), AfterValidator(_check_ecef)]
Llh = Annotated[Vector3, _numbers("LAT", "LON", "H"), AfterValidator(_check_llh)]
Offset = Annotated[float, Field(ge=-100, le=100)]
Sentence = Annotated[Literal["GGA", "RMC", "GST", "GSA", "VTG", "ZDA"], _spelled(str.upper)]

ALTERNATIVES = (("ecef", "llh"), ("antenna_height_m", "antenna_enu_m"), ("truth_ecef", "truth_track"))
"""Pairs of keys that say the same thing in two ways."""


class Table(BaseModel):
    """A table of a site file."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="after")
    def _one_of_each_pair(self) -> Self:
        for pair in ALTERNATIVES:
            if all(self.__dict__.get(key) is not None for key in pair):
                raise ValueError("give {} or {}, not both".format(*pair))
        return self


class Equipment(Table):
    noise_m: Annotated[tuple[float, float], _numbers("CODE", "PHASE"), AfterValidator(_check_noise)] | None = None
    antenna_height_m: Offset | None = None
    antenna_enu_m: Annotated[tuple[Offset, Offset, Offset], _numbers("E", "N", "U")] | None = None

    @property
    def antenna_offset_m(self) -> Vector3 | None:
        return self.antenna_enu_m if self.antenna_height_m is None else (0.0, 0.0, self.antenna_height_m)


class Receiver(Equipment):
    files: Files = []
    ecef: Ecef | None = None
    llh: Llh | None = None

    @property
    def marker_ecef_m(self) -> Vector3 | None:
        if self.llh is None:
            return self.ecef
        from pipeline.geodesy import to_ecef

        x_m, y_m, z_m = to_ecef(radians(self.llh[0]), radians(self.llh[1]), self.llh[2]).tolist()
        return x_m, y_m, z_m


class Base(Receiver):
    name: Name = "base"


class UserDefaults(Equipment):
    static: bool = False


class User(Receiver):
    static: bool | None = None
    truth_ecef: Ecef | None = None
    truth_track: File | None = None


class Output(Table):
    csv: File | None = None
    jsonl: File | None = None
    nmea: File | None = None
    nmea_sentences: Annotated[tuple[Sentence, ...], BeforeValidator(_words), Field(min_length=1)] = DEFAULT_SENTENCES
    nmea_talker: Annotated[str, _spelled(str.upper), AfterValidator(_check_talker)] = "GN"
    nmea_user: Name | None = None
    report: File | None = None
    geojson: File | None = None
    gpx: File | None = None
    pos: File | None = None
    netcdf: File | None = None

    @property
    def targets(self) -> dict[str, Path]:
        """Where each kind of output that was asked for goes."""
        return {kind: value for kind, value in self if isinstance(value, Path)}

    @model_validator(mode="after")
    def _one_on_standard_output(self) -> Self:
        piped = [kind for kind, path in self.targets.items() if path == STANDARD_OUTPUT]
        if len(piped) > 1:
            raise ValueError(f"{' and '.join(piped)} cannot share standard output: name a file for all but one")
        if piped and piped[0] not in ("csv", "jsonl", "nmea", "pos"):
            raise ValueError(f"{piped[0]} cannot go to standard output: name a file")
        return self


class Site(Table):
    format: Annotated[int, AfterValidator(_check_format)] = FORMAT
    name: Name | None = None
    nav: Files = []
    date: datetime.date | None = None
    mode: Annotated[Mode, _spelled(str.lower)] = "rtk"
    single_epoch: bool = False
    cooperation: bool = True
    weighting: Annotated[Weighting, _spelled(str.lower)] = "auto"
    elevation_mask_deg: Annotated[float, Field(ge=0, lt=90)] = EstimatorSettings().elevation_mask_deg
    systems: Annotated[str, BeforeValidator(_system_letters)] = EstimatorSettings().systems
    max_base_age_s: Annotated[float, Field(ge=0, le=3600)] = EstimatorSettings().max_base_age_s
    look_ahead_s: Annotated[float, Field(ge=0, le=86_400)] = 300.0
    base: Base = Field(default_factory=Base)
    user_defaults: UserDefaults = Field(default_factory=UserDefaults)
    users: dict[Name, User] = {}
    output: Output = Field(default_factory=Output)
    serve: dict[str, Any] = {}

    @model_validator(mode="before")
    @classmethod
    def _not_too_many_users(cls, table: Any) -> Any:
        users = table.get("users") if isinstance(table, dict) else None
        if isinstance(users, dict) and len(users) > MAX_USERS:
            raise ValueError(f"{len(users):,} users are more than the limit of {MAX_USERS:,}: divide them among sites")
        return table

    def estimator_settings(self) -> EstimatorSettings:
        default_user = self._user_settings(User())
        users = {name: self._user_settings(user) for name, user in self.users.items()}
        return EstimatorSettings(
            mode=self.mode,
            single_epoch=self.single_epoch,
            cooperation=self.cooperation,
            weighting=self.weighting,
            elevation_mask_deg=self.elevation_mask_deg,
            systems=self.systems,
            max_base_age_s=self.max_base_age_s,
            base_ecef_m=self.base.marker_ecef_m,
            base_antenna_enu_m=self.base.antenna_offset_m,
            base_noise_m=self.base.noise_m,
            default_user=default_user,
            users={name: user for name, user in users.items() if user != default_user},
        )

    def _user_settings(self, user: User) -> UserSettings:
        defaults = self.user_defaults
        return UserSettings(
            noise_m=user.noise_m or defaults.noise_m,
            static=defaults.static if user.static is None else user.static,
            surveyed_ecef_m=user.marker_ecef_m,
            antenna_enu_m=user.antenna_offset_m or defaults.antenna_offset_m,
        )
