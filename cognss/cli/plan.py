"""`cognss plan`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from cognss.cli._model_options import BASE_NOISE, USER_NOISE, Bands, BaseNoise, SystemLetters, UserNoise


def plan(
    nav: Annotated[list[Path], Option(metavar="FILE", help="Broadcast orbits; may repeat.")],
    llh: Annotated[str, Option(metavar="LAT,LON,H", help="The place, in degrees and metres.")],
    start: Annotated[
        str | None, Option(metavar="TIME", help="GPS time, as 2025-06-02T08:00. Default from the orbits.")
    ] = None,
    hours: Annotated[float | None, Option(metavar="H", help="Default as far as the orbits go, up to 24.")] = None,
    step: Annotated[float, Option(metavar="MINUTES", help="The time between predictions.")] = 10,
    mask: Annotated[float, Option(metavar="DEGREES", help="The obstructed user sees nothing lower.")] = 0,
    street: Annotated[
        str | None,
        Option(metavar="HEIGHT,WIDTH,HEADING", help="It is in a street: walls above the antenna, width, direction."),
    ] = None,
    horizon: Annotated[
        Path | None, Option(metavar="FILE.csv", help="Its skyline, with the columns azimuth_deg,elevation_deg.")
    ] = None,
    elevation_mask: Annotated[float, Option(metavar="DEGREES", help="No receiver uses lower satellites.")] = 10,
    base_noise: BaseNoise = BASE_NOISE,
    user_noise: UserNoise = USER_NOISE,
    systems: SystemLetters = "GRECJ",
    bands: Bands = 1,
    aiding: Annotated[int | None, Option(metavar="N", help="How many users have an open sky. Default 10.")] = None,
    distance: Annotated[float, Option(metavar="METRES", help="How far they all are from the base.")] = 0,
    base_age: Annotated[float, Option(metavar="SECONDS", help="How old the base's measurements are.")] = 0,
    ionosphere_activity: Annotated[
        float, Option(metavar="FACTOR", help="Multiplies the ionosphere of a quiet day: 3 is rough.")
    ] = 1,
    user: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=EAST,NORTH",
            help="Plan a fleet instead: a user, in metres from the base. May repeat. "
            "Add any of ,surveyed ,obstructed ,bands=N and ,up=METRES.",
        ),
    ] = None,
    candidate: Annotated[
        list[str] | None,
        Option(metavar="EAST,NORTH", help="Try one more surveyed receiver here. May repeat. Default among the users."),
    ] = None,
    target: Annotated[
        float | None, Option(metavar="METRES", help="Find how many aiding users this 3D RMS error of code needs.")
    ] = None,
    target_fix: Annotated[
        float | None, Option(metavar="PROBABILITY", help="The same for this chance of a right fix, such as 0.99.")
    ] = None,
    availability: Annotated[float, Option(metavar="SHARE", help="The part of the time that a target holds.")] = 0.9,
    csv: Annotated[Path | None, Option(metavar="FILE|-", help="Write every prediction.")] = None,
    plot: Annotated[Path | None, Option(metavar="FILE", help="Draw them, as .png, .svg or .pdf.")] = None,
) -> None:
    """Predict an obstructed user's accuracy and chance of a fix through the day, alone and aided.

    With --user, predict them for each user of a fleet, and find the best place for one more surveyed receiver.
    """
    flags = dict(locals())
    from cognss.commands.plan.command import run_plan
    from cognss.settings.flags import checked
    from cognss.settings.plan import PlanFlags

    run_plan(checked(PlanFlags, flags))
