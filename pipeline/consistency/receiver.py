"""One receiver's checks from epoch to epoch."""

from collections import Counter
from dataclasses import replace
from math import nan

import numpy as np

from cognss.pipeline.arrays import Floats, Ints, Records
from cognss.pipeline.consistency import screening
from cognss.pipeline.consistency.almanac import Almanac
from cognss.pipeline.consistency.carriers import Verdicts, judge
from cognss.pipeline.consistency.codes import examine_codes
from cognss.pipeline.consistency.groups import groups_of
from cognss.pipeline.consistency.mends import Mends
from cognss.pipeline.consistency.ranges import RATE_M_S, fit_ranges
from cognss.pipeline.consistency.rates import CODE, DOPPLER, PHASE, rates_m_s, tolerance_m_s
from cognss.pipeline.consistency.report import Report
from cognss.pipeline.consistency.screening import FASTEST_M_S, FIRST_DOPPLER_M_S
from cognss.pipeline.consistency.units import FIELDS, LEFT_OUT
from cognss.pipeline.epoch import SLIP, Epoch
from cognss.pipeline.gpstime import SECOND_NS
from cognss.pipeline.wavelengths import wavelengths_m

BASELINE_NS, LONGEST_BASELINE_NS = 9 * SECOND_NS // 10, 120 * SECOND_NS
"""Rates are taken against an epoch about a second old, over which a code's noise is small beside them."""
STRIKES = 3
"""Comparisons in a row that a group must fail before it is left out. A reset of the receiver spoils one."""
RETRY_NS = 10 * SECOND_NS
"""Between examinations of what is left out, or of what has been examined `STRIKES` times in vain."""


