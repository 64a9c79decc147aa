"""`cognss inspect`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from cognss.cli._options import text_flag
from cognss.cli._recording_options import Date, Nav, Users, user_files
from cognss.pipeline.notices import InputError


def inspect(
    inputs: Annotated[
        list[str] | None,
        Argument(
            metavar="[FILE ...]",
            help="Recordings, folders, archives or live sources; or one site file.",
            show_default=False,
        ),
    ] = None,
    base: Annotated[list[str] | None, text_flag("FILE", "The base's recording, to check with --user.")] = None,
    user: Users = None,
    nav: Nav = None,
    base_ecef: Annotated[str | None, text_flag("X,Y,Z", "The base's marker, in ECEF metres.")] = None,
    base_llh: Annotated[str | None, text_flag("LAT,LON,H", "The same in degrees and ellipsoidal height.")] = None,
    date: Date = None,
    seconds: Annotated[float, Option(min=0.1, max=3600, help="How many seconds to listen to a live source.")] = 10.0,
    as_json: Annotated[bool, Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Say what recordings hold, and whether a base and its users can be solved together.

    \b
      cognss inspect rover.obs
      cognss inspect serial:/dev/ttyACM0
      cognss inspect --base base.obs --user car=car.obs --nav brdc.nav
    """
    from cognss.settings.loading import load_site
    from cognss.settings.overrides import nested

    names = inputs or []
    site_file = Path(names.pop()) if len(names) == 1 and names[0].lower().endswith(".toml") else None
    flags = {"base": base or None, "nav": nav or None, "base_ecef": base_ecef, "base_llh": base_llh, "date": date}
    site = load_site(site_file, nested(flags | {"user": user_files(user or [])}))
    if names and (base or user):
        raise InputError("an argument stands without a flag. Put --base, --user or --nav before each recording.")
    if not (names or site_file or base or user):
        raise InputError("name a recording, as in `cognss inspect rover.obs`, or give --base and --user.")

    from cognss.commands.inspect.command import run_inspect

    run_inspect(names, site, seconds, as_json)
