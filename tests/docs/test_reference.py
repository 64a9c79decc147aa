"""The manual names everything that users can set or read."""

import re

import typer

from cognss.adapters.sinks.records import FIELDS
from cognss.cli import build_app
from cognss.settings.site import Base, Output, Site, User
from tests.recordings import ROOT


def words_in_code(*pages):
    text = "".join((ROOT / "docs" / page).read_text("utf-8") for page in pages)
    return set(re.findall(r"[\w-]+", " ".join(re.findall("`+([^`]+)`+", text))))


def test_every_key_and_flag_of_replay():
    keys = {key for table in (Site, Base, User, Output) for key in table.model_fields}
    parameters = typer.main.get_command(build_app(["replay"])).commands["replay"].params
    flags = {flag for parameter in parameters for flag in parameter.opts if flag.startswith("--")}
    assert "--base-ecef" in flags
    assert (keys | flags) - words_in_code("settings.md", "replay.md") == set()


def test_every_field_of_a_record():
    assert set(FIELDS) - words_in_code("outputs.md") == set()
