"""Simulated and recorded sites that a test can alter in memory, solve, and judge against the truth."""

import datetime
import heapq
import tomllib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from cognss.adapters.sources import read_navigation, read_receiver
from cognss.pipeline.epoch import Epoch
from cognss.pipeline.estimator import Estimator
from cognss.pipeline.geodesy import enu_axes_at
from cognss.pipeline.gpstime import MILLISECOND_NS
from cognss.pipeline.navigation import Navigation
from cognss.pipeline.notices import Notices
from cognss.pipeline.settings import EstimatorSettings
from cognss.pipeline.signals import LIGHT_M_S, carrier_hz
from cognss.pipeline.simulation import Receiver, Scenario, Simulation
from cognss.pipeline.synchronizer import synchronize
from tests.recordings import DATA

WRONG_FIX_M = 0.15
CHI_SQUARED_95 = 7.815
DIFFERENTIAL = ("dgnss", "float", "fixed")


@dataclass(frozen=True)
class Site:
    records: list
    networks: list
    truth: Callable
    """From a user's name and the site's time to the true marker."""
    base_ecef_m: tuple | None = None
    truth_sd_m: float = 0.0

    def first(self, count):
        return replace(self, networks=self.networks[:count])

    def only(self, *users):
        networks = [replace(n, users=tuple(e for e in n.users if e.receiver in users)) for n in self.networks]
        return replace(self, networks=networks)

    def with_epochs(self, receiver, change, start=0, stop=None):
        """`change(epoch, index)` gives each epoch's replacement. None loses it; the base's last one then stays."""
        networks, base, source = [], None, None
        for index, network in enumerate(self.networks):
            active = start <= index < (len(self.networks) if stop is None else stop)
            if network.base is not source:
                source = network.base
                base = (change(source, index) or base) if active and receiver == "base" else source
            users = (change(e, index) if active and e.receiver == receiver else e for e in network.users)
            networks.append(replace(network, base=base, users=tuple(e for e in users if e)))
        return replace(self, networks=networks)

    def with_observations(self, receiver, change, start=0, stop=None):
        """`change(observations, index)` alters a copy in place, or returns other observations."""

        def changed(epoch, index):
            observations = epoch.observations.copy()
            result = change(observations, index)
            return replace(epoch, observations=observations if result is None else result)

        return self.with_epochs(receiver, changed, start, stop)

    def without(self, receiver, start=0, stop=None):
        return self.with_epochs(receiver, lambda epoch, index: None, start, stop)

    def moved(self, receiver, offset_enu_m):
        """As an antenna would have measured that stands `offset_enu_m(index)` away. The truth is left as it was."""
        navigation = self.navigation()

        def change(epoch, index):
            at_m = self.truth(receiver, epoch.time_ns)
            at_m = np.array(self.base_ecef_m if at_m is None else at_m)
            to_m, observations = at_m + np.array(offset_enu_m(index)) @ enu_axes_at(at_m), epoch.observations.copy()
            orbits, satellites = navigation.orbits(epoch.time_ns), observations["satellite"].astype(np.int64)
            sky_m = orbits.states(epoch.time_ns - 75 * MILLISECOND_NS, satellites)[:, :3]
            longer_m = np.nan_to_num(np.linalg.norm(sky_m - to_m, axis=1) - np.linalg.norm(sky_m - at_m, axis=1))
            hz = [
                carrier_hz(*signal, orbits.glonass_channel[signal[0]])
                for signal in observations[["satellite", "signal"]].tolist()
            ]
            observations["code_m"] += longer_m
            observations["phase_cycles"] += longer_m * hz / LIGHT_M_S
            return replace(epoch, observations=observations)

        return self.with_epochs(receiver, change)

    def with_phases_restarted(self, receiver, start):
        """Every carrier has a new ambiguity from this epoch on, and no flag says so."""
        cycles = np.random.default_rng(start).integers(-1000, 1000, (320, 320))

        def change(observations, index):
            observations["phase_cycles"] += cycles[observations["satellite"], observations["signal"]]

        return self.with_observations(receiver, change, start)

    def with_copy(self, receiver, name):
        """One receiver's data once more, as a user of another name."""
        networks = []
        for network in self.networks:
            copies = [replace(e, receiver=name) for e in (network.base, *network.users) if e.receiver == receiver]
            networks.append(replace(network, users=(*network.users, *copies)))
        return replace(self, networks=networks, truth=lambda u, t: self.truth(receiver if u == name else u, t))

    def navigation(self):
        navigation = Navigation()
        for record in self.records:
            navigation.add(record)
        return navigation

    def estimator(self, notices, **settings):
        return Estimator(EstimatorSettings(**{"base_ecef_m": self.base_ecef_m} | settings), self.navigation(), notices)

    def solve(self, **settings):
        run, solutions = Run(), {}
        estimator = self.estimator(run.notices, **settings)
        for network in self.networks:
            solved = estimator.solve(network)
            assert [solution.user for solution in solved] == [epoch.receiver for epoch in network.users]
            for solution in solved:
                solutions.setdefault(solution.user, []).append(solution)
        run.update((user, Results(found, self)) for user, found in solutions.items())
        return run

    def highest(self, user, count=1, index=0):
        """The satellites that stand highest for a user, and so weigh most."""
        moment = replace(self, networks=self.networks[index : index + 1]).only(user)
        solution = moment.solve(mode="dgnss")[user].solutions[0]
        return solution.satellite_ids[np.argsort(-solution.sky_deg[:, 1])[:count]]


