"""A site's corrections between its solutions and its rovers."""

from cognss.adapters.caster.dispatch import Order
from cognss.commands.serve.corrections import LiveCorrections
from cognss.pipeline import kinds
from cognss.pipeline.gpstime import MILLISECOND_NS, SECOND_NS
from cognss.pipeline.notices import Notices
from cognss.pipeline.solution import Solution
from cognss.settings.serve import plan_sites
from tests.caster.clients import RunningCaster, request

TRACTOR = Solution(0, "tractor", lat_deg=47.0, lon_deg=8.0, height_m=500.0)


def corrections(notices=None, **flags):
    [plan] = plan_sites([], {"name": "farm"}, flags)
    made = LiveCorrections(plan, notices or Notices(), print)
    made.note([TRACTOR, Solution(0, "unsolved")])
    return made


def test_nothing_is_made_unless_asked_for_and_wanted():
    assert not corrections().enabled and corrections().details() == {}
    assert corrections(caster="0").orders(0) is None
    on_topic = corrections(corrections_topic=True)
    assert list(on_topic.orders(0).rovers) == ["tractor"]
    on_topic.forget("tractor")
    assert on_topic.orders(SECOND_NS) is None


def test_thinning_takes_whole_seconds_though_tags_come_early():
    thinned = corrections(corrections_topic=True, corrections_interval_s=1)
    sent = [tenth for tenth in range(3, 35) if thinned.orders(tenth * SECOND_NS // 10 - MILLISECOND_NS)]
    assert sent == [3, 10, 20, 30]


def test_only_its_own_login_is_placed_by_a_users_position(tmp_path, monkeypatch):
    monkeypatch.setattr("cognss.commands.serve.corrections.FIRST_GGA_S", 0.0)
    (tmp_path / "logins").write_text("tractor:a\nguest:b")
    site = corrections(caster="0", caster_logins=tmp_path / "logins")
    with RunningCaster([site.mount(str)]) as caster:
        for data in (request(login="tractor:a"), request("farm/tractor", login="guest:b"), request(login="guest:b")):
            assert caster.status(data) == "ICY 200 OK"
        own, *others = caster.call(site.orders, 0).rovers.values()
    assert (own.fix[:3], own.user) == ((47, 8, 500), "tractor")
    assert others == [Order(None, "tractor"), Order(None, "")]


def test_a_fault_in_the_corrections_is_shown_and_survived():
    notices = Notices()
    site = corrections(notices, corrections_topic=True)
    assert site.encode(object(), site.orders(0)) is None
    assert notices.counts == {kinds.EPOCHS_WITHOUT_CORRECTIONS: 1} and "please report" in notices.messages[0]
