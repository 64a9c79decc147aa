"""Which reference is in use: the base while it is sound and near enough, and else a user of known position.

A stand-in's phases are given the arcs and integers of the reference before it, so users keep their fixes. The base
returns in the same way, once it has been solved as a user and was found where it should be.
"""

from collections.abc import Callable
from math import dist, inf
from typing import NamedTuple

import numpy as np

from cognss.pipeline import kinds
from cognss.pipeline.arrays import Floats
from cognss.pipeline.cadence import TICK_NS
from cognss.pipeline.epoch import Epoch, NetworkEpoch
from cognss.pipeline.estimator.corrections import Corrections
from cognss.pipeline.estimator.references.anchors import Anchor, best_anchor, dissenters
from cognss.pipeline.estimator.references.receiver import arc_numbers
from cognss.pipeline.estimator.references.station import Identity, Links, Site, Station
from cognss.pipeline.gpstime import SECOND_NS
from cognss.pipeline.navigation import Navigation
from cognss.pipeline.notices import Notices
from cognss.pipeline.settings import EstimatorSettings, UserSettings

PATIENCE_S = 20.0
"""A link comes back sooner than this, and a fix outlasts it. A slow station is given two of its intervals."""
PROVING_EPOCHS = 3
"""A position is tested before it is fixed, so the base needs more than one fixed epoch to prove its own."""
FAR_BASE_M, MUCH_NEARER = 10_000.0, 3.0
"""Within this, the ionosphere is seldom what keeps users from a fix. A third of the distance leaves a ninth of it."""
FIRST_FIX_S = 60.0
"""Given to the base first, since only a fix against it tests a survey. A wrong one is set aside within 30 s."""


class Reference(NamedTuple):
    station: Station
    corrections: Corrections


class AsUser(NamedTuple):
    """What was found of a receiver while it was a user."""

    time_ns: int
    links: Links
    learnt_noise: Floats | None


class Users(NamedTuple):
    as_user: Callable[[str], AsUser]
    forget_phase_noise: Callable[[], None]


