"""The sample's receivers, with faults whose right answer is known."""

from dataclasses import replace
from functools import cache

import numpy as np

from cognss.adapters.sources import read_navigation, read_receiver
from cognss.pipeline.consistency import Consistency
from cognss.pipeline.gpstime import SECOND_NS
from cognss.pipeline.navigation import Navigation
from cognss.pipeline.notices import Notices
from cognss.pipeline.signals import LIGHT_M_S, SYSTEMS, carrier_hz, signal_name
from cognss.pipeline.simulation import Receiver, Scenario, Simulation
from tests.recordings import SAMPLE


@cache
def epochs_of(path):
    return list(read_receiver("u", [path], Notices()))


@cache
def orbits_of(path):
    navigation = Navigation()
    for record in read_navigation([path] if path else [], Notices()):
        navigation.add(record)
    return navigation


@cache
def open_sky():
    """On two bands, with the sample's orbits."""
    records = list(read_navigation([SAMPLE / "orbits.nav"], Notices()))
    return [step.network.users[0] for step in Simulation(Scenario((Receiver("u"),), epochs=40), records)]


def sound(name="open", count=20):
    return (open_sky() if name == "open" else epochs_of(SAMPLE / f"{name}.obs"))[:count]


def edited(epochs, field, change, only="", start=0, stop=None):
    """`change(values, wavelengths)`, for the signals whose name, such as "G1C", holds `only`."""
    result = list(epochs)
    for at in range(len(epochs))[start:stop]:
        rows = epochs[at].observations.copy()
        pairs = rows[["satellite", "signal"]].tolist()
        chosen = np.array([only in SYSTEMS[satellite // 64] + signal_name(signal) for satellite, signal in pairs])
        assert chosen.any()
        lengths_m = np.array([LIGHT_M_S / carrier_hz(*pair) for pair in pairs])
        rows[field][chosen] = change(rows[field], lengths_m)[chosen]
        result[at] = replace(epochs[at], observations=rows)
    return result


def late(epochs, seconds, start=0):
    return [
        *epochs[:start],
        *(replace(one, time_ns=one.time_ns + round(seconds * SECOND_NS)) for one in epochs[start:]),
    ]


def check(epochs, nav=SAMPLE / "orbits.nav"):
    notices = Notices()
    return list(map(Consistency(orbits_of(nav), notices).check, epochs)), notices


def gaps(ours, theirs, field):
    return np.concatenate(
        [one.observations[field] - other.observations[field] for one, other in zip(ours, theirs, strict=True)]
    )
