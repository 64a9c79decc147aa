"""From what a site's rovers have told us to the stream that each of them gets."""

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, NamedTuple

from cognss.adapters.caster import streams
from cognss.adapters.caster.streams import Bulletin, Stream, StreamEncoder
from cognss.pipeline.notices import Notices
from cognss.pipeline.rovers import Fix, Trail, recognise
from cognss.pipeline.solution import Solution
from cognss.pipeline.virtual_places import Places

if TYPE_CHECKING:
    from cognss.pipeline.estimator.virtual.bases import VirtualBases


class Order(NamedTuple):
    fix: Fix | None
    user: str
    """The user that this rover says it is, if any."""


class Orders(NamedTuple):
    """A copy, which the site's thread may read while the event loop goes on."""

    rovers: Mapping[Hashable, Order]
    trails: Mapping[str, Trail]


class Encoded(NamedTuple):
    streams: dict[Hashable, Stream]
    bulletin: Bulletin
    places: int


class Dispatcher:
    """For one thread at a time."""

    def __init__(self, msm: int, max_places: int, notices: Notices) -> None:
        self._places = Places(max_places, notices, "Raise --max-places.")
        self.encoder = StreamEncoder(msm, notices)
        self._recognised: dict[Hashable, tuple[Fix, str]] = {}

    def encode(self, bases: "VirtualBases", orders: Orders) -> Encoded:
        places = self._places.assign(bases.time_ns, bases.middle_m, {key: o.fix for key, o in orders.rovers.items()})
        users, helpers = self._users(orders), bases.helpers
        variants = {key: (place, users[key] if users[key] in helpers else "") for key, place in places.items()}
        by_variant, bulletin = self.encoder.encode(bases, dict.fromkeys(variants.values()))
        by_rover = {key: by_variant[variant] for key, variant in variants.items()}
        return Encoded(by_rover, bulletin, len({place for place, _ in by_variant}))

    def recognised_as(self, rover: Hashable) -> str:
        """The user that was where this rover said it was, if any. Any thread may ask."""
        return self._recognised.get(rover, (None, ""))[1]

    def _users(self, orders: Orders) -> dict[Hashable, str]:
        """Each fix is compared once, while it is fresh: a vehicle may send its next one a minute later."""
        nameless = {key: fix for key, (fix, user) in orders.rovers.items() if fix and not user}
        known = self._recognised = {key: found for key, found in self._recognised.items() if key in nameless}
        fresh = {key: fix for key, fix in nameless.items() if key not in known or known[key][0] is not fix}
        names = recognise(list(fresh.values()), [known[key][1] if key in known else "" for key in fresh], orders.trails)
        known.update(zip(fresh, zip(fresh.values(), names, strict=True), strict=True))
        return {key: known[key][1] if key in known else order.user for key, order in orders.rovers.items()}


def warm_up() -> None:
    """Load and compile all that an epoch needs."""
    streams.warm_up()
    solution = Solution(0, "", lat_deg=0.0, lon_deg=0.0)
    recognise([Fix(0.0, 0.0)], [""], {"": Trail(solution, solution)})
