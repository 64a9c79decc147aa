"""The check that each command of `reader.NOT_RUN` gets instead of a run."""

import argparse
import re
import runpy
import shlex
import subprocess
import tomllib
from importlib.util import find_spec
from pathlib import Path
from unittest import mock

import pytest
import typer

from cognss.cli import build_app
from tests.recordings import ROOT


def check_make(words):
    """Make must know the target, and a benchmark that it would start must know its arguments."""
    planned = subprocess.run([*words, "--dry-run"], cwd=ROOT, capture_output=True, text=True, check=True).stdout
    for command in re.findall(r"(?m)^\S*(python -m benchmarks\.\w+.*)", planned):
        check_benchmark(shlex.split(command))


class Parsed(Exception):
    pass


def check_benchmark(words):
    module, arguments = words[2], words[3:]
    spec = find_spec(module)
    assert spec, f"there is no {module}"
    source = Path((find_spec(f"{module}.__main__") if spec.submodule_search_locations else spec).origin)
    if not arguments:
        return
    assert "argparse" in source.read_text("utf-8"), f"{module} takes no arguments"
    parse = argparse.ArgumentParser.parse_known_args

    def parse_and_stop(parser, *_):
        raise Parsed(*parse(parser, arguments))

    # Every way of parsing goes through this method, so the benchmark never starts.
    with mock.patch("argparse.ArgumentParser.parse_known_args", parse_and_stop), pytest.raises(Parsed) as stop:
        runpy.run_path(str(source), run_name="__main__")
    given, for_the_service = stop.value.args
    _parse("serve", *for_the_service)
    assert not hasattr(given, "tables") or set(given.tables) <= set(runpy.run_path(str(source))["TABLES"])


def _parse(name, *words):
    parsed = typer.main.get_command(build_app([name])).commands[name].make_context("cognss", list(words))
    assert not parsed.params.get("site_files")


def check_installation(words):
    """Extras and files of ours must exist, and a `cognss` among the words must know those after it."""
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["optional-dependencies"]
    for at, word in enumerate(words):
        if named := re.search(r"\[(.*)]", word):
            assert set(named[1].split(",")) <= set(extras)
        if word.startswith(("deploy/", "tests/", ".ci/")):
            assert (ROOT / word).exists()
        if word.endswith("bin/cognss"):
            _parse(*words[at + 1 :])


CHECKS = {"make": check_make, "benchmark": check_benchmark, "installation": check_installation}
