"""Each user against the reference: differences, noise, slips, smoothing, rows, and a first adjustment."""

from itertools import compress
from math import radians, sin

import numpy as np

from cognss.pipeline.arrays import Bools, Floats, Ints, blank_records, raw_records, select
from cognss.pipeline.estimator.adjustment.helpers import MOST_ABSENT_HELPERS
from cognss.pipeline.estimator.adjustment.user import Adjustment
from cognss.pipeline.estimator.adjustment.users import Adjustments
from cognss.pipeline.estimator.ambiguities.decorrelation import NO_TRANSFORMATION
from cognss.pipeline.estimator.ambiguities.resolution import Resolution
from cognss.pipeline.estimator.ambiguities.resolutions import Resolutions
from cognss.pipeline.estimator.corrections import Corrections
from cognss.pipeline.estimator.filter.trajectory import Estimates
from cognss.pipeline.estimator.measurements.differencing import linearize_at
from cognss.pipeline.estimator.measurements.geometry import Sky
from cognss.pipeline.estimator.references.handover import Reference
from cognss.pipeline.estimator.references.survey import SURVEY_ERROR_M
from cognss.pipeline.estimator.rows import ROW, Rows
from cognss.pipeline.estimator.steps.stages import FACTS, Group, Rover, Stages
from cognss.pipeline.estimator.stochastic.atmosphere import error_sizes
from cognss.pipeline.estimator.stochastic.inflation import inflate
from cognss.pipeline.estimator.stochastic.model import claim_slots, fill_rows, phase_variances_m2
from cognss.pipeline.estimator.stochastic.noise import VARIANCE, user_residuals
from cognss.pipeline.estimator.stochastic.pooling import offsets_from
from cognss.pipeline.estimator.tracks import PHASE, Tracks
from cognss.pipeline.parallel import in_parts

Unsolved = list[tuple[Rover, str]]


