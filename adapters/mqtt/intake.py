"""A site's incoming messages: who is sending, whether within the limits, and what their bytes decode to."""

from collections import deque
from collections.abc import Callable
from math import inf

from cognss.adapters.mqtt.topics import MAX_NAME_LENGTH, MAX_PAYLOAD_BYTES, is_name
from cognss.adapters.raw import RawDecoder
from cognss.adapters.rtcm import RtcmSite
from cognss.pipeline import kinds
from cognss.pipeline.consistency import Consistency
from cognss.pipeline.ephemeris import NavigationRecord
from cognss.pipeline.epoch import Epoch
from cognss.pipeline.navigation import Navigation
from cognss.pipeline.notices import Notices

MAX_MESSAGES_PER_S = 5_000
MAX_BYTES_PER_S = 1_000_000
"""For each receiver, on average over `BURST_S`."""
BURST_S = 10.0

_REPLAYED_S, _REPLAYED_FRAMES = 2.0, 100
_KEPT_MESSAGES = 256
_PATIENCE_S = 5.0

Item = Epoch | NavigationRecord


class _Sender:
    __slots__ = (
        "decoder", "diagnosed", "first_s", "heard_s", "previous", "repeated", "repeated_s", "repeats",
        "spent_until_s",
    )  # fmt: skip

    def __init__(self, decoder: RawDecoder, now_s: float) -> None:
        self.decoder = decoder
        self.first_s = self.heard_s = self.spent_until_s = now_s
        self.diagnosed = False
        self.previous = b""
        self.repeated: deque[bytes] | None = None
        """What it has sent since it began to repeat itself."""
        self.repeated_s, self.repeats = inf, 0


