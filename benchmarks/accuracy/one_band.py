"""One simulated user with one band, under ionospheres from calm to stormy."""

from collections.abc import Iterator
from itertools import product
from math import dist

from benchmarks.accuracy.markdown import Row
from benchmarks.accuracy.scores import WRONG_FIX_M
from cognss.pipeline.estimator import Estimator
from cognss.pipeline.gpstime import SECOND_NS
from cognss.pipeline.notices import Notices
from cognss.pipeline.settings import EstimatorSettings
from cognss.pipeline.simulation import Receiver, Scenario, Simulation

ROUGHNESS_PPM, DISTANCES_KM, SEEDS, EPOCHS = (0.5, 2, 4, 8, 15), (5, 10, 20, 30), 4, 60
COLUMNS = ("Ionosphere", *(f"Fix rate at {each} km" for each in DISTANCES_KM), "Wrong fixes")


def count_fixes(ppm: float, distance_km: float, base_bands: int, seed: int) -> tuple[int, int]:
    """All fixes of five minutes, and the wrong ones. Each seed has another sky."""
    scenario = Scenario(
        (Receiver("rover", centre_en_m=(0.0, distance_km * 1000), bands=1, speed_m_s=5.0),),
        Receiver("base", bands=base_bands),
        start_ns=Scenario(()).start_ns + seed * 7200 * SECOND_NS,
        interval_ns=5 * SECOND_NS,
        epochs=EPOCHS,
        seed=seed,
        ionosphere_roughness=ppm * 1e-6,
    )
    simulation = Simulation(scenario)
    estimator = Estimator(EstimatorSettings(), simulation.navigation(), Notices())
    errors_m = [
        dist(solution.ecef_m, step.truth_ecef_m["rover"])
        for step in simulation
        for solution in estimator.solve(step.network)
        if solution.status == "fixed"
    ]
    return len(errors_m), sum(error_m > WRONG_FIX_M for error_m in errors_m)


def rows() -> Iterator[Row]:
    runs = list(product((1, 2), range(SEEDS)))
    for ppm in ROUGHNESS_PPM:
        counts = [[count_fixes(ppm, distance_km, *run) for run in runs] for distance_km in DISTANCES_KM]
        shares = (f"{sum(fixed for fixed, _ in cell) / len(runs) / EPOCHS:.0%}" for cell in counts)
        yield [f"{ppm} ppm", *shares, str(sum(wrong for cell in counts for _, wrong in cell))]