def solve_alone(
    stages: Stages, rovers: list[Rover], reference: Reference, sky: Sky, base_known: bool, blames_base: bool = False
) -> tuple[Group, Unsolved]:
    """Returns the rovers that have a position, and the others with their reasons.

    With `blames_base`, even gross errors count as noise: all users share those of the base, and some cannot see them.
    """
    corrections, epochs = reference.corrections, [rover.epoch for rover in rovers]
    tracks = stages.differencing.difference(epochs, [rover.slot for rover in rovers], corrections, sky)
    located, unsolved = tracks.receivers["located"], []
    for r in (~located).nonzero()[0].tolist():
        shared = len(set(tracks.of(r)["satellite"].tolist()))
        unsolved.append((rovers[r], f"{shared} satellites in common with the base do not determine a position"))
    if unsolved:
        rovers, tracks = list(compress(rovers, located.tolist())), tracks.only(located)
    stages.fleet.align(tracks)
    anchored = [r for r, rover in enumerate(rovers) if rover.settings.static or rover.settings.surveyed_ecef_m]
    weights = np.zeros(len(rovers))
    for r in anchored:
        weights[r] = _move_to_survey(stages, rovers[r], r, tracks, sky, corrections)
    screening = _Screening(stages, rovers, reference, tracks, base_known)
    solvable = screening.screen(weights, anchored, blames_base)
    reason = "the satellites in common with the base are too few for their number of systems and bands"
    unsolved += [(rovers[r], reason) for r in (~solvable).nonzero()[0].tolist()]
    return screening.group(solvable), unsolved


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
        self._variances = raw_records(len(tracks.records), VARIANCE)
        stages.noise.assign(tracks, self._variances, corrections.records, base_known)
        noise_m2, self._phases_m2 = phase_variances_m2(tracks, self._variances, corrections.records, self._errors)
        continuity = self._continuity = stages.carriers.follow(tracks, corrections, noise_m2)
        facts = self._facts = blank_records(len(rovers), FACTS)
        facts["ionosphere_m"] = stages.geometry_free.ionospheres_m(tracks, noise_m2, corrections.datum)
        facts["slips"], facts["interrupted"] = continuity.slips, continuity.interrupted
        facts["is_reference"] = [rover.epoch.receiver == corrections.epoch.receiver for rover in rovers]
        if stages.smoothers.is_applied or not base_known:  # Else nobody asks for the jitter.
            stages.smoothers.smooth(tracks, stages.noise.code_correlations(self._slots))
        # Absent helpers' rows will follow those of the users.
        self._kinds, helpers = 1 + (settings.mode == "rtk"), MOST_ABSENT_HELPERS * (len(stages.fleet) > len(rovers))
        room = 2 * (len(tracks.records) + helpers * len(corrections.records))
        self._rows = Rows(raw_records(room, ROW), np.zeros(len(rovers), np.int64))
        # Who gives both noises asks for the textbook's model.
        noise = stages.noise.models(self._slots)
        self._allowances = ~(noise["is_given"] & bool(settings.base_noise_m)) & (settings.weighting == "auto")
        self._learnt, self._solvable = noise["is_learnt"], np.zeros(len(rovers), np.bool_)
        self._channel_biases_m = self._channel_biases() if settings.mode == "rtk" else np.empty((0, 2))
        self._adjustments = Adjustments(self._rows.records, stages.fits)

    def screen(self, weights: Floats, anchored: list[int], blames_base: bool) -> Bools:
        """Returns which are solvable. The `anchored` are surveyed or at rest; `weights` are the surveys'."""
        stages, corrections, adjustments = self._stages, self._corrections, self._adjustments
        antennas_m, everyone = self._tracks.receivers["antenna_m"], np.arange(len(self._rovers))
        self._fill(everyone)
        adjustments.add(2 * self._tracks.receivers["start"], self._rows.counts, weights, self._errors)
        self._adjust(everyone)
        for r in weights.nonzero()[0].tolist():
            survey = stages.surveys[self._rovers[r].slot]
            if not survey.holds(antennas_m[r], adjustments.rows_of(r), self._errors[r], corrections.covariance_m2):
                adjustments.users["position_weight"][r] = 0.0
                self._adjust_again(np.array([r]))
        if np.count_nonzero(new := stages.noise.are_new(self._slots)):
            self._learn_first_levels(everyone[new & self._learnt & self._solvable], blames_base)
        if np.count_nonzero(adjustments.phases.doubtful) or not self._solvable.all():
            self._release_broken_holds()
        for r in anchored:
            if (rover := self._rovers[r]).settings.static:
                stages.filters.move(rover.slot, antennas_m[r] - rover.marker_offset_m(antennas_m[r]), corrections.datum)
                if self._continuity.interrupted[r]:
                    stages.filters.clear(rover.slot)
        return self._solvable

    def group(self, kept: Bools) -> Group:
        stages, rovers, tracks, rows = self._stages, self._rovers, self._tracks, self._rows
        offsets, facts, carried = self._offsets, self._facts, Estimates(*self._continuity[-2:])
        if not kept.all():
            self._adjustments.keep(kept)
            rovers, tracks, rows = list(compress(rovers, kept.tolist())), tracks.only(kept), rows.only(kept)
            offsets, facts, carried = offsets[kept], select(facts, kept), Estimates(*(each[kept] for each in carried))
        noise, resolutions = stages.noise.models(self._slots[kept]), self._resolutions(rovers, tracks)
        return Group(
            rovers, self._reference, self._base_known, tracks, rows, resolutions, offsets, noise, facts, carried
        )

    def _channel_biases(self) -> Floats:
        stages, corrections = self._stages, self._corrections
        stations = [rover.epoch.station for rover in self._rovers]
        biases_m = stages.channels.biases_m(self._slots, stations, corrections.epoch.station, corrections.datum)
        for slot, arcs in stages.holding.adopt_channel_biases(self._tracks, biases_m):
            stages.filters.forget_arcs(slot, arcs)
        return biases_m

    def _resolutions(self, rovers: list[Rover], tracks: Tracks) -> Resolutions:
        stages, adjustments, unsettled = self._stages, self._adjustments, {}
        static = [] if self._corrections.doubt else [r for r, rover in enumerate(rovers) if rover.settings.static]
        at_rest = {r for r in static if not adjustments.users["position_weight"][r]}
        for r in sorted(at_rest.union(adjustments.phases.floats.nonzero()[0].tolist())):
            slot, adjustment, lasting = rovers[r].slot, Adjustment(adjustments, r), None
            searches = stages.searches[slot]
            if stages.settings.single_epoch:
                searches.start = NO_TRANSFORMATION  # It would let the past change the success rate.
                unsettled[r] = Resolution(adjustment, None, r in at_rest, None, searches)
                continue
            if not adjustment.phases.fixed:
                interval_s = tracks.receivers["interval_s"].item(r)
                lasting = stages.filters.lasting(slot, interval_s, stages.correlations(slot, self._reference))
            memory = stages.filters.memory(slot)
            unsettled[r] = Resolution(adjustment, memory, r in at_rest, lasting, searches)
        return Resolutions(adjustments, unsettled)

    def _fill(self, chosen: Ints) -> None:
        stages, corrections, tracks = self._stages, self._corrections, self._tracks.only(chosen)
        # The reference has applied the mask. A user far from it may see the same satellite a little lower.
        rows, least_sine = self._rows.only(chosen), sin(radians(stages.settings.elevation_mask_deg / 2))
        claim_slots(tracks, corrections.slots, self._kinds, least_sine)
        in_parts(
            fill_rows, len(chosen), rows, tracks, self._variances, corrections.records, corrections.slots,
            self._allowances[chosen], self._kinds, least_sine,
        )  # fmt: skip
        self._rows.counts[chosen] = rows.counts
        if self._kinds == 2:
            repivoted = stages.holding.attach(tracks, rows, self._phases_m2, self._channel_biases_m[chosen])
            for k in set(tracks.receivers["end"].searchsorted(repivoted.nonzero()[0], "right").tolist()):
                slot, start, end = tracks.receivers[["slot", "start", "end"]][k].item()
                stages.filters.change_pivots(slot, tracks.of(k), repivoted[start:end])

    def _adjust(self, chosen: Ints) -> None:
        adjustments, intervals_s = self._adjustments, self._tracks.receivers["interval_s"][chosen]
        self._solvable[chosen] = adjustments.screen(chosen)
        seen = adjustments.users["factors"][chosen]
        factors = self._facts["factors"][chosen] = self._stages.inflations.factors(
            self._slots[chosen], seen, intervals_s
        )
        if self._kinds == 2:
            seen[:, PHASE] = np.maximum(seen[:, PHASE], self._continuity.factors[chosen])
        self._facts["seen"][chosen] = seen
        if np.count_nonzero(factors != 1):
            inflated = chosen[(factors != 1).any(axis=1) & self._learnt[chosen]]
            for r in inflated.tolist():
                inflate(adjustments.rows_of(r), *self._facts["factors"][r].tolist())
            self._solvable[inflated] = adjustments.screen(inflated)

    def _adjust_again(self, chosen: Ints) -> None:
        if len(chosen):
            self._fill(chosen)
            self._adjust(chosen)

    def _learn_first_levels(self, chosen: Ints, blames_base: bool) -> None:
        """The first epoch is not solved with a guess: its own residuals set the noise."""
        chosen = chosen[~self._facts["is_reference"][chosen]]
        tracks = self._tracks.only(chosen)
        residuals = user_residuals(tracks, self._rows.only(chosen), self._facts["factors"][chosen])
        residuals["is_gross"] *= not blames_base
        self._stages.noise.learn_code_levels(tracks, residuals)
        self._stages.noise.assign(tracks, self._variances, self._corrections.records, self._base_known)
        self._adjust_again(chosen)

    def _release_broken_holds(self) -> None:
        """Those whose held integers no longer agree on a position."""
        _, _, fixed, doubtful = self._adjustments.phases
        broken = self._facts["lost_hold"] = np.where(
            self._solvable, doubtful > np.maximum(fixed / 2, 1), fixed + doubtful > 0
        )
        for r in broken.nonzero()[0].tolist():
            self._stages.carriers.restart(self._tracks, r)
            self._stages.filters.clear(self._rovers[r].slot)
        self._adjust_again(broken.nonzero()[0])
