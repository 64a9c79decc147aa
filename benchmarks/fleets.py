"""Fleets as RINEX files: noisy copies of a real receiver where the recordings are at hand, else simulated."""

import subprocess
import tomllib
from dataclasses import dataclass, replace
from pathlib import Path

from benchmarks.accuracy.cases import read_sessions
from benchmarks.accuracy.noisy_fleet import RECORDED_EPOCHS, can_make_noisy_fleet, make_noisy_fleet
from benchmarks.processes import COGNSS
from benchmarks.recordings.folders import find

SYSTEMS = "GECJ"


@dataclass(frozen=True)
class Fleet:
    source: str
    base: Path
    base_ecef_m: list[float]
    nav: Path
    users: list[Path]
    epochs: int

    def first(self, users: int) -> "Fleet":
        return replace(self, users=self.users[:users])

    def replay(self, *options: str | Path) -> list[str | Path]:
        users = [word for path in self.users for word in ("--user", f"{path.stem}={path}")]
        position = "--base-ecef=" + ",".join(map(str, self.base_ecef_m))
        return [*COGNSS, "replay", "--base", self.base, position, "--nav", self.nav, *users, *options]


def make_fleet(folder: Path, users: int, epochs: int) -> Fleet:
    if not can_make_noisy_fleet() or epochs > RECORDED_EPOCHS:
        return simulate_fleet(folder, users, epochs)
    made = make_noisy_fleet(folder, users, SYSTEMS, epochs)
    files = [path for name, path in made.users.items() if name != "street"]
    return Fleet("the Nagoya recording", made.base, list(made.base_ecef_m), made.nav, files, epochs)


def canopy_replay(users: int) -> list[str | Path]:
    """So many users on the files of the receiver under Rosalia's trees. MissingRecording if those are not at hand."""
    session = read_sessions()["rosalia"]
    assert session.base_ecef
    words: list[str | Path] = [*COGNSS, "replay", "--base-ecef=" + ",".join(map(str, session.base_ecef))]
    for flag, files in (("--base", session.base), ("--nav", session.nav)):
        words += [word for path in find(session.folder, files) for word in (flag, path)]
    paths = find(session.folder, session.users["canopy"].files)
    return words + [word for k in range(users) for path in paths for word in ("--user", f"canopy{k}={path}")]


def simulate_fleet(folder: Path, users: int, epochs: int, *options: str) -> Fleet:
    sizes = ["--users", str(users), "--obstructed", "0", "--duration", str(epochs), "--systems", SYSTEMS]
    subprocess.run([*COGNSS, "simulate", folder, *sizes, *options], check=True, capture_output=True)
    base_ecef_m = tomllib.loads((folder / "site.toml").read_text())["base"]["ecef"]
    files = sorted(folder.glob("open*.obs"))
    return Fleet("the simulator", folder / "base.obs", base_ecef_m, folder / "orbits.nav", files, epochs)
