"""One reference station: its recent corrections, given only while its position stands."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import count
from math import inf
from typing import NamedTuple

import numpy as np

from cognss.pipeline import kinds
from cognss.pipeline.arrays import Bools, Floats, Records, Vector3, select
from cognss.pipeline.epoch import Epoch
from cognss.pipeline.estimator.adjustment.pool import Pool
from cognss.pipeline.estimator.corrections import Corrections
from cognss.pipeline.estimator.measurements.geometry import Sky
from cognss.pipeline.estimator.measurements.signals import SIGNALS, usable_satellites
from cognss.pipeline.estimator.references.activity import Activity
from cognss.pipeline.estimator.references.plausibility import check_typed, is_far, report_announced
from cognss.pipeline.estimator.references.position import Doubt, Position, capitalized
from cognss.pipeline.estimator.references.receiver import Measured, Receiver
from cognss.pipeline.estimator.single import SinglePoint, single_point
from cognss.pipeline.estimator.tracks import CODE, PHASE, Tracks
from cognss.pipeline.geodesy import enu_axes_at
from cognss.pipeline.gpstime import SECOND_NS
from cognss.pipeline.navigation import Navigation
from cognss.pipeline.notices import Notices
from cognss.pipeline.settings import EstimatorSettings, Noise
from cognss.pipeline.signals import satellite_name

KEPT_EPOCHS = 80
"""For late users: 4 s at 20 Hz. Older epochs are derived again, without their past."""
FARTHEST_USABLE_M = 1000.0
"""With a base this far from its stated position, differencing itself goes wrong by centimetres for each kilometre."""
LARGEST_DOUBT_M = 10.0
"""Past this, a single-point position is the better one."""

Links = dict[int, tuple[int, float]]
"""By a track's key: the arc of the reference in use that it continues, and the whole cycles between the two."""


class Site(NamedTuple):
    """What all stations of a site share."""

    settings: EstimatorSettings
    navigation: Navigation
    notices: Notices
    arcs: Iterator[int]
    datums: Iterator[int] = count(1)


class Identity(NamedTuple):
    label: str
    marker_m: Vector3 | None
    """None takes it from the station."""
    antenna_enu_m: Vector3 | None
    noise_m: Noise | None
    covariance_m2: Floats | None = None
    """Of the position, in ECEF; None for the base."""
    may_be_set_up_anew: bool = False
    """Its position is good only until its carriers break."""


