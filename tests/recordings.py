"""The real recordings and peer programs that tests may use, and skips for machines without them."""

import os
import shutil
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
SHARED = Path(os.environ.get("COGNSS_SHARED", ROOT.parent / "shared"))
DATA = SHARED / "data"
SAMPLE = ROOT / "sample_data"
COGNSS = [sys.executable, "-m", "cognss"]

needs_recordings = pytest.mark.skipif(not DATA.is_dir(), reason="the real recordings are not beside this checkout")


def needs_program(name):
    found = shutil.which(name) or shutil.which(name, path="/usr/sbin")
    return pytest.mark.skipif(not found, reason=f"{name} is not installed")
