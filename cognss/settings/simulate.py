"""The flags of `cognss simulate`."""

from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, model_validator

from cognss.pipeline.simulation.site import MOST_BANDS
from cognss.settings.flags import Flags
from cognss.settings.site import MAX_USERS
from cognss.settings.values import GpsTimeNs, Llh, NoiseM, Place, Ppm, Street, Systems

Share = Annotated[float, Field(ge=0, le=1)]
Count = Annotated[int, Field(ge=0)]


class SimulateFlags(Flags):
    folder: Path
    users: Annotated[int, Field(ge=1, le=MAX_USERS)]
    obstructed: Count | None
    moving: Count | None
    duration: Annotated[float, Field(gt=0, le=7 * 86_400)]
    interval: Annotated[float, Field(ge=0.05, le=3600)]
    start: GpsTimeNs
    llh: Llh
    spread: Annotated[float, Field(ge=0, le=50_000)]
    cluster: list[Place] | None
    street: Street
    systems: Systems
    bands: Annotated[int, Field(ge=1, le=MOST_BANDS)]
    base_noise: NoiseM
    user_noise: NoiseM
    multipath: Share
    multipath_time: Annotated[float, Field(gt=0)]
    slips: Annotated[float, Field(ge=0)]
    unflagged: Share
    ionosphere: Ppm
    troposphere: Ppm
    clock_walk: Annotated[float, Field(ge=0, le=1)]
    base_interval: Annotated[float, Field(ge=0.05, le=3600)] | None
    nav: list[Path] | None
    seed: Count
    force: bool

    @model_validator(mode="after")
    def _parts_of_the_fleet(self) -> Self:
        for flag, count in (("--obstructed", self.obstructed), ("--moving", self.moving)):
            if count is not None and count > self.users:
                raise ValueError(f"{flag} {count} is more than the {self.users} users in all: raise --users")
        if self.cluster and len(self.cluster) > self.users:
            raise ValueError(f"{len(self.cluster)} of --cluster are more than the {self.users} users: raise --users")
        return self

    @model_validator(mode="after")
    def _base_on_the_users_epochs(self) -> Self:
        if self.base_interval and round(self.base_interval * 1000) % round(self.interval * 1000):
            raise ValueError(f"--base-interval {self.base_interval:g} is no multiple of --interval {self.interval:g}")
        return self