class Run(dict):
    """Each user's results."""

    def __init__(self):
        self.notices = Notices()

    def said(self, words):
        return any(words in message for message in self.notices.messages)


class Results:
    """One user's solutions as arrays. `squares` are its squared errors in units of the stated covariance."""

    def __init__(self, solutions, site):
        self.solutions = solutions
        self.status = self.column("status")
        self.fixed = self.status == "fixed"
        self.differential = np.isin(self.status, DIFFERENTIAL)
        self.errors_m, self.squares = np.full((2, len(solutions)), np.nan)
        for at, solution in enumerate(solutions):
            if solution.status == "none":
                assert solution.reason
                continue
            assert np.isfinite(solution.ecef_m).all(), solution
            assert np.linalg.eigvalsh(solution.covariance_enu_m2)[0] > 0, solution
            if (true_m := site.truth(solution.user, solution.epoch_ns)) is not None:
                error_m = enu_axes_at(true_m) @ (solution.ecef_m - true_m)
                covariance_m2 = solution.covariance_enu_m2 + site.truth_sd_m**2 * np.eye(3)
                self.errors_m[at] = np.linalg.norm(error_m)
                self.squares[at] = error_m @ np.linalg.solve(covariance_m2, error_m)
        self.wrong = self.fixed & (self.errors_m > WRONG_FIX_M)

    def column(self, name):
        return np.array([getattr(solution, name) for solution in self.solutions])

    def rms_m(self, start=0):
        return np.sqrt(np.nanmean(self.errors_m[start:] ** 2))

    def __repr__(self):
        """A letter an epoch: F fixed, W wrongly fixed, f float, d DGNSS, s single, n none."""
        letters = np.where(self.wrong, "W", np.where(self.fixed, "F", self.status.astype("U1")))
        return f"{self.solutions[0].user} {''.join(letters[:200])}"


def assert_truthful(*all_results):
    """No wrong fix, and no error that the stated covariance rules out. Both hold whatever the input."""
    for results in all_results:
        assert not results.wrong.any(), f"wrong fixes of up to {results.errors_m[results.wrong].max():.2f} m: {results}"
        squares = np.nan_to_num(results.squares)
        worst = squares.argmax()
        assert squares[worst] < 8**2, (
            f"{results.errors_m[worst]:.3f} m is {squares[worst] ** 0.5:.0f} sigma, at epoch {worst}: {results}"
        )


def assert_same(first, second, within_m=0.0):
    assert first.status.tolist() == second.status.tolist()
    np.testing.assert_allclose(first.column("ecef_m"), second.column("ecef_m"), rtol=0, atol=within_m)
    np.testing.assert_allclose(first.column("sd_3d_m"), second.column("sd_3d_m"), rtol=0, atol=within_m)


@cache
def simulated(*users, **scenario):
    simulation = Simulation(Scenario(users, **scenario))
    epochs = list(simulation)
    truths = {epoch.network.time_ns: epoch.truth_ecef_m for epoch in epochs}
    networks = [epoch.network for epoch in epochs]
    return Site(simulation.navigation_records, networks, lambda user, time_ns: truths[time_ns][user])


def pair(bands=2, epochs=60, seed=0, **scenario):
    """A base and a moving user called rover."""
    rover = Receiver("rover", (200.0, 100.0, 3.0), bands=bands, speed_m_s=5.0)
    return simulated(rover, epochs=epochs, seed=seed, **scenario)


def sessions():
    return tomllib.loads((DATA / "sessions.toml").read_text()) if DATA.is_dir() else {}


@cache
def recorded(name):
    session = sessions()[name]
    return read_site(session, DATA / session["folder"])


def read_site(session, folder):
    notices = Notices()
    date = datetime.date.fromisoformat(session["date"]) if "date" in session else None
    records = list(read_navigation([folder / file for file in session["nav"]], notices)) if "nav" in session else []
    streams = []
    for name, files in {"base": session["base"], **{u: spec["files"] for u, spec in session["users"].items()}}.items():
        items = list(read_receiver(name, [folder / file for file in files], notices, date=date))
        records += [item for item in items if not isinstance(item, Epoch)]
        streams.append([item for item in items if isinstance(item, Epoch)])
    networks = list(synchronize(heapq.merge(*streams, key=lambda epoch: epoch.time_ns), "base", notices))
    truths = {user: np.array(spec["ecef"]) for user, spec in session["users"].items() if "ecef" in spec}
    base_ecef_m = tuple(session["base_ecef"]) if "base_ecef" in session else None
    return Site(records, networks, lambda user, time_ns: truths.get(user), base_ecef_m, truth_sd_m=0.01)
