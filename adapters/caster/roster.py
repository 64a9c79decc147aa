"""A mount point's clients, for the live page."""

import time
from collections.abc import Callable
from itertools import islice
from typing import Any

from cognss.adapters.caster.connection import Connection
from cognss.adapters.caster.mount import Mount

MOST_LISTED = 200
"""Of thousands, a page is read for those in trouble, and they come first."""


def roster(mount: Mount, rover_of: Callable[[Connection], str]) -> list[dict[str, Any]]:
    """A login appears only in the `label`, once it was checked: an unchecked one may be a misplaced password."""
    now_s, clients = time.monotonic(), sorted(mount.clients, key=lambda client: not client.stalled)
    return [
        {
            "name": client.label,
            "rover": rover_of(client),
            "lat_deg": client.fix and round(client.fix.lat_deg, 7),
            "lon_deg": client.fix and round(client.fix.lon_deg, 7),
            "connected_s": round(now_s - client.since_s),
            "served_s": round(now_s - client.served_s, 1) if client.served_s > client.since_s else None,
            "is_stalled": client.stalled,
        }
        for client in islice(clients, MOST_LISTED)
    ]
