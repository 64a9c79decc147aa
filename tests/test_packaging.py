"""What an installed copy gets."""

import ast
import re
import shutil
import subprocess
import sys
import tomllib
import zipfile
from importlib.metadata import packages_distributions

import pytest

import cognss
from tests.recordings import ROOT

PACKAGES = ("cognss", "adapters", "pipeline")
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]


def test_the_wheel_holds_every_file_of_the_packages_and_nothing_else(tmp_path):
    ignored = shutil.ignore_patterns("__pycache__", ".*", "*~", "adapters", "pipeline")  # The last two are links.
    for package in PACKAGES:
        shutil.copytree(ROOT / package, tmp_path / package, ignore=ignored)
    files = (path.relative_to(tmp_path).as_posix() for path in tmp_path.rglob("*") if path.is_file())
    sources = {"cognss/" + name.removeprefix("cognss/") for name in files}
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, tmp_path)
    build = "from setuptools import build_meta; build_meta.build_wheel('dist')"
    subprocess.run([sys.executable, "-c", build], cwd=tmp_path, check=True, stdout=subprocess.DEVNULL)
    with zipfile.ZipFile(tmp_path / f"dist/cognss-{cognss.__version__}-py3-none-any.whl") as wheel:
        assert {name for name in wheel.namelist() if ".dist-info/" not in name} == sources


def test_a_script_may_have_the_name_of_one_of_our_folders(tmp_path):
    (tmp_path / "adapters.py").write_text("")
    (tmp_path / "pipeline.py").write_text("import cognss\nprint(cognss.replay.__name__, cognss.Sky.__name__)\n")
    done = subprocess.run([sys.executable, "pipeline.py"], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout == "replay Sky\n", done.stderr


def imported_modules(on_cluster):
    paths = (path for package in PACKAGES for path in (ROOT / package).rglob("*.py"))
    for path in (path for path in paths if ("cluster" in path.relative_to(ROOT).as_posix()) == on_cluster):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name.partition(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                yield node.module.partition(".")[0]


@pytest.mark.parametrize("on_cluster", [False, True])
def test_all_that_is_imported_is_a_declared_dependency(on_cluster):
    """The test extra brings more, so no other test would notice."""
    extras = PROJECT["optional-dependencies"]
    # tests/surveying/test_crs.py shows that all else runs without the second.
    requirements = PROJECT["dependencies"] + extras["cluster"] * on_cluster + extras["crs"]
    declared = {re.match(r"[\w-]+", requirement)[0] for requirement in requirements}
    providers = packages_distributions()
    foreign = set(imported_modules(on_cluster)) - {"cognss", *sys.stdlib_module_names}
    assert ("distributed" if on_cluster else "numpy") in foreign
    assert {providers[module][0].replace("_", "-") for module in foreign} - declared == set()
