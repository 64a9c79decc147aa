"""What goes wrong in receivers, as changes for `Site.with_observations`."""

import numpy as np

from cognss.pipeline.signals import CARRIER_HZ, CODES_PER_BAND, GLONASS, LIGHT_M_S, SATELLITES_PER_SYSTEM


def bands(observations):
    return observations["signal"] // CODES_PER_BAND


def systems(observations):
    return observations["satellite"] // SATELLITES_PER_SYSTEM


def wavelengths_m(observations):
    """GLONASS is taken at channel 0."""
    return LIGHT_M_S / CARRIER_HZ[systems(observations), bands(observations)]


def chosen(observations, satellites=None, band=None):
    mask = np.ones(len(observations), bool) if satellites is None else np.isin(observations["satellite"], satellites)
    return mask if band is None else mask & (bands(observations) == band)


def add(field, amount, satellites=None, band=None):
    def change(observations, index):
        observations[field][chosen(observations, satellites, band)] += amount

    return change


def put(field, value, satellites=None, band=None):
    def change(observations, index):
        observations[field][chosen(observations, satellites, band)] = value

    return change


def keep(satellites=None, band=None):
    return lambda observations, index: observations[chosen(observations, satellites, band)]


def hide(satellites):
    return lambda observations, index: observations[~chosen(observations, satellites)]


def without_glonass(observations, index):
    return observations[systems(observations) != GLONASS]


def scatter(field, deviation, seed=0):
    def change(observations, index):
        observations[field] += np.random.default_rng([seed, index]).normal(0, deviation, len(observations))

    return change


def lengthen(path_m, satellites=None):
    """Code and carrier take a longer path together. `path_m` is a function of the epoch's index."""

    def change(observations, index):
        extra_m = chosen(observations, satellites) * path_m(index)
        observations["code_m"] += extra_m
        observations["phase_cycles"] += extra_m / wavelengths_m(observations)

    return change


def step_clock(step_s, in_phase):
    """The clock is set forward, so the receiver measures earlier; some receivers leave the step out of the phase."""

    def change(observations, index):
        sooner_cycles = observations["doppler_hz"] * step_s
        observations["code_m"] += LIGHT_M_S * step_s + sooner_cycles * wavelengths_m(observations)
        observations["phase_cycles"] += sooner_cycles + in_phase * LIGHT_M_S * step_s / wavelengths_m(observations)

    return change
