"""The options with which `plan` and `simulate` describe imagined receivers."""

from typing import Annotated

from typer import Option

BASE_NOISE, USER_NOISE = "1.0,0.003", "0.3,0.002"

BaseNoise = Annotated[str, Option(metavar="CODE,PHASE", help="Standard deviations in metres, at the zenith.")]
UserNoise = Annotated[str, Option(metavar="CODE,PHASE", help="The same for every user.")]
SystemLetters = Annotated[str, Option(metavar="LETTERS", help="Any of GRECJ.")]
Bands = Annotated[int, Option(metavar="1|2|3", help="How many bands each receiver tracks.")]
