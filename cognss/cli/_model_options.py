"""The options with which `plan` and `simulate` describe imagined receivers."""

from typing import Annotated

from typer import Option

BASE_NOISE, USER_NOISE = "1.0,0.003", "0.3,0.002"

BaseNoise = Annotated[
    str, Option(metavar="CODE,PHASE", help="The base's standard deviations in metres, at the zenith.")
]
UserNoise = Annotated[str, Option(metavar="CODE,PHASE", help="The same for each user (rover).")]
SystemLetters = Annotated[str, Option(metavar="LETTERS", help="G: GPS, R: GLONASS, E: Galileo, C: BeiDou, J: QZSS.")]
Bands = Annotated[int, Option(metavar="1|2|3", help="How many bands each receiver tracks.")]
