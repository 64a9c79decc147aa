"""The cache of compiled code never outlives a source that went into it."""

import subprocess
import sys

from cognss.pipeline.compiled import imported_closure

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


def test_an_edit_two_imports_away_is_compiled_in_and_nothing_else_is(tmp_path):
    package = tmp_path / "toy"
    package.mkdir()
    for name, text in {"__init__": "", "kernel": KERNEL, "callee": CALLEE, "constants": "SCALE = 2.0"}.items():
        (package / f"{name}.py").write_text(text)

    def value_and_cache_hits():
        script = "from toy.kernel import kernel; print(kernel(), sum(kernel.stats.cache_hits.values()))"
        return subprocess.check_output([sys.executable, "-B", "-c", script], cwd=tmp_path, text=True).split()

    assert value_and_cache_hits() == ["2.0", "0"]
    (package / "unrelated.py").write_text("SCALE = 5.0")
    assert value_and_cache_hits() == ["2.0", "1"]
    (package / "constants.py").write_text("SCALE = 3.0")
    assert value_and_cache_hits() == ["3.0", "0"]
    assert len(list(tmp_path.rglob("kernel.*.nbi"))) <= 1


def test_imports_are_followed_from_one_folder_into_another():
    found = imported_closure("cognss.adapters.rtcm.unpack")
    assert {"cognss.adapters.rtcm.unpack", "cognss.adapters.rtcm.bits", "cognss.pipeline.signals"} <= found