class References:
    def __init__(
        self,
        settings: EstimatorSettings,
        navigation: Navigation,
        notices: Notices,
        users: Users,
        base_noise: Floats | None = None,
    ) -> None:
        self._site, self._users = Site(settings, navigation, notices, arc_numbers()), users
        identity = Identity("the base", settings.base_ecef_m, settings.base_antenna_enu_m, settings.base_noise_m)
        self._base = self._current = self._earlier = Station(self._site, identity, base_noise)
        self.anchors: dict[str, Anchor] = {}
        self.awaited: dict[str, Anchor] = {}
        """Those of an earlier run that have not been heard again."""
        self.stand_in = ""
        """The name of the user that is the reference, if one is."""
        self.users_m = np.zeros(3)
        """The middle of the users that were solved last."""
        self.fixed_ns = 0
        """When a user last had a fix, or else when the wait for one began."""
        self._only_nearer = False
        """The stand-in is one for a base that has no fault."""
        self._since_ns = self._newest_ns = self._tried_ns = self._proofs = self._datum = 0

    @property
    def base(self) -> Station:
        return self._base

    def hear(self, epoch: Epoch, surveyed_antenna_m: Floats | None) -> None:
        """A new epoch of a user that is surveyed or at rest."""
        if anchor := self.awaited.pop(epoch.receiver, None):
            anchor.surveyed, anchor.first_ns = surveyed_antenna_m is not None, epoch.time_ns
        anchor = anchor or self.anchors.get(epoch.receiver) or Anchor(surveyed_antenna_m is not None, epoch.time_ns)
        self.anchors[epoch.receiver] = anchor
        anchor.epochs.append(epoch)
        if surveyed_antenna_m is not None:
            anchor.survey(surveyed_antenna_m)
        if epoch.receiver == self.stand_in:
            self._current.corrections(epoch)

    def choose(self, network: NetworkEpoch, may_hand_over: bool) -> Reference | str:
        """The reference for this epoch, or the reason why there is none."""
        base = self._reference(self._base, network)
        if may_hand_over and (self.anchors or self.stand_in) and network.time_ns >= self._newest_ns:
            self._newest_ns, self.fixed_ns = network.time_ns, self.fixed_ns or network.time_ns
            self._review(network, base)
        station = self._earlier if network.time_ns < self._since_ns else self._current
        return self._reference(station, network)

    def base_to_prove(self, network: NetworkEpoch) -> tuple[Epoch, UserSettings, Reference] | None:
        """A new epoch of the base, to be solved as a surveyed user while another stands in."""
        if not self.stand_in or not network.base or network.base.time_ns <= self._tried_ns:
            return None
        self._tried_ns, base = network.base.time_ns, self._reference(self._base, network)
        reference = self._reference(self._current, NetworkEpoch(network.base.time_ns, None, ()))
        if isinstance(base, str) or isinstance(reference, str) or base.corrections.doubt:
            self._proofs = 0
            return None
        x_m, y_m, z_m = base.corrections.antenna_m.tolist()
        return (
            network.base,
            UserSettings(self._site.settings.base_noise_m, False, (x_m, y_m, z_m), (0, 0, 0)),
            reference,
        )

    def note_proof(self, in_place: bool, elsewhere: bool, as_user: AsUser, time_ns: int) -> None:
        """Where the base was fixed. If it has no fault, it wins against a survey, since it defines the frame."""
        proved = (in_place or (elsewhere and self._only_nearer)) and not self._base.interrupted
        self._proofs = self._proofs + 1 if proved else 0
        if self._proofs >= PROVING_EPOCHS and as_user.time_ns == self._base.time_ns:
            why = "" if in_place else f": it disagrees with the surveyed position of {self.stand_in}"
            if anchor := self.anchors.get(self.stand_in):
                anchor.refuted = not in_place
            self._base.take_over(as_user.links)
            self._switch(self._base, "", time_ns + 1, f"The base is the reference again{why}.")

    def _reference(self, station: Station, network: NetworkEpoch) -> Reference | str:
        found: Corrections | str | None = None
        if station is self._base and network.base:
            time_ns = network.base.time_ns
        elif station is not self._base and (latest := station.latest(network.time_ns + TICK_NS // 2)):
            time_ns, found = latest
        else:
            return f"nothing has come from {station.label} yet"
        age_s = (network.time_ns - time_ns) / SECOND_NS
        if age_s > self._site.settings.max_base_age_s:
            return f"{station.label}'s last epoch is {age_s:.0f} s old"
        found = found or station.corrections(network.base)  # type: ignore[arg-type]
        return found if isinstance(found, str) else Reference(station, found)

    def _review(self, network: NetworkEpoch, base: Reference | str) -> None:
        time_ns, station = network.time_ns, self._current
        current = self._reference(station, network) if self.stand_in else base
        if not isinstance(current, str) and current.corrections.datum != self._datum:
            # The reference has a new position, and so users at rest get new ones too.
            for anchor in self.anchors.values() if self._datum else ():
                anchor.forget()
            self._datum = current.corrections.datum
        witnesses = {name: each for name, each in self.anchors.items() if self._is_ready(name, each, time_ns)}
        names = [name for name, anchor in witnesses.items() if not anchor.disagreements]
        trouble = self._trouble(station, current, time_ns)
        if against := dissenters(witnesses):
            names, trouble = against, f"{', '.join(against[:3])} agree that {station.label} is not where it should be"
        if not trouble:
            if not (self.stand_in or isinstance(base, str)):
                self._seek_nearer(names, base.corrections.antenna_m, time_ns)
            return
        if name := best_anchor(names, witnesses, self.users_m):
            self._hand_over(name, time_ns, trouble)
        elif self.stand_in and not self._trouble(self._base, base, time_ns):
            self._base.take_over({})
            self._switch(self._base, "", time_ns, f"The base is the reference again: {trouble}.")

    def _seek_nearer(self, names: list[str], base_m: Floats, time_ns: int) -> None:
        """A surveyed user helps by its integers. While nobody finds any, it does more as the reference itself."""
        base_away_m, waited_ns = dist(base_m, self.users_m), time_ns - max(self.fixed_ns, self._since_ns)
        if self._site.settings.mode != "rtk" or base_away_m < FAR_BASE_M or waited_ns <= FIRST_FIX_S * SECOND_NS:
            return
        near = [name for name in names if self.anchors[name].is_surveyed_near(self.users_m, base_away_m / MUCH_NEARER)]
        if name := best_anchor(near, self.anchors, self.users_m):
            # What was learnt without a fix may be that baseline's ionosphere.
            self._users.forget_phase_noise()
            self._hand_over(name, time_ns, f"nobody has a fix, and the base is {base_away_m / 1000:.0f} km away")
            self._only_nearer = bool(self.stand_in)

    def _trouble(self, station: Station, reference: Reference | str, time_ns: int) -> str:
        if isinstance(reference, str):
            return reference
        if self._is_overdue(station.time_ns, station.interval_s, time_ns):
            return f"{station.label}'s last epoch is {(time_ns - station.time_ns) / SECOND_NS:.0f} s old"
        return reference.corrections.doubt or (f"{station.label}'s carriers broke" if station.interrupted else "")

    def _is_overdue(self, last_ns: int, interval_s: float, time_ns: int) -> bool:
        """`interval_s` is zero after a first epoch, when the station may be as slow as any."""
        patience_s = max(PATIENCE_S, 2 * interval_s) if interval_s else inf
        return (time_ns - last_ns) / SECOND_NS > min(patience_s, self._site.settings.max_base_age_s)

    def _is_ready(self, name: str, anchor: Anchor, time_ns: int) -> bool:
        """One that was never solved waits, since the base may only be slow to begin."""
        epochs = anchor.epochs
        interval_s = (epochs[-1].time_ns - epochs[-2].time_ns) / SECOND_NS if len(epochs) > 1 else 0.0
        waited = anchor.sighted or time_ns - anchor.first_ns > PATIENCE_S * SECOND_NS
        fresh = not self._is_overdue(epochs[-1].time_ns, interval_s, time_ns)
        return bool(anchor.known) and not anchor.refuted and name != self.stand_in and waited and fresh

    def _hand_over(self, name: str, time_ns: int, trouble: str) -> None:
        settings, anchor, as_user = self._site.settings, self.anchors[name], self._users.as_user(name)
        known = anchor.mean if anchor.mean and not anchor.disagreements else anchor.known
        assert known
        x_m, y_m, z_m = known.antenna_m.tolist()
        noise_m, covariance_m2 = settings.users.get(name, settings.default_user).noise_m, known.covariance_m2
        identity = Identity(
            f"the reference {name}", (x_m, y_m, z_m), (0, 0, 0), noise_m, covariance_m2, not anchor.surveyed
        )
        station = Station(self._site, identity, as_user.learnt_noise)
        for epoch in anchor.epochs:
            found = station.corrections(epoch)
            if epoch.time_ns == as_user.time_ns:
                station.take_over(as_user.links)
        if isinstance(found, str) or found.doubt:
            anchor.disagreements += 1
            return
        self._switch(station, name, time_ns, f"{name} is now the reference: {trouble}.")

    def _switch(self, station: Station, name: str, time_ns: int, message: str) -> None:
        self._earlier, self._current, self.stand_in = self._current, station, name
        self._since_ns, self._datum, self._proofs, self._only_nearer = time_ns, station.datum, 0, False
        for anchor in self.anchors.values():
            anchor.disagreements = 0
        self._site.notices.warn(kinds.REFERENCE_HANDOVERS, message)
