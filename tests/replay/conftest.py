import csv
import io
import shutil
from dataclasses import dataclass

import pytest

from cognss.cli import build_app
from tests.recordings import SAMPLE


@dataclass
class Run:
    code: int
    out: str
    err: str

    @property
    def rows(self):
        return list(csv.DictReader(io.StringIO(self.out)))


@pytest.fixture
def sample(tmp_path, monkeypatch):
    """A copy of the sample fleet, as the working folder."""
    monkeypatch.chdir(shutil.copytree(SAMPLE, tmp_path / "sample"))
    return tmp_path / "sample"


@pytest.fixture
def replay(capfd, sample):
    """Runs the command in this process. Text is split at spaces, and lists are taken as they are."""

    def run(*parts):
        words = [str(word) for part in parts for word in (part.split() if isinstance(part, str) else part)]
        with pytest.raises(SystemExit) as ended:
            build_app(["replay"])(["replay", *words])
        return Run(ended.value.code, *capfd.readouterr())

    return run
