"""The flags that `replay` and `serve` share, and what each means in a site file's terms."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import wraps
from inspect import Parameter, signature
from typing import Annotated, Any

from typer import BadParameter, Option


def text_flag(metavar: str, help_text: str, *names: str) -> Any:
    """A flag that is kept as typed: the site's model parses it, so that flags and files get the same checks."""
    return Option(*names, metavar=metavar, help=help_text, show_default=False, callback=_no_flag)


def _no_flag(value: Any) -> Any:
    """Or `--csv --quiet` would write a file of that name."""
    for word in value if isinstance(value, list) else [value]:
        if word and word.startswith("--"):
            raise BadParameter(f"it needs a value, but is followed by {word}.")
    return value


@dataclass(frozen=True)
class SiteFlags:
    """None means that the flag was not given."""

    base_ecef: Annotated[
        str | None, text_flag("X,Y,Z", "The base's marker, in ECEF metres. Default: as its data say.")
    ] = None
    base_llh: Annotated[
        str | None, text_flag("LAT,LON,H", "The base's marker, in degrees and metres of ellipsoidal height.")
    ] = None
    base_antenna_height: Annotated[
        str | None, text_flag("METRES", "From the base's marker up to its antenna. Default: as its data say.")
    ] = None
    user_antenna_height: Annotated[
        str | None, text_flag("METRES", "From each user's marker up to its antenna. Default: as its data say.")
    ] = None
    antex: Annotated[list[str] | None, text_flag("FILE", "Antenna calibrations in ANTEX. May repeat.")] = None
    base_antenna_type: Annotated[
        str | None, text_flag("TYPE", "The base's antenna and radome, by their ANTEX names. Default: as its data say.")
    ] = None
    user_antenna_type: Annotated[str | None, text_flag("TYPE", "The antenna and radome of every user.")] = None
    mode: Annotated[
        str | None, text_flag("rtk|dgnss", "Use the carrier phase (rtk, the default), or only smoothed code.")
    ] = None
    single_epoch: Annotated[
        bool | None, Option("--single-epoch/--continuous", help="Solve each epoch by itself. Default: continuous.")
    ] = None
    cooperation: Annotated[
        bool | None,
        Option("--cooperation/--no-cooperation", help="Solve the users together (the default), or each alone."),
    ] = None
    static: Annotated[
        bool | None, Option("--static/--moving", help="Whether all users stand still. Default: moving.")
    ] = None
    weighting: Annotated[
        str | None, text_flag("auto|elevation|strength|equal", "How measurements are weighted. Default auto.")
    ] = None
    base_noise: Annotated[
        str | None, text_flag("CODE,PHASE", "The base's standard deviations in metres. Default: estimated.")
    ] = None
    user_noise: Annotated[
        str | None, text_flag("CODE,PHASE", "Each user's standard deviations in metres. Default: estimated.")
    ] = None
    elevation_mask: Annotated[str | None, text_flag("DEGREES", "Ignore lower satellites. Default 10.")] = None
    systems: Annotated[
        str | None, text_flag("LETTERS", "G: GPS, R: GLONASS, E: Galileo, C: BeiDou, J: QZSS. Default all.")
    ] = None
    max_base_age: Annotated[str | None, text_flag("SECONDS", "The greatest age of the base's data. Default 60.")] = None
    crs: Annotated[str | None, text_flag("EPSG:N", "Add easting, northing and height in this system.")] = None
    csv: Annotated[str | None, text_flag("FILE|-", "Write one CSV record per user and epoch.")] = None
    jsonl: Annotated[str | None, text_flag("FILE|-", "Write the same records as JSON Lines.")] = None
    nmea: Annotated[str | None, text_flag("FOLDER|-", "Write NMEA, one file per user.")] = None
    nmea_sentences: Annotated[str | None, text_flag("LIST", "Any of GGA,RMC,GST,GSA,VTG,ZDA. Default all but ZDA.")] = (
        None
    )
    nmea_talker: Annotated[str | None, text_flag("XX", "The talker ID of the NMEA sentences. Default GN.")] = None
    nmea_user: Annotated[str | None, text_flag("NAME", "Write NMEA for this user only.")] = None

    def overrides(self) -> dict[str, Any]:
        """The flags that were given, nested as in a site file."""
        from cognss.settings.overrides import nested

        return nested({field.name: getattr(self, field.name) for field in fields(self)} | {"antex": self.antex or None})


def with_site_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer each field of `SiteFlags` as a flag, and hand them to `command` together as `flags`."""
    own = [
        parameter for parameter in signature(command, eval_str=True).parameters.values() if parameter.name != "flags"
    ]
    shared = [Parameter(f.name, Parameter.KEYWORD_ONLY, default=None, annotation=f.type) for f in fields(SiteFlags)]

    @wraps(command)
    def run(**arguments: Any) -> None:
        flags = SiteFlags(**{parameter.name: arguments.pop(parameter.name) for parameter in shared})
        command(**arguments, flags=flags)

    run.__signature__ = signature(command).replace(parameters=own + shared)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in own + shared}
    return run
