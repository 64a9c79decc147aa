"""The accuracy that the documentation promises, on real recordings and on a fleet made from one of them."""

import importlib
import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from cognss.adapters.timescales import iso
from cognss.pipeline.horizon import Horizon
from cognss.pipeline.settings import UserSettings
from cognss.pipeline.signals import satellite_id
from cognss.pipeline.simulation import Receiver, fleet
from tests.estimator.faults import add, wavelengths_m
from tests.estimator.sites import CHI_SQUARED_95, read_site, recorded, sessions, simulated
from tests.recordings import DATA, SHARED, needs_recordings

UNDER_TREES = pytest.mark.xfail(reason="under a canopy, DGNSS ellipsoids hold about 80% of errors", strict=False)
DGNSS_SESSIONS = [
    *((name, "dgnss") for name in ("fujisawa-static", "fujisawa-drive", "nagoya", "wettzell", "geonet", "barcelona")),
    pytest.param("rosalia", "dgnss", marks=UNDER_TREES),
]


@cache
def tool(name):
    """The scripts that come with the recordings."""
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(SHARED / "tools")
        return importlib.import_module(name)


def scored_row(solution):
    row = dict(
        zip(("x_m", "y_m", "z_m"), solution.ecef_m, strict=True), status=solution.status, time_gps=iso(solution.time_ns)
    )
    if (covariance_m2 := solution.covariance_enu_m2) is not None:
        row.update(zip(("sd_e_m", "sd_n_m", "sd_u_m"), np.sqrt(covariance_m2.diagonal()), strict=True))
        row.update(zip(("cov_en_m2", "cov_eu_m2", "cov_nu_m2"), covariance_m2[np.triu_indices(3, 1)], strict=True))
    return row


@needs_recordings
@pytest.mark.parametrize(("name", "mode"), [*((name, "rtk") for name in sessions()), *DGNSS_SESSIONS])
def test_defaults_match_the_best_settings_of_rtklib(name, mode):
    score, session, peers = tool("score"), sessions()[name], json.loads((DATA / "peer.json").read_text())
    run = recorded(name).solve(mode=mode)
    for user, spec in session["users"].items():
        ours = score.score(list(map(scored_row, run[user].solutions)), score.truth_of(spec, DATA / session["folder"]))
        assert not score.misses(ours, peers[name][user][mode], mode), f"{user}: {ours}"


def noisy_fleet(folder, **options):
    """Twenty copies of a real receiver, and one called street that keeps eight satellites, under a noisy base."""
    maker = tool("fleet")
    maker.make(folder, **options)
    truth = maker.NAGOYA["users"]["rover"]
    users = {path.stem: truth | {"files": [path]} for path in folder.glob("*.obs") if path.stem != "base"}
    return read_site(maker.NAGOYA | {"nav": [maker.FOLDER / "base.nav"], "users": users}, folder)


@pytest.fixture(scope="module")
def default_fleet(tmp_path_factory):
    return noisy_fleet(tmp_path_factory.mktemp("fleet"))


@needs_recordings
@pytest.mark.parametrize(("mode", "limit"), [("dgnss", 0.7), ("rtk", 0.4)])
def test_the_street_user_gains_what_the_model_says(default_fleet, mode, limit):
    settings = {"mode": mode, "single_epoch": True, "weighting": "equal", "base_noise_m": tool("fleet").BASE_NOISE_M}
    settings["default_user"] = UserSettings(noise_m=tool("fleet").USER_NOISE_M)
    alone, together = (site.solve(**settings)["street"] for site in (default_fleet.only("street"), default_fleet))
    assert together.rms_m() <= limit * alone.rms_m()
    assert together.differential.all() and together.fixed.sum() >= alone.fixed.sum()
    assert together.wrong.sum() <= 1
    assert np.mean(together.squares < CHI_SQUARED_95) >= 0.85


@needs_recordings
@pytest.mark.parametrize(("mode", "epochs"), [("dgnss", 301), ("rtk", 120)])
def test_the_gain_needs_no_given_noise_and_survives_three_biased_users(default_fleet, mode, epochs):
    biased = default_fleet = default_fleet.first(epochs)
    for user, satellite, bias_m in (("open001", "G05", 6.0), ("open002", "G13", 40.0), ("open003", "G20", 300.0)):
        biased = biased.with_observations(user, add("code_m", bias_m, [satellite_id(satellite)]))
    sites = default_fleet.only("street"), default_fleet, biased
    alone, together, despite = (site.solve(mode=mode, single_epoch=True)["street"] for site in sites)
    assert together.rms_m() <= 0.7 * alone.rms_m()
    assert despite.rms_m() < 1.2 * together.rms_m()
    assert not together.wrong.any() and not despite.wrong.any()
    assert together.solutions[-1].base_code_noise_m == pytest.approx(tool("fleet").BASE_NOISE_M[0], rel=0.25)


@needs_recordings
def test_the_first_fix_comes_three_times_sooner_under_lasting_multipath(tmp_path):
    waits = []
    for seed in (1, 2):
        site = noisy_fleet(tmp_path / str(seed), memory=0.97, seed=seed)
        alone, together = site.only("street").solve()["street"], site.first(100).solve()["street"]
        assert together.fixed.any()
        assert not together.wrong.any() and not alone.wrong.any()
        waits.append([np.append(results.fixed, True).argmax() for results in (alone, together)])
    alone_s, together_s = np.mean(waits, axis=0)
    assert together_s < alone_s / 3


def test_ellipsoids_hold_what_they_state_through_an_hour_of_slips_and_multipath():
    like = Receiver("", bands=1, slips_per_hour=10, unflagged_share=0.5)
    street = Horizon.canyon(height_m=8.0, width_m=20.0).combined(Horizon.mask(15.0))
    users = fleet(4, obstructed=3, moving=2, like=like, street=street)
    base = Receiver("base", noise_m=(1.0, 0.003), slips_per_hour=2)
    run = simulated.__wrapped__(*users, base=base, epochs=3600).solve()
    status, squares, wrong = (
        np.concatenate([getattr(r, name) for r in run.values()]) for name in ("status", "squares", "wrong")
    )
    for kind in ("float", "fixed"):
        assert np.sum(status == kind) > 300
        assert 0.90 <= np.mean(squares[status == kind] < CHI_SQUARED_95) <= 0.99, kind
    assert wrong.sum() <= np.sum(status == "fixed") / 1000


def upper_band(observations, index):
    return observations[wavelengths_m(observations) < 0.2]


@needs_recordings
@pytest.mark.parametrize("name", ["rosalia", "galway-static", "barcelona-far", "geonet", "wettzell"])
@pytest.mark.parametrize("single_epoch", [False, True], ids=["continuous", "single epoch"])
@pytest.mark.parametrize("receiver", ["whole", "one band", "GPS"])
def test_cold_starts_with_lesser_receivers_give_no_wrong_fix(name, single_epoch, receiver):
    user = next(iter(sessions()[name]["users"]))
    whole, systems = recorded(name), "G" if receiver == "GPS" else "GRECJ"
    networks = [network for network in whole.networks if network.users]
    for start in range(0, len(networks), len(networks) // 6):
        site = replace(whole, networks=networks[start : start + 45]).only(user)
        site = site.with_observations(user, upper_band) if receiver == "one band" else site
        for results in site.solve(single_epoch=single_epoch, systems=systems).values():
            assert not results.wrong.any(), f"from epoch {start}: {results}"
