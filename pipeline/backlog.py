"""The epochs that wait for the estimator. Under overload the oldest lose their users, so that the rest stay fresh."""

from collections import deque
from dataclasses import replace
from itertools import islice
from operator import attrgetter

from cognss.pipeline import kinds
from cognss.pipeline.epoch import Epoch, NetworkEpoch
from cognss.pipeline.lost_slips import LostSlips
from cognss.pipeline.notices import Notices

MAX_USER_EPOCHS = 50_000
MAX_GROUPS = 20_000
REACH_GROUPS = 32
"""How far along the queue a group may pass others, so that a long queue costs no more than a short one."""
YIELDING_S = 0.5
"""How long a late group lets punctual ones pass."""


class Backlog:
    """A bounded queue that is told the time. The base's epochs, which are cheap and serve everyone, go last.

    Punctual users pass late ones, and late ones of one time are solved together. No user passes its own epochs.
    """

    def __init__(self, notices: Notices, max_lag_s: float) -> None:
        self._notices, self.max_lag_s = notices, max_lag_s
        self._stripped: deque[tuple[NetworkEpoch, float]] = deque()
        self._whole: deque[tuple[NetworkEpoch, float]] = deque()
        self._user_epochs = 0
        self._slips = LostSlips()
        self._base_seen: Epoch | None = None
        self._base_given: Epoch | None = None

    def __len__(self) -> int:
        return len(self._stripped) + len(self._whole)

    def put(self, network: NetworkEpoch, closed_s: float) -> None:
        if not (network.late and self._join(network)):
            self._whole.append((network, closed_s))
        self._user_epochs += len(network.users)
        while self._user_epochs > MAX_USER_EPOCHS or (len(self) > MAX_GROUPS and not self._stripped):
            self._strip_oldest()
        if len(self) > MAX_GROUPS:
            base = self._stripped.popleft()[0].base
            if base and base is not self._base_seen:
                self._slips.keep(base)
                self._notices.count(kinds.OVERLOAD_EPOCHS)

    def take(self, now_s: float) -> tuple[NetworkEpoch, float] | None:
        """The next group, and when it was closed."""
        while self._whole and now_s - self._whole[0][1] > self.max_lag_s:
            self._strip_oldest()
        if not self:
            return None
        queue, at = (self._stripped, 0) if self._stripped else (self._whole, self._first_in_turn(now_s))
        network, closed_s = queue[at]
        del queue[at]
        self._user_epochs -= len(network.users)
        if not network.late and network.base is not self._base_seen:
            self._base_seen = network.base
            self._base_given = network.base and self._slips.restore(network.base)
        base = self._base_given if network.base is self._base_seen else network.base
        return replace(network, base=base, users=tuple(map(self._slips.restore, network.users))), closed_s

    def forget(self, receiver: str) -> None:
        self._slips.forget(receiver)

    def _join(self, late: NetworkEpoch) -> bool:
        """Add its users to a waiting group of their time. Each group costs as much as dozens of users."""
        names = _names(late)
        for at in range(-1, -1 - min(len(self._whole), REACH_GROUPS), -1):
            waiting, closed_s = self._whole[at]
            if not names.isdisjoint(_names(waiting)):
                break
            if waiting.time_ns == late.time_ns and waiting.base is late.base:
                users = tuple(sorted(waiting.users + late.users, key=attrgetter("receiver")))
                self._whole[at] = replace(waiting, users=users), closed_s
                return True
        return False

    def _first_in_turn(self, now_s: float) -> int:
        passed: set[str] = set()
        for at, (network, closed_s) in enumerate(islice(self._whole, REACH_GROUPS)):
            if not network.late:
                return at if at and passed.isdisjoint(_names(network)) else 0
            if now_s - closed_s > YIELDING_S:
                break
            passed |= _names(network)
        return 0

    def _strip_oldest(self) -> None:
        network, closed_s = self._whole.popleft()
        self._user_epochs -= len(network.users)
        for user in network.users:
            self._slips.keep(user)
        if network.users:
            message = "epochs come faster than they can be solved; dropping the oldest"
            self._notices.warn(kinds.OVERLOAD_EPOCHS, message, len(network.users))
        if not network.late:
            self._stripped.append((replace(network, users=()), closed_s))


def _names(network: NetworkEpoch) -> set[str]:
    return {user.receiver for user in network.users}
