"""Words for what the checks find in one receiver, and counts of what they do about it."""

import numpy as np

from cognss.pipeline import kinds
from cognss.pipeline.arrays import Ints, Records
from cognss.pipeline.calendar_time import leap_seconds
from cognss.pipeline.consistency.codes import Finding
from cognss.pipeline.consistency.groups import groups_of, named
from cognss.pipeline.consistency.mends import Mends
from cognss.pipeline.consistency.rates import CODE
from cognss.pipeline.consistency.units import AS_GIVEN, FIELDS, LEFT_OUT, OBSERVABLE_NAMES, UNITS
from cognss.pipeline.gpstime import BEIDOU_LAG_NS, SECOND_NS
from cognss.pipeline.notices import Notices

UNFITTED_EPOCHS = 10
"""In a row, before they are worth a word. A receiver under a bridge has a few."""

_MOST_FAULTS = 8
_REMEDY = "Check the receiver's settings, or the program that converted its data."
_LEAP_S = leap_seconds(2**61)


class Report:
    def __init__(self, receiver: str, notices: Notices) -> None:
        self.faults: list[str] = []
        """What is wrong with its data, each a sentence or two that begin with "its"."""
        self.fitted_epochs = 0
        self._receiver, self._notices = receiver, notices
        self._unfitted_epochs = 0
        self._has_wrong_tags = False

    def note_epoch(self, was_fitted: bool, fits_no_position: bool) -> None:
        self.fitted_epochs += was_fitted
        self._unfitted_epochs = self._unfitted_epochs + 1 if fits_no_position else 0
        if fits_no_position:
            self._notices.count(kinds.EPOCHS_THAT_FIT_NO_POSITION)
        if self._unfitted_epochs == UNFITTED_EPOCHS:
            causes = "Check its time tags, its numbers of satellites, and that the ephemerides are of that day."
            self._fault(kinds.EPOCHS_THAT_FIT_NO_POSITION, f"its codes fit no position. {causes}")

    def count_mends(self, given: Records, mends: Mends) -> None:
        groups = groups_of(given)
        if mends.tag_error_ns + mends.clock_ns:
            self._notices.count(kinds.TIME_TAGS_MENDED)
        if (units := mends.units[:, groups]).any():
            units = units[np.isfinite([given[field] for field in FIELDS])]
            for kind, chosen in (
                (kinds.OBSERVABLES_MENDED, units > LEFT_OUT),
                (kinds.OBSERVABLES_LEFT_OUT, units == LEFT_OUT),
            ):
                if chosen.any():
                    self._notices.count(kind, int(chosen.sum()))

    def doppler_withheld(self) -> None:
        self._notices.count(kinds.DOPPLERS_WITHHELD)

    def wrong_tag(self, error_s: float) -> None:
        self._notices.count(kinds.TIME_TAGS_WRONG)
        if not self._has_wrong_tags:
            self._has_wrong_tags = True
            outcome = "That is no sure number of whole seconds, so those epochs are left out."
            self._fault(kinds.TIME_TAGS_WRONG, f"its time tags are about {_off(error_s, '.2f')}. {outcome} {_REMEDY}")

    def codes_examined(self, given: Records, before: Mends, finding: Finding) -> None:
        mends = finding.mends
        self.units_changed(given, CODE, before.units[CODE], mends.units[CODE], finding.left_out)
        shift_ns = mends.tag_error_ns + mends.clock_ns
        if shift_ns and shift_ns != before.tag_error_ns + before.clock_ns:
            what = "clock and its time tags are" if mends.clock_ns else "time tags are"
            scale = {-_LEAP_S * SECOND_NS: "UTC", -BEIDOU_LAG_NS: "BeiDou time"}.get(shift_ns)
            cause = f", as if they were in {scale}" * bool(scale)
            text = f"its {what} {_off(shift_ns / SECOND_NS, 'g')}{cause}. They are moved to GPS time. {_REMEDY}"
            self._fault(kinds.TIME_TAGS_MENDED, text)
        elif mends.clock_ns != before.clock_ns and mends.clock_ns:
            message = f"all its codes are off by {mends.clock_ns / SECOND_NS:g} s of light, which is removed."
            self._notices.warn(kinds.CODE_OFFSETS_REMOVED, f"{self._receiver}: {message}")
        changed = np.flatnonzero(mends.offsets_m != before.offsets_m).tolist()
        groups = groups_of(given)
        new = [one for one in changed if not before.offsets_m[one] and np.count_nonzero(groups == one) > 1]
        if new:
            listed = ", ".join(f"{named([one])} by {mends.offsets_m[one]:,.0f} m" for one in new)
            message = (
                f"{self._receiver}: some codes are offset from its others: {listed}. That is removed, and harmless."
            )
            self._notices.warn(kinds.CODE_OFFSETS_REMOVED, message, len(changed))
        elif len(changed):
            self._notices.count(kinds.CODE_OFFSETS_REMOVED, len(changed))

    def units_changed(
        self, given: Records, observable: int, before: Ints, units: Ints, reasons: dict[int, str] | None = None
    ) -> None:
        present = set(groups_of(given)[np.isfinite(given[FIELDS[observable]])].tolist())
        by_fault: dict[tuple[bool, str], list[int]] = {}
        for group in (one for one in present if units[one] not in (before[one], AS_GIVEN)):
            is_mended = units[group] != LEFT_OUT
            why_not = (reasons or {}).get(group, "and their codes disagree, and no sign or unit explains it")
            by_fault.setdefault(
                (is_mended, UNITS[observable][units[group]].fault if is_mended else why_not), []
            ).append(group)
        for (is_mended, fault), groups in by_fault.items():
            kind, name = (
                kinds.OBSERVABLES_MENDED if is_mended else kinds.OBSERVABLES_LEFT_OUT,
                OBSERVABLE_NAMES[observable],
            )
            outcome = f"The {name} are {'mended' if is_mended else 'left out'}."
            self._fault(kind, f"its {name} of {named(groups)} {fault}. {outcome} {_REMEDY}")

    def _fault(self, kind: str, text: str) -> None:
        if text not in self.faults and len(self.faults) < _MOST_FAULTS:
            self.faults.append(text)
        self._notices.warn(kind, f"{self._receiver}: {text}", 0)


def _off(error_s: float, style: str) -> str:
    return f"{abs(error_s):{style}} s {'late' if error_s > 0 else 'early'}"
