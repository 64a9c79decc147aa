"""`cognss study`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option


def study(
    folder: Annotated[Path, Argument(help="Where the figures and CSV files go.")] = Path("study"),
    trials: Annotated[int, Option(metavar="N", min=1, max=10**7, help="Monte Carlo trials at each point.")] = 10_000,
    seed: Annotated[int, Option(metavar="N", min=0, help="The same seed gives the same numbers.")] = 0,
) -> None:
    """Run the experiments of the paper on cooperative DGNSS and RTK, and draw them."""
    from cognss.commands.study import run_study

    run_study(folder, trials, seed)
