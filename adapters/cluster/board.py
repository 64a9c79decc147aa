"""Notes that a command and its tasks leave for each other with the scheduler, where they outlive any worker."""

import asyncio
import pickle
from base64 import b64decode, b64encode
from typing import Any

ANSWER_S = 5.0


class Board:
    """Each note has a name, and is replaced whole. OSError if the scheduler does not answer.

    `owner` is a client or a worker, which has an event loop of its own.
    """

    def __init__(self, owner: Any, *place: str) -> None:
        self._owner, self._place = owner, ["cognss", *place]

    async def read(self, name: str) -> Any:
        """None if there is no such note."""
        text = await self._call("get_metadata", keys=[*self._place, name], default=None)
        return text and pickle.loads(b64decode(text))

    async def write(self, name: str, note: object) -> None:
        await self._call("set_metadata", keys=[*self._place, name], value=b64encode(pickle.dumps(note)).decode())

    async def clear(self) -> None:
        await self._call("set_metadata", keys=self._place, value={})

    async def _call(self, operation: str, **arguments: Any) -> Any:
        async def call() -> Any:
            return await getattr(self._owner.scheduler, operation)(**arguments)

        try:
            answer = asyncio.run_coroutine_threadsafe(call(), self._owner.loop.asyncio_loop)
            return await asyncio.wait_for(asyncio.wrap_future(answer), ANSWER_S)
        except (AttributeError, RuntimeError) as error:  # The owner is closing.
            raise ConnectionError(str(error)) from None
