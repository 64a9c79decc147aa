"""The sample's first run with nothing compiled, beside that of an earlier release: python -m benchmarks.first_run"""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from benchmarks.processes import COGNSS, Usage, measure
from benchmarks.recordings.folders import ROOT

RELEASE, TARGET, ROUNDS = "db2fb72", 0.5, 3


def _unpack_release(folder: Path) -> None:
    archive = subprocess.run(["git", "-C", ROOT, "archive", RELEASE], capture_output=True)
    if archive.returncode:
        raise SystemExit(f"The commit {RELEASE} is not here. Run this in a full clone.")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    for name in ("adapters", "pipeline"):
        (folder / "cognss" / name).symlink_to(folder / name)


def _first_run(source: Path, out: Path) -> Usage:
    outputs = "--csv", out / "fleet.csv", "--nmea", out / "nmea", "--report", out / "report.html"
    environment = os.environ | {"NUMBA_CACHE_DIR": str(out / "compiled")}
    return measure([*COGNSS, "replay", "sample_data/site.toml", *outputs], source, environment)


def main() -> int:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        _unpack_release(folder / "release")
        # Taking turns exposes both to the same load on the machine.
        rounds = [
            (_first_run(folder / "release", folder / f"then{turn}"), _first_run(ROOT, folder / f"now{turn}"))
            for turn in range(ROUNDS)
        ]
    rounds.sort(key=lambda pair: pair[1].wall_s / pair[0].wall_s)
    (then, now), ratios = rounds[ROUNDS // 2], [now.wall_s / then.wall_s for then, now in rounds]
    ratio, spread = ratios[ROUNDS // 2], f"{ratios[0]:.2f} to {ratios[-1]:.2f}; target {TARGET}"
    text = f"first run, now against {RELEASE}: {now.wall_s:.0f} s / {then.wall_s:.0f} s = {ratio:.2f} ({spread})"
    print(text + "  MISSED" * (ratio > TARGET))
    return ratio > TARGET


if __name__ == "__main__":
    sys.exit(main())
