"""Each user against the reference: differences, noise, slips, smoothing, rows, and a first adjustment."""

from itertools import compress
from math import radians, sin

import numpy as np

from cognss.pipeline.arrays import Floats, blank_records, select, whole
from cognss.pipeline.estimator.adjustment.user import Adjustment
from cognss.pipeline.estimator.ambiguities.channels import stated_biases_m
from cognss.pipeline.estimator.ambiguities.resolution import Resolution
from cognss.pipeline.estimator.corrections import Corrections
from cognss.pipeline.estimator.filter.trajectory import Estimates
from cognss.pipeline.estimator.measurements.differencing import linearize_at
from cognss.pipeline.estimator.measurements.geometry import Sky
from cognss.pipeline.estimator.references.handover import Reference
from cognss.pipeline.estimator.references.survey import SURVEY_ERROR_M
from cognss.pipeline.estimator.rows import ROW, Rows
from cognss.pipeline.estimator.steps.stages import Group, Rover, Stages
from cognss.pipeline.estimator.stochastic.atmosphere import error_sizes
from cognss.pipeline.estimator.stochastic.inflation import NO_INFLATION, inflate
from cognss.pipeline.estimator.stochastic.model import fill_rows, phase_variances_m2
from cognss.pipeline.estimator.stochastic.noise import VARIANCE, user_residuals
from cognss.pipeline.estimator.stochastic.pooling import offsets_from
from cognss.pipeline.estimator.tracks import CODE, PHASE, Tracks

Unsolved = list[tuple[Rover, str]]


def solve_alone(
    stages: Stages, rovers: list[Rover], reference: Reference, sky: Sky, base_known: bool, blames_base: bool = False
) -> tuple[Group, Unsolved]:
    """Returns the rovers that have a position, and the others with their reasons.

    With `blames_base`, even gross errors count as noise: all users share those of the base, and some cannot see them.
    """
    corrections, epochs = reference.corrections, [rover.epoch for rover in rovers]
    tracks = stages.differencing.difference(epochs, [rover.slot for rover in rovers], corrections, sky)
    located, unsolved = tracks.receivers["located"].tolist(), []
    for r in (r for r, is_located in enumerate(located) if not is_located):
        shared = len(set(tracks.of(r)["satellite"].tolist()))
        unsolved.append((rovers[r], f"{shared} satellites in common with the base do not determine a position"))
    if unsolved:
        rovers, tracks = (
            list(compress(rovers, located)),
            Tracks(tracks.records, select(tracks.receivers, np.array(located))),
        )
    stages.fleet.align(tracks)
    weights = [_move_to_survey(stages, rover, r, tracks, sky, corrections) for r, rover in enumerate(rovers)]
    group = _Screening(stages, rovers, reference, tracks, base_known).screen(weights, blames_base)
    solvable = [rover.resolution.adjustment.solvable for rover in rovers]
    if not all(solvable):
        reason = "the satellites in common with the base are too few for their number of systems and bands"
        unsolved += [(rover, reason) for rover, is_solvable in zip(rovers, solvable, strict=True) if not is_solvable]
        group = group.only(solvable)
    return group, unsolved


def _move_to_survey(stages: Stages, rover: Rover, r: int, tracks: Tracks, sky: Sky, corrections: Corrections) -> float:
    """Linearize at the surveyed position, unless the code puts the user elsewhere. Returns its weight."""
    surveyed_m = rover.surveyed_antenna_m()
    if surveyed_m is None or not stages.surveys[rover.slot].is_near(surveyed_m, tracks.receivers["antenna_m"][r]):
        return 0.0
    linearize_at(surveyed_m, tracks, r, sky)
    reference_m2 = 0.0 if corrections.covariance_m2 is None else float(corrections.covariance_m2.trace()) / 3
    return 1 / (SURVEY_ERROR_M**2 + reference_m2)