class ReceiverCheck:
    def __init__(self, almanac: Almanac, report: Report) -> None:
        self.report = report
        self.estimate: Floats = np.zeros(4)
        """The last rough position, or zeros; and δ, which is zero between epochs."""
        self._almanac = almanac
        self._mends: Mends | None = None
        self._earlier: tuple[Epoch, Epoch] | None = None
        """As given, and mended."""
        self._strikes: Counter[tuple[int, int]] = Counter()
        self._trusts_doppler = self._has_left_out = self._fits_no_position = False
        self._tag_error_s = 0.0
        self._examined_ns = self._in_vain = 0

    def check(self, given: Epoch) -> Epoch:
        epoch = self._mended(given)
        verdict = self._screen(epoch)
        is_due = abs(given.time_ns - self._examined_ns) >= RETRY_NS
        if self._has_left_out and is_due:
            verdict |= screening.CODES_IN_DOUBT | screening.RATES_IN_DOUBT
        if not verdict & screening.CODES_IN_DOUBT:
            self._tag_error_s, self._fits_no_position = 0.0, False
        doubted: list[int] = []
        if not verdict & (screening.CODES_IN_DOUBT | screening.RATES_IN_DOUBT):
            self._in_vain = 0
            self._strikes.clear()
        elif self._in_vain < STRIKES or is_due:
            epoch, doubted = self._examine(given, epoch, verdict)
        elif verdict & screening.RATES_IN_DOUBT:
            doubted = self._struck_dopplers()
        if not self._earlier or abs(epoch.time_ns - self._earlier[1].time_ns) >= BASELINE_NS:
            self._earlier = given, epoch
        self._trusts_doppler |= bool(verdict & screening.HAS_COMPARED_DOPPLER)
        if not (self._trusts_doppler or verdict & screening.DOPPLER_FITS) or verdict & screening.RATES_IN_DOUBT:
            doubted += self._implausible_dopplers(epoch)
        self.report.note_epoch(bool(verdict & screening.WAS_FITTED), self._fits_no_position)
        if self._mends:
            self.report.count_mends(given.observations, self._mends)
        if self._tag_error_s:
            self.report.wrong_tag(self._tag_error_s)
            return _without(_without(epoch, CODE), PHASE)
        if doubted:
            self.report.doppler_withheld()
            return _without(epoch, DOPPLER, doubted)
        return epoch

    def _mended(self, given: Epoch) -> Epoch:
        if self._mends is None:
            return given
        return self._mends.apply(given, self._almanac.at(given.time_ns - self._mends.tag_error_ns).glonass_channels)

    def _interval_s(self, epoch: Epoch) -> float:
        interval_ns = epoch.time_ns - self._earlier[1].time_ns if self._earlier else 0
        return interval_ns / SECOND_NS if 0 < interval_ns <= LONGEST_BASELINE_NS else 0.0

    def _screen(self, epoch: Epoch) -> int:
        minute, earlier = self._almanac.at(epoch.time_ns), self._earlier[1] if self._earlier else epoch
        return screening.screen(
            epoch.observations, earlier.observations, self._interval_s(epoch), minute.states,
            (epoch.time_ns - minute.time_ns) / SECOND_NS, self.estimate, minute.glonass_channels,
        )  # fmt: skip

    def _examine(self, given: Epoch, epoch: Epoch, verdict: int) -> tuple[Epoch, list[int]]:
        """The epoch with new mends, and the groups whose Doppler is in doubt."""
        before = self._mends or Mends()
        mends, units_before, doubted = before, before.units.copy(), []
        if verdict & screening.CODES_IN_DOUBT:
            finding = examine_codes(given, before, np.nan_to_num(self.estimate), self._almanac)
            mends, self.estimate = finding.mends, finding.estimate
            self._tag_error_s, self._fits_no_position = finding.tag_error_s, finding.fits_no_position
            self.report.codes_examined(given.observations, before, finding)
        self._mends = mends
        now = self._mended(given)
        if now.time_ns != epoch.time_ns or self._tag_error_s:
            self._earlier, self._trusts_doppler = None, False
        elif self._earlier and (interval_s := self._interval_s(epoch)):
            doubted = self._examine_carriers(given, now, mends, interval_s)
            self._earlier = self._earlier[0], self._mended(self._earlier[0])
            now = _with_slips(self._mended(given), np.flatnonzero(mends.units[PHASE] != units_before[PHASE]))
        is_same = now.time_ns == epoch.time_ns and now.observations.tobytes() == epoch.observations.tobytes()
        self._examined_ns, self._in_vain = given.time_ns, self._in_vain + 1 if is_same else 0
        self._has_left_out = bool((mends.units == LEFT_OUT).any())
        if not (mends.units.any() or mends.offsets_m.any() or mends.tag_error_ns or mends.clock_ns):
            self._mends = None
        return now, doubted

    def _examine_carriers(self, given: Epoch, now: Epoch, mends: Mends, interval_s: float) -> list[int]:
        assert self._earlier
        rows, earlier = given.observations, self._earlier[0]
        channels = self._almanac.at(now.time_ns).glonass_channels
        code_rates_m_s = rates_m_s(now.observations, self._mended(earlier).observations, interval_s, channels)[:, CODE]
        given_rates_m_s, groups = rates_m_s(rows, earlier.observations, interval_s, channels), groups_of(rows)
        lengths_m = wavelengths_m(rows["satellite"], rows["signal"], channels)
        for observable in (PHASE, DOPPLER):
            limit_m_s = tolerance_m_s(observable, interval_s)
            verdicts = judge(observable, given_rates_m_s[:, observable], code_rates_m_s, lengths_m, groups, limit_m_s)
            before = mends.units[observable].copy()
            self._adopt(observable, verdicts, mends.units[observable], interval_s)
            self.report.units_changed(rows, observable, before, mends.units[observable])
        return self._struck_dopplers()

    def _struck_dopplers(self) -> list[int]:
        return [group for observable, group in self._strikes if observable == DOPPLER]

    def _adopt(self, observable: int, verdicts: Verdicts, units: Ints, interval_s: float) -> None:
        settled = {}
        for group, unit in verdicts.units.items():
            if unit == LEFT_OUT and units[group] != LEFT_OUT:
                # Comparisons with one earlier epoch share its trouble, so only the last of them is a strike.
                self._strikes[observable, group] += interval_s * SECOND_NS >= BASELINE_NS
                if self._strikes[observable, group] < STRIKES:
                    continue
            del self._strikes[observable, group]
            settled[group] = unit
        if verdicts.prevailing is not None and len(settled) == len(verdicts.units):
            units[:] = verdicts.prevailing
        units[list(settled)] = list(settled.values())

    def _implausible_dopplers(self, epoch: Epoch) -> list[int]:
        """The groups that fit no velocity of the receiver."""
        rows, minute = epoch.observations, self._almanac.at(epoch.time_ns)
        if np.isnan(rows["doppler_hz"]).all():
            return []
        fit = fit_ranges(rows, minute.states, (epoch.time_ns - minute.time_ns) / SECOND_NS, self.estimate)
        lengths_m = wavelengths_m(rows["satellite"], rows["signal"], minute.glonass_channels)
        excesses_m_s = -rows["doppler_hz"] * lengths_m - fit.lines[:, RATE_M_S]
        known = np.isfinite(excesses_m_s)
        if not (fit.is_found and known.any()):
            return []
        design = np.column_stack([fit.lines[known, :3], np.ones(np.count_nonzero(known))])
        motion = np.linalg.lstsq(design, excesses_m_s[known], rcond=None)[0]
        groups, is_far = groups_of(rows)[known], np.abs(excesses_m_s[known] - design @ motion) > FIRST_DOPPLER_M_S
        is_far |= np.linalg.norm(motion[:3]) > FASTEST_M_S
        if not is_far.any():
            return []
        is_spread = 3 * np.count_nonzero(is_far) > len(groups)
        return [one for one in set(groups.tolist()) if is_spread or is_far[groups == one].mean() > 1 / 3]


def _without(epoch: Epoch, observable: int, groups: list[int] | None = None) -> Epoch:
    rows: Records = epoch.observations.copy()
    rows[FIELDS[observable]][slice(None) if groups is None else np.isin(groups_of(rows), groups)] = nan
    return replace(epoch, observations=rows)


def _with_slips(epoch: Epoch, groups: Ints) -> Epoch:
    """The epoch is a mended copy, which nobody else holds yet."""
    rows = epoch.observations
    rows["flags"][np.isin(groups_of(rows), groups)] |= SLIP
    return epoch
