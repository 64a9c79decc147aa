"""Checks on the flags of the commands that take no site file, worded like those of a site."""

import datetime
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BeforeValidator, ConfigDict

from adapters.timescales import calendar_ns, utc_to_gps_ns
from cognss._site import Table, _check_noise, _numbers, _system_letters
from cognss._site_file import validated

Model = TypeVar("Model", bound="Flags")


class Flags(Table):
    model_config = ConfigDict(alias_generator=lambda name: "--" + name.replace("_", "-"))


def checked(model: type[Model], flags: dict[str, Any]) -> Model:
    """InputError names the flag at fault."""
    return validated(model, {"--" + name.replace("_", "-"): value for name, value in flags.items()}, "")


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


def _check_street(street: tuple[float, float, float]) -> tuple[float, float, float]:
    if street[0] < 0 or street[1] <= 0:
        raise ValueError("give the walls' height above the antenna and the street's width in metres, as in 12,20,0")
    return street


GpsTimeNs = Annotated[int, BeforeValidator(_gps_time_ns)]
NoiseM = Annotated[tuple[float, float], _numbers("CODE", "PHASE"), AfterValidator(_check_noise)]
Street = Annotated[tuple[float, float, float], _numbers("HEIGHT", "WIDTH", "HEADING"), AfterValidator(_check_street)]
Systems = Annotated[str, BeforeValidator(_system_letters)]
