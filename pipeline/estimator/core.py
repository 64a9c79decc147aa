"""The estimator of one site: aligned epochs in, one solution per user out."""

from collections.abc import Hashable
from math import radians, sin

import numpy as np

from cognss.pipeline.arrays import Floats, blank_records
from cognss.pipeline.diagnostics import Diagnostics
from cognss.pipeline.epoch import Epoch, NetworkEpoch
from cognss.pipeline.estimator.ambiguities.resolutions import Positions
from cognss.pipeline.estimator.ambiguities.rounds import IsLate, fix_in_rounds, never_late
from cognss.pipeline.estimator.diagnostics.collection import diagnose_group, diagnose_single_point
from cognss.pipeline.estimator.learnt import Learnt, export, noise_model, resume_places
from cognss.pipeline.estimator.measurements.geometry import Sky
from cognss.pipeline.estimator.measurements.signals import usable_satellites
from cognss.pipeline.estimator.references.handover import Reference, References, Users
from cognss.pipeline.estimator.reporting import Found
from cognss.pipeline.estimator.rows import Rows
from cognss.pipeline.estimator.single import single_point
from cognss.pipeline.estimator.steps.alone import Unsolved, solve_alone
from cognss.pipeline.estimator.steps.anchoring import as_user, is_firm, note_anchors
from cognss.pipeline.estimator.steps.assumptions import expect_activity
from cognss.pipeline.estimator.steps.conclusion import locate, remember, report
from cognss.pipeline.estimator.steps.first_guess import FirstGuess
from cognss.pipeline.estimator.steps.stages import Group, Rover, Stages
from cognss.pipeline.estimator.steps.together import solve_together
from cognss.pipeline.estimator.tracks import RECEIVER, Tracks
from cognss.pipeline.estimator.virtual.bases import Helping, VirtualBases
from cognss.pipeline.estimator.virtual.continuity import Continuity
from cognss.pipeline.interrupts import interrupts_deferred
from cognss.pipeline.navigation import Navigation
from cognss.pipeline.notices import Notices
from cognss.pipeline.settings import EstimatorSettings, UserSettings
from cognss.pipeline.solution import Solution, Status

_BASE = ("base",)
"""Its name in the fleet while it is solved as a user. Users' names are text."""