class Station:
    def __init__(self, site: Site, identity: Identity, learnt: Floats | None = None) -> None:
        self._site, self._identity = site, identity
        self.receiver = Receiver(site.settings, identity.noise_m, site.arcs, learnt)
        self.position = Position(identity.label, identity.marker_m, identity.antenna_enu_m, site.notices)
        self.activity = Activity()
        self.time_ns, self.interval_s = 0, 0.0
        """Of its newest epoch."""
        self.interrupted = False
        """At that epoch its carriers broke, and it announced nothing."""
        self._recent: dict[int, Corrections | str] = {}
        self._newest: tuple[Tracks, Records] | None = None
        self._links: dict[int, tuple[int, float]] = {}
        """As `Links`, but by its own arcs."""
        self.datum, self._checks = next(site.datums), 0
        self._checked = self._far = False
        self._misplaced_m, self._doubt = 0.0, Doubt()

    @property
    def label(self) -> str:
        return self._identity.label

    @property
    def trusted_antenna_m(self) -> Floats | None:
        return None if self._doubt.size_m or self._far else self.position.antenna_m

    def corrections(self, epoch: Epoch) -> Corrections | str:
        """Those of this epoch, or the reason why there are none."""
        found = self._recent.get(epoch.time_ns)
        # What was missing, a position or ephemerides, may have come since.
        if found is None or (isinstance(found, str) and epoch.time_ns > self.time_ns):
            found = self._recent[epoch.time_ns] = self._derive(epoch)
            if len(self._recent) > KEPT_EPOCHS:
                del self._recent[next(iter(self._recent))]
        return found

    def latest(self, time_ns: int) -> tuple[int, Corrections | str] | None:
        """Of the epochs that it has been given, the newest up to this time."""
        newest_ns = max((each for each in self._recent if each <= time_ns), default=None)
        return None if newest_ns is None else (newest_ns, self._recent[newest_ns])

    def take_over(self, links: Links) -> None:
        """From its newest epoch on, give its phases the arcs and integers of the reference that it follows."""
        self.datum, self._links, newest = next(self._site.datums), {}, self._recent.get(self.time_ns)
        self.interrupted = False
        if self._newest and isinstance(newest, Corrections):
            records = self._newest[1]
            keys = (records["satellite"].astype(np.int64) * SIGNALS + records["signal"]).tolist()
            self._links = {
                arc: links[key] for arc, key in zip(records["arc"].tolist(), keys, strict=True) if key in links
            }
            self._recent[self.time_ns] = replace(newest, records=self._linked(records), datum=self.datum)

    def guess_noise(self, doubled: Floats) -> None:
        """For the recent epochs too, against which late users are solved."""
        self.receiver.take_all_code_noise(doubled)
        if not self._newest:
            return
        tracks, newest = self._newest
        variances_m2 = self.receiver.corrections(tracks)["variance_m2"]
        factor = np.median(variances_m2[:, CODE] / newest["variance_m2"][:, CODE])
        for time_ns, each in self._recent.items():
            if isinstance(each, Corrections):
                own_m2 = each.records["variance_m2"]
                own_m2[:] = variances_m2 if time_ns == self.time_ns else own_m2 * (factor, 1.0)
        newest["variance_m2"] = variances_m2

    def learn(self, corrections: Corrections, pool: Pool) -> None:
        if self._newest and corrections.epoch.time_ns == self.time_ns:
            self.receiver.learn(self._newest[0], corrections.by_slot(), pool)

    def _derive(self, epoch: Epoch) -> Corrections | str:
        site, position, label = self._site, self.position, self._identity.label
        if position.antenna_m is None:
            position.begin(epoch.station)
        if position.antenna_m is None:
            return f"{label}'s position is not known: give it, or wait for RTCM message 1005 or 1006"
        orbits = site.navigation.orbits(epoch.time_ns)
        usable = usable_satellites(orbits, site.settings.systems)
        if not usable.any():
            return f"{label} has no satellite with an ephemeris above the mask"
        sky, in_order = Sky(orbits, epoch.time_ns, np.flatnonzero(usable)), epoch.time_ns > self.time_ns
        if in_order:
            receiver, measured = self.receiver, self._follow(epoch, sky, usable)
        else:
            receiver = Receiver(site.settings, self._identity.noise_m, site.arcs, self.receiver.learnt)
            measured = receiver.measure(epoch, sky, usable, position.antenna_m, 0.0)
        if self._far and self._misplaced_m > FARTHEST_USABLE_M:
            return f"{label}'s own measurements put it {self._misplaced_m / 1000:,.0f} km from its stated position"
        if self._doubt.size_m > LARGEST_DOUBT_M:
            return self._doubt.reason
        for satellite in measured.wild_satellites:
            message = f"{capitalized(label)}'s code of {satellite_name(satellite)} is far off, and was left out."
            site.notices.warn(kinds.BASE_WILD_CODES, message)
        if not len(measured.tracks.records):
            return f"{label} has no satellite with an ephemeris above the mask"
        records = receiver.corrections(measured.tracks)
        if in_order:
            self._newest = measured.tracks, records
            self.activity.follow(measured.tracks.records, records, self.interval_s)
        covariance_m2 = self._doubt.size_m**2 * np.eye(3) if self._doubt.size_m else self._identity.covariance_m2
        axes, records = enu_axes_at(position.antenna_m), self._linked(records)
        return Corrections(
            epoch, orbits, records, position.antenna_m, axes, self.datum, covariance_m2, self._doubt.reason
        )

    def _follow(self, epoch: Epoch, sky: Sky, usable: Bools) -> Measured:
        """Measure a new epoch, and check the position by it."""
        site, position, time_ns = self._site, self.position, epoch.time_ns
        assert position.antenna_m is not None
        measured = self.receiver.measure(epoch, sky, usable, position.antenna_m, self._misplaced_m)
        own: SinglePoint | None = None
        if not self._checked or not measured.motion.continuous or position.wants_code(epoch.station, time_ns):
            found = single_point(epoch, sky, usable, site.navigation.klobuchar, 0.1, np.zeros(3))
            own = found if isinstance(found, SinglePoint) and len(found.rows) >= 5 else None
        changed = position.review(epoch.station, time_ns, measured.motion, own)
        self.interrupted = bool(self._newest) and not (measured.motion.continuous or changed)
        if changed:
            self.receiver.restart()
            measured = self.receiver.measure(epoch, sky, usable, position.antenna_m, 0.0)
            self.datum, self._checked, self._far = next(site.datums), False, False
        if own and (self._far or not self._checked):
            self._check(epoch, position.antenna_m, own)
        if measured.motion.slips:
            site.notices.count(kinds.BASE_CYCLE_SLIPS, measured.motion.slips)
        self.time_ns, self.interval_s = time_ns, (time_ns - self.time_ns) / SECOND_NS if self.time_ns else 0.0
        self._note_doubt()
        return measured

    def _check(self, epoch: Epoch, antenna_m: Floats, own: SinglePoint) -> None:
        identity, notices = self._identity, self._site.notices
        if identity.marker_m is None and not self._checked:
            report_announced(np.array(epoch.station.marker_ecef_m or antenna_m), antenna_m, own, notices)
        elif identity.covariance_m2 is None and identity.marker_m and not self._checks:
            check_typed(antenna_m, own, notices)
        self._far, self._misplaced_m = is_far(antenna_m, own), float(np.linalg.norm(own.antenna_m - antenna_m))
        self._checked, self._checks = True, self._checks + 1

    def _note_doubt(self) -> None:
        old, label = self._doubt, self._identity.label
        if old.size_m == inf and self._identity.may_be_set_up_anew:
            return
        self._doubt = self.position.doubt
        if self.interrupted and self._identity.may_be_set_up_anew and self._links:
            self._doubt = Doubt(inf, f"{label} lost its carriers, and may have been set up elsewhere")
        elif self._far and self._identity.marker_m:
            self._doubt = Doubt(self._misplaced_m, f"{label}'s own measurements put it far from its stated position")
        if self._doubt.reason and not old.reason:
            message = f"{capitalized(self._doubt.reason)}. Nothing is fixed against it until its position is known."
            setting = "base_ecef_m" if self._identity.covariance_m2 is None else ""
            self._site.notices.warn(kinds.REFERENCES_IN_DOUBT, message, setting=setting)

    def _linked(self, records: Records) -> Records:
        if not self._links:
            return records
        arcs, records = records["arc"].tolist(), select(records, np.arange(len(records)))
        links = [self._links.get(arc, (arc, 0.0)) for arc in arcs]
        records["arc"] = [arc for arc, _ in links]
        records["value_m"][:, PHASE] -= records["wavelength_m"] * [cycles for _, cycles in links]
        return records
