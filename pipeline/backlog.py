"""The epochs that wait for the estimator. Under overload the oldest lose their users, so that the rest stay fresh."""

from collections import deque
from dataclasses import replace

from cognss.pipeline import kinds
from cognss.pipeline.epoch import Epoch, NetworkEpoch
from cognss.pipeline.lost_slips import LostSlips
from cognss.pipeline.notices import Notices

MAX_USER_EPOCHS = 50_000
MAX_GROUPS = 20_000


class Backlog:
    """A bounded queue that is told the time. The base's epochs, which are cheap and serve everyone, go last."""

    def __init__(self, notices: Notices, max_lag_s: float) -> None:
        self._notices, self._max_lag_s = notices, max_lag_s
        self._stripped: deque[tuple[NetworkEpoch, float]] = deque()
        self._whole: deque[tuple[NetworkEpoch, float]] = deque()
        self._user_epochs = 0
        self._slips = LostSlips()
        self._base_seen: Epoch | None = None
        self._base_given: Epoch | None = None

    def __len__(self) -> int:
        return len(self._stripped) + len(self._whole)

    def put(self, network: NetworkEpoch, closed_s: float) -> None:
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
        """The oldest group, and when it was closed."""
        while self._whole and now_s - self._whole[0][1] > self._max_lag_s:
            self._strip_oldest()
        if not self:
            return None
        network, closed_s = (self._stripped or self._whole).popleft()
        self._user_epochs -= len(network.users)
        if not network.late and network.base is not self._base_seen:
            self._base_seen = network.base
            self._base_given = network.base and self._slips.restore(network.base)
        base = self._base_given if network.base is self._base_seen else network.base
        return replace(network, base=base, users=tuple(map(self._slips.restore, network.users))), closed_s

    def forget(self, receiver: str) -> None:
        self._slips.forget(receiver)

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
