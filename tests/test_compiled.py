"""The cache of compiled code never outlives a source that went into it, and serves a read-only installation."""

import os
import shutil
import subprocess
import sys

import pytest

from cognss.commands.shared import first_run
from cognss.pipeline import code_cache, parallel
from cognss.pipeline.compiled import imported_closure
from cognss.pipeline.estimator import warm
from tests.recordings import COGNSS, ROOT

KERNEL = """
from cognss.pipeline.compiled import compiled
from toy import (
    callee,
)

@compiled
def kernel():
    return callee.scaled(1.0)
"""
CALLEE = """
from cognss.pipeline.compiled import compiled
from toy.constants import SCALE

@compiled
def scaled(value):
    return SCALE * value
"""


def write_toy(folder):
    package = folder / "toy"
    package.mkdir()
    for name, text in {"__init__": "", "kernel": KERNEL, "callee": CALLEE, "constants": "SCALE = 2.0"}.items():
        (package / f"{name}.py").write_text(text)
    return package


def test_an_edit_two_imports_away_is_compiled_in_and_nothing_else_is(tmp_path):
    package = write_toy(tmp_path)

    def value_and_cache_hits():
        script = "from toy.kernel import kernel; print(kernel(), sum(kernel.stats.cache_hits.values()))"
        return subprocess.check_output([sys.executable, "-B", "-c", script], cwd=tmp_path, text=True).split()

    assert value_and_cache_hits() == ["2.0", "0"]
    (package / "unrelated.py").write_text("SCALE = 5.0")
    assert value_and_cache_hits() == ["2.0", "1"]
    (package / "constants.py").write_text("SCALE = 3.0")
    assert value_and_cache_hits() == ["3.0", "0"]
    assert len(list(tmp_path.rglob("kernel.*.nbi"))) <= 1


LINKED = """
import numpy as np
from cognss.pipeline.compiled import compiled, inner

@inner
def doubled(values, factor):
    return values * factor

@compiled
def kernel(values, factor):
    return doubled(values, 2)[0] + doubled(values, factor)[0]
"""


def test_an_inner_function_is_cached_with_its_caller_and_not_by_itself(tmp_path):
    (write_toy(tmp_path) / "linked.py").write_text(LINKED)
    script = "from toy.linked import *; print(kernel(np.ones(1), 3), sum(kernel.stats.cache_hits.values()))"
    outputs = [subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True) for _ in range(2)]
    assert outputs == ["5.0 0\n", "5.0 1\n"] and len(list(tmp_path.rglob("*.nbc"))) == 1


def test_the_helper_of_a_first_run_compiles_what_the_run_needs_and_nothing_twice():
    script = """
import sys
from cognss.pipeline.estimator import warm
def loops():
    found = (each for name, module in [*sys.modules.items()] if "cognss" in name for each in vars(module).values())
    return {loop: len(loop.signatures) for loop in found if hasattr(loop, "py_func") and loop.signatures}
warm.warm_later_stages(with_searches=True)
early = list(loops())
warm.warm_up()
print(len(early), *(loop.__name__ for loop in early if loops()[loop] > 1))
"""
    count, *twice = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert int(count) >= 10 and twice == []


def test_a_first_run_tells_its_progress_and_ends_its_helper(monkeypatch):
    told, helper = [], subprocess.Popen([sys.executable, "-c", "import time; time.sleep(60)"])
    monkeypatch.setattr(warm, "is_compiled", lambda: False)
    monkeypatch.setattr(parallel, "threads", 2)
    monkeypatch.setattr(first_run, "_start_helper", lambda need: helper)
    with first_run.first_run("rtk", told.append):
        assert not told
        for _ in range(2 * first_run.LOOPS["rtk"]):
            code_cache.listeners[0]()
    assert "happens once" in told[0] and told[1:] == [f"Compiling: {share}%" for share in (20, 40, 60, 80)]
    assert helper.returncode and not code_cache.listeners


def test_imports_are_followed_from_one_folder_into_another():
    found = imported_closure("cognss.adapters.rtcm.unpack")
    assert {"cognss.adapters.rtcm.unpack", "cognss.adapters.rtcm.bits", "cognss.pipeline.signals"} <= found


PROBE = """
from cognss.pipeline import code_cache
from toy.kernel import kernel
print(kernel(), sum(kernel.stats.cache_hits.values()), len(code_cache.unsaved))
"""
READ_ONLY = """mount --bind "$0" "$0" && mount -o remount,ro,bind "$0" && cd "$0" && exec "$@" """


def run_read_only(folder, *command):
    """Root may write anywhere, so the folder is mounted read-only. It is the home folder too."""
    unshare = ["unshare", "--map-root-user", "--mount", "sh", "-c", READ_ONLY, folder]
    if not shutil.which("unshare") or subprocess.run([*unshare, "true"], capture_output=True).returncode:
        pytest.skip("mount namespaces are not allowed here")
    environment = {"PATH": os.environ["PATH"], "HOME": str(folder)}
    return subprocess.run([*unshare, *command], env=environment, capture_output=True, text=True)


def test_a_read_only_installation_runs_and_uses_what_was_compiled_ahead(tmp_path):
    package = write_toy(tmp_path)
    assert run_read_only(tmp_path, sys.executable, "-c", PROBE).stdout.split() == ["2.0", "0", "1"]
    subprocess.run([sys.executable, "-c", PROBE], cwd=tmp_path, env={"PATH": os.environ["PATH"]}, check=True)
    os.utime(package / "kernel.py", (1, 1))  # As the layers of an image do.
    assert run_read_only(tmp_path, sys.executable, "-c", PROBE).stdout.split() == ["2.0", "1", "0"]


def test_a_command_with_nowhere_to_keep_its_code_runs_and_names_the_remedy(tmp_path):
    for folder, target in (("cognss", "cognss"), ("adapters", "cognss/adapters"), ("pipeline", "cognss/pipeline")):
        ignored = shutil.ignore_patterns("__pycache__", "adapters", "pipeline")
        shutil.copytree(ROOT / folder, tmp_path / target, ignore=ignored)
    script = "from cognss.cli import main; from cognss.pipeline.geodesy import enu_axes; enu_axes(0.0, 0.0); main()"
    done = run_read_only(tmp_path, sys.executable, "-c", script, "--version")
    assert done.returncode == 0 and "cognss warm" in done.stderr, done.stderr


def test_warm_leaves_nothing_for_a_later_command_to_compile(tmp_path):
    subprocess.run([*COGNSS, "warm"], check=True, capture_output=True)
    script = """
import pkgutil, sys, cognss.adapters, cognss.pipeline
from importlib import import_module
from pathlib import Path
for package in (cognss.adapters, cognss.pipeline):
    for module in pkgutil.walk_packages(package.__path__, package.__name__ + "."):
        if "pipeline.compiled import" in Path(module.module_finder.find_spec(module.name).origin).read_text():
            for loop in vars(import_module(module.name)).values():
                if hasattr(loop, "py_func"):
                    kept = any(Path(loop.stats.cache_path).glob(f"*.{loop.py_func.__qualname__}-*.nbc"))
                    print(kept, loop.py_func.__module__, loop.py_func.__name__)
"""
    loops = set(subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True).splitlines())
    assert len(loops) > 80
    assert [loop for loop in loops if not loop.startswith("True")] == []
