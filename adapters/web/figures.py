"""What the web server needs of a site, wherever that site runs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from cognss.adapters.web.attention import Attention

TROUBLE_KINDS = (
    "stopped", "unplaced", "broker", "denied", "standby", "output", "overload",
    "ephemerides", "base", "reference", "input", "users",
)  # fmt: skip
"""Labels of a metric, so never reworded. docs/operating.md explains each."""


class Trouble(NamedTuple):
    """A lasting state that keeps a site's users from their differential positions."""

    kind: str
    text: str
    """With its remedy."""


@dataclass(frozen=True, slots=True)
class Figures:
    """All that the metrics say of a site."""

    epochs: int
    solutions: Mapping[str, int]
    users: Mapping[str, int]
    unserved_users: int
    base_silence_s: float
    latencies: Sequence[int]
    latency_sum_s: float
    reference: str
    stand_in: str
    counts: Mapping[str, int]


class WatchedSite(Protocol):
    name: str
    troubles: Sequence[Trouble]
    attention: Attention

    @property
    def notes(self) -> Sequence[str]:
        """What an operator should know, although the site works."""

    def figures(self) -> Figures: ...

    def snapshot(self) -> dict[str, Any]:
        """All that the live page shows of the site as a whole."""

    def receiver(self, name: str) -> dict[str, Any]:
        """What it shows of one receiver, which is complete only while that has `attention`."""


def trouble_text(troubles: Sequence[Trouble]) -> str:
    return " ".join(trouble.text if len(troubles) == 1 else trouble.text.rstrip(".") + "." for trouble in troubles)


def service_trouble(sites: Sequence[WatchedSite]) -> str:
    """A line for each site that has any."""
    return "\n".join(f"{site.name}: {trouble_text(site.troubles)}" for site in sites if site.troubles)
