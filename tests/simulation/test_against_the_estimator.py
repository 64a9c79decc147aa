import numpy as np
import pytest

from cognss.pipeline.bounds.plan import PlannedEpoch, PlannedSite
from cognss.pipeline.estimator import Estimator
from cognss.pipeline.notices import Notices
from cognss.pipeline.settings import EstimatorSettings, UserSettings
from cognss.pipeline.simulation import Receiver, Scenario, Simulation, fleet
from cognss.pipeline.simulation.scenario import STREET

BASE_NOISE_M, USER_NOISE_M = (1.0, 0.003), (0.3, 0.002)


@pytest.mark.parametrize("cooperation", [False, True])
def test_the_plan_predicts_the_estimators_error_on_white_noise(cooperation):
    like = Receiver("", noise_m=USER_NOISE_M, multipath_share=0)
    base = Receiver("base", noise_m=BASE_NOISE_M, multipath_share=0)
    scenario = Scenario(fleet(4, obstructed=1, like=like), base, epochs=400, interval_ns=10**8)
    simulation = Simulation(scenario)
    settings = EstimatorSettings(
        "dgnss", True, cooperation, "elevation", base_noise_m=BASE_NOISE_M, default_user=UserSettings(USER_NOISE_M)
    )
    estimator = Estimator(settings, simulation.navigation(), Notices())
    errors_m = [estimator.solve(at.network)[-1].ecef_m - at.truth_ecef_m["street1"] for at in simulation]

    site = PlannedSite(scenario.origin_llh, STREET, 10, BASE_NOISE_M, USER_NOISE_M, scenario.systems, like.bands)
    epoch = PlannedEpoch(site, simulation.navigation().orbits(scenario.start_ns), scenario.start_ns)
    rms_m = np.sqrt(np.sum(np.square(errors_m), axis=1).mean())
    assert rms_m == pytest.approx(epoch.accuracy_m(3 * cooperation), rel=0.1)
