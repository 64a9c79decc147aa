"""`cognss replay`."""

import os
import re
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from cognss.cli._options import SiteFlags, text_flag, with_site_flags
from cognss.cli._recording_options import Date, Nav, Users, user_files
from cognss.pipeline.notices import InputError


@with_site_flags
def replay(
    site_files: Annotated[
        list[Path] | None, Argument(metavar="[SITE.toml]", help="Holds whatever the flags can; flags win.")
    ] = None,
    base: Annotated[list[str] | None, text_flag("FILE", "The base's RINEX or RTCM recording. May repeat.")] = None,
    user: Users = None,
    nav: Nav = None,
    date: Date = None,
    look_ahead: Annotated[
        str | None, text_flag("SECONDS", "How far to read ahead in RTCM for ephemerides and 1005. Default 300.")
    ] = None,
    compare_alone: Annotated[
        bool, Option("--compare-alone", help="Also solve each user alone, and compare. Takes about twice as long.")
    ] = False,
    report: Annotated[str | None, text_flag("FILE.html", "Write a report with plots, as one page.")] = None,
    truth: Annotated[
        list[str] | None,
        text_flag("NAME=X,Y,Z|NAME=FILE", "A user's true position or track, for the report and the comparison."),
    ] = None,
    geojson: Annotated[str | None, text_flag("FILE", "Write the tracks as GeoJSON.")] = None,
    gpx: Annotated[str | None, text_flag("FILE", "Write the tracks as GPX.")] = None,
    pos: Annotated[str | None, text_flag("FOLDER|-", "Write RTKLIB's .pos, one file per user.")] = None,
    netcdf: Annotated[str | None, text_flag("FILE", "Write all records as NetCDF.")] = None,
    corrections: Annotated[
        str | None, text_flag("FILE", "Write a virtual base for other engines: RTCM 3 if FILE is *.rtcm3, else RINEX.")
    ] = None,
    corrections_ecef: Annotated[
        str | None, text_flag("X,Y,Z", "Where that base stands, in metres. Default: the middle of the fleet.")
    ] = None,
    corrections_llh: Annotated[str | None, text_flag("LAT,LON,H", "The same in degrees and metres.")] = None,
    quiet: Annotated[bool, Option("--quiet", "-q", help="Leave out the closing summary.")] = False,
    *,
    flags: SiteFlags,
) -> None:
    """Solve recordings of a base and its users.

    Writes CSV to standard output unless another output is named. For example:

    \b
      cognss replay --base base.obs --user car=car.obs --nav brdc.nav --csv car.csv
      cognss replay site.toml --report report.html
    """
    from cognss.settings.loading import load_site
    from cognss.settings.overrides import merged, nested

    site_file = _one_site_file(site_files or [])
    users = merged(user_files(user or []), _truths(truth or []))
    own: dict[str, Any]
    own = {"base": base or None, "nav": nav or None, "user": users, "date": date, "look_ahead": look_ahead}
    own["compare_alone"] = compare_alone or None
    exports = {"report": report, "geojson": geojson, "gpx": gpx, "pos": pos, "netcdf": netcdf}
    exports |= {"corrections": corrections, "corrections_ecef": corrections_ecef, "corrections_llh": corrections_llh}
    site = load_site(site_file, merged(flags.overrides(), nested(own | exports)))

    from cognss.commands.replay.command import run_replay

    run_replay(site, site_file, quiet)


def _one_site_file(paths: list[Path]) -> Path | None:
    if len(paths) > 1:
        stray = next((path for path in paths if path.suffix.lower() != ".toml"), paths[1])
        if re.fullmatch(r"[\d.,]+", str(stray)):
            raise InputError(
                f"{stray} stands without a flag. Join a flag's numbers with commas and no spaces, "
                "as in --base-llh=47.1,8.2,500."
            )
        raise InputError(
            f"{stray} stands without a flag, and only one site file may. Put --base, --user or --nav before each "
            "recording, and a wildcard in quotes."
        )
    return paths[0] if paths else None


def _truths(words: list[str]) -> dict[str, Any]:
    users = {}
    for word in words:
        name, _, value = word.rpartition("=")
        if not name:
            raise InputError(f"--truth {word}: expected NAME=X,Y,Z or NAME=FILE.csv.")
        users[name] = {"truth_ecef" if "," in value and not os.path.exists(value) else "truth_track": value}
    return users
