"""A live site's virtual bases: which are wanted, and where their streams go."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from cognss.commands.serve.outputs import Messages
from cognss.pipeline.notices import Notices
from cognss.pipeline.solution import Solution
from cognss.settings.serve import SitePlan

if TYPE_CHECKING:
    from cognss.pipeline.estimator.virtual.bases import VirtualBases


class LiveCorrections:
    """`encode` runs on the site's thread, and the rest on the event loop."""

    def __init__(self, plan: SitePlan, notices: Notices, say: Callable[[str], None]) -> None:
        self.enabled = False

    def note(self, solutions: Sequence[Solution]) -> None:
        """Where the users are."""

    def forget(self, user: str) -> None:
        """The user has left."""

    def details(self) -> dict[str, Any]:
        """For the site's status."""
        return {}

    def orders(self, time_ns: int) -> Any:
        """All that `encode` needs to know of the clients, or None if no epoch is wanted at this time."""

    def encode(self, bases: "VirtualBases", orders: Any) -> Any:
        """The streams' bytes."""

    def deliver(self, encoded: Any) -> Messages:
        """Write to the caster's clients, and return the messages for the broker."""
        return []
