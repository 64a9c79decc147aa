"""`cognss simulate`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from cognss.cli._model_options import BASE_NOISE, USER_NOISE, Bands, BaseNoise, SystemLetters, UserNoise


def simulate(
    folder: Annotated[Path, Argument(help="Where the files go.", show_default=False)],
    users: Annotated[int, Option(metavar="N", help="How many users (rovers) in all.")] = 8,
    obstructed: Annotated[
        int | None, Option(metavar="N", help="How many of them are in a street. Default a quarter.")
    ] = None,
    moving: Annotated[int | None, Option(metavar="N", help="How many of them move. Default a quarter.")] = None,
    duration: Annotated[float, Option(metavar="SECONDS", help="The length of the recording.")] = 120,
    interval: Annotated[float, Option(metavar="SECONDS", help="The time between epochs.")] = 1,
    start: Annotated[str, Option(metavar="TIME", help="The first epoch, in GPS time.")] = "2025-06-02T12:00",
    llh: Annotated[
        str, Option(metavar="LAT,LON,H", help="The base's position, in degrees and ellipsoidal metres.")
    ] = "47,8,500",
    spread: Annotated[float, Option(metavar="METRES", help="Users lie this near the base, or their cluster.")] = 300,
    cluster: Annotated[
        list[str] | None,
        Option(metavar="EAST,NORTH", help="Gather users around this place, in metres from the base. Repeat for more."),
    ] = None,
    street: Annotated[
        str, Option(metavar="HEIGHT,WIDTH,HEADING", help="The street's walls above the antenna, width and direction.")
    ] = "12,20,0",
    systems: SystemLetters = "GE",
    bands: Bands = 2,
    base_noise: BaseNoise = BASE_NOISE,
    user_noise: UserNoise = USER_NOISE,
    multipath: Annotated[float, Option(metavar="SHARE", help="The part of the variance that is multipath.")] = 0.5,
    multipath_time: Annotated[float, Option(metavar="SECONDS", help="How long multipath stays correlated.")] = 20,
    slips: Annotated[float, Option(metavar="PER_HOUR", help="Cycle slips on each signal of each user.")] = 1,
    unflagged: Annotated[float, Option(metavar="SHARE", help="The part of the slips that go unreported.")] = 0.25,
    ionosphere: Annotated[float, Option(metavar="PPM", help="Waves in the ionosphere: 1 is quiet, 5 is rough.")] = 0,
    troposphere: Annotated[float, Option(metavar="PPM", help="An uneven troposphere: 0.2 is calm, 1 is stormy.")] = 0,
    clock_walk: Annotated[
        float, Option(metavar="METRES", help="How far satellites' clocks walk in a second, such as 0.002.")
    ] = 0,
    base_interval: Annotated[
        float | None, Option(metavar="SECONDS", help="The time between the base's epochs. Default --interval.")
    ] = None,
    nav: Annotated[
        list[Path] | None, Option(metavar="FILE", help="Take real orbits from here; --start must lie within it.")
    ] = None,
    seed: Annotated[int, Option(metavar="N", help="The same seed gives the same files.")] = 0,
    force: Annotated[bool, Option("--force", help="Overwrite files that are already in the folder.")] = False,
) -> None:
    """Write a simulated base and fleet as RINEX, with true tracks and a site file."""
    flags = dict(locals())
    from cognss.commands.simulate import run_simulate
    from cognss.settings.flags import checked
    from cognss.settings.simulate import SimulateFlags

    run_simulate(checked(SimulateFlags, flags))
