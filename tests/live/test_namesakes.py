"""Two receivers under one name are found, and one receiver never passes for two."""

from dataclasses import replace

import pytest

from cognss.adapters.mqtt import namesakes
from cognss.adapters.rtcm.framing import Framer
from cognss.pipeline import kinds
from cognss.pipeline.gpstime import SECOND_NS
from cognss.pipeline.notices import Notices
from cognss.pipeline.simulation import Receiver
from tests.estimator.sites import recorded, sessions, simulated
from tests.live.rig import in_a_loop, plan_of, running
from tests.live.service import Fleet
from tests.recordings import needs_recordings


@pytest.fixture(scope="module")
def streams():
    return Fleet(16, Receiver("a"), Receiver("b", (40.0, 0.0, 0.0))).streams


@pytest.mark.parametrize(
    ("second", "lag", "by_frames", "is_shared"),
    [("b", 0, False, True), ("b", 0, True, True), ("b", 5, False, True), ("a", 0, True, False), ("a", 5, False, False)],
)
@in_a_loop
async def test_a_second_sender_under_the_name(tmp_path, caplog, streams, second, lag, by_frames, is_shared):
    """The same receiver twice, as over two links, is no mistake."""
    async with running(plan_of(tmp_path)) as rig:
        for k in range(5, 16):
            rig.send("base", streams["base"][k])
            both = streams["a"][k], streams[second][k - lag]
            for payloads in zip(*(Framer().feed(each)[-2:] for each in both), strict=True) if by_frames else [both]:
                for payload in payloads:
                    rig.send("tractor", payload)
            await rig.wait(1)
        assert ("two receivers publish under the name tractor" in caplog.text) == is_shared
        assert any("tractor" in remark and "own name" in remark for remark in rig.status["remarks"]) == is_shared


def names_found_shared(epochs):
    watcher = namesakes.Namesakes(notices := Notices())
    for epoch in epochs:
        watcher.see(epoch, epoch.time_ns / SECOND_NS)
    return notices.counts[kinds.NAMESAKE_EPOCHS]


@pytest.mark.parametrize(("choose", "is_shared"), [(lambda k: k % 2, True), (lambda k: k > 11, False)])
def test_two_that_take_turns_but_not_one_that_replaces_the_other(monkeypatch, choose, is_shared):
    monkeypatch.setattr(namesakes, "CHECK_PERIOD_S", 0.0)
    site = simulated(Receiver("a", speed_m_s=30.0), Receiver("b", (200.0, 0.0, 0.0)), epochs=24)
    epochs = [replace(network.users[choose(k)], receiver="one") for k, network in enumerate(site.networks)]
    assert bool(names_found_shared(epochs)) == is_shared


@needs_recordings
@pytest.mark.parametrize("session", list(sessions())[:4])
def test_no_real_receiver_passes_for_two(monkeypatch, session):
    monkeypatch.setattr(namesakes, "CHECK_PERIOD_S", 0.0)
    epochs = [epoch for network in recorded(session).networks[:300] for epoch in network.users]
    assert len(epochs) > 20 and not names_found_shared(epochs)
