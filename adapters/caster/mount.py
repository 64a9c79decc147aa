"""A site as the caster sees it."""

from collections.abc import Callable
from dataclasses import dataclass, field

from cognss.adapters.caster.answers import Listing
from cognss.adapters.caster.connection import Connection
from cognss.adapters.caster.logins import Logins
from cognss.pipeline.notices import Notices


@dataclass(slots=True, eq=False)
class Mount:
    name: str
    notices: Notices
    msm: int
    logins: Logins | None = None
    interval_s: float = 0.0
    """The least time between epochs, where they are thinned."""
    trouble: Callable[[], str] = str
    """Why this process will send nothing for the site; empty if it may."""
    lat_deg: float = 0.0
    lon_deg: float = 0.0
    bits_per_s: int = 0
    clients: dict[Connection, None] = field(default_factory=dict)

    @property
    def listing(self) -> Listing:
        return Listing(self.name, self.msm, self.lat_deg, self.lon_deg, self.logins is not None, self.bits_per_s)