class _Screening:
    def __init__(self, stages: Stages, rovers: list[Rover], reference: Reference, tracks: Tracks, base_known: bool):
        self._stages, self._rovers, self._reference, self._tracks = stages, rovers, reference, tracks
        settings, corrections, receivers = stages.settings, reference.corrections, tracks.receivers
        self._corrections, self._base_known, self._slots = corrections, base_known, receivers["slot"].copy()
        self._offsets = offsets_from(corrections, receivers["antenna_m"], receivers["age_s"])
        self._errors = error_sizes(self._offsets, stages.atmosphere.factors(self._slots), stages.negligible_m)
        self._variances = blank_records(len(tracks.records), VARIANCE)
        stages.noise.assign(tracks, self._variances, corrections.records, base_known)
        noise_m2, self._phases_m2 = phase_variances_m2(tracks, self._variances, corrections.records, self._errors)
        self._continuity = stages.carriers.follow(tracks, corrections, noise_m2)
        self._ionospheres_m = stages.geometry_free.ionospheres_m(tracks, noise_m2, corrections.datum)
        stages.smoothers.smooth(tracks, stages.noise.code_correlations(self._slots))
        self._rows = Rows(blank_records(2 * len(tracks.records), ROW), np.zeros(len(rovers), np.int64))
        self._starts, self._intervals_s = (2 * receivers["start"]).tolist(), receivers["interval_s"].tolist()
        # Who gives both noises asks for the textbook's model.
        auto = settings.weighting == "auto"
        self._allowances = np.array(
            [auto and not (each.settings.noise_m and settings.base_noise_m) for each in rovers], bool
        )
        self._channel_biases_m = self._channel_biases() if settings.mode == "rtk" else np.empty((0, 2))
        self._fill(0, len(rovers))

    def screen(self, weights: list[float], blames_base: bool) -> Group:
        stages, corrections, reference_name = self._stages, self._corrections, self._corrections.epoch.receiver
        learnt, new = stages.noise.models(self._slots)["is_learnt"].tolist(), stages.noise.are_new(self._slots)
        for r, rover in enumerate(self._rovers):
            slot, weight = rover.slot, weights[r]
            adjustment = self._adjust(r, weight, learnt[r])
            antenna_m = self._tracks.receivers["antenna_m"][r] if weight or rover.settings.static else np.empty(0)
            if weight and not stages.surveys[slot].holds(
                antenna_m, adjustment.rows, adjustment.errors, corrections.covariance_m2
            ):
                weight = 0.0
                adjustment = self._adjust_again(r, weight, learnt[r])
            if learnt[r] and new[r] and adjustment.solvable and rover.epoch.receiver != reference_name:
                self._learn_first_level(r, blames_base)
                adjustment = self._adjust_again(r, weight, learnt[r])
            if _hold_is_broken(adjustment):
                rover.lost_hold = True
                stages.carriers.restart(self._tracks, r)
                stages.filters.clear(slot)
                adjustment = self._adjust_again(r, weight, learnt[r])
            if rover.settings.static:
                stages.filters.move(slot, antenna_m - rover.marker_offset_m(antenna_m), corrections.datum)
                if self._continuity.interrupted[r]:
                    stages.filters.clear(slot)
            at_rest = rover.settings.static and not weight and not corrections.doubt
            rover.resolution = self._resolution(r, adjustment, at_rest)
        noise, slips = stages.noise.models(self._slots), self._continuity.slips.tolist()
        return Group(
            self._rovers,
            self._reference,
            self._base_known,
            self._tracks,
            self._rows,
            self._offsets,
            noise,
            slips,
            self._continuity.interrupted.tolist(),
            Estimates(self._continuity.carried_m, self._continuity.carried_m2),
            self._ionospheres_m,
        )

    def _channel_biases(self) -> Floats:
        stages, corrections = self._stages, self._corrections
        stated_m = [stated_biases_m(rover.epoch.station, corrections.epoch.station) for rover in self._rovers]
        biases_m = stages.channels.biases_m(self._slots, np.reshape(stated_m, (-1, 2)), corrections.datum)
        for slot, arcs in stages.holding.adopt_channel_biases(self._tracks, biases_m):
            stages.filters.forget_arcs(slot, arcs)
        return biases_m

    def _resolution(self, r: int, adjustment: Adjustment, at_rest: bool) -> Resolution:
        stages, slot, lasting = self._stages, self._rovers[r].slot, None
        if stages.settings.single_epoch or not (stages.settings.mode == "rtk" or at_rest):
            return Resolution(adjustment, None, at_rest)
        if not adjustment.phases.fixed:
            lasting = stages.filters.lasting(slot, self._intervals_s[r], stages.correlations(slot, self._reference))
        return Resolution(adjustment, stages.filters.memory(slot), at_rest, lasting)

    def _fill(self, first: int, last: int) -> None:
        stages, corrections, part = self._stages, self._corrections, slice(first, last)
        tracks, rows = (
            Tracks(self._tracks.records, self._tracks.receivers[part]),
            Rows(self._rows.records, self._rows.counts[part]),
        )
        # The reference has applied the mask. A user far from it may see the same satellite a little lower.
        kinds, least_sine = 1 + (stages.settings.mode == "rtk"), sin(radians(stages.settings.elevation_mask_deg / 2))
        fill_rows(
            rows,
            tracks,
            self._variances,
            corrections.records,
            corrections.slots,
            self._allowances[part],
            kinds,
            least_sine,
        )
        if kinds == 2:
            repivoted = stages.holding.attach(tracks, rows, self._phases_m2, self._channel_biases_m[part])
            for r in np.unique(self._tracks.receivers["end"].searchsorted(repivoted.nonzero()[0], "right")).tolist():
                start, end = self._tracks.receivers[["start", "end"]][r].item()
                stages.filters.change_pivots(self._rovers[r].slot, self._tracks.of(r), repivoted[start:end])

    def _adjust(self, r: int, weight: float, learnt: bool) -> Adjustment:
        rover, start = self._rovers[r], self._starts[r]
        rows, inflation = (
            self._rows.records[start : start + self._rows.counts.item(r)],
            self._stages.inflations[rover.slot],
        )
        adjustment = Adjustment(rows, weight, self._errors[r])
        factors = adjustment.alone.factors
        carriers = self._continuity.factors.item(r) if self._stages.settings.mode == "rtk" else 1.0
        rover.seen, rover.factors = (
            (factors[CODE], max(factors[PHASE], carriers)),
            inflation.factors(factors, self._intervals_s[r]),
        )
        if rover.factors == NO_INFLATION or not learnt:
            return adjustment
        inflate(rows, *rover.factors)
        return Adjustment(rows, weight, self._errors[r])

    def _adjust_again(self, r: int, weight: float, learnt: bool) -> Adjustment:
        start = self._starts[r]
        whole(self._rows.records[start : start + self._rows.counts.item(r)]).view(np.uint8).fill(0)
        self._fill(r, r + 1)
        return self._adjust(r, weight, learnt)

    def _learn_first_level(self, r: int, blames_base: bool) -> None:
        """The first epoch is not solved with a guess: its own residuals set the noise."""
        receiver = self._tracks.receivers[r : r + 1].copy()
        own, rows = self._tracks.of(r), Rows(self._rows.records[self._starts[r] :], self._rows.counts[r : r + 1])
        receiver["start"], receiver["end"] = 0, len(own)
        residuals = user_residuals(Tracks(own, receiver), rows, np.array([self._rovers[r].factors]))
        residuals["is_gross"] *= not blames_base
        self._stages.noise.learn_code_level(Tracks(own, receiver), residuals)
        self._stages.noise.assign(self._tracks.only(r), self._variances, self._corrections.records, self._base_known)


def _hold_is_broken(adjustment: Adjustment) -> bool:
    """Whether the held integers no longer agree on a position."""
    phases = adjustment.phases
    return phases.doubtful > max(phases.fixed / 2, 1) if adjustment.solvable else phases.fixed + phases.doubtful > 0
