"""`cognss replay`."""

import os
import re
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from cognss.adapters.cluster import cluster_address
from cognss.cli._options import SiteFlags, text_flag, with_site_flags
from cognss.cli._recording_options import Date, Nav, Users, user_files
from cognss.pipeline.notices import InputError


@with_site_flags
def replay(
    site_files: Annotated[
        list[Path] | None, Argument(metavar="[SITE.toml ...]", help="A site file with the settings. Flags override it.")
    ] = None,
    base: Annotated[list[str] | None, text_flag("FILE", "The base's RINEX, RTCM or UBX recording. May repeat.")] = None,
    user: Users = None,
    nav: Nav = None,
    date: Date = None,
    look_ahead: Annotated[
        str | None,
        text_flag("SECONDS", "How far to read ahead in RTCM for ephemerides and the base's position. Default 300."),
    ] = None,
    passes: Annotated[
        str | None, text_flag("forward|both", "With both, also solve backwards and combine. Default forward.")
    ] = None,
    from_time: Annotated[
        str | None, text_flag("TIME", "Solve from this GPS time on, such as 2025-06-02T12:30 or 12:30.", "--from")
    ] = None,
    until_time: Annotated[str | None, text_flag("TIME", "Solve up to this time.", "--until")] = None,
    compare_alone: Annotated[
        bool, Option("--compare-alone", help="Also solve each user alone, and compare. Takes about twice as long.")
    ] = False,
    report: Annotated[str | None, text_flag("FILE.html", "Write a report with plots, as one page.")] = None,
    truth: Annotated[
        list[str] | None,
        text_flag("NAME=X,Y,Z|NAME=FILE", "A user's true ECEF position or track, for computing its errors."),
    ] = None,
    geojson: Annotated[str | None, text_flag("FILE", "Write the tracks as GeoJSON.")] = None,
    gpx: Annotated[str | None, text_flag("FILE", "Write the tracks as GPX.")] = None,
    pos: Annotated[str | None, text_flag("FOLDER|-", "Write RTKLIB's .pos, one file per user.")] = None,
    netcdf: Annotated[str | None, text_flag("FILE", "Write all records as NetCDF.")] = None,
    events: Annotated[str | None, text_flag("FILE.csv", "Write the position at each camera event.")] = None,
    geo: Annotated[str | None, text_flag("FILE.txt", "Write those positions as OpenDroneMap's geo.txt.")] = None,
    photos: Annotated[
        list[str] | None, text_flag("[NAME=]FOLDER", "The photographs, which are matched to the events in order.")
    ] = None,
    event_edge: Annotated[
        str | None, text_flag("falling|rising|both", "Which time marks of a UBX log are events. Default falling.")
    ] = None,
    corrections: Annotated[
        str | None, text_flag("FILE", "Write a virtual base for other engines: RTCM 3 if FILE is *.rtcm3, else RINEX.")
    ] = None,
    corrections_ecef: Annotated[
        str | None, text_flag("X,Y,Z", "The virtual base's position, in ECEF metres. Default: the centre of the fleet.")
    ] = None,
    corrections_llh: Annotated[
        str | None, text_flag("LAT,LON,H", "The same in degrees and metres of ellipsoidal height.")
    ] = None,
    cluster: Annotated[
        str | None, text_flag("local|ADDRESS", "Spread several site files over this machine's cores or a Dask cluster.")
    ] = None,
    quiet: Annotated[bool, Option("--quiet", "-q", help="Leave out the closing summary.")] = False,
    *,
    flags: SiteFlags,
) -> None:
    """Solve recordings of a base and its users (rovers).

    Writes CSV to standard output unless another output is named. For example:

    \b
      cognss replay --base base.obs --user car=car.obs --nav brdc.nav --csv car.csv
      cognss replay site.toml --report report.html
      cognss replay north.toml south.toml --cluster local --csv 'out/{site}.csv'
    """
    from cognss.settings.loading import load_site
    from cognss.settings.overrides import merged, nested

    files = _site_files(site_files or [], several=cluster is not None)
    own_photos, shared_photos = _photos(photos or [])
    users = merged(merged(user_files(user or []), _truths(truth or [])), own_photos)
    own: dict[str, Any]
    own = {"base": base or None, "nav": nav or None, "user": users, "date": date, "look_ahead": look_ahead}
    own |= {"compare_alone": compare_alone or None, "passes": passes, "from": from_time, "until": until_time}
    exports = {"report": report, "geojson": geojson, "gpx": gpx, "pos": pos, "netcdf": netcdf}
    exports |= {"corrections": corrections, "corrections_ecef": corrections_ecef, "corrections_llh": corrections_llh}
    exports |= {"events": events, "geo": geo}
    own |= {"event_edge": event_edge, "photos": shared_photos}
    load = partial(load_site, overrides=merged(flags.overrides(), nested(own | exports)))
    if cluster is not None:
        address = cluster_address(cluster)

        from cognss.commands.replay.cluster import replay_on_cluster

        replay_on_cluster(files, load, address, quiet)
        return
    site = load(files[0])

    from cognss.commands.replay.command import run_replay

    run_replay(site, files[0], quiet)


def _site_files(paths: list[Path], several: bool) -> list[Path | None]:
    stray = next((path for path in paths if path.suffix.lower() != ".toml"), None)
    if len(paths) > 1 and not stray and not several:
        raise InputError(f"{paths[1]} is a second site file. To replay several, add --cluster local.")
    if len(paths) > 1 and stray:
        if re.fullmatch(r"[\d.,]+", str(stray)):
            raise InputError(
                f"{stray} stands without a flag. Join a flag's numbers with commas and no spaces, "
                "as in --base-llh=47.1,8.2,500."
            )
        raise InputError(
            f"{stray} stands without a flag, and only site files may. Put --base, --user or --nav before each "
            "recording, and a wildcard in quotes."
        )
    return [*paths] or [None]


def _truths(words: list[str]) -> dict[str, Any]:
    users = {}
    for word in words:
        name, _, value = word.rpartition("=")
        if not name:
            raise InputError(f"--truth {word}: expected NAME=X,Y,Z or NAME=FILE.csv.")
        users[name] = {"truth_ecef" if "," in value and not os.path.exists(value) else "truth_track": value}
    return users


def _photos(words: list[str]) -> tuple[dict[str, Any], str | None]:
    """By user, and the folder that was given without a name."""
    named = [word.split("=", 1) for word in words if "=" in word and not os.path.isdir(word)]
    bare = [word for word in words if "=" not in word or os.path.isdir(word)]
    if len(bare) > 1:
        raise InputError("--photos: several folders each need their user's name, as in --photos drone=flight1.")
    return {name: {"photos": folder} for name, folder in named}, next(iter(bare), None)
