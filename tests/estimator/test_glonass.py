"""GLONASS's integers between receivers of different makes."""

from dataclasses import replace

import numpy as np
import pytest

from cognss.pipeline.epoch import Station
from cognss.pipeline.estimator.ambiguities.channels import ChannelBiases
from cognss.pipeline.signals import GLONASS, LIGHT_M_S, carrier_hz
from cognss.pipeline.simulation import Receiver
from tests.estimator.faults import systems
from tests.estimator.sites import assert_truthful, recorded, simulated
from tests.estimator.test_virtual_base import place_m, virtual
from tests.recordings import needs_recordings

ALONE_FROM = 30


def unlike(delay_m, stated_m=(None, None)):
    """The rover's GLONASS phases are longer than its codes by `delay_m`, and the base says that its own are aligned."""
    site = simulated(Receiver("rover", (200.0, 100.0, 3.0)), systems="GR")
    channels = site.navigation().orbits(site.networks[0].time_ns).glonass_channel

    def delay(observations, index):
        hz = [carrier_hz(*signal, channels[signal[0]]) for signal in observations[["satellite", "signal"]].tolist()]
        observations["phase_cycles"] += (systems(observations) == GLONASS) * delay_m * np.array(hz) / LIGHT_M_S

    def says(**words):
        return lambda epoch, _: replace(epoch, station=replace(epoch.station, **words))

    site = site.with_observations("rover", delay).with_epochs("base", says(glonass_biases_m=(0.0, 0.0)))
    return site.with_epochs("rover", says(receiver_type="OTHER", glonass_biases_m=stated_m))


@pytest.mark.parametrize("stated_m", [(None, None), (0.0, 0.0)], ids=["unsaid", "said wrongly"])
@pytest.mark.parametrize("delay_m", [-160.0, 72.0])
def test_a_bias_that_was_learnt_lets_glonass_hold_the_fix_alone(delay_m, stated_m):
    site = unlike(delay_m, stated_m)
    rover = site.with_observations("rover", lambda each, _: each[systems(each) == GLONASS], ALONE_FROM).solve()["rover"]
    assert_truthful(rover)
    assert rover.fixed[ALONE_FROM:].all(), rover


def test_stated_biases_let_glonass_fix_with_no_other_system():
    rover = unlike(72.0, (-72.0, -72.0)).solve(systems="R")["rover"]
    assert_truthful(rover)
    assert rover.fixed[-1] and not unlike(72.0).solve(systems="R")["rover"].fixed.any()


@needs_recordings
@pytest.mark.parametrize(("name", "stated_m"), [("wettzell", -71.94), ("stromlo", 19.06)])
def test_the_measured_bias_is_what_the_base_states_in_rinex_or_rtcm(monkeypatch, name, stated_m):
    seen, biases_m = [], ChannelBiases.biases_m

    def unsaid(self, slots, stations, _, datum):
        seen.append(biases_m(self, slots, stations, Station(), datum))
        return seen[-1]

    monkeypatch.setattr(ChannelBiases, "biases_m", unsaid)
    assert_truthful(*recorded(name).first(20).solve().values())
    np.testing.assert_allclose(seen[-1], stated_m, atol=2.0)


@needs_recordings
def test_a_real_1230_reaches_the_station():
    network = recorded("stromlo").networks[100]
    assert network.base.station.glonass_biases_m == pytest.approx((19.06, 19.06))
    assert network.users[0].station.glonass_biases_m == (0.0, 0.0)


def test_a_virtual_base_adds_no_bias():
    site = simulated(Receiver("rover", (200.0, 100.0, 3.0)), systems="GR")
    networks = [replace(n, base=epoch) for n, epoch in zip(site.networks, virtual(site, place_m(site)), strict=True)]
    rover = replace(site, networks=networks).solve(systems="R")["rover"]
    assert_truthful(rover)
    assert rover.fixed[-1]
