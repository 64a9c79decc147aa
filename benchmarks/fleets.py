"""Fleets as RINEX files: noisy copies of a real receiver where the recordings are at hand, else simulated."""

import subprocess
import sys
import tomllib
from dataclasses import dataclass, replace
from pathlib import Path

from benchmarks.processes import COGNSS
from tests.recordings import SHARED

FLEET_TOOL = SHARED / "tools" / "fleet.py"
SYSTEMS = "GECJ"
RECORDED_EPOCHS = 301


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
    if not FLEET_TOOL.exists() or epochs > RECORDED_EPOCHS:
        return simulate_fleet(folder, users, epochs)
    sizes = ["--users", str(users), "--epochs", str(epochs), "--systems", SYSTEMS]
    subprocess.run([sys.executable, FLEET_TOOL, "make", folder, *sizes], check=True, capture_output=True)
    session = tomllib.loads((SHARED / "data" / "sessions.toml").read_text())["nagoya"]
    nav = SHARED / "data" / session["folder"] / session["nav"][0]
    files = sorted(folder.glob("open*.obs"))
    return Fleet("the Nagoya recording", folder / "base.obs", session["base_ecef"], nav, files, epochs)


def simulate_fleet(folder: Path, users: int, epochs: int) -> Fleet:
    sizes = ["--users", str(users), "--obstructed", "0", "--duration", str(epochs), "--systems", SYSTEMS]
    subprocess.run([*COGNSS, "simulate", folder, *sizes], check=True, capture_output=True)
    base_ecef_m = tomllib.loads((folder / "site.toml").read_text())["base"]["ecef"]
    files = sorted(folder.glob("open*.obs"))
    return Fleet("the simulator", folder / "base.obs", base_ecef_m, folder / "orbits.nav", files, epochs)
