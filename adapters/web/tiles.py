"""The address of the map tiles that the live page may show behind its plan."""

import re
from typing import NamedTuple

_ORIGIN = re.compile(r"https?://[a-z0-9.-]+(:\d{1,5})?(?=/)", re.IGNORECASE)
"""No more than may stand in a content security policy."""


def checked_tiles(template: str) -> str:
    """ValueError unless it is an address of XYZ tiles. The message never quotes it, since it may hold a key."""
    if "@" in template.partition("//")[2].partition("/")[0]:
        raise ValueError("the address must hold no login, since everyone who sees the page can read it")
    if not _ORIGIN.match(template) or set(re.findall(r"{.*?}", template)) != {"{z}", "{x}", "{y}"}:
        raise ValueError("expected an address such as https://tiles.example/{z}/{x}/{y}.png, with no other braces")
    return template


class Background(NamedTuple):
    tiles: str
    credit: str

    @property
    def origin(self) -> str:
        found = _ORIGIN.match(self.tiles)
        return found[0] if found else ""
