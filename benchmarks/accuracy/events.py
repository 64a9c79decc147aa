"""Positions between epochs: on a simulated drone, and on a real car whose epochs are thinned."""

import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import cognss
from benchmarks.accuracy.cases import read_sessions
from benchmarks.accuracy.markdown import Row, percent
from benchmarks.accuracy.replaying import replay_session
from benchmarks.accuracy.scores import CHI_SQUARED_95
from cognss.adapters.simulated_site import SiteWriter
from cognss.pipeline.arrays import Floats
from cognss.pipeline.calendar_time import to_datetime
from cognss.pipeline.events.event import Node, event_at
from cognss.pipeline.geodesy import enu_axes_at
from cognss.pipeline.gpstime import SECOND_NS
from cognss.pipeline.simulation import Receiver, Scenario, Simulation
from cognss.pipeline.simulation.ground import Ground
from cognss.pipeline.simulation.receivers import Receivers

COLUMNS = ("Motion", "Events", "RMS error (mm)", "Largest error (mm)", "Largest error, linear (mm)", "Coverage")
DRONE = Receiver("drone", (150.0, 80.0, 60.0), speed_m_s=10.0, track_radii_m=(20.0, 20.0), clock_s=1.2e-3)
"""It turns at 5 m/s². Its clock is as far off as a receiver's may be without a change of its tags."""
TRUTH_RATE_HZ = 100


class Errors(NamedTuple):
    lengths_m: Floats
    squares: Floats
    """In units of the stated covariance."""
    straight_m: Floats


def errors_of(events: Sequence[cognss.Event], truths_m: Floats, epochs: Sequence[cognss.Solution]) -> Errors:
    errors_m = (np.array([event.ecef_m for event in events]) - truths_m) @ enu_axes_at(truths_m[0]).T
    weights = np.linalg.inv(np.array([event.covariance_enu_m2 for event in events]))
    times_s = [[(each.time_ns - epochs[0].time_ns) / SECOND_NS for each in part] for part in (events, epochs)]
    lines_m = [np.interp(times_s[0], times_s[1], axis_m) for axis_m in np.array([each.ecef_m for each in epochs]).T]
    squares = np.einsum("ni,nij,nj->n", errors_m, weights, errors_m)
    return Errors(np.linalg.norm(errors_m, axis=1), squares, np.linalg.norm(np.transpose(lines_m) - truths_m, axis=1))


def write_flight(folder: Path, rate_hz: int, seconds: int) -> Floats:
    """A site with an event every 0.73 s. Returns their true positions."""
    scenario = Scenario((DRONE,), interval_ns=SECOND_NS // rate_hz, epochs=rate_hz * seconds + 1)
    SiteWriter(folder, simulation := Simulation(scenario)).write(simulation)
    ticks = range(31, TRUTH_RATE_HZ * seconds, 73)
    step_ns = SECOND_NS // TRUTH_RATE_HZ
    motion = Receivers(simulation.receivers, np.zeros(0, np.int64), 1.0, scenario.seed).motion
    ground = Ground(scenario.origin_llh, [receiver.centre_en_m for receiver in simulation.receivers])
    truths_m = [(ground.centres_m + ground.turned(motion(tick / TRUTH_RATE_HZ)[0]))[1] for tick in ticks]
    header, *epochs = (folder / "drone.obs").read_text().split("\n>")
    for tick in ticks:
        time = to_datetime(scenario.start_ns + tick * step_ns)
        epochs[tick * rate_hz // TRUTH_RATE_HZ] += f"\n> {time:%Y %m %d %H %M %S.%f}0  5  0"
    (folder / "drone.obs").write_text("\n>".join([header, *epochs]))
    return np.array(truths_m)


def drone_errors(rate_hz: int, seconds: int = 120, **options: Any) -> Errors:
    with tempfile.TemporaryDirectory() as folder:
        truths_m = write_flight(Path(folder), rate_hz, seconds)
        replayed = cognss.replay(Path(folder, "site.toml"), events=True, **options)
        epochs = list(replayed)
        return errors_of(replayed.events(), truths_m, epochs)


def car_errors() -> Errors:
    """Each odd second is an event, and its own fix is the truth."""
    (solutions,) = replay_session(read_sessions()["fujisawa-drive"]).values()
    nodes, left_out = [Node(each.time_ns, each) for each in solutions[::2]], solutions[1:-1:2]
    events = [event_at(each.time_ns, "car", nodes[k::-1], nodes[k + 1 :]) for k, each in enumerate(left_out)]
    return errors_of(events, np.array([each.ecef_m for each in left_out]), solutions[::2])


def rows() -> Iterator[Row]:
    cases = [(f"A simulated drone at {rate_hz} Hz", drone_errors(rate_hz)) for rate_hz in (5, 1)]
    for title, (lengths_m, squares, straight_m) in [*cases, ("Fujisawa's car, thinned to 2 s", car_errors())]:
        sizes_m = np.sqrt(np.mean(lengths_m**2)), lengths_m.max(), straight_m.max()
        inside = percent(float(np.mean(squares < CHI_SQUARED_95)))
        yield [title, str(len(lengths_m)), *(f"{1000 * size_m:.0f}" for size_m in sizes_m), inside]
