"""Finds what is wrong with a receiver's codes or time tags. The orbits are the judge."""

from copy import deepcopy
from dataclasses import dataclass, field
from math import copysign, inf, nan

import numpy as np

from cognss.pipeline.arrays import Floats, Ints, Records
from cognss.pipeline.consistency.almanac import Almanac
from cognss.pipeline.consistency.groups import SIGNALS, groups_of
from cognss.pipeline.consistency.mends import Mends
from cognss.pipeline.consistency.ranges import TAG, USED, VALUE_M, Fit, fit_ranges
from cognss.pipeline.consistency.rates import CODE
from cognss.pipeline.consistency.screening import (
    LONGEST_CODE_M,
    SHORTEST_CODE_M,
    TAG_SIGMAS,
    WORST_CLOCK_M,
    WORST_LONE_OFFSET_M,
    WORST_OFFSET_M,
    WORST_TAG_S,
    has_clock,
    is_scattered,
)
from cognss.pipeline.consistency.units import AS_GIVEN, LEFT_OUT, UNITS
from cognss.pipeline.epoch import Epoch
from cognss.pipeline.gpstime import DAY_NS, MILLISECOND_NS, SECOND_NS
from cognss.pipeline.signals import BAND_COUNT, CARRIER_HZ, CODES_PER_BAND, GPS, LIGHT_M_S
from cognss.pipeline.wavelengths import wavelengths_m

NEAREST_M, FARTHEST_M = 1.7e7, 4.3e7
"""The middle one of a group's ranges, with a clock up to 7 ms off."""
LIKELY_CLOCKS_M = (300.0, 0.5e-3 * LIGHT_M_S, 1e-3 * LIGHT_M_S, 25e-3 * LIGHT_M_S)
"""Receivers steer their clock to a microsecond, or step it at half or a whole millisecond; u-blox goes further."""
_TYPICAL_RANGE_M = 2.4e7
_GPS_L1 = GPS * BAND_COUNT + 1
_SCATTERED = "are not the ranges of their satellites"
_MOST_TAG_STEPS = 12
_LONGEST_TAG_STEP_S = 3_600.0
"""A twelfth of an orbit, over which a range is still roughly linear in time."""


@dataclass(slots=True)
class Finding:
    mends: Mends
    estimate: Floats
    codes: int = 0
    """Those that have an orbit and are not left out."""
    fitting: int = 0
    """Those of them that fit a position."""
    spare_satellites: int = 0
    fits_no_position: bool = False
    tag_error_s: float = 0.0
    """One that is no whole number of seconds, and so cannot be known to the microsecond that ranges need."""
    left_out: dict[int, str] = field(default_factory=dict)
    """By group: what its codes do."""


def examine_codes(epoch: Epoch, mends: Mends, estimate: Floats, almanac: Almanac) -> Finding:
    """New mends, starting from those in force. The size of a code may come from its unit or from an offset."""
    as_offsets = Finding(deepcopy(mends), estimate.copy())
    as_offsets.mends.units[CODE, as_offsets.mends.units[CODE] == LEFT_OUT] = AS_GIVEN
    findings = [*_by_size(epoch, as_offsets), as_offsets]
    start = deepcopy(as_offsets)
    best = _best(epoch, findings, almanac)
    if best.fits_no_position or 0 < best.fitting < 0.8 * best.codes:
        # Many wrong codes of one kind can outvote the right ones.
        rest = _best(epoch, _without_each_kind(epoch, start), almanac)
        is_clean = rest.fitting == rest.codes and rest.spare_satellites >= 2
        return rest if is_clean and rest.fitting > best.fitting + 1 else best
    return best


def _best(epoch: Epoch, findings: list[Finding], almanac: Almanac) -> Finding:
    for finding in findings:
        _Examination(epoch, finding, almanac).run()
    return max(findings, key=lambda one: one.fitting * (not one.tag_error_s))


