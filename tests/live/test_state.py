"""The state file: a site is back within a few epochs, and a file that cannot be trusted is not used."""

import json
import os
import time
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cognss.adapters.state_file import StateFile, parse_state, state_text
from cognss.pipeline import kinds
from cognss.pipeline.notices import Notices
from tests.live.rig import in_a_loop, plan_of, running
from tests.live.test_health import without_1005


@pytest.fixture(scope="module")
def text(tmp_path_factory):
    folder = tmp_path_factory.mktemp("state")

    @in_a_loop
    async def first_run():
        async with running(plan_of(folder), StateFile(folder, "farm")) as rig:
            await rig.play(range(20))

    first_run()
    return (folder / "farm.json").read_text()


async def statuses_after_a_restart(folder, text):
    """Neither ephemerides nor the base's position come again."""
    (folder / "farm.json").write_text(text)
    async with running(plan_of(folder), StateFile(folder, "farm"), ephemerides=False) as rig:
        await rig.play(range(30, 38), change=without_1005)
    return rig, [rig.fleet.is_fixed(record) for record in rig.records("a")]


@in_a_loop
async def test_fixes_return_within_five_epochs(tmp_path, text):
    _, fixed = await statuses_after_a_restart(tmp_path, text)
    assert len(fixed) == 8 and all(fixed[4:])


@in_a_loop
async def test_last_weeks_state_lends_no_date_and_no_orbits(tmp_path, text):
    old = replace(parse_state(text), saved_unix_s=time.time() - 7 * 86_400)
    rig, fixed = await statuses_after_a_restart(tmp_path, state_text(old))
    assert not any(fixed) and not rig.site.notices.counts[kinds.STATE_FILES_SET_ASIDE]


@in_a_loop
async def test_another_base_does_not_inherit_the_position(tmp_path, text):
    rig, _ = await statuses_after_a_restart(tmp_path, state_text(replace(parse_state(text), base="mast")))
    assert {record["status"] for record in rig.records("a")} == {"single"}


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda text: "", "is damaged"),
        (lambda text: text[: len(text) // 2], "is damaged"),
        (lambda text: "\0" * len(text), "is damaged"),
        (lambda text: "[" * 100_000, "is damaged"),
        (lambda text: text.replace('"antenna_m": [4', '"antenna_m": [5'), "is damaged"),
        (lambda text: json.dumps(json.loads(text) | {"format": 2}), "another format"),
    ],
)
def test_a_file_that_cannot_be_used_is_set_aside(tmp_path, text, damage, words):
    file, notices = StateFile(tmp_path, "farm"), Notices()
    file.write(damage(text))
    assert file.read(notices) is None and words in notices.messages[0]
    assert [path.name for path in tmp_path.iterdir()] == ["farm.json.damaged"]
    assert file.read(notices) is None and notices.counts[kinds.STATE_FILES_SET_ASIDE] == 1


@given(st.floats(0, 1, exclude_max=True), st.characters(codec="ascii"))
def test_one_wrong_character_is_seen_or_changes_nothing(text, place, character):
    at = int(place * len(text))
    try:
        state = parse_state(text[:at] + character + text[at + 1 :])
    except ValueError:
        return
    assert state == parse_state(text)


def test_a_write_that_fails_leaves_the_old_file_whole(tmp_path, text, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    file = StateFile(tmp_path, "../farm")
    file.write(text)
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"No space left.*--state"):
        file.write("newer")
    assert state_text(file.read(Notices())) == text and list(tmp_path.iterdir()) == [file.path]


@in_a_loop
async def test_a_site_that_cannot_save_warns_and_stays_healthy(tmp_path, caplog):
    async with running(plan_of(tmp_path), StateFile(tmp_path / "site.toml" / "state", "farm")) as rig:
        await rig.play(range(8))
    assert rig.status["healthy"] and caplog.text.count("cannot write the state file") == 1
