"""One band far from the base: it must fix when the ionosphere is calm, and not when it is stormy."""

import numpy as np
import pytest

from benchmarks.accuracy import beside_rtklib, one_band
from benchmarks.accuracy.cases import read_sessions
from cognss.pipeline.estimator.references.activity import Activity
from cognss.pipeline.simulation import Receiver
from tests.estimator.sites import simulated
from tests.recordings import needs_recordings


@pytest.mark.parametrize("base_bands", [1, 2])
@pytest.mark.parametrize(("ppm", "distance_km"), [(0.5, 5), (4, 10), (15, 5), (15, 30)])
def test_one_band_never_fixes_wrongly(ppm, distance_km, base_bands):
    fixed, wrong = one_band.count_fixes(ppm, distance_km, base_bands, seed=0)
    assert wrong == 0 and (fixed > 50) == (ppm < 1)


@pytest.mark.parametrize("ppm", [4, 15])
def test_the_base_alone_shows_how_rough_the_ionosphere_is(monkeypatch, ppm):
    seen, follow = [], Activity.follow
    monkeypatch.setattr(Activity, "follow", lambda self, *given: (follow(self, *given), seen.append(self.factor)))
    site = simulated(Receiver("rover", bands=1), epochs=60, interval_ns=5 * 10**9, ionosphere_roughness=ppm * 1e-6)
    site.solve()
    assert ppm / 2.5 < np.sqrt(seen[-1]) < ppm * 2.5


@needs_recordings
@pytest.mark.parametrize("name", read_sessions("harder"))
def test_the_harder_recordings_match_the_best_settings_of_rtklib(name):
    for user, comparison in beside_rtklib.compare(name, read_sessions("harder")[name], "rtk").items():
        assert not comparison.misses(), f"{user}: {comparison}"
