"""The checks as replay, inspect and the live intake use them."""

import json
from dataclasses import replace
from math import dist, hypot

import numpy as np
import pytest

import cognss
from cognss.adapters.mqtt.intake import Intake
from cognss.adapters.rinex.writer import ObservationFormat
from cognss.adapters.rtcm import RtcmSite
from cognss.adapters.rtcm.encoder import RtcmEncoder
from cognss.adapters.sources import read_navigation
from cognss.pipeline.notices import Notices
from cognss.pipeline.signals import LIGHT_M_S, SYSTEMS, signal_name
from tests.consistency.faulty import edited, epochs_of, late, sound
from tests.inspection.test_inspect import run
from tests.recordings import DATA, SAMPLE, needs_recordings

NAV = SAMPLE / "orbits.nav"
FAULTS = {
    "Dopplers": lambda epochs: edited(epochs, "doppler_hz", lambda x, _: -x),
    "phases": lambda epochs: edited(epochs, "phase_cycles", lambda x, length: x * length),
    "codes": lambda epochs: edited(epochs, "code_m", lambda x, length: x / length),
    "time tags": lambda epochs: late(epochs, 1),
    "UTC": lambda epochs: late(epochs, -18),
}


def written(path, epochs):
    pairs = {pair for epoch in epochs for pair in epoch.observations[["satellite", "signal"]].tolist()}
    signals = {
        letter: sorted({signal_name(one) for at, one in pairs if SYSTEMS[at // 64] == letter}) for letter in "GE"
    }
    writer = ObservationFormat(signals)
    path.write_text(writer.header(epochs[0].station, epochs[0].time_ns, 0) + "".join(map(writer.epoch, epochs)))
    return path


@pytest.mark.parametrize("at_base", [False, True])
@pytest.mark.parametrize("cause", FAULTS)
def test_inspect_names_the_cause_and_does_not_say_that_it_can_be_solved(cause, at_base, tmp_path):
    faulty = written(tmp_path / "f.obs", FAULTS[cause](sound("base" if at_base else "open1", 30)))
    base, user = (faulty, SAMPLE / "open1.obs") if at_base else (SAMPLE / "base.obs", faulty)
    flags = "--base", base, "--user", f"u={user}", "--nav", NAV
    text, facts = run(*flags), json.loads(run(*flags, "--json"))
    assert "can be solved" not in text and "faulty data" in text and not facts["solvable"]
    assert cause in (facts["base"] if at_base else facts["users"]["u"])["faults"][0]
    assert cause in run(faulty, "--nav", NAV)


def test_inspect_gives_a_rough_position_from_the_codes():
    facts = json.loads(run(SAMPLE / "base.obs", "--nav", NAV, "--json"))
    assert not facts["faults"] and np.all(
        np.abs(np.subtract(facts["measured_llh"], facts["position_llh"])) < (1e-4, 1e-4, 20)
    )


def test_the_live_intake_mends_as_a_replay_does():
    notices, encoder = Notices(), RtcmEncoder()
    intake = Intake("base", notices, RtcmSite(), sound()[0].time_ns, 10)
    for record in read_navigation([NAV], Notices()):
        intake.know(record)
    payloads = map(encoder.encode, late(FAULTS["Dopplers"](sound()), -18))
    epochs = [epoch for second, payload in enumerate(payloads) for epoch in intake.feed("u", payload, False, second)]
    assert [epoch.time_ns for epoch in epochs] == [epoch.time_ns for epoch in sound()] and len(notices.messages) == 2
    dopplers_hz = [np.sort(one[-1].observations["doppler_hz"]) for one in (epochs, sound())]
    np.testing.assert_allclose(*dopplers_hz, atol=0.01)


def offset(metres, only):
    return lambda epochs: edited(epochs, "code_m", lambda x, _: x + metres, only)


def as_a_phone(epochs):
    """L1 and L5 only, with the offsets of `rinex-files/GEOP092I.24o.gz`."""
    cut = [
        replace(one, observations=one.observations[np.isin(one.observations["signal"] // 32, (1, 5))]) for one in epochs
    ]
    return offset(-1906, "E5")(offset(-2346, "G5")(cut))


@needs_recordings
@pytest.mark.parametrize("at_base", [False, True])
@pytest.mark.parametrize(
    "fault",
    [*FAULTS.values(), as_a_phone, offset(140, "G5"), offset(1e-3 * LIGHT_M_S, "E"), offset(14 * LIGHT_M_S, "E")],
    ids=[*FAULTS, "phone", "140 m", "1 ms", "14 s"],
)
def test_a_real_pair_fixes_as_without_the_fault(fault, at_base, tmp_path):
    base, user = (
        [
            replace(one, observations=one.observations[np.isin(one.observations["satellite"] // 64, (0, 2))])
            for one in epochs[:22]
        ]
        for epochs in (epochs_of(DATA / "nagoya/base.obs"), epochs_of(DATA / "nagoya/rover.obs"))
    )
    base, user = (fault(base), user) if at_base else (base, fault(user))
    files = {"base": written(tmp_path / "b", base), "users": {"u": written(tmp_path / "u", user)}}
    solutions = list(
        cognss.replay(**files, nav=DATA / "nagoya/base.nav", base_ecef=(-3817681.1213, 3562839.4311, 3650159.1593))
    )
    errors_m = [
        dist(one.ecef_m, (-3817681.3807, 3562839.9785, 3650158.376)) for one in solutions if one.status == "fixed"
    ]
    assert len(errors_m) >= 21 and max(errors_m) < 0.05
    assert np.nanmax([hypot(*one.velocity_enu_m_s) for one in solutions]) < 0.5
