"""What `--passes both` costs over a day at 1 Hz: python -m benchmarks.both_passes [HOURS]"""

import sys
import tempfile
from pathlib import Path

from benchmarks.fleets import simulate_fleet
from benchmarks.processes import measure


def main(hours: float) -> None:
    with tempfile.TemporaryDirectory() as folder:
        fleet, csv = simulate_fleet(Path(folder), 1, round(3600 * hours)), Path(folder, "out.csv")
        measure(fleet.replay("--csv", csv, "--passes", "both", "--until", "12:00:10"))  # It may have to compile.
        for title, options in (
            ("The first hour, forward", ("--until", "13:00")),
            ("The first hour, both passes", ("--until", "13:00", "--passes", "both")),
            (f"{hours:g} hours, both passes", ("--passes", "both")),
        ):
            usage = measure(fleet.replay("--csv", csv, *options))
            print(f"{title}: {usage.cpu_s:.0f} s of CPU, {usage.peak_mb:.0f} MB at most", flush=True)


if __name__ == "__main__":
    main(float(sys.argv[1]) if len(sys.argv) > 1 else 24.0)