class Estimator:
    def __init__(
        self, settings: EstimatorSettings, navigation: Navigation, notices: Notices, earlier: Learnt | None = None
    ) -> None:
        """`earlier` is what another estimator of this site had `learnt`, as far as that is still valid."""
        self._settings, self._navigation, self._earlier = settings, navigation, earlier or Learnt()
        stages = self._stages = Stages(settings, notices)
        users = Users(lambda name: as_user(stages, stages.fleet.find(name)), stages.noise.forget_phases)
        self._references = References(settings, navigation, notices, users, noise_model(self._earlier.base_noise))
        resume_places(self._references, self._earlier)
        self._newest_ns: dict[str, int] = {}
        self._borrowed: list[Hashable] = []
        self._cooperating = self._earlier.base_noise is not None
        self._first_guess = FirstGuess(stages, self._borrow)
        self._continuity = Continuity(settings.mode == "rtk")
        self._newest: tuple[int, Reference | str] = 0, "nothing has been solved yet"
        self._virtual_ns = 0

    def learnt(self) -> Learnt:
        return export(self._stages, self._references, self._newest_ns, self._cooperating, self._earlier)

    @property
    def reference_trouble(self) -> str:
        """Why the newest epoch had no reference, or one whose position is in doubt."""
        reference = self._newest[1]
        return reference if isinstance(reference, str) else reference.corrections.doubt

    @property
    def base_antenna_m(self) -> Floats | None:
        """Where the base's antenna is taken to be, in ECEF. None while that is unknown or in doubt."""
        return self._references.base.trusted_antenna_m

    def forget(self, user: str) -> None:
        self._newest_ns.pop(user, None)
        self._references.anchors.pop(user, None)
        self._stages.fleet.dismiss(user)
        if not self._newest_ns:
            self._stages.atmosphere.forget()

    @interrupts_deferred()
    def solve(
        self, network: NetworkEpoch, is_late: IsLate = never_late, diagnostics: Diagnostics | None = None
    ) -> list[Solution]:
        """One solution per user, in order. InputError if a given base position is far from the base's own.

        Once `is_late` says so, most searches are put off to a later epoch. It may be called from other threads.
        `diagnostics` is filled in, and changes no solution.
        """
        self._stages.is_late = is_late
        try:
            rovers = [self._rover(epoch, network.time_ns) for epoch in network.users]
            self._admit_to_site(rovers)
            # A stand-in needs someone to serve: another user, or the rovers on a virtual base.
            reference = self._references.choose(network, self._cooperating or self._virtual_ns > 0)
            if network.time_ns >= self._newest[0]:
                self._newest = network.time_ns, reference
            if isinstance(reference, str):
                unsolved: Unsolved = [(rover, reference) for rover in rovers]
            elif rovers:
                unsolved = self._solve_differentially(rovers, reference, network.time_ns, diagnostics)[1]
            else:
                unsolved = []
            if unsolved:
                self._solve_singly(unsolved, network.time_ns, diagnostics)
            self._prove_base(network)
        finally:
            while self._borrowed:
                self._stages.fleet.dismiss(self._borrowed.pop())
        return [rover.solution for rover in rovers]

    def virtual_bases(self) -> VirtualBases | str | None:
        """Those of the newest time that was solved, or the reason why there are none. None if it has had them."""
        stages, (time_ns, reference) = self._stages, self._newest
        if time_ns <= self._virtual_ns:
            return None
        # A rover cannot be told of a doubt, and would fix to the wrong place.
        if isinstance(reference, str) or reference.corrections.doubt:
            return reference if isinstance(reference, str) else reference.corrections.doubt
        self._virtual_ns = time_ns
        names = {slot: name for name in self._newest_ns if (slot := stages.fleet.find(name)) is not None}
        antennas_m = np.array([stages.differencing.antenna_m(slot) for slot in names]).reshape(-1, 3)
        users = Helping(stages.helpers, names, antennas_m[antennas_m.any(axis=1)])
        return VirtualBases(time_ns, reference.corrections, self._continuity, users, stages.error_model())

    def _solve_differentially(
        self, rovers: list[Rover], reference: Reference, time_ns: int, diagnostics: Diagnostics | None = None
    ) -> tuple[tuple[Group, Positions] | None, Unsolved]:
        stages, (station, corrections), pool = self._stages, reference, None
        sky = Sky(corrections.orbits, time_ns, np.unique(corrections.records["satellite"]).astype(np.int64))
        expect_activity(stages, rovers, reference, time_ns)
        if self._cooperating:
            self._first_guess.review(rovers, reference, sky, time_ns)
        group, unsolved = solve_alone(
            stages, rovers, reference, sky, self._cooperating or station.receiver.noise_is_given
        )
        if not group.rovers:
            return None, unsolved
        if self._cooperating:
            names = [self._references.stand_in or _BASE, *[rover.epoch.receiver for rover in rovers]]
            own_pasts = [slot for slot in map(stages.fleet.find, names) if slot is not None]
            pool = solve_together(stages, group, own_pasts + [rover.slot for rover in rovers], time_ns)
        else:
            fix_in_rounds(group.resolutions, np.arange(len(group.rovers)), None, stages.is_late)
        positions = locate(stages, group)
        report(stages, group, positions)
        if diagnostics:
            diagnose_group(diagnostics, stages, group)
        remember(stages, group, positions, time_ns)
        if pool:
            station.learn(corrections, pool)
        if self._references.anchors and rovers[0].slot != stages.fleet.find(_BASE):
            note_anchors(stages, self._references, group, positions)
        return (group, positions), unsolved

    def _rover(self, epoch: Epoch, time_ns: int) -> Rover:
        stages, name = self._stages, epoch.receiver
        settings, slot = self._settings.users.get(name, self._settings.default_user), stages.fleet.find(name)
        if slot is None:
            slot = self._admit(name, settings, noise_model(self._earlier.user_noise.get(name)))
        elif epoch.time_ns <= self._newest_ns[name]:
            # An epoch from the past borrows the noise model, and leaves no trace but its slips.
            stages.carriers.skip(slot, epoch.observations)
            slot = self._borrow(settings, stages.noise.learnt(slot))
        return Rover(slot, epoch, settings, Solution(epoch.time_ns, name, epoch_ns=time_ns))

    def _admit(self, name: Hashable, settings: UserSettings, learnt: Floats | None = None) -> int:
        slot = self._stages.fleet.admit(name)
        self._stages.noise.admit(slot, settings.noise_m, learnt)
        return slot

    def _borrow(self, settings: UserSettings, learnt: Floats | None = None) -> int:
        """A slot for this call only."""
        self._borrowed.append(len(self._borrowed))
        return self._admit(self._borrowed[-1], settings, learnt)

    def _admit_to_site(self, rovers: list[Rover]) -> None:
        for rover in rovers:
            epoch, settings = rover.epoch, rover.settings
            if epoch.time_ns > self._newest_ns.get(epoch.receiver, -1):
                self._newest_ns[epoch.receiver] = epoch.time_ns
                if self._settings.cooperation and (settings.static or settings.surveyed_ecef_m):
                    self._references.hear(epoch, rover.surveyed_antenna_m())
        # With a second user, the base's noise can be told from the users'.
        if self._settings.cooperation and not self._cooperating and len(self._newest_ns) > 1:
            self._cooperating = True
            self._stages.noise.relearn()

    def _prove_base(self, network: NetworkEpoch) -> None:
        """While another stands in, the base is one more surveyed user."""
        stages, references = self._stages, self._references
        if not references.stand_in:
            stages.fleet.dismiss(_BASE)
        elif trial := references.base_to_prove(network):
            (epoch, settings, reference), slot = trial, stages.fleet.find(_BASE)
            slot = self._admit(_BASE, settings) if slot is None else slot
            rover = Rover(slot, epoch, settings, Solution(epoch.time_ns, epoch.receiver))
            solved, _ = self._solve_differentially([rover], reference, epoch.time_ns)
            firm = in_place = False
            if solved and (self._settings.mode == "dgnss" or is_firm(stages, *solved, 0)):
                firm, in_place = True, bool(solved[0].resolutions.adjustments.users["position_weight"][0])
            elsewhere = firm and stages.surveys[slot].contradicted
            references.note_proof(in_place, elsewhere, as_user(stages, slot), network.time_ns)

    def _solve_singly(self, unsolved: Unsolved, time_ns: int, diagnostics: Diagnostics | None) -> None:
        stages, orbits = self._stages, self._navigation.orbits(time_ns)
        usable = usable_satellites(orbits, self._settings.systems)
        sky, least_sine = Sky(orbits, time_ns, np.flatnonzero(usable)), sin(radians(self._settings.elevation_mask_deg))
        for rover, reason in unsolved:
            slot, solution, start_m = rover.slot, rover.solution, stages.differencing.antenna_m(rover.slot)
            stages.carriers.skip(slot, rover.epoch.observations)
            found = single_point(rover.epoch, sky, usable, self._navigation.klobuchar, least_sine, start_m)
            if isinstance(found, str):
                solution.reason = found
                stages.differencing.note_antennas(slot, np.zeros(3))
            else:
                solution.status, solution.reason = Status.SINGLE, reason
                stages.differencing.note_antennas(slot, found.antenna_m)
                receiver = blank_records(1, RECEIVER)
                receiver["slot"], receiver["end"] = slot, len(found.tracks)
                tracks, rows = Tracks(found.tracks, receiver), Rows(found.rows, np.array([len(found.rows)]))
                place = found.antenna_m[None], found.covariance_m2[None], np.array([rover.antenna_enu_m], np.float64)
                stages.reports.describe_positions([solution], tracks, rows, Found(*place, np.empty((0, 3))))
                if diagnostics:
                    diagnose_single_point(diagnostics, solution.user, found)
