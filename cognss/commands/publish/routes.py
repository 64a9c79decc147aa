"""From `--corrections` and `--nmea` to whose messages go where. No error repeats a flag: it may hold a password."""

from collections.abc import Collection, Mapping, Sequence
from typing import Literal, NamedTuple

from cognss.adapters.streams import Stream
from cognss.adapters.streams.targets import TARGET_FORMS, Target, parse_target
from cognss.pipeline.notices import InputError

Cargo = Literal["corrections", "nmea"]


class Route(NamedTuple):
    receiver: str
    cargo: Cargo
    target: Target | None
    """None is the receiver's own port."""


def plan_routes(
    corrections: Sequence[str], nmea: Sequence[str], recorded: Collection[str], streams: Mapping[str, Stream]
) -> list[Route]:
    receivers = [*recorded, *streams]
    sources = {stream.device: name for name, stream in streams.items() if stream.device}
    flags: dict[Cargo, Sequence[str]] = {"corrections": corrections, "nmea": nmea}
    routes: list[Route] = []
    taken: set[str] = set()
    for cargo, texts in flags.items():
        for text in texts:
            receiver, place = _split(text.strip(), cargo, receivers)
            try:
                target = _target(receiver, cargo, place, streams.get(receiver), sources)
                device = target.device if target else streams[receiver].device
                if device in taken:
                    raise InputError("that place is written to already. Give each stream its own.")
            except InputError as error:
                raise InputError(f"--{cargo} {receiver}: {error}") from None
            taken |= {device} - {""}
            routes.append(Route(receiver, cargo, target))
    return routes


def _split(text: str, cargo: Cargo, receivers: Sequence[str]) -> tuple[str, str]:
    """A command with one receiver need not name it."""
    name, _, place = text.partition("=")
    if name in receivers:
        return name, place
    if len(receivers) == 1 and (":" in name or "/" in name or name.upper().removeprefix("COM").isdigit()):
        return receivers[0], text
    listed = ", ".join(receivers[:10]) + " and more" * (len(receivers) > 10)
    form = f"{receivers[-1]}=10110" if cargo == "nmea" else receivers[-1]
    raise InputError(f"--{cargo} begins with a receiver of this command, as in --{cargo} {form}. They are: {listed}.")


def _target(
    receiver: str, cargo: Cargo, place: str, source: Stream | None, sources: Mapping[str, str]
) -> Target | None:
    if place:
        target = parse_target(place)
        owner = sources.get(target.device)
        if owner is None:
            return target
        if cargo == "nmea" or owner != receiver:
            raise InputError(f"that is the source of {owner}, which takes only its own corrections. Name another port.")
    elif cargo == "nmea":
        raise InputError(f"say where it goes, as in --nmea {receiver}=10110. A target is {TARGET_FORMS}.")
    elif source is None or source.both_ways is None:
        what = "a recording" if source is None else source.label if source.can_wait else "an NTRIP caster"
        raise InputError(
            f"its source is {what}, which cannot be written to. "
            f"Name the port that takes them, as in --corrections {receiver}=serial:/dev/ttyUSB1."
        )
    return None
