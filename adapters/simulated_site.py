"""A simulated site as files: RINEX, true tracks, and a site file that ties them together."""

from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

from cognss.adapters.rinex.writer import ObservationFormat, navigation_text
from cognss.adapters.timescales import iso
from cognss.pipeline.ephemeris import GlonassEphemeris
from cognss.pipeline.simulation import SimulatedEpoch, Simulation
from cognss.pipeline.simulation.site import SIGNALS

SITE_FILE = "site.toml"
NAVIGATION_FILE = "orbits.nav"
LABEL = "SIMULATED by cognss: no receiver recorded these data"
BUFFER_CHARACTERS = 32 * 2**20


class SiteWriter:
    """Text is gathered and appended in batches, so that a large fleet needs neither much memory nor many open files."""

    def __init__(self, folder: Path, simulation: Simulation) -> None:
        self._folder, self._simulation = folder, simulation
        self._pending: defaultdict[str, list[str]] = defaultdict(list)
        self._pending_characters = 0
        bands = max(receiver.bands for receiver in simulation.receivers)
        self._format = ObservationFormat(
            {system: SIGNALS[system].split()[:bands] for system in simulation.scenario.systems},
            {e.satellite: e.channel for e in simulation.navigation_records if isinstance(e, GlonassEphemeris)},
        )
        self._openings = self._opening_texts()
        self.paths = [folder / name for name in self._openings]

    def write(self, epochs: Iterable[SimulatedEpoch]) -> None:
        (self._folder / "truth").mkdir(parents=True, exist_ok=True)
        for name, text in self._openings.items():
            (self._folder / name).write_text(text, encoding="ascii", newline="\n")
        try:
            for epoch in epochs:
                self._add(epoch)
                if self._pending_characters > BUFFER_CHARACTERS:
                    self._flush()
        finally:
            self._flush()

    def _opening_texts(self) -> dict[str, str]:
        simulation, scenario = self._simulation, self._simulation.scenario
        texts = {
            SITE_FILE: self._site_text(),
            NAVIGATION_FILE: navigation_text(simulation.navigation_records, scenario.start_ns, [LABEL]),
        }
        for receiver, station in zip(simulation.receivers, simulation.stations, strict=True):
            interval_ns = (scenario.base_interval_ns if receiver is scenario.base else None) or scenario.interval_ns
            texts[f"{receiver.name}.obs"] = self._format.header(station, scenario.start_ns, interval_ns, [LABEL])
        return texts | {f"truth/{user.name}.csv": "time_gps,x_m,y_m,z_m\n" for user in scenario.users}

    def _site_text(self) -> str:
        x_m, y_m, z_m = self._simulation.base_ecef_m
        base, *users = self._simulation.receivers
        lines = [f"# {LABEL}.", "format = 1", 'name = "simulated"', f'nav = ["{NAVIGATION_FILE}"]']
        lines += ["", "[base]", f'files = ["{base.name}.obs"]', f"ecef = [{x_m:.4f}, {y_m:.4f}, {z_m:.4f}]"]
        for name in (user.name for user in users):
            lines += ["", f"[users.{name}]", f'files = ["{name}.obs"]', f'truth_track = "truth/{name}.csv"']
        return "\n".join(lines) + "\n"

    def _add(self, simulated: SimulatedEpoch) -> None:
        network = simulated.network
        new_base = network.base if network.base and network.base.time_ns == network.time_ns else None
        for epoch in filter(None, (new_base, *network.users)):
            text = self._format.epoch(epoch)
            self._pending[f"{epoch.receiver}.obs"].append(text)
            self._pending_characters += len(text)
        for epoch in network.users:
            x_m, y_m, z_m = simulated.truth_ecef_m[epoch.receiver].tolist()
            self._pending[f"truth/{epoch.receiver}.csv"].append(f"{iso(epoch.time_ns)},{x_m:.4f},{y_m:.4f},{z_m:.4f}\n")

    def _flush(self) -> None:
        while self._pending:
            name, texts = self._pending.popitem()
            with (self._folder / name).open("a", encoding="ascii", newline="\n") as file:
                file.writelines(texts)
        self._pending_characters = 0
