"""What a rover outside the fleet gains from its virtual base. RTKLIB's rnx2rtkp solves the rover."""

import datetime
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.accuracy.cases import Receiver, read_neighbour_cases
from benchmarks.accuracy.markdown import Row, metres
from benchmarks.accuracy.rinex_text import read_observations
from benchmarks.accuracy.thinning import only_when, upper_band_only
from benchmarks.processes import COGNSS
from benchmarks.recordings.checks import without_gzip
from benchmarks.recordings.folders import find
from cognss import InputError
from cognss.pipeline.arrays import Vector3

COLUMNS = ("RTKLIB's mode", "Base that RTKLIB uses", "Fixes", "Wrong fixes", "Error of the fixes (m)")
ROVERS = {
    "One band, single epochs": (True, "instantaneous"),
    "One band, continuous": (True, "continuous"),
    "Two bands, continuous": (False, "continuous"),
}
PLACE_M = (4789020.0, 176600.0, 4195025.0)
"""Between the neighbour and the rover."""
WRONG_FIX_M = 0.15
STOP = datetime.time(5, 20)


class Base(NamedTuple):
    file: Path
    position_m: Vector3


class Fixes(NamedTuple):
    right: int
    wrong: int
    p95_m: float | None
    """Of the right ones."""


class Barcelona:
    """The files of the case `surveyed-neighbour`, as RTKLIB can read them, in `folder`."""

    def __init__(self, folder: Path) -> None:
        self._folder, self.case = folder, read_neighbour_cases()["surveyed-neighbour"]
        (self.neighbour,), self._made = self.case.neighbours.values(), 0
        self._rovers = {one_band: self._file(self.case.user, one_band=one_band) for one_band in (True, False)}
        self._nav = folder / "orbits.10n"
        self._nav.write_bytes(without_gzip(find(self.case.folder, self.case.nav)[0].read_bytes()))

    def raw(self, receiver: Receiver) -> Base:
        assert receiver.ecef
        return Base(self._file(receiver), receiver.ecef)

    def virtual(self, *flags: str, surveyed: bool = False, base_stops: bool = False) -> Base:
        base, neighbour = self.raw(self.case.base), self.raw(self.neighbour)
        site, file = self._path(".toml"), self._path(".obs")
        site.write_text(f"[users.neighbour]\necef = {list(neighbour.position_m)}\n" * surveyed)
        command = [
            *COGNSS, "replay", str(site), "--quiet", "--nav", str(self._nav), "--user", f"neighbour={neighbour.file}",
            "--base", str(self._file(self.case.base, until=STOP) if base_stops else base.file),
            "--base-ecef={},{},{}".format(*base.position_m), "--csv", str(self._path(".csv")),
            "--corrections", str(file), "--corrections-ecef={},{},{}".format(*PLACE_M), *flags,
        ]  # fmt: skip
        subprocess.run(command, check=True, capture_output=True)
        return Base(file, PLACE_M)

    def solve(self, base: Base, one_band: bool, fixing: str) -> Fixes:
        options: dict[str, object] = {
            "pos1-posmode": "kinematic", "pos1-frequency": 1 if one_band else 2, "pos1-navsys": 1, "pos1-elmask": 15,
            "pos1-ionoopt": "brdc", "pos1-tropopt": "saas", "pos2-armode": fixing, "pos2-maxage": 31,
            "out-solformat": "xyz", "ant2-postype": "xyz",
        }  # fmt: skip
        options |= {f"ant2-pos{axis + 1}": value for axis, value in enumerate(base.position_m)}
        (settings := self._path(".conf")).write_text("".join(f"{key}={value}\n" for key, value in options.items()))
        command = ["rnx2rtkp", "-k", str(settings), str(self._rovers[one_band]), str(base.file), str(self._nav)]
        lines = subprocess.run(command, check=True, capture_output=True, text=True).stdout.splitlines()
        fixed = [words[2:5] for words in map(str.split, lines) if words[0][0] != "%" and words[5] == "1"]
        errors_m = np.linalg.norm(np.array(fixed, float).reshape(-1, 3) - self.case.truth_ecef, axis=1)
        right_m = errors_m[errors_m < WRONG_FIX_M]
        p95_m = float(np.percentile(right_m, 95)) if len(right_m) else None
        return Fixes(len(right_m), len(errors_m) - len(right_m), p95_m)

    def _file(self, receiver: Receiver, one_band: bool = False, until: datetime.time = datetime.time.max) -> Path:
        file = only_when(read_observations(*find(self.case.folder, receiver.files)), lambda time: time.time() < until)
        return (upper_band_only(file) if one_band else file).write(self._path(".obs"))

    def _path(self, suffix: str) -> Path:
        self._made += 1
        return self._folder / f"{self._made}{suffix}"


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        site = Barcelona(Path(folder))
        if not shutil.which("rnx2rtkp"):
            raise InputError("rnx2rtkp is not installed. On Debian and Ubuntu: apt install rtklib")
        bases = {
            "The real base, 20 km away, every 30 s": site.raw(site.case.base),
            "Virtual, without the neighbour": site.virtual("--no-cooperation"),
            "Virtual, with the neighbour": site.virtual(),
            "Virtual, with the neighbour surveyed": site.virtual(surveyed=True),
            "The same, but the real base stops after 20 minutes": site.virtual(surveyed=True, base_stops=True),
            "The neighbour itself": site.raw(site.neighbour),
        }
        for mode, rover in ROVERS.items():
            for title, base in bases.items():
                right, wrong, p95_m = site.solve(base, *rover)
                yield [mode, title, str(right), str(wrong), metres(p95_m)]
