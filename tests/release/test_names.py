"""Every name that was released still exists. More may come."""

import inspect
import json

import pytest
import typer
from typer.testing import CliRunner

import cognss
from cognss.adapters.sinks.records import FIELDS, FIRST_FIELDS, json_text
from cognss.api import Options, UserOptions
from cognss.cli import build_app
from cognss.pipeline import kinds
from cognss.settings.serve import Serve
from cognss.settings.site import Base, Output, Site, User, UserDefaults
from tests.recordings import ROOT, SAMPLE
from tests.release.released import FOLDER, SURFACE
from tests.sinks.solutions import solution

TABLES = {"top": Site, "base": Base, "user_defaults": UserDefaults, "users": User, "output": Output, "serve": Serve}


def missing(released, present):
    return [name for name in released if name not in present]


@pytest.mark.parametrize("command", SURFACE["flags"])
def test_flags(command):
    options = typer.main.get_command(build_app()).commands[command].params
    flags = [
        flag + ("" if option.is_flag else " VALUE")
        for option in options
        if option.param_type_name == "option"
        for flag in (*option.opts, *option.secondary_opts)
    ]
    assert missing(SURFACE["flags"][command], flags) == []


@pytest.mark.parametrize("table", SURFACE["site_keys"])
def test_site_keys(table):
    assert missing(SURFACE["site_keys"][table], TABLES[table].model_fields) == []
    assert not any(field.is_required() for field in TABLES[table].model_fields.values())


@pytest.mark.parametrize("name", SURFACE["attributes"])
def test_python_names(name):
    assert name in cognss.__all__
    exported = getattr(cognss, name)
    assert missing(SURFACE["attributes"][name], [*dir(exported), *getattr(exported, "__annotations__", ())]) == []


@pytest.mark.parametrize("name", SURFACE["parameters"])
def test_python_calls(name):
    function = cognss
    for part in name.split("."):
        function = getattr(function, part)
    present = [
        "*" * (p.kind is p.KEYWORD_ONLY) + p.name + "=" * (p.default is not p.empty)
        for p in inspect.signature(function).parameters.values()
        if p.name != "self" and p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)
    ]
    released = SURFACE["parameters"][name]
    positional = [parameter for parameter in released if not parameter.startswith("*")]
    assert present[: len(positional)] == positional
    assert missing(released, present) == []
    assert all(added.endswith("=") for added in missing(present, released))


def test_python_keywords():
    assert missing(SURFACE["keywords"]["replay"], Options.__annotations__) == []
    assert missing(SURFACE["keywords"]["user_options"], UserOptions.__annotations__) == []
    assert issubclass(cognss.InputError, ValueError)


def test_new_fields_of_a_record_come_last():
    released = SURFACE["records"]["fields"]
    assert list(FIRST_FIELDS) == released == list(FIELDS[: len(released)])
    assert tuple(json.loads(json_text(solution()))) == FIELDS
    assert missing(SURFACE["records"]["statuses"], list(map(str, cognss.Status))) == []


def test_the_keys_of_inspect_and_bound():
    def printed(*words):
        return json.loads(CliRunner().invoke(build_app(words[:1]), [*map(str, words), "--json"]).stdout)

    site = printed("inspect", FOLDER / "simulated/site.toml")
    objects = {
        "inspect_file": printed("inspect", FOLDER / "simulated/base.obs"),
        "inspect_site": site,
        "inspect_user": site["users"]["open1"],
        "bound": printed("bound", "--sky", SAMPLE / "sky.csv"),
    }
    for name, keys in objects.items():
        assert missing(SURFACE["json_keys"][name], keys) == [], name


def test_kinds_of_notice():
    assert missing(SURFACE["notices"]["kinds"], vars(kinds).values()) == []


def test_environment_variables():
    source = "".join(path.read_text("utf-8") for path in (ROOT / "adapters").rglob("*.py"))
    assert missing([f'"{name}"' for name in SURFACE["service"]["variables"]], source) == []
