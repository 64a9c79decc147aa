"""A live site's virtual bases: which are wanted, and where their streams go."""

import time
from collections.abc import Callable, Hashable, Sequence
from math import degrees, isfinite
from typing import TYPE_CHECKING, Any

import numpy as np

from cognss.adapters.caster.connection import Connection
from cognss.adapters.caster.dispatch import Dispatcher, Encoded, Order, Orders
from cognss.adapters.caster.feed import Feed
from cognss.adapters.caster.logins import Logins
from cognss.adapters.caster.mount import Mount
from cognss.adapters.caster.roster import roster
from cognss.adapters.mqtt.topics import corrections_topic
from cognss.commands.serve.outputs import Messages
from cognss.pipeline import kinds
from cognss.pipeline.geodesy import to_geodetic
from cognss.pipeline.gpstime import MILLISECOND_NS, SECOND_NS
from cognss.pipeline.notices import Notices
from cognss.pipeline.rovers import Trail
from cognss.pipeline.solution import Solution
from cognss.settings.serve import SitePlan

if TYPE_CHECKING:
    from cognss.pipeline.estimator.virtual.bases import VirtualBases

FIRST_GGA_S = 2.0
"""How long a new client may wait for its own position. One that passes on its receiver's GGA has it within a second."""
_TAG_SLACK_NS = 25 * MILLISECOND_NS
"""Half of the synchronizer's step: a time tag may be this much short of its epoch."""


class LiveCorrections:
    """`encode` runs on the site's thread, and the rest on the event loop."""

    def __init__(self, plan: SitePlan, notices: Notices, say: Callable[[str], None]) -> None:
        self._site, self._serve, self._notices, self._say = plan.name, plan.serve, notices, say
        serve = plan.serve
        self.enabled = serve.corrections_topic or serve.caster is not None
        self._typed_base_m = plan.site.base.marker_ecef_m
        self._mount = Mount(plan.name, notices, serve.corrections_msm, interval_s=serve.corrections_interval_s)
        self._dispatcher = Dispatcher(serve.corrections_msm, serve.max_places, notices)
        self._trails: dict[str, Trail] = {}
        self._feeds: dict[str, Feed] = {}
        self._url = ""
        self._slot: int | None = None
        self._places = self._generation = 0

    @property
    def clients(self) -> int:
        return len(self._mount.clients)

    def mount(self, trouble: Callable[[], str]) -> Mount:
        """The site's mount point, for the process's caster."""
        self._mount.trouble = trouble
        self._mount.logins = Logins(self._serve.caster_logins) if self._serve.caster_logins else None
        if self._typed_base_m:
            lat_rad, lon_rad, _ = to_geodetic(np.array(self._typed_base_m))
            self._mount.lat_deg, self._mount.lon_deg = degrees(lat_rad), degrees(lon_rad)
        return self._mount

    def announce(self, url: str, remark: str) -> None:
        self._url = url
        self._say(f"Caster: {url}{remark}")

    def note(self, solutions: Sequence[Solution]) -> None:
        """Where the users are."""
        trails, mount = self._trails, self._mount
        for solution in solutions:
            if isfinite(solution.lat_deg):
                trail = trails.get(solution.user)
                trails[solution.user] = Trail(solution, trail.newest if trail else solution)
                if mount.lat_deg == mount.lon_deg == 0:
                    mount.lat_deg, mount.lon_deg = solution.lat_deg, solution.lon_deg

    def forget(self, user: str) -> None:
        """The user has left."""
        self._trails.pop(user, None)
        self._feeds.pop(user, None)

    def details(self) -> dict[str, Any]:
        """For the site's status."""
        caster = {"caster": self._url, "caster_clients": len(self._mount.clients)} if self._url else {}
        return {**caster, "virtual_bases": self._places} if self.enabled else {}

    def caster(self) -> dict[str, Any] | None:
        """For the live page."""

        def rover_of(client: Connection) -> str:
            return self._order_of(client).user or self._dispatcher.recognised_as(client)

        if not self._url:
            return None
        clients = roster(self._mount, rover_of)
        return {"url": self._url, "count": self.clients, "virtual_bases": self._places, "clients": clients}

    def orders(self, time_ns: int) -> Orders | None:
        """All that `encode` needs to know of the clients, or None if no epoch is wanted at this time."""
        if interval_ns := round(self._serve.corrections_interval_s * SECOND_NS):
            slot = (time_ns + _TAG_SLACK_NS) // interval_ns
            if slot == self._slot:
                return None
            self._slot = slot
        rovers: dict[Hashable, Order] = {}
        if self._serve.corrections_topic:
            rovers.update((user, Order(trail.fix, user)) for user, trail in self._trails.items())
        patient_s = time.monotonic() - FIRST_GGA_S
        for client in self._mount.clients:
            order = self._order_of(client)
            if order.fix or client.since_s <= patient_s:
                rovers[client] = order
        if not rovers:
            self._places = 0
            return None
        return Orders(rovers, self._trails.copy())

    def _order_of(self, client: Connection) -> Order:
        user = client.user or (client.login if client.login in self._trails else "")
        # A place tells roughly where the user is, which only the user's own login may learn.
        if client.fix is None and user in self._trails and (user == client.login or not self._mount.logins):
            return Order(self._trails[user].fix, user)
        return Order(client.fix, user)

    def encode(self, bases: "VirtualBases", orders: Orders, generation: int = 0) -> Encoded | None:
        """The streams' bytes. `generation` tells the estimators apart, since each has phases of its own."""
        if generation != self._generation:
            self._generation = generation
            self._dispatcher.encoder.start_over()
        try:
            return self._dispatcher.encode(bases, orders)
        except Exception as error:  # The fleet's own positions must not depend on this.
            message = f"the corrections of an epoch failed ({error!r}); please report it"
            self._notices.fail(kinds.EPOCHS_WITHOUT_CORRECTIONS, message, error)
            self._dispatcher.encoder.start_over()  # The epoch's slips may not have been seen.
            return None

    def deliver(self, encoded: Encoded) -> Messages:
        """Write to the caster's clients, and return the messages for the broker."""
        now_s, messages = time.monotonic(), []
        for rover, stream in encoded.streams.items():
            if isinstance(rover, Connection):
                rover.send(stream, encoded.bulletin, now_s)
            elif isinstance(rover, str) and rover in self._trails:
                feed = self._feeds.get(rover) or self._feeds.setdefault(rover, Feed())
                messages.append((corrections_topic(self._site, rover), feed.next(stream, encoded.bulletin)))
        self._places = encoded.places
        self._mount.bits_per_s = encoded.bulletin.bits_per_s
        return messages
