"""Kinds come from one list, and the pipeline leaves flags to the front door."""

import ast
import pickle
import re
from dataclasses import fields

import pytest
import typer

from cognss.api import Options
from cognss.cli import build_app
from cognss.pipeline import kinds
from cognss.pipeline.notices import InputError, Notices
from cognss.pipeline.settings import EstimatorSettings, UserSettings
from cognss.settings.remedies import WAYS, flag_remedy, keyword_remedy
from tests.recordings import ROOT

FLAG = re.compile(r"(?<![\w-])--[a-z][a-z-]*")


def calls():
    paths = (path for folder in ("cognss", "adapters", "pipeline") for path in (ROOT / folder).rglob("*.py"))
    for path in paths:
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Call):
                yield f"{path.relative_to(ROOT)}:{node.lineno}", node


def test_no_kind_is_spelled_out_where_it_is_used():
    noticed = [(at, call) for at, call in calls() if re.search(r"notices\.(count|warn|fail)$", ast.unparse(call.func))]
    assert len(noticed) > 50
    assert [at for at, call in noticed if isinstance(call.args[0], ast.Constant | ast.JoinedStr)] == []


def test_no_two_kinds_share_a_phrase():
    phrases = [phrase for name, phrase in vars(kinds).items() if name.isupper()]
    assert len(set(phrases)) == len(phrases)


def test_the_pipeline_names_no_flag():
    assert [path for path in (ROOT / "pipeline").rglob("*.py") if FLAG.search(path.read_text("utf-8"))] == []


def test_every_setting_has_a_remedy():
    settings = {field.name for table in (EstimatorSettings, UserSettings) for field in fields(table)}
    given = (word.value for _, call in calls() for word in call.keywords if word.arg == "setting")
    named = {value.value for value in given if isinstance(value, ast.Constant)}
    assert "base_ecef_m" in named
    assert (settings - {"default_user", "users"} | named) - WAYS.keys() == set()


@pytest.mark.parametrize("setting", WAYS)
def test_a_remedy_names_flags_and_keywords_that_exist(setting):
    for command in typer.main.get_command(build_app(["replay", "serve"])).commands.values():
        assert set(FLAG.findall(flag_remedy(setting))) <= {flag for option in command.params for flag in option.opts}
    assert set(WAYS[setting][0]) <= Options.__annotations__.keys()
    assert not FLAG.search(keyword_remedy(setting))


def test_the_remedy_follows_a_warning_and_an_error():
    notices = Notices(remedy=flag_remedy)
    notices.warn(kinds.BASE_POSITIONS_FROM_DATA, "Too high.", setting="elevation_mask_deg")
    error = pickle.loads(pickle.dumps(InputError("Too high.", setting="elevation_mask_deg")))
    expected = "Too high. The setting is --elevation-mask, or elevation_mask_deg in a site file."
    assert notices.messages == [str(notices.explained(error))] == [expected]
