"""An MQTT connection that stays up."""

import asyncio
import random
import sys
from collections import deque
from collections.abc import Callable, Collection, Coroutine, Sequence
from contextlib import aclosing, suppress
from typing import Any, Self, TypeVar

from cognss.adapters.mqtt.broker import Broker
from cognss.adapters.mqtt.session import BATCH, Listeners, Message, MqttError, Session, open_session, refusal_in
from cognss.pipeline import kinds
from cognss.pipeline.notices import InputError, Notices

OUTBOX_MESSAGES = 20_000
FIRST_RETRY_S, LAST_RETRY_S = 0.2, 5.0
_MOST_DENIED_TOPICS = 1_000

Result = TypeVar("Result")


def run(main: Coroutine[Any, Any, Result]) -> Result:
    """Like `asyncio.run`, on a loop that can watch sockets, which Windows' default one cannot."""
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop if sys.platform == "win32" else None) as runner:
        return runner.run(main)


class Link:
    """Connects, subscribes, and does both again with back-off whenever the connection is lost.

    `async with` waits for the first connection, for `patience_s` if that is given. A refused login or certificate is
    an InputError then; later it is a warning, since a broker's operator can mend it while we wait.
    `on_message` gets topic, payload and whether it was retained. `on_state` gets "" once subscribed, else the trouble.
    `on_denial` gets a topic and the trouble when the broker refuses a message, and "" once it takes one there again.
    Of `filters`, the broker may refuse those that are `optional`.
    """

    def __init__(
        self,
        broker: Broker,
        notices: Notices,
        *,
        filters: Sequence[str] = (),
        on_message: Callable[[str, bytes, bool], None] = lambda topic, payload, retained: None,
        on_state: Callable[[str], None] = lambda trouble: None,
        on_denial: Callable[[str, str], None] = lambda topic, trouble: None,
        optional: Collection[str] = (),
        will: Message | None = None,
        patience_s: float | None = None,
    ) -> None:
        self._broker, self._notices, self._filters = broker, notices, filters
        self._listeners, self._on_state, self._on_denial = Listeners(on_message, self._on_answer), on_state, on_denial
        self._optional = optional
        self._denied: dict[str, str] = {}
        self._will, self._patience_s = will, patience_s
        self._outbox: deque[Message] = deque()
        self._wanted, self._room, self._sent, self._was_up = (asyncio.Event() for _ in range(4))
        self._sent.set()
        self._in_flight = 0
        self._keeper: asyncio.Task[None] | None = None
        self.trouble = f"not connected to {broker}"

    async def __aenter__(self) -> Self:
        self._keeper = asyncio.create_task(self._keep_connected())
        first = asyncio.create_task(self._was_up.wait())
        try:
            await asyncio.wait([self._keeper, first], timeout=self._patience_s, return_when=asyncio.FIRST_COMPLETED)
            if self._keeper.done():
                self._keeper.result()
            if not self._was_up.is_set():
                raise ConnectionError(f"Gave up: {self.trouble}. Check that the broker runs, and its address.")
        except BaseException:
            self._keeper.cancel()
            raise
        finally:
            first.cancel()
        return self

    async def __aexit__(self, *_: object) -> None:
        """Send what is left, as long as the broker keeps taking it, and disconnect."""
        assert self._keeper
        try:
            left = None
            while not self._sent.is_set() and not self.trouble and left != len(self._outbox):
                left = len(self._outbox)
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._sent.wait(), 3.0)
            if unsent := len(self._outbox) + self._in_flight:
                self._notices.warn(
                    kinds.MESSAGES_NEVER_SENT, f"{unsent} messages never reached {self._broker}.", unsent
                )
        finally:
            self._keeper.cancel()
            await asyncio.wait([self._keeper], timeout=2.0)

    def send(self, topic: str, payload: bytes, qos: int = 0, retain: bool = False) -> None:
        """Queue a message without waiting. When the queue is full the oldest is dropped, and counted."""
        if len(self._outbox) >= OUTBOX_MESSAGES:
            self._outbox.popleft()
            self._notices.warn(
                kinds.OUTGOING_MESSAGES_DROPPED, f"{self._broker} is not keeping up; dropping old messages."
            )
        self._outbox.append(Message(topic, payload, qos, retain))
        self._sent.clear()
        self._wanted.set()

    async def put(self, topic: str, payload: bytes, qos: int = 1) -> None:
        """Queue a message, and lose none: for sources that can wait, such as files."""
        while len(self._outbox) >= 2 * BATCH:
            self._room.clear()
            await self._room.wait()
        self.send(topic, payload, qos)

    async def drain(self) -> None:
        """Wait until all is sent, through any reconnection. InputError if the broker still denies a topic."""
        await self._sent.wait()
        if self._denied:
            raise InputError(next(iter(self._denied.values())))

    def _on_answer(self, topic: str, refusal: str) -> None:
        if refusal:
            who = f"user {self._broker.username!r}" if self._broker.username else "a login without a user name"
            trouble = (
                f"The broker at {self._broker} denies messages on {topic} ({refusal}). "
                f"Check the names of the site and the receiver, and that its access list lets {who} write there."
            )
            self._notices.warn(kinds.MESSAGES_DENIED, trouble)
            if len(self._denied) >= _MOST_DENIED_TOPICS:
                self._on_answer(next(iter(self._denied)), "")
            self._denied[topic] = trouble
            self._on_denial(topic, trouble)
        elif self._denied.pop(topic, ""):
            self._on_denial(topic, "")

    async def _keep_connected(self) -> None:
        loop, retry_s = asyncio.get_running_loop(), FIRST_RETRY_S
        while True:
            began_s = loop.time()
            try:
                await self._one_connection()
            except MqttError as error:
                self._report(error)
            except Exception as error:
                if not self._was_up.is_set():
                    raise
                # Nobody awaits this task any more, so it would end unseen and leave us without a broker.
                self.trouble = f"the connection to {self._broker} failed ({error!r})"
                self._notices.fail(kinds.BROKER_FAILURES, f"{self.trouble}; trying again", error)
                self._on_state(self.trouble)
            if loop.time() - began_s > 3 * LAST_RETRY_S:
                retry_s = FIRST_RETRY_S
            # The jitter keeps a fleet from returning all at once.
            await asyncio.sleep(retry_s * random.uniform(0.5, 1.0))
            retry_s = min(2 * retry_s, LAST_RETRY_S)

    def _report(self, error: MqttError) -> None:
        refusal = str(error) if isinstance(error, _SubscriptionRefused) else refusal_in(error, self._broker)
        if refusal and not self._was_up.is_set():
            raise InputError(refusal) from None
        if not self.trouble:
            self._notices.count(kinds.BROKER_CONNECTIONS_LOST)
            self.trouble = f"lost the connection to {self._broker}"
        else:
            self.trouble = refusal.rstrip(".") or f"cannot connect to {self._broker} ({error})"
        self._notices.warn(kinds.BROKER_FAILURES, f"{self.trouble[0].upper()}{self.trouble[1:]}. Trying again.")
        self._on_state(self.trouble)

    async def _one_connection(self) -> None:
        async with aclosing(await open_session(self._broker, self._will, self._listeners)) as session:
            await self._subscribe(session)
            self.trouble = ""
            self._was_up.set()
            self._on_state("")
            tasks = [asyncio.create_task(self._pump(session)), asyncio.create_task(session.until_lost())]
            try:
                await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            finally:
                for task in tasks:
                    task.cancel()
                outcomes = await asyncio.gather(*tasks, return_exceptions=True)
            raise next(outcome for outcome in outcomes if isinstance(outcome, Exception))

    async def _subscribe(self, session: Session) -> None:
        for topic_filter in self._filters:
            if not await session.is_granted(topic_filter):
                message = f"The broker at {self._broker} does not let us read {topic_filter}. Check its access list."
                if topic_filter not in self._optional:
                    raise _SubscriptionRefused(message)
                self._notices.warn(kinds.MESSAGES_DENIED, message)

    async def _pump(self, session: Session) -> None:
        while True:
            if not self._outbox:
                self._sent.set()
                self._wanted.clear()
                await self._wanted.wait()
            await session.until_room()
            batch = session.take_batch(self._outbox)
            self._in_flight = len(batch)
            self._room.set()
            try:
                await session.publish_batch(batch)
            except BaseException:
                self._outbox.extendleft(reversed(batch))
                raise
            finally:
                self._in_flight = 0


class _SubscriptionRefused(MqttError):
    pass
