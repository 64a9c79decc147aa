"""Writes a simulated flight: a base, a drone with camera events, ephemerides, and empty files for the photographs."""

import argparse
from pathlib import Path

from cognss.adapters.simulated_site import SITE_FILE, SiteWriter
from cognss.pipeline.calendar_time import to_datetime
from cognss.pipeline.gpstime import MILLISECOND_NS
from cognss.pipeline.simulation import Receiver, Scenario, Simulation

INTERVAL_MS, DURATION_MS = 200, 60_000
SHUTTER_MS = range(1_130, DURATION_MS, 2_470)
BASE = Receiver("base", noise_m=(0.6, 0.002), bands=1, antenna_height_m=1.8)
DRONE = Receiver("drone", (150.0, 80.0, 60.0), (0.6, 0.003), bands=1, speed_m_s=10.0, track_radii_m=(120.0, 50.0))
SCENARIO = Scenario((DRONE,), BASE, interval_ns=INTERVAL_MS * MILLISECOND_NS, epochs=DURATION_MS // INTERVAL_MS)


def write_flight(folder: Path) -> None:
    simulation = Simulation(SCENARIO)
    SiteWriter(folder, simulation).write(simulation)
    (folder / SITE_FILE).unlink()  # The tutorial writes its own.
    (folder / "images").mkdir()
    header, *epochs = (folder / "drone.obs").read_text("ascii").rstrip("\n").split("\n>")
    for number, shutter_ms in enumerate(SHUTTER_MS, 1):
        time = to_datetime(SCENARIO.start_ns + shutter_ms * MILLISECOND_NS)
        epochs[shutter_ms // INTERVAL_MS] += f"\n> {time:%Y %m %d %H %M %S.%f}0  5  0"
        (folder / "images" / f"IMG_{number:04}.JPG").touch()
    (folder / "drone.obs").write_text("\n>".join([header, *epochs]) + "\n", "ascii")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="a folder that does not exist yet")
    if (folder := parser.parse_args().folder).exists():
        parser.error(f"{folder} exists. Remove it, or name another folder.")
    write_flight(folder)
    print(f"Wrote a simulated flight with {len(SHUTTER_MS)} photographs to {folder}.")


if __name__ == "__main__":
    main()
