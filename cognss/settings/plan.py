"""The flags of `cognss plan`."""

from pathlib import Path
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from cognss.pipeline.bounds.fleet import PlannedUser
from cognss.pipeline.bounds.plan import WAVELENGTHS_M
from cognss.settings.flags import Flags
from cognss.settings.planned_user import UserFlag
from cognss.settings.site import MAX_USERS
from cognss.settings.values import FARTHEST_PLACE_M, GpsTimeNs, Llh, NoiseM, Place, Street, Systems

DEFAULT_AIDING = 10
MOST_PLACED_USERS = 16
"""Time grows with the fourth power of the places; ten already take over a minute."""


def _check_plot(path: Path) -> Path:
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise ValueError(f"name a .png, .svg or .pdf file, not {path}")
    return path


Elevation = Annotated[float, Field(ge=0, lt=90)]


class PlanFlags(Flags):
    nav: list[Path]
    llh: Llh
    start: GpsTimeNs | None
    hours: Annotated[float, Field(gt=0, le=24 * 31)] | None
    step: Annotated[float, Field(ge=0.1, le=1440)]
    mask: Elevation
    street: Street | None
    horizon: Path | None
    elevation_mask: Elevation
    base_noise: NoiseM
    user_noise: NoiseM
    systems: Systems
    bands: Annotated[int, Field(ge=1, le=len(WAVELENGTHS_M))]
    aiding: Annotated[int, Field(ge=0, le=MAX_USERS)] | None
    distance: Annotated[float, Field(ge=0, le=FARTHEST_PLACE_M)]
    base_age: Annotated[float, Field(ge=0, le=3600)]
    ionosphere_activity: Annotated[float, Field(ge=0, le=30)]
    user: list[UserFlag] | None
    candidate: list[Place] | None
    target: Annotated[float, Field(gt=0)] | None
    target_fix: Annotated[float, Field(gt=0, lt=1)] | None
    availability: Annotated[float, Field(gt=0, le=1)]
    csv: Path | None
    plot: Annotated[Path, AfterValidator(_check_plot)] | None

    @property
    def aiding_users(self) -> int:
        return DEFAULT_AIDING if self.aiding is None else self.aiding

    def planned_users(self) -> list[PlannedUser]:
        return [
            PlannedUser(user.name, user.offset_enu_m, user.bands or self.bands, user.surveyed, user.obstructed)
            for user in self.user or ()
        ]

    @model_validator(mode="after")
    def _one_kind_of_plan(self) -> Self:
        if self.candidate and not self.user:
            raise ValueError("--candidate needs a fleet: place its users with --user NAME=EAST,NORTH")
        given = {
            "--aiding": self.aiding is not None,
            "--distance": self.distance,
            "--target": self.target,
            "--target-fix": self.target_fix,
            "--plot": self.plot,
        }
        if self.user and (flag := next(filter(given.get, given), None)):
            raise ValueError(f"{flag} is for one obstructed user among others like it, and cannot go with --user")
        return self

    @model_validator(mode="after")
    def _a_fleet_to_plan_for(self) -> Self:
        if not self.user:
            return self
        names = [user.name for user in self.user]
        if len(names) > MOST_PLACED_USERS:
            raise ValueError(f"--user is limited to {MOST_PLACED_USERS} users: let a few stand for each cluster")
        if twice := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"--user names {twice[0]} twice")
        if all(user.surveyed for user in self.user):
            raise ValueError("every --user is surveyed: add one whose position is wanted")
        if any(user.obstructed for user in self.user) != bool(self.mask or self.street or self.horizon):
            raise ValueError(
                "--mask, --street and --horizon apply to each --user marked obstructed: give both or neither"
            )
        return self
