"""`cognss bound`."""

from pathlib import Path
from typing import Annotated

from typer import Option


def bound(
    sky: Annotated[Path, Option(metavar="FILE.csv", help="Columns azimuth_deg,elevation_deg; a row per satellite.")],
    shared: Annotated[int, Option(metavar="K", help="The aided user sees the first K rows.")] = 4,
    aiding: Annotated[int, Option(metavar="N", help="How many users see all rows.")] = 10,
    alpha: Annotated[float, Option(metavar="A", help="The base's variance over a user's.")] = 1.0,
    sigma: Annotated[float, Option(metavar="METRES", help="A user's standard deviation.")] = 1.0,
    as_json: Annotated[bool, Option("--json", help="Print one JSON object in place of the table.")] = False,
) -> None:
    """Print the Cramér-Rao bounds of a user with a poor sky, alone and aided."""
    from cognss.commands.bound import run_bound

    run_bound(sky, shared, aiding, alpha, sigma, as_json)