def _without_each_kind(epoch: Epoch, start: Finding) -> list[Finding]:
    """One finding for each group, system and band, which leaves that out."""
    groups = sorted(_medians_m(epoch.observations))
    subsets: set[tuple[int, ...]] = {(group,) for group in groups}
    for kinds in (np.array(groups) // SIGNALS, np.array(groups) % SIGNALS // CODES_PER_BAND):
        subsets |= {tuple(np.compress(kinds == kind, groups).tolist()) for kind in kinds}
    findings = [deepcopy(start) for _ in subsets]
    for finding, subset in zip(findings, sorted(subsets), strict=True):
        finding.mends.units[CODE, list(subset)], finding.left_out = LEFT_OUT, dict.fromkeys(subset, _SCATTERED)
    return findings


def _medians_m(rows: Records) -> dict[int, float]:
    groups, has_code = groups_of(rows), np.isfinite(rows["code_m"])
    return {int(one): float(np.median(rows["code_m"][has_code & (groups == one)])) for one in set(groups[has_code])}


def _by_size(epoch: Epoch, start: Finding) -> list[Finding]:
    """Each group with the unit that makes ranges of its codes: the likeliest, and then any others that would."""
    choices: dict[int, list[int]] = {}
    for group, median_m in _medians_m(epoch.observations).items():
        system, signal = divmod(group, SIGNALS)
        length_m = LIGHT_M_S / (CARRIER_HZ[system, signal // CODES_PER_BAND] or nan)
        sizes_m = [median_m * unit.scale * length_m**unit.power for unit in UNITS[CODE]]
        if (
            not SHORTEST_CODE_M
            < sizes_m[start.mends.units[CODE, group]] - start.mends.offsets_m[group]
            < LONGEST_CODE_M
        ):
            choices[group] = [place for place, size_m in enumerate(sizes_m) if NEAREST_M < size_m < FARTHEST_M]
    choices = {group: places for group, places in choices.items() if places}
    findings = []
    for favourite in sorted({place for places in choices.values() for place in places}):
        finding = deepcopy(start)
        for group, places in choices.items():
            place = favourite if favourite in places else places[0]
            finding.mends.units[CODE, group], finding.mends.offsets_m[group] = place, 0.0
            if not UNITS[CODE][place].is_mendable:
                finding.mends.units[CODE, group], finding.left_out[group] = LEFT_OUT, UNITS[CODE][place].fault
        findings.append(finding)
    return findings


class _Examination:
    """Changes one finding until the epoch fits, or nothing more can be done."""

    def __init__(self, epoch: Epoch, finding: Finding, almanac: Almanac) -> None:
        self._given, self._finding, self._mends, self._almanac = epoch, finding, finding.mends, almanac
        self._groups: Ints = groups_of(epoch.observations)
        self._channels = almanac.at(epoch.time_ns).glonass_channels

    def run(self) -> None:
        finding, before = self._finding, deepcopy(self._mends)
        self._level_roughly()
        fit = self._fit_with_tag()
        if fit.is_found and self._level(fit):  # Offsets of milliseconds had bent the first fit.
            fit = self._fit_with_tag()
            self._level(fit)
        if not fit.is_found:
            finding.mends, finding.fits_no_position = before, fit.spare_satellites >= 0
            finding.estimate[:] = 0.0
            return
        finding.codes, finding.fitting = int(np.isfinite(fit.lines[:, VALUE_M]).sum()), int(fit.lines[:, USED].sum())
        finding.spare_satellites = fit.spare_satellites
        error_s, finding.estimate[TAG] = -finding.estimate[TAG], 0.0
        if error_s and abs(error_s - round(error_s)) < min(4 * fit.tag_sigma_s, 0.25) and round(error_s):
            self._mends.tag_error_ns += round(error_s) * SECOND_NS
        else:
            finding.tag_error_s = error_s
        clock_m = float(np.median(fit.lines[fit.lines[:, USED] > 0, VALUE_M]))
        if WORST_CLOCK_M < abs(clock_m) < DAY_NS / SECOND_NS * LIGHT_M_S:
            self._mends.clock_ns += round(clock_m / LIGHT_M_S * 1000) * MILLISECOND_NS

    def _mended(self) -> Epoch:
        return self._mends.apply(self._given, self._channels)

    def _level_roughly(self) -> None:
        """Groups that lie further apart than satellites can. A fit needs them within some 70 ms."""
        medians_m = _medians_m(self._mended().observations)
        reference_m = min(medians_m.values(), key=lambda median_m: abs(median_m - _TYPICAL_RANGE_M), default=0.0)
        for group, median_m in medians_m.items():
            if abs(median_m - reference_m) > FARTHEST_M - NEAREST_M:
                self._mends.offsets_m[group] += round(median_m - reference_m)

    def _fit(self, epoch: Epoch, estimate: Floats) -> Fit:
        codes_m = epoch.observations["code_m"]
        travel_s = np.median(codes_m[np.isfinite(codes_m)]) / LIGHT_M_S if np.isfinite(codes_m).any() else 0.0
        minute = self._almanac.at(epoch.time_ns + round(np.clip(estimate[TAG] - travel_s, -1e5, 1e5) * SECOND_NS))
        return fit_ranges(epoch.observations, minute.states, (epoch.time_ns - minute.time_ns) / SECOND_NS, estimate)

    def _fit_with_tag(self) -> Fit:
        """δ stays zero unless the codes insist."""
        epoch, estimate = self._mended(), self._finding.estimate
        estimate[TAG] = 0.0
        fit = at_zero = self._fit(epoch, estimate)
        if not fit.is_found:  # The last position may be far off.
            estimate[:] = 0.0
            fit = at_zero = self._fit(epoch, estimate)
        if fit.is_found and abs(fit.tag_step_s) <= max(WORST_TAG_S, TAG_SIGMAS * fit.tag_sigma_s):
            return fit
        moved = estimate.copy()
        for _ in range(_MOST_TAG_STEPS):
            step_s = fit.tag_step_s
            if not abs(step_s) < inf or (fit.is_found and abs(step_s) < 1e-3):
                break
            moved[TAG] += copysign(min(abs(step_s), _LONGEST_TAG_STEP_S), step_s)
            fit = self._fit(epoch, moved)
        if not (fit.is_found and fit.spare_satellites >= 2 and self._all_insist(epoch, moved)):
            return at_zero
        estimate[:] = moved
        return fit

    def _all_insist(self, epoch: Epoch, estimate: Floats) -> bool:
        """One satellite with a reflected or wrong code can feign an error of the tag. Then it goes with that one."""
        rows = epoch.observations
        for satellite in set(rows["satellite"].tolist()):
            others = rows.copy()
            others["code_m"][rows["satellite"] == satellite] = nan
            fit = self._fit(Epoch(epoch.receiver, epoch.time_ns, others), estimate.copy())
            if fit.is_found and abs(estimate[TAG] + fit.tag_step_s) < max(WORST_TAG_S, 3 * fit.tag_sigma_s):
                return False
        return True

    def _level(self, fit: Fit) -> bool:
        """Bring each group's clock to that of the likeliest, and leave out those that fit none. Whether any changed."""
        has_wild_codes = fit.lines[:, USED].sum() < np.isfinite(fit.lines[:, VALUE_M]).sum()
        if fit.spare_satellites < (3 if has_wild_codes else 1):  # Then wrong codes may have made the position.
            return False
        clocks_m, sizes, scatter_m, has_changed = {}, {}, 0.0, False
        for group in set(self._groups[np.isfinite(fit.lines[:, VALUE_M])].tolist()):
            lines = fit.lines[(self._groups == group) & np.isfinite(fit.lines[:, VALUE_M])]
            fitting, codes = float(lines[:, USED].sum()), float(len(lines))
            if is_scattered(fitting, codes):
                self._mends.units[CODE, group], self._mends.offsets_m[group], has_changed = LEFT_OUT, 0.0, True
                self._finding.left_out[group] = _SCATTERED
            elif has_clock(fitting, codes):
                values_m = lines[lines[:, USED] > 0, VALUE_M]
                clocks_m[group], sizes[group] = float(np.median(values_m)), int(fitting)
                scatter_m = max(scatter_m, float(np.ptp(values_m)))
        reference_m = _likeliest_clock_m(clocks_m, sizes, self._with_aligned_phases())
        for group, clock_m in clocks_m.items():
            # Half the limit of the screening, so that what is left cannot set it off. Among few satellites a wrong
            # code spreads over all clocks, and then shows as scatter.
            limit_m = (WORST_OFFSET_M if sizes[group] >= 3 else WORST_LONE_OFFSET_M) / 2
            if abs(clock_m - reference_m) > max(limit_m, 2 * scatter_m):
                offset_m = self._mends.offsets_m[group] + round(clock_m - reference_m)
                self._mends.offsets_m[group], has_changed = offset_m * (abs(offset_m) > WORST_OFFSET_M / 2), True
        return has_changed

    def _with_aligned_phases(self) -> set[int]:
        rows = self._mended().observations
        lengths_m = wavelengths_m(rows["satellite"], rows["signal"], self._channels)
        is_near = np.abs(rows["phase_cycles"] * lengths_m - rows["code_m"]) < WORST_OFFSET_M
        return {one for one in set(self._groups[is_near].tolist()) if is_near[self._groups == one].mean() > 0.5}


def _likeliest_clock_m(clocks_m: dict[int, float], sizes: dict[int, int], aligned: set[int]) -> float:
    """The clock that tells when the receiver measured. A kilometre of a wrong choice moves a range by up to 3 mm.

    The codes cannot tell it. But most receivers start a phase at its code, so those groups are `aligned`; they keep
    their clock small; and they set it by GPS L1.
    """

    def doubt(group: int) -> tuple[bool, bool, int, int, int]:
        agreeing = [one for one in sizes if abs(clocks_m[one] - clocks_m[group]) < WORST_OFFSET_M]
        codes = sum(sizes[one] for one in agreeing)
        weight = codes * (2 if any(one // CODES_PER_BAND == _GPS_L1 for one in agreeing) else 1)
        limits_passed = sum(abs(clocks_m[group]) > limit_m for limit_m in LIKELY_CLOCKS_M)
        return codes < 3, aligned.isdisjoint(agreeing), limits_passed, -weight, -sizes[group]

    return clocks_m[min(sorted(clocks_m), key=doubt)] if clocks_m else 0.0
