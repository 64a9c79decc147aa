"""All that a site can be told, by file, by flag or from Python."""

import datetime
from math import radians
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

from cognss.adapters.sinks import DEFAULT_SENTENCES, STANDARD_OUTPUT
from cognss.pipeline.arrays import Vector3
from cognss.pipeline.settings import EstimatorSettings, Mode, UserSettings, Weighting
from cognss.settings.live_source import Source, check_password_file
from cognss.settings.values import (
    Ecef,
    EpsgCode,
    File,
    Files,
    Llh,
    Moment,
    Name,
    NoiseM,
    Offset,
    Sentences,
    Systems,
    Talker,
    numbers,
    spelled,
)

FORMAT = 1
MAX_USERS = 10_000
Passes = Literal["forward", "both"]
Edge = Literal["falling", "rising", "both"]
ALTERNATIVES = (
    ("ecef", "llh"),
    ("antenna_height_m", "antenna_enu_m"),
    ("truth_ecef", "truth_track"),
    ("corrections_ecef", "corrections_llh"),
)
"""Pairs of keys that say the same thing in two ways."""


def _check_format(number: int) -> int:
    if number != FORMAT:
        raise ValueError(f"this release reads site files of format {FORMAT}, not {number}: upgrade cognss")
    return number


def _ecef_m(ecef: Vector3 | None, llh: Vector3 | None) -> Vector3 | None:
    if llh is None:
        return ecef
    from cognss.pipeline.geodesy import to_ecef

    x_m, y_m, z_m = to_ecef(radians(llh[0]), radians(llh[1]), llh[2]).tolist()
    return x_m, y_m, z_m


class Table(BaseModel):
    """A table of a site file."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True, hide_input_in_errors=True
    )

    @model_validator(mode="after")
    def _one_of_each_pair(self) -> Self:
        for pair in ALTERNATIVES:
            if all(self.__dict__.get(key) is not None for key in pair):
                raise ValueError("give {} or {}, not both".format(*pair))
        return self


class Equipment(Table):
    noise_m: NoiseM | None = None
    antenna_height_m: Offset | None = None
    antenna_enu_m: Annotated[tuple[Offset, Offset, Offset], numbers("E", "N", "U")] | None = None
    antenna_type: Name | None = None

    @property
    def antenna_offset_m(self) -> Vector3 | None:
        return self.antenna_enu_m if self.antenna_height_m is None else (0.0, 0.0, self.antenna_height_m)


class Receiver(Equipment):
    files: Files = []
    source: Source | None = None
    """Only `serve` reads it."""
    password_file: File | None = None
    ecef: Ecef | None = None
    llh: Llh | None = None

    @model_validator(mode="after")
    def _password_has_a_login(self) -> Self:
        if self.password_file:
            check_password_file(self.source)
        return self

    @property
    def marker_ecef_m(self) -> Vector3 | None:
        return _ecef_m(self.ecef, self.llh)


class Base(Receiver):
    name: Name = "base"


class UserDefaults(Equipment):
    static: bool = False
    photos: File | None = None


class User(Receiver):
    static: bool | None = None
    truth_ecef: Ecef | None = None
    truth_track: File | None = None
    photos: File | None = None


class Output(Table):
    csv: File | None = None
    jsonl: File | None = None
    nmea: File | None = None
    nmea_sentences: Sentences = DEFAULT_SENTENCES
    nmea_talker: Talker = "GN"
    nmea_user: Name | None = None
    report: File | None = None
    geojson: File | None = None
    gpx: File | None = None
    pos: File | None = None
    netcdf: File | None = None
    corrections: File | None = None
    corrections_ecef: Ecef | None = None
    corrections_llh: Llh | None = None
    events: File | None = None
    geo: File | None = None
    crs: EpsgCode | None = None

    @property
    def corrections_ecef_m(self) -> Vector3 | None:
        return _ecef_m(self.corrections_ecef, self.corrections_llh)

    @property
    def targets(self) -> dict[str, Path]:
        """Where each kind of output that was asked for goes."""
        return {kind: value for kind, value in self if isinstance(value, Path)}

    def only(self, *kept: str) -> Self:
        """Without the other targets."""
        return self.model_copy(update=dict.fromkeys(self.targets.keys() - set(kept)))

    @model_validator(mode="after")
    def _one_on_standard_output(self) -> Self:
        piped = [kind for kind, path in self.targets.items() if path == STANDARD_OUTPUT]
        if len(piped) > 1:
            raise ValueError(f"{' and '.join(piped)} cannot share standard output: name a file for all but one")
        if piped and piped[0] not in ("csv", "jsonl", "nmea", "pos", "events"):
            raise ValueError(f"{piped[0]} cannot go to standard output: name a file")
        return self


class Site(Table):
    format: Annotated[int, AfterValidator(_check_format)] = FORMAT
    name: Name | None = None
    nav: Files = []
    antex: Files = []
    date: datetime.date | None = None
    mode: Annotated[Mode, spelled(str.lower)] = "rtk"
    single_epoch: bool = False
    cooperation: bool = True
    weighting: Annotated[Weighting, spelled(str.lower)] = "auto"
    elevation_mask_deg: Annotated[float, Field(ge=0, lt=90)] = EstimatorSettings().elevation_mask_deg
    systems: Systems = EstimatorSettings().systems
    max_base_age_s: Annotated[float, Field(ge=0, le=3600)] = EstimatorSettings().max_base_age_s
    look_ahead_s: Annotated[float, Field(ge=0, le=86_400)] = 300.0
    compare_alone: bool = False
    passes: Annotated[Passes, spelled(str.lower)] = "forward"
    from_time: Moment | None = None
    until_time: Moment | None = None
    event_edge: Annotated[Edge, spelled(str.lower)] = "falling"
    base: Base = Field(default_factory=Base)
    user_defaults: UserDefaults = Field(default_factory=UserDefaults)
    users: dict[Name, User] = {}
    output: Output = Field(default_factory=Output)
    serve: Any = None
    """Only `serve` reads and checks this table."""

    @model_validator(mode="before")
    @classmethod
    def _not_too_many_users(cls, table: Any) -> Any:
        users = table.get("users") if isinstance(table, dict) else None
        if isinstance(users, dict) and len(users) > MAX_USERS:
            raise ValueError(f"{len(users):,} users are more than the limit of {MAX_USERS:,}: divide them among sites")
        return table

    @property
    def live_receivers(self) -> list[str]:
        """The names of those that have a source."""
        return [self.base.name] * bool(self.base.source) + [name for name, user in self.users.items() if user.source]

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
