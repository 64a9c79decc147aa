"""Simulated sites with known faults, and what the estimator tells of them."""

from functools import cache

from cognss.pipeline.diagnostics import Diagnostics
from cognss.pipeline.notices import Notices
from cognss.pipeline.signals import carrier_hz, satellite_name
from cognss.pipeline.simulation import Receiver
from tests.estimator.sites import simulated

EPOCHS, SLIP_AT, BIAS_AT, BIAS_M, WEAK_DBHZ = 24, 10, 16, 30.0, 23.0


def solved(site, signals_of=None, helpers_of=None, **settings):
    """For each epoch: its network, its solutions and its diagnostics."""
    estimator, epochs = site.estimator(Notices(), **settings), []
    for network in site.networks:
        diagnostics = Diagnostics(signals_of, helpers_of)
        epochs.append((network, estimator.solve(network, diagnostics=diagnostics), diagnostics))
    return epochs


def with_phase_longer(site, satellite, metres, start, stop=None):
    def change(observations, _):
        for at in (observations["satellite"] == satellite).nonzero()[0]:
            observations["phase_cycles"][at] += metres * carrier_hz(satellite, observations["signal"][at], 0) / 3e8

    return site.with_observations("rover", change, start, stop)


class Faulty:
    """The user `rover` has one satellite that slips with no flag, one with a wild code, and one that is weak."""

    def __init__(self):
        users = Receiver("rover", (200, 100, 0), speed_m_s=5), Receiver("good", (250, 100, 0))
        site = simulated(*users, Receiver("noisy", (150, 100, 0), noise_m=(1.5, 0.008)), epochs=EPOCHS)
        slipping, biased, weak = site.highest("rover", 3).tolist()

        def change(observations, index):
            satellites = observations["satellite"]
            observations["phase_cycles"][satellites == slipping] += 7 * (index >= SLIP_AT)
            observations["code_m"][satellites == biased] += BIAS_M * (index == BIAS_AT)
            observations["strength_dbhz"][satellites == weak] = WEAK_DBHZ

        self.site = site.with_observations("rover", change)
        self.slipping, self.biased, self.weak = map(satellite_name, (slipping, biased, weak))
        self.epochs = solved(self.site)


faulty = cache(Faulty)
