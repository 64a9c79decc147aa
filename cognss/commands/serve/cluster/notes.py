"""What the command and a site's task leave for each other on the site's board."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from cognss.adapters.web.figures import Figures, Trouble
from cognss.settings.serve import SitePlan

ORDERS, WANTED_PLAN = "orders", "wanted plan"
"""Written by the command."""
HOLDER, REPORT, SNAPSHOT = "holder", "report", "snapshot"
"""Written by the task."""
PLAN, STATE = "plan", "state"
"""What an attempt begins with: written first by the command, and then by each attempt for the next."""


class Assignment(NamedTuple):
    """A task's argument."""

    run: str
    site: str
    started_utc: str
    version: str
    wants_page: bool


class Orders(NamedTuple):
    revision: int = 0
    """Of `WANTED_PLAN`."""
    stop: bool = False
    watched: frozenset[str] | None = None
    """The receivers that browsers show. None while nobody looks at the page."""


class RevisedPlan(NamedTuple):
    revision: int
    plan: SitePlan


class Holder(NamedTuple):
    """The one attempt that may publish."""

    attempt: int
    token: str


@dataclass(frozen=True, slots=True)
class Report:
    attempt: int
    number: int
    worker: str
    states_saved: int
    troubles: Sequence[Trouble]
    notes: Sequence[str] = ()
    figures: Figures | None = None
    """None until the site has started."""
    snapshots_posted: int = 0
    receivers: Mapping[str, dict[str, Any]] = field(default_factory=dict)
    """Those that are watched."""


@dataclass(frozen=True, slots=True)
class Outcome:
    """A task's result."""

    solutions: int = 0
    counts: Mapping[str, int] = field(default_factory=dict)
    refusal: str = ""
    """Why the site cannot run with these settings."""
    is_contradicted: bool = False
    """The refusal comes from the site's data, so another worker would do no better."""
    output_trouble: str = ""
