"""One user from epoch to epoch: what it brings to the joint estimate, and what it keeps of it."""

from math import exp, nan, radians, sin

import numpy as np

from cognss.pipeline.arrays import Floats, Records, blank_records
from cognss.pipeline.epoch import Epoch
from cognss.pipeline.estimator.base import ARCS_PER_EPOCH, Corrections, running_jitter_m
from cognss.pipeline.estimator.calibration import (
    ATMOSPHERE_TIME_S,
    learn_atmosphere,
    learn_gradient,
    note_float_residuals,
    note_user_residuals,
)
from cognss.pipeline.estimator.fixing import NO_ATTEMPT, POOR_FIT
from cognss.pipeline.estimator.geometry import Sky, linearize
from cognss.pipeline.estimator.holding import choose_pivots, probation_s, settle
from cognss.pipeline.estimator.member import LEAST_FIXED, Member
from cognss.pipeline.estimator.memory import Evidence, no_memory, release_datum
from cognss.pipeline.estimator.model import Separation, build_rows, separation, widen
from cognss.pipeline.estimator.noise import ATMOSPHERE, FACTOR, LEVEL, SLOPE, NoiseModel, renewal
from cognss.pipeline.estimator.rows import CODE, PHASE
from cognss.pipeline.estimator.slips import LONGEST_GAP_S, start_arcs
from cognss.pipeline.estimator.steps import conclude, difference, follow_carriers
from cognss.pipeline.estimator.surges import CALM, Lingering
from cognss.pipeline.estimator.survey import SURVEY_ERROR_M, Survey
from cognss.pipeline.estimator.tracks import NO_TRACKS, TRACK, note_slips
from cognss.pipeline.geodesy import enu_axes_at
from cognss.pipeline.gpstime import SECOND_NS
from cognss.pipeline.settings import EstimatorSettings, UserSettings
from cognss.pipeline.solution import Solution

MEMORY_S = 900.0
"""Errors that never average out, such as an antenna's, must not be believed away: old epochs fade."""
END_WEIGHT_LOSS = 1.4
"""The newest epoch counts in full, where the best weights would share that with the oldest; the past pays for it."""
PHASE_TIME_S = 100.0
"""How long a phase's errors last. It cannot be learnt before a fix, because float ambiguities absorb such errors."""
LOUDEST_HELD_PHASE_M = 0.03
STUCK_S = 15.0
STORMIEST_IONOSPHERE = 40.0
"""In variance, relative to the prior."""


