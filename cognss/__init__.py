"""Cooperative DGNSS and RTK positioning for a fleet of GNSS receivers."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from cognss.version import VERSION

if TYPE_CHECKING:
    from cognss.adapters.comparison import Comparison as Comparison
    from cognss.adapters.comparison import Outcome as Outcome
    from cognss.api import Replay as Replay
    from cognss.api import replay as replay
    from cognss.pipeline.bounds.network import NetworkBound as NetworkBound
    from cognss.pipeline.bounds.network import Observer as Observer
    from cognss.pipeline.bounds.sky import Sky as Sky
    from cognss.pipeline.bounds.success import fix_probability as fix_probability
    from cognss.pipeline.bounds.two_clusters import TwoClusters as TwoClusters
    from cognss.pipeline.events.event import Event as Event
    from cognss.pipeline.final_position import FinalPosition as FinalPosition
    from cognss.pipeline.notices import InputError as InputError
    from cognss.pipeline.solution import Solution as Solution
    from cognss.pipeline.solution import Status as Status

__version__ = VERSION

# Each public name and its module, which is imported on first use so that the command line starts quickly.
_EXPORTS = {
    "InputError": "cognss.pipeline.notices",
    "Replay": "cognss.api",
    "replay": "cognss.api",
    "Comparison": "cognss.adapters.comparison",
    "Outcome": "cognss.adapters.comparison",
    "Solution": "cognss.pipeline.solution",
    "Status": "cognss.pipeline.solution",
    "Event": "cognss.pipeline.events.event",
    "FinalPosition": "cognss.pipeline.final_position",
    "NetworkBound": "cognss.pipeline.bounds.network",
    "Observer": "cognss.pipeline.bounds.network",
    "Sky": "cognss.pipeline.bounds.sky",
    "fix_probability": "cognss.pipeline.bounds.success",
    "TwoClusters": "cognss.pipeline.bounds.two_clusters",
}
__all__ = list(_EXPORTS)


def __getattr__(name: str) -> Any:
    if name not in _EXPORTS:
        raise AttributeError(f"module 'cognss' has no attribute {name!r}")
    return getattr(import_module(_EXPORTS[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
