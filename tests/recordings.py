"""The real recordings and peer programs that tests may use, and skips for machines without them."""

import shutil
import sys

import pytest

from benchmarks.recordings.folders import ROOT, recordings_folder
from benchmarks.recordings.sources import read_sources

DATA = recordings_folder()
SAMPLE = ROOT / "sample_data"
COGNSS = [sys.executable, "-m", "cognss"]

_missing = [source.file for source in read_sources() if not (DATA / source.file).is_file()]
needs_recordings = pytest.mark.skipif(
    bool(_missing), reason=f"{len(_missing)} of the real recordings are not in {DATA}: see `make data`"
)


def needs_program(name):
    found = shutil.which(name) or shutil.which(name, path="/usr/sbin")
    return pytest.mark.skipif(not found, reason=f"{name} is not installed")