class User:
    def __init__(self, site: EstimatorSettings, settings: UserSettings) -> None:
        self.site, self.settings = site, settings
        self.noise = NoiseModel(settings.noise_m, site.weighting)
        # Beside given noise, a base that nobody else can vouch for is learnt here.
        self.learner = NoiseModel(None, site.weighting) if settings.noise_m else self.noise
        self.survey = Survey(settings.surveyed_ecef_m) if settings.surveyed_ecef_m else None
        self.jitter_m = nan
        self.time_ns = 0
        self.antenna_m: Floats | None = None
        self.position_error_m = 0.0
        self.solution: Solution | None = None
        self.validation = NO_ATTEMPT
        """The search that gave the integers in use, or else the last one."""
        self.tracks: Records = NO_TRACKS
        self._tracks_ns = 0
        self._memory = no_memory()
        self._memory_marker_m = np.zeros(3)
        self._first_arc = 0
        self._lingering = Lingering()
        self._stuck_s = 0.0
        self._hedged = site.weighting == "auto" and not (settings.noise_m and site.base_noise_m)
        self._least_sine = sin(radians(site.elevation_mask_deg / 2))
        # What follows belongs to the epoch between `open` and `close`.
        self.interval_s = 0.0
        self.slips = 0
        self.distance_m = self.age_s = 0.0
        self.apart = Separation(0.0, 0.0, 0.0, 0.0, 0.0, False)
        self.surges = self._plain_surges = CALM
        self._carrier_surge = 1.0
        self.is_base = self.lost_hold = self._pooled = False
        self.in_force = self.noise

    def skip(self, epoch: Epoch) -> None:
        note_slips(self.tracks, epoch.observations)

    def marker_offset_m(self, epoch: Epoch, antenna_m: Floats) -> Floats | None:
        """From marker to antenna in ECEF; None where they are the same."""
        offset_enu_m = self.settings.antenna_enu_m or epoch.station.antenna_enu_m
        return enu_axes_at(antenna_m).T @ offset_enu_m if any(offset_enu_m) else None

    def open(self, epoch: Epoch, base: Corrections, sky: Sky, pooled: bool) -> Member | str:
        """Difference against the base and screen the result. Returns the reason if that gives no position."""
        site, age_s = self.site, (epoch.time_ns - base.epoch.time_ns) / SECOND_NS
        previous, tracks, orbits = self.tracks, blank_records(len(base.tracks), TRACK), base.orbits
        antenna_m = (base.frame_m[0] if self.antenna_m is None else self.antenna_m).copy()
        count, located, self.is_base, self.distance_m, height_m = difference(
            tracks, previous, epoch.observations, base.tracks, orbits.glonass_channel, sky.states,
            sky.tag_s(epoch.time_ns), age_s, antenna_m, base.frame_m,
        )  # fmt: skip
        tracks = tracks[:count]
        if not located:
            shared = len(set(tracks["satellite"].tolist()))
            return f"{shared} satellites in common with the base do not determine a position"
        position_weight = self._move_to_survey(self.survey, epoch, tracks, sky, antenna_m) if self.survey else 0.0
        self.interval_s, self.age_s = min((epoch.time_ns - self._tracks_ns) / SECOND_NS, 10 * LONGEST_GAP_S), age_s
        self.tracks, self._tracks_ns, self.antenna_m, self._pooled = tracks, epoch.time_ns, antenna_m, pooled
        base_noise_known = pooled or site.base_noise_m is not None
        doubled = self._assign_noise(base_noise_known)
        self.apart = separation(self.distance_m, height_m, self.learner.cells, self._hedged)
        self.slips, jitter_m, carrier_surge = follow_carriers(
            tracks, previous, self.in_force.cells, self.interval_s, self.position_error_m, self._new_arcs(),
            doubled, site.mode == "dgnss" and not site.single_epoch, site.single_epoch,
        )  # fmt: skip
        self._lingering.fade(self.interval_s)
        self._carrier_surge = carrier_surge if site.mode == "rtk" else 1.0
        self.jitter_m = running_jitter_m(self.jitter_m, jitter_m)
        if self.settings.static:
            self._move_memory(epoch, antenna_m)
        member = self._screened(epoch, base, position_weight, doubled)
        if self.survey and position_weight and not self.survey.holds(member.rows):
            position_weight = 0.0
            member = self._screened(epoch, base, position_weight, doubled)
        if self.in_force.is_new and member.solvable:
            # The first epoch is not solved with a guess: its own residuals set the noise.
            note_user_residuals(tracks, member.rows, *self.surges)
            self.in_force.learn_level(tracks)
            self._assign_noise(base_noise_known)
            member = self._screened(epoch, base, position_weight, doubled)
        self.lost_hold = self._hold_is_broken(member)
        if self.lost_hold:
            tracks["slipped"] = True
            start_arcs(tracks, self._new_arcs())
            self._memory = no_memory()
            member = self._screened(epoch, base, position_weight, doubled)
        if not member.solvable:
            settle(tracks, member.rows[:0], np.zeros(3), self.interval_s, 0.0)
            return "the satellites in common with the base are too few for their number of systems and bands"
        return member

    def _new_arcs(self) -> int:
        self._first_arc += ARCS_PER_EPOCH
        return self._first_arc

    def _move_to_survey(self, survey: Survey, epoch: Epoch, tracks: Records, sky: Sky, antenna_m: Floats) -> float:
        """Linearize at the surveyed position, unless the code puts the user elsewhere. Returns its weight."""
        offset_m = self.marker_offset_m(epoch, antenna_m)
        surveyed_m = survey.marker_m + (0.0 if offset_m is None else offset_m)
        if not survey.is_near(surveyed_m, antenna_m):
            return 0.0
        antenna_m[:] = surveyed_m
        linearize(tracks, sky.states, sky.tag_s(epoch.time_ns), antenna_m)
        return SURVEY_ERROR_M**-2

    def _assign_noise(self, base_noise_known: bool) -> bool:
        """Returns whether the user's variances must stand for the base's too."""
        self.in_force = self.noise
        self.noise.assign(self.tracks)
        if not base_noise_known and self.noise.given:
            self.in_force = self.learner
            self.tracks["base_variance_m2"] = self.tracks["variance_m2"]
            self.learner.assign(self.tracks)
        return not base_noise_known and not self.noise.given

    def _move_memory(self, epoch: Epoch, antenna_m: Floats) -> None:
        """Refer the remembered position to this epoch's linearization point."""
        offset_m = self.marker_offset_m(epoch, antenna_m)
        marker_m = antenna_m.copy() if offset_m is None else antenna_m - offset_m
        self._memory.right[:] -= self._memory.matrix[:, :3] @ (marker_m - self._memory_marker_m)
        self._memory_marker_m = marker_m
        # Only an unbroken carrier shows that neither this receiver nor the base was set up anew.
        broken = self.tracks["smoothed_epochs"].max() == 1 and self.tracks["arc"].min() >= self._first_arc
        if broken or self.interval_s > LONGEST_GAP_S:
            self._memory = no_memory()

    def _screened(self, epoch: Epoch, base: Corrections, position_weight: float, doubled: bool) -> Member:
        site, tracks, with_phase = self.site, self.tracks, self.site.mode == "rtk"
        if with_phase:
            make = epoch.station.receiver_type
            repivoted = choose_pivots(tracks, bool(make) and make == base.epoch.station.receiver_type, self._least_sine)
            if len(self._memory.arcs) and repivoted.any():
                for group in set(tracks["group"][repivoted].tolist()):
                    release_datum(self._memory, tracks["arc"][tracks["group"] == group])
        rows = build_rows(tracks, base.tracks, base.slots, self.apart, with_phase, doubled, self._least_sine)
        at_rest = self.settings.static and not position_weight
        remembers = not site.single_epoch and (with_phase or at_rest)
        member = Member(rows, position_weight, self._memory if remembers else None, at_rest, self._pooled)
        code, phase = self._lingering.factors
        self._plain_surges = member.surges[CODE], max(member.surges[PHASE], self._carrier_surge)
        self.surges = max(member.surges[CODE], code), max(member.surges[PHASE], phase)
        if self.surges != CALM and not self.in_force.given:
            widen(rows, *self.surges)
            member.screen()
        return member

    def _hold_is_broken(self, member: Member) -> bool:
        """Whether the held integers no longer agree on a position."""
        if not member.solvable:
            return self.site.mode == "rtk" and member.fixed + member.doubtful > 0
        loud = (
            self.surges[PHASE] > 1
            and self.surges[PHASE] * self.in_force.typical_m[PHASE] ** 2 > LOUDEST_HELD_PHASE_M**2
        )
        return loud or member.doubtful > max(member.fixed / 2, 1)

    def close(self, member: Member, antenna_m: Floats, offset_m: Floats, sd_m: float, base_noise: NoiseModel) -> int:
        """Learn from the epoch, and keep what the next one needs. Returns the number of outliers."""
        tracks, rows, interval_s, attempt = self.tracks, member.rows, self.interval_s, member.attempt
        evidence, probation = member.evidence, probation_s(attempt) if member.newly_fixed else 0.0
        if member.fixed and (self.apart.ionosphere_m > 0.0005 or self.age_s > 0.5):
            learn_atmosphere(rows, member.fit, self.learner.cells, interval_s)
            learn_gradient(rows, member.fit, self.learner.cells, interval_s)
        if evidence and evidence.innovations and member.fixed < LEAST_FIXED and not member.newly_fixed:
            note_float_residuals(rows, *evidence.innovations, self.in_force.cells.item(PHASE, LEVEL, FACTOR))
        if evidence and (member.floats or member.at_rest or probation):
            self.slips += evidence.jumps
            self._remember(evidence, member.at_rest, base_noise)
        elif len(self._memory.arcs):
            self._memory = no_memory()
        self._try_otherwise(member)
        if not self.in_force.given:
            self._lingering.note(self._plain_surges)
        if member.fixed < LEAST_FIXED or (attempt.subset is not None and 2 * len(attempt.subset) > member.fixed):
            self.validation = attempt
        self.antenna_m, self.position_error_m = antenna_m, sd_m
        noise = self.in_force
        return conclude(tracks, rows, noise.cells, offset_m, interval_s, probation, *self.surges, *noise.flexibility)

    def _try_otherwise(self, member: Member) -> None:
        """Where a strong model fits no integers, one of its assumptions is wrong. Doubt each in turn."""
        attempt, cell = member.attempt, self.learner.cells[0, ATMOSPHERE]
        if member.fixed or not attempt.misfit > POOR_FIT:
            self._stuck_s = 0.0 if member.fixed else self._stuck_s
            return
        self._stuck_s += min(self.interval_s, STUCK_S / 3)
        if self._stuck_s >= STUCK_S:
            self._stuck_s = 0.0
            if self.survey:
                self.survey.suspended = not self.survey.suspended
            self.tracks["passed_over"] = self.tracks["held"]
            if self.apart.ionosphere_m > 0.002 and cell[FACTOR] < STORMIEST_IONOSPHERE:
                cell[FACTOR] *= 3
                self.learner.cells[0, SLOPE, FACTOR] *= 3
                self._memory = no_memory()

    def _remember(self, evidence: Evidence, at_rest: bool, base_noise: NoiseModel) -> None:
        """Add this epoch to the memory, worth as much as the part of its errors that is new."""
        interval_s = self.interval_s
        # The ionosphere lasts longer than multipath.
        ionosphere_share = self.apart.ionosphere_m**2 / (
            self.apart.ionosphere_m**2 + self.in_force.typical_m[PHASE] ** 2
        )
        phase_weight = renewal(interval_s, 1.0, PHASE_TIME_S + (ATMOSPHERE_TIME_S - PHASE_TIME_S) * ionosphere_share)
        repeats = 1 / renewal(interval_s, *self.in_force.correlation(CODE))
        repeats += evidence.base_share * (1 / renewal(interval_s, *base_noise.correlation(CODE)) - repeats)
        code_weight = 1 / (1 + END_WEIGHT_LOSS * (repeats - 1))
        self._memory = evidence.remember(exp(-interval_s / MEMORY_S), phase_weight, code_weight, at_rest)
