"""What the estimator tells the pages: each signal's use, slips and residuals, and who helps whom."""

import numpy as np
import pytest
from typer.testing import CliRunner

from cognss.cli import build_app
from cognss.pipeline.diagnostics import Use
from cognss.pipeline.estimator import core
from cognss.pipeline.signals import satellite_name
from cognss.pipeline.simulation import Receiver
from tests.estimator.sites import simulated
from tests.recordings import SAMPLE
from tests.web.fleets import BIAS_AT, BIAS_M, SLIP_AT, faulty, solved, with_phase_longer


def signals_of(epoch, name="rover"):
    (found,) = (signals.of(name) for signals in epoch[2].signals if name in signals.names)
    return found


def named(signals, chosen):
    return set(map(satellite_name, signals.satellites[chosen].tolist()))


def test_asking_changes_no_solution():
    unasked = faulty().site.solve()
    for at, (_, solutions, _) in enumerate(faulty().epochs):
        for s in solutions:
            plain = unasked[s.user].solutions[at]
            assert (s.ecef_m, s.sd_3d_m, s.code_noise_m) == (plain.ecef_m, plain.sd_3d_m, plain.code_noise_m)


def test_only_what_is_asked_for_is_found():
    _, _, diagnostics = solved(faulty().site.first(2), {"good"}, {"noisy"})[-1]
    assert ([signals.names for signals in diagnostics.signals], list(diagnostics.helpers)) == ([["good"]], ["noisy"])
    whole = signals_of(faulty().epochs[1], "good")
    np.testing.assert_array_equal(diagnostics.signals[0].residuals_m, whole.residuals_m)


@pytest.mark.parametrize(("flag", "epochs"), [("--csv", 0), ("--report", 2)])
def test_a_replay_asks_only_for_a_report(tmp_path, monkeypatch, flag, epochs):
    asked = []
    monkeypatch.setattr(core, "diagnose_group", lambda *arguments: asked.append(arguments))
    words = ["replay", f"{SAMPLE}/site.toml", "--until", "12:00:01", "-q", flag, f"{tmp_path}/out.html"]
    assert (CliRunner().invoke(build_app(["replay"]), words).exit_code, len(asked)) == (0, epochs)


def test_a_slip_is_laid_to_its_satellite_and_its_epoch():
    found = [signals_of(epoch) for epoch in faulty().epochs]
    slips = {at: named(signals, signals.slipped) for at, signals in enumerate(found) if signals.slipped.any()}
    assert slips == {SLIP_AT: {faulty().slipping}}
    assert found[SLIP_AT].slipped.sum() == sum(s.slips for s in faulty().epochs[SLIP_AT][1])


def test_a_wild_code_shows_whole_in_its_residual():
    signals = signals_of(faulty().epochs[BIAS_AT])
    is_large = np.abs(signals.residuals_m[:, 0]) > 5
    assert named(signals, is_large) == named(signals, signals.outliers > 0) == {faulty().biased}
    assert signals.residuals_m[is_large, 0] == pytest.approx(BIAS_M, abs=3)


def test_the_residuals_of_a_fix_have_the_size_of_the_noise():
    found = [signals_of(epoch, "good") for epoch in faulty().epochs[5:]]
    assert all((signals.uses[signals.uses > Use.UNUSED] == Use.FIXED).mean() > 0.9 for signals in found)
    code_m, phase_m = np.sqrt(np.nanmean(np.concatenate([signals.residuals_m for signals in found]) ** 2, axis=0))
    assert 0.15 < code_m < 0.7 and 0.0015 < phase_m < 0.007


def test_a_float_phase_shows_how_far_it_left_its_past():
    site = simulated(Receiver("rover", (200, 100, 0), noise_m=(2.0, 0.002), bands=1), epochs=12, systems="G")
    satellite = site.highest("rover", 3)[2]
    plain, moved = (solved(each)[-1] for each in (site, with_phase_longer(site, satellite, 0.02, start=11)))
    assert moved[1][0].status == "float"
    before, after = signals_of(plain), signals_of(moved)
    own = after.satellites == satellite
    assert after.uses[own].tolist() == [Use.FLOAT]
    assert (after.residuals_m - before.residuals_m)[own, 1] == pytest.approx([0.02], abs=0.003)


def test_dgnss_and_single_points_use_codes_only():
    site = faulty().site.first(1).only("rover")
    for epoch, status in ((solved(site, mode="dgnss")[0], "dgnss"), (solved(site.without("base"))[0], "single")):
        signals, (solution,) = signals_of(epoch), epoch[1]
        assert solution.status == status and signals.uses.max() == Use.CODE
        assert len(named(signals, signals.uses == Use.CODE)) == solution.satellites
        assert 0.05 < np.nanmax(np.abs(signals.residuals_m[:, 0])) < 10 and np.isnan(signals.residuals_m[:, 1]).all()


def test_a_quiet_neighbour_helps_more_than_a_noisy_one():
    _, (*_, rover), diagnostics = faulty().epochs[-1]
    good, noisy = diagnostics.helpers["rover"]
    assert (good.name, noisy.name, good.satellites) == ("good", "noisy", rover.satellites)
    assert good.share > 3 * noisy.share and good.share + noisy.share == pytest.approx(1)


def test_a_near_neighbour_helps_more_than_a_far_one_and_a_fix_depends_on_it():
    rover = Receiver("rover", bands=1, centre_en_m=(8_000, 0))
    users = rover, Receiver("far", centre_en_m=(0, 8_000)), Receiver("near", (30, 0, 0), centre_en_m=(8_000, 0))
    site = simulated(*users, epochs=12, systems="GEC", ionosphere_roughness=2e-6).without("rover", stop=10)
    near, far = solved(site)[-1][2].helpers["rover"]
    assert (near.name, near.is_leant_on, far.is_leant_on) == ("near", True, False) and near.share > 2 * far.share


def test_without_cooperation_nobody_helps():
    assert solved(faulty().site.first(2), cooperation=False)[-1][2].helpers == {}
