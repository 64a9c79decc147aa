"""The status, the log, the health check and the metrics say who stands in for the base."""

import asyncio
import json
import time

from cognss.adapters.mqtt.claim import this_instance
from cognss.commands.serve.live_site import LiveSite
from cognss.pipeline import estimator
from cognss.pipeline.epoch import NetworkEpoch
from cognss.pipeline.reference_in_use import ReferenceInUse
from cognss.pipeline.solution import Solution, Status
from cognss.settings.serve import Serve, SitePlan
from cognss.settings.site import Site
from tests.live.made import epoch
from tests.live.service import small_fleet

MISSING = "the base is missing, and a stands in for it"


def test_the_reference_follows_the_newest_solutions():
    reference = ReferenceInUse("base")

    def after(second, base_second, *names, late=False):
        network = NetworkEpoch(epoch("", second).time_ns, epoch("base", base_second), (), late)
        reference.follow(network, [Solution(0, "user", reference=name) for name in names])
        return reference.name, reference.note

    assert after(0, 0, "", "base") == after(1, 1, "") == ("base", "")
    assert after(2, 2, "base", "a", "a") == ("a", "the base is not in use, and a stands in for it")
    assert after(9, 2, "a") == after(1, 1, "base", late=True) == ("a", MISSING)
    assert after(20, 2, "") == ("", "")


class StandingIn:
    """An estimator for which `a` stands in whenever the base is over 2 s old."""

    reference_trouble = ""

    def __init__(self, *_):
        pass

    def solve(self, network, is_late, diagnostics):
        name = "base" if network.base and network.time_ns - network.base.time_ns <= 2e9 else "a"
        return [Solution(u.time_ns, u.receiver, Status.DGNSS, reference=name) for u in network.users]


def test_a_site_whose_base_comes_late_and_stops(monkeypatch):
    monkeypatch.setattr(estimator, "Estimator", StandingIn)
    fleet, sent, statuses = small_fleet(), [], {}
    site = LiveSite(
        SitePlan(name="farm", file=None, site=Site(max_base_age_s=2), serve=Serve(max_lag_s=600)), this_instance()
    )

    async def play():
        site.attach(lambda messages, qos=0, retain=False: sent.extend(messages), lambda: asyncio.sleep(0))
        start_s, running = time.monotonic(), asyncio.create_task(site.run())
        site.on_state("", start_s)
        for second in range(50):
            for name in ("base", "a", "b")[not 20 <= second < 30 :]:
                site.on_message(f"cognss/farm/{name}/rtcm", fleet.streams[name][second], False, start_s + second)
            for step_s in (0.0, 0.3, 0.6):
                site.poll(start_s + second + step_s)
                await asyncio.sleep(0.001)
            statuses[second] = json.loads([payload for topic, payload in sent if topic.endswith("status")][-1])
        site.end(start_s + 50)
        await running

    asyncio.run(play())
    site.close()
    told = [(statuses[second]["reference"], statuses[second]["note"]) for second in (5, 25, 38)]
    assert told == [("a", MISSING), ("base", ""), ("a", MISSING)]
    assert sum(topic.endswith("b/solution") for topic, _ in sent) == 50 and not site.troubles
    quiet = [message for message in site.notices.messages if "base" in message]
    assert len(quiet) == 2 and all("a stands in for it" in message for message in quiet)
