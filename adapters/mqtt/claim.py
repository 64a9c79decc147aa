"""A site's status topic, through which two processes that claim one site find each other.

Each announces itself when it connects. The one that started first keeps the site and says so again; the other stands
by, and takes over when the holder goes offline or falls silent. On a cluster, all attempts to run a site share the
start of the command, and the latest attempt comes first: an earlier one has been given up for lost.
"""

import json
import os
import socket
from collections.abc import Callable
from datetime import UTC, datetime
from math import inf
from typing import Any, NamedTuple

from cognss.pipeline import kinds
from cognss.pipeline.notices import Notices

HEARTBEAT_S = 10.0
SILENCE_S = 3.5 * HEARTBEAT_S
ANSWER_S = 0.4
_ANSWER_GAP_S = 0.2


class Instance(NamedTuple):
    started_utc: str
    name: str
    attempt: int = 0

    @property
    def rank(self) -> tuple[str, int, str]:
        """The lowest keeps the site."""
        return self.started_utc, -self.attempt, self.name


def this_instance() -> Instance:
    """When this process started serving, and its name."""
    return Instance(datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ"), f"{socket.gethostname()}:{os.getpid()}")


class Claim:
    """A state machine that is told the time. Once `poll` returns True, publish `online(…)`, retained."""

    def __init__(self, identity: Instance, notices: Notices, say: Callable[[str], None]) -> None:
        self._identity, self._notices, self._say = identity, notices, say
        self._holder: Instance | None = None
        self._holder_heard_s = 0.0
        self._first_announced_s, self._announced_s = inf, -inf
        self._owed = True

    @property
    def held_by(self) -> str:
        """The other process that serves the site; empty while we do."""
        return self._holder.name if self._holder else ""

    def online(self, **details: Any) -> bytes:
        return self._status("online", details)

    def offline(self, **details: Any) -> bytes:
        return self._status("offline", details)

    def connected(self, now_s: float) -> None:
        """The broker may be a new one that has never heard of us; and the holder could not be heard meanwhile."""
        self._holder_heard_s, self._owed = now_s, True

    def renew(self) -> None:
        """The details have changed, and should not wait for the heartbeat."""
        self._owed = True

    def is_decided(self, now_s: float) -> bool:
        """Whether a holder has had the time to answer our first announcement."""
        return bool(self._holder) or now_s >= self._first_announced_s + ANSWER_S

    def hear(self, payload: bytes, now_s: float) -> None:
        """Take a status as it is published. A retained one proves nothing: its writer may be long gone."""
        state, speaker = _read(payload)
        if state == "online" and speaker and speaker != self._identity:
            self._meet(speaker, now_s)
        elif state != "online" and self._holder and speaker == self._holder:
            self._take_over("has gone offline")
        elif state != "online":
            self._owed = True

    def poll(self, now_s: float) -> bool:
        if self._holder and now_s - self._holder_heard_s > SILENCE_S:
            self._take_over("has fallen silent")
        # Even one that knows the holder speaks once, or the holder would never learn of it.
        has_spoken = self._first_announced_s < inf
        if (self._holder and has_spoken) or now_s - self._announced_s < (_ANSWER_GAP_S if self._owed else HEARTBEAT_S):
            return False
        self._announced_s, self._owed = now_s, False
        self._first_announced_s = min(self._first_announced_s, now_s)
        return True

    def _meet(self, rival: Instance, now_s: float) -> None:
        if rival.rank < self._identity.rank:
            if not self._holder:
                message = f"another process ({rival.name}) already serves this site; standing by until it stops"
                self._notices.warn(kinds.RIVAL_CLAIMS, message)
            if not self._holder or rival.rank <= self._holder.rank:
                self._holder, self._holder_heard_s = rival, now_s
        elif not self._holder:
            self._notices.warn(
                kinds.RIVAL_CLAIMS, f"another process ({rival.name}) claims this site too; we came first and keep it"
            )
            self._owed = True

    def _take_over(self, why: str) -> None:
        self._say(f"{self.held_by} {why}; taking over the site")
        self._holder, self._owed = None, True

    def _status(self, state: str, details: dict[str, Any]) -> bytes:
        started, instance, attempt = self._identity
        details = {"attempt": attempt, **details} if attempt else details
        return json.dumps({"state": state, "instance": instance, "started_utc": started, **details}).encode()


def _read(payload: bytes) -> tuple[object, Instance | None]:
    try:
        status = json.loads(payload)
        return status["state"], Instance(
            str(status["started_utc"]), str(status["instance"])[:100], int(status.get("attempt", 0))
        )
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
        return None, None
