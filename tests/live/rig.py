"""A live site in the test's own process, on a clock that the test moves, with a list in place of the broker."""

import asyncio
import json
from contextlib import asynccontextmanager
from functools import wraps
from types import SimpleNamespace
from unittest.mock import patch

from cognss.adapters.mqtt.claim import this_instance
from cognss.commands.serve import live_site
from cognss.settings.serve import plan_sites
from tests.live.service import small_fleet

ALL = ("base", "a", "b")


def plan_of(folder, text=""):
    (folder / "site.toml").write_text(f'name = "farm"\n{text}')
    return plan_sites([folder / "site.toml"], {}, {})[0]


class Rig:
    def __init__(self, plan, state, lease):
        self.now_s, self.sent, self.fleet = 1000.0, [], small_fleet()
        self.site = live_site.LiveSite(plan, this_instance(), state, lease)
        self.monitor = self.site.start_monitor()

    def send(self, name, payload):
        self.site.on_message(f"cognss/farm/{name}/rtcm", payload, False, self.now_s)

    async def wait(self, seconds):
        for _ in range(round(4 * seconds)):
            self.now_s += 0.25
            self.site.poll(self.now_s)
            for _ in range(10):  # A few users are solved on the loop itself, so these turns are enough.
                await asyncio.sleep(0)

    async def play(self, epochs, names=ALL, change=lambda name, k, payload: payload):
        """A second for each epoch. No ephemerides are sent."""
        for k in epochs:
            for name in names:
                self.send(name, change(name, k, self.fleet.streams[name][k].removeprefix(self.fleet.ephemerides)))
            await self.wait(1)

    def published(self, ending):
        return [json.loads(payload) for topic, payload in self.sent if topic.endswith(ending)]

    def records(self, user):
        return self.published(f"/{user}/solution")

    @property
    def status(self):
        return self.published("/status")[-1]


@asynccontextmanager
async def running(plan, state=None, lease=None, ephemerides=True):
    rig = Rig(plan, state, lease)
    with patch.object(live_site, "time", SimpleNamespace(monotonic=lambda: rig.now_s)):
        rig.site.attach(lambda messages, qos=0, retain=False: rig.sent.extend(messages), lambda: asyncio.sleep(0))
        solving = asyncio.create_task(rig.site.run())
        rig.site.on_state("", rig.now_s)
        await rig.wait(1)
        if ephemerides:
            rig.send("orbits", rig.fleet.ephemerides)
        try:
            yield rig
        finally:
            rig.site.end(rig.now_s)
            await solving
            rig.site.close()


def in_a_loop(test):
    """Makes a plain test of a coroutine function."""

    @wraps(test)
    def run(*arguments, **fixtures):
        asyncio.run(test(*arguments, **fixtures))

    return run
