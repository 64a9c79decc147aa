"""From the flags of `cognss simulate` to a folder of files."""

from dataclasses import replace
from math import ceil
from pathlib import Path

from cognss.adapters.console import say
from cognss.adapters.files import find_paths
from cognss.adapters.simulated_site import SITE_FILE, SiteWriter
from cognss.commands.shared.orbits import read_orbits, require_cover
from cognss.commands.shared.progress import with_progress
from cognss.pipeline.calendar_time import leap_seconds
from cognss.pipeline.gpstime import MILLISECOND_NS
from cognss.pipeline.horizon import Horizon
from cognss.pipeline.notices import InputError
from cognss.pipeline.simulation import Receiver, Scenario, Simulation, clustered, fleet
from cognss.pipeline.simulation.scenario import STREET_MASK
from cognss.settings.simulate import SimulateFlags


def run_simulate(flags: SimulateFlags) -> None:
    scenario = _scenario(flags)
    simulation = _with_real_orbits(scenario, flags.nav) if flags.nav else Simulation(scenario)
    writer = SiteWriter(flags.folder, simulation)
    _guard(writer.paths, flags)
    writer.write(with_progress(simulation, scenario.epochs, "Simulating"))
    say(f"Wrote {scenario.epochs:,} epochs of a base and a fleet of {flags.users:,} to {flags.folder}.")
    say(f"Solve them with: cognss replay {flags.folder / SITE_FILE} --csv -")


def _scenario(flags: SimulateFlags) -> Scenario:
    base = Receiver(
        "base",
        noise_m=flags.base_noise,
        multipath_share=flags.multipath,
        multipath_time_s=flags.multipath_time,
        bands=flags.bands,
    )
    users = fleet(
        flags.users,
        obstructed=flags.users // 4 if flags.obstructed is None else flags.obstructed,
        moving=flags.users // 4 if flags.moving is None else flags.moving,
        spread_m=flags.spread,
        like=replace(base, noise_m=flags.user_noise, slips_per_hour=flags.slips, unflagged_share=flags.unflagged),
        street=Horizon.canyon(*flags.street).combined(STREET_MASK),
        seed=flags.seed,
    )
    interval_ms = round(flags.interval * 1000)
    return Scenario(
        clustered(users, flags.cluster or ()),
        base,
        origin_llh=flags.llh,
        start_ns=flags.start,
        interval_ns=interval_ms * MILLISECOND_NS,
        epochs=max(ceil(round(flags.duration * 1000) / interval_ms), 1),
        systems=flags.systems,
        leap_seconds=leap_seconds(flags.start),
        seed=flags.seed,
        ionosphere_roughness=flags.ionosphere * 1e-6,
        troposphere_roughness=flags.troposphere * 1e-6,
        clock_walk_m_sqrt_s=flags.clock_walk,
        base_interval_ns=round(flags.base_interval * 1000) * MILLISECOND_NS if flags.base_interval else None,
    )


def _with_real_orbits(scenario: Scenario, paths: list[Path]) -> Simulation:
    simulation = Simulation(scenario, read_orbits(paths))
    last_ns = scenario.start_ns + (scenario.epochs - 1) * scenario.interval_ns
    require_cover(simulation.navigation(), (scenario.start_ns, last_ns), scenario.systems, "--start and --duration")
    return simulation


def _guard(outputs: list[Path], flags: SimulateFlags) -> None:
    if flags.folder.exists() and not flags.folder.is_dir():
        raise InputError(f"{flags.folder} is a file. Name a folder for the simulated site.")
    inputs = [path for path, _ in find_paths(flags.nav)] if flags.nav else []
    for path in filter(Path.exists, outputs):
        if any(path.samefile(source) for source in inputs):
            raise InputError(f"{path} is an input and would be overwritten. Name another folder.")
        if not flags.force:
            raise InputError(f"{path} exists. Name another folder, or add --force to overwrite it.")