class Intake:
    """`record` is given every payload that is let in."""

    def __init__(
        self,
        base_name: str,
        notices: Notices,
        rtcm_site: RtcmSite,
        near_ns: int | None,
        max_receivers: int,
        record: Callable[[str, bytes], None] = lambda receiver, payload: None,
    ) -> None:
        self._base_name, self._notices, self._record = base_name, notices, record
        self._rtcm_site, self._near_ns = rtcm_site, near_ns
        self._max_receivers = max_receivers
        self._senders: dict[str, _Sender] = {}
        self._without_epochs: dict[str, _Sender] = {}
        self._swept_s = -inf
        # The solver's store is filled later, and is read by another thread.
        self._navigation = Navigation()
        self._consistency = Consistency(self._navigation, notices)

    def __len__(self) -> int:
        return len(self._senders)

    def __contains__(self, receiver: str) -> bool:
        return receiver in self._senders

    def know(self, record: NavigationRecord) -> None:
        """Take in a record that no sender brings, so that epochs can be checked against its orbit."""
        self._navigation.add(record)

    def feed(self, receiver: str, payload: bytes, retained: bool, now_s: float) -> list[Item]:
        if retained:
            self._notices.warn(kinds.RETAINED_MESSAGES, f"{receiver} retains its messages, which are stale by now")
            return []
        sender = self._senders.get(receiver) or self._welcome(receiver, now_s)
        if sender is None or not self._admits(sender, receiver, payload, now_s):
            return []
        self._record(receiver, payload)
        try:
            return self._checked(self._decode(sender, payload, now_s))
        except Exception as error:  # One receiver's bytes must not end the service for the others.
            message = f"{receiver}: the decoder failed ({error!r}); please report it"
            self._notices.fail(kinds.DECODER_FAILURES, message, error)
            sender.decoder, sender.repeated = self._new_decoder(receiver), None
            return []

    def _decode(self, sender: _Sender, payload: bytes, now_s: float) -> list[Item]:
        kind = sender.decoder.repeat_kind
        repeats = self._notices.counts.get(kind, 0)
        items = sender.decoder.feed(payload)
        if items and any(isinstance(item, Epoch) for item in items):
            sender.repeated = None
            self._without_epochs.pop(sender.decoder.receiver, None)
        elif sender.repeated is not None or self._notices.counts.get(kind, 0) > repeats:
            items += self._follow_repeats(sender, payload, self._notices.counts[kind] - repeats, now_s)
        return items

    def _checked(self, items: list[Item]) -> list[Item]:
        for at, item in enumerate(items):
            if isinstance(item, Epoch):
                items[at] = self._consistency.check(item)
            else:
                self._navigation.add(item)
        return items

    def release(self) -> list[tuple[str, list[Item]]]:
        """By sender: what was waiting for a date that another has given since."""
        released = [(name, items) for name, one in self._without_epochs.items() if (items := one.decoder.release())]
        for name, items in released:
            if any(isinstance(item, Epoch) for item in items):
                del self._without_epochs[name]
        return [(name, self._checked(items)) for name, items in released]

    def problems(self, now_s: float | None = None) -> dict[str, str]:
        """By sender: why it has given no epochs, though it had the time by `now_s` or else by the last sweep."""
        now_s = self._swept_s if now_s is None else now_s
        return {
            name: problem
            for name, sender in self._without_epochs.items()
            if now_s - sender.first_s > _PATIENCE_S
            and (name == self._base_name or not sender.decoder.has_only_ephemerides)
            and (problem := sender.decoder.problem())
        }

    def sweep(self, now_s: float, idle_s: float) -> list[str]:
        """Say why a sender gives no epochs. Forget and return those that are idle, except the base."""
        self._swept_s = now_s
        idle = [
            name
            for name, sender in self._senders.items()
            if now_s - sender.heard_s > idle_s and name != self._base_name and not sender.decoder.holds_ephemerides
        ]
        for name in idle:
            del self._senders[name]
            self._without_epochs.pop(name, None)
            self._consistency.forget(name)
        for name, problem in self.problems().items():
            if not self._senders[name].diagnosed:
                self._senders[name].diagnosed = True
                self._notices.warn(kinds.RECEIVERS_WITHOUT_EPOCHS, f"{name}: {problem}")
        return idle

    def flush(self) -> list[Item]:
        return self._checked([item for sender in self._senders.values() for item in sender.decoder.flush()])

    def _welcome(self, receiver: str, now_s: float) -> _Sender | None:
        if not is_name(receiver):
            message = f"{receiver[:80]!r} cannot name a receiver: use 1 to {MAX_NAME_LENGTH} printable characters"
            self._notices.warn(kinds.MESSAGES_WITH_BAD_NAME, message)
            return None
        # One place is always kept for the base.
        if receiver != self._base_name and len(self) - (self._base_name in self) >= self._max_receivers - 1:
            message = f"{receiver} is refused: the site has its limit of {self._max_receivers:,} (--max-receivers)"
            self._notices.warn(kinds.MESSAGES_BEYOND_RECEIVER_LIMIT, message)
            return None
        sender = self._senders[receiver] = self._without_epochs[receiver] = _Sender(self._new_decoder(receiver), now_s)
        return sender

    def _new_decoder(self, receiver: str) -> RawDecoder:
        return RawDecoder(receiver, self._notices, self._near_ns, site=self._rtcm_site)

    def _admits(self, sender: _Sender, receiver: str, payload: bytes, now_s: float) -> bool:
        sender.heard_s = now_s
        if len(payload) > MAX_PAYLOAD_BYTES:
            message = f"{receiver} sent a message of over {MAX_PAYLOAD_BYTES:,} bytes; cut the stream into smaller ones"
            self._notices.warn(kinds.OVERSIZED_MESSAGES, message)
            return False
        if sender.spent_until_s > now_s + BURST_S:
            message = f"{receiver} sends over {MAX_MESSAGES_PER_S:,} messages or {MAX_BYTES_PER_S:,} bytes a second"
            self._notices.warn(kinds.MESSAGES_BEYOND_RATE_LIMIT, f"{message}; dropping the excess")
            return False
        cost_s = max(1 / MAX_MESSAGES_PER_S, len(payload) / MAX_BYTES_PER_S)
        sender.spent_until_s = max(sender.spent_until_s, now_s) + cost_s
        # A piece delivered twice would break the frame that it is part of. Short or monotonous ones repeat by nature.
        if payload == sender.previous and len(set(payload)) > 12:
            self._notices.count(kinds.REPEATED_MESSAGES)
            return False
        sender.previous = payload
        return True

    def _follow_repeats(self, sender: _Sender, payload: bytes, repeats: int, now_s: float) -> list[Item]:
        """A stream that goes on repeating itself is a recording played again, which needs a fresh decoder."""
        if sender.repeated is None:
            sender.repeated, sender.repeated_s, sender.repeats = deque(maxlen=_KEPT_MESSAGES), now_s, 0
        sender.repeated.append(payload)
        sender.repeats += repeats
        if not repeats or (sender.repeats < _REPLAYED_FRAMES and now_s - sender.repeated_s < _REPLAYED_S):
            return []
        again, sender.repeated = b"".join(sender.repeated), None
        self._notices.count(sender.decoder.repeat_kind, -sender.repeats)  # They are not dropped after all.
        stations = sender.decoder.stations
        sender.decoder = self._new_decoder(sender.decoder.receiver)
        sender.decoder.stations = stations
        return sender.decoder.feed(again)
