"""The flags of `cognss plan`."""

from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, Field

from cognss.pipeline.bounds.plan import WAVELENGTHS_M
from cognss.settings.flags import Flags
from cognss.settings.site import MAX_USERS
from cognss.settings.values import GpsTimeNs, Llh, NoiseM, Street, Systems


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
    aiding: Annotated[int, Field(ge=0, le=MAX_USERS)]
    target: Annotated[float, Field(gt=0)] | None
    target_fix: Annotated[float, Field(gt=0, lt=1)] | None
    availability: Annotated[float, Field(gt=0, le=1)]
    csv: Path | None
    plot: Annotated[Path, AfterValidator(_check_plot)] | None
