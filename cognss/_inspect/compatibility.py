"""Whether a base and its users can be solved together, and if not, why."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date as Date
from math import dist

import numpy as np

from cognss._inspect.contents import read_orbits, surveyed
from cognss._inspect.facts import Facts, facts_of
from cognss._inspect.survey import MINUTE_NS, Survey
from cognss._inspect.wording import band_text
from cognss._replay.preparation import NO_BASE_POSITION, no_ephemerides, span_text
from cognss._site import Receiver, Site
from cognss.adapters.ordering import Item
from cognss.adapters.rtcm import RtcmSite
from cognss.adapters.sources import read_receiver
from cognss.adapters.timescales import iso
from cognss.pipeline.arrays import Ints
from cognss.pipeline.gpstime import SECOND_NS
from cognss.pipeline.navigation import Navigation
from cognss.pipeline.notices import InputError, Notices
from cognss.pipeline.signals import BAND_COUNT, SATELLITES_PER_SYSTEM, SYSTEM_NAMES, SYSTEMS

FEWEST_DIFFERENCES = 3
"""Between satellites of one system: one for each coordinate."""
LONG_BASELINE_M = 20_000.0
_TAG_TOLERANCE_NS = SECOND_NS // 40
_NO_TRACKS = np.empty(0, np.int16)


def check_site(site: Site, notices: Notices) -> Facts:
    if not site.base.files or not site.users or not all(user.files for user in site.users.values()):
        raise InputError(
            "to check a site, give both --base FILE and --user NAME=FILE, or their files in the site file."
        )
    navigation, clues = read_orbits(site, notices)
    receivers: list[tuple[str, Receiver]] = [(site.base.name, site.base), *site.users.items()]
    surveys = [_survey(name, receiver, site, clues, navigation) for name, receiver in receivers]
    # One that could not be dated may be dated by those that were read after it.
    base, *users = (
        survey if survey.is_dated else _survey(name, receiver, site, clues, navigation)
        for survey, (name, receiver) in zip(surveys, receivers, strict=True)
    )
    verdicts = {
        name: _Pair(site, navigation, base, user).verdict() | facts_of(user)
        for name, user in zip(site.users, users, strict=True)
    }
    return {
        "solvable": all(verdict["solvable"] for verdict in verdicts.values()),
        "base": {"name": site.base.name} | facts_of(base),
        "users": verdicts,
    }


def _survey(name: str, receiver: Receiver, site: Site, clues: RtcmSite, navigation: Navigation) -> Survey:
    def read(survey: Survey, date: Date | None, clues: RtcmSite) -> Iterable[Item]:
        return read_receiver(name, receiver.files, survey.notices, date=date, site=clues)

    survey = surveyed(read, site.date, clues)
    for ephemeris in survey.ephemerides if survey.is_dated else ():
        navigation.add(ephemeris)
    return survey


@dataclass(frozen=True)
class _Pair:
    site: Site
    navigation: Navigation
    base: Survey
    user: Survey

    def verdict(self) -> Facts:
        covered_ns, base_ns = self._covered_ns()
        minutes = sorted(set(zip((covered_ns // MINUTE_NS).tolist(), (base_ns // MINUTE_NS).tolist(), strict=True)))
        shared = [self._shared(self.user.code_tracks, self.base.code_tracks, *pair) for pair in minutes]
        usable = [self._with_orbits(tracks, pair[0]) for tracks, pair in zip(shared, minutes, strict=True)]
        phases = [
            np.intersect1d(tracks, self._shared(self.user.phase_tracks, self.base.phase_tracks, *pair))
            for tracks, pair in zip(usable, minutes, strict=True)
        ]
        problems = self._problems(covered_ns, shared, usable)
        base_ecef_m = self.site.base.marker_ecef_m or self.base.station.marker_ecef_m
        user_ecef_m = self.user.station.marker_ecef_m
        baseline_m = round(min(dist(base_ecef_m, user_ecef_m), 1e12), 1) if base_ecef_m and user_ecef_m else None
        has_phase = any(map(_suffice, phases))
        return {
            "solvable": not problems,
            "best_mode": None if problems else "rtk" if has_phase else "dgnss",
            "problems": problems,
            "remarks": [] if problems else self._remarks(len(covered_ns), shared, usable, has_phase, baseline_m),
            "epochs_with_base": len(covered_ns),
            "shared_satellites": int(np.median([len(_satellites(tracks)) for tracks in usable] or [0])),
            "shared_bands": _bands(usable),
            "baseline_m": baseline_m,
        }

    def _covered_ns(self) -> tuple[Ints, Ints]:
        """The user's times that have a base epoch young enough, and that epoch's time."""
        user_ns, base_ns = np.array(self.user.times_ns), np.array(self.base.times_ns)
        newest = np.searchsorted(base_ns, user_ns + _TAG_TOLERANCE_NS, side="right") - 1
        covered = (newest >= 0) & (
            user_ns - base_ns[newest] <= self.site.max_base_age_s * SECOND_NS + _TAG_TOLERANCE_NS
        )
        return user_ns[covered], base_ns[newest[covered]]

    def _shared(self, user: dict[int, Ints], base: dict[int, Ints], minute: int, base_minute: int) -> Ints:
        tracks = np.intersect1d(user.get(minute, _NO_TRACKS), base.get(base_minute, _NO_TRACKS))
        return tracks[np.isin(_systems(tracks), [SYSTEMS.index(letter) for letter in self.site.systems])]

    def _with_orbits(self, tracks: Ints, minute: int) -> Ints:
        known = [ephemeris.satellite for ephemeris in self.navigation.orbits(minute * MINUTE_NS).ephemerides]
        return tracks[np.isin(tracks // BAND_COUNT, known)]

    def _problems(self, covered_ns: Ints, shared: list[Ints], usable: list[Ints]) -> list[str]:
        problems = []
        if not (self.site.base.marker_ecef_m or self.base.station.marker_ecef_m):
            problems.append(NO_BASE_POSITION.format(label=self.site.base.name))
        if not (self.base.is_dated and self.user.is_dated):
            problems.append("the week of the RTCM is unknown. Give --date YYYY-MM-DD, or ephemerides with --nav.")
        elif not len(covered_ns):
            base, user = (span_text(survey.times_ns[0], survey.times_ns[-1]) for survey in (self.base, self.user))
            problems.append(
                f"it never overlaps the base in time: the base covers {base}, and this user {user}. "
                "Give a recording of the base from the user's time."
            )
        elif not any(map(_suffice, shared)):
            base, user = (band_text(_bands(survey.code_tracks.values())) for survey in (self.base, self.user))
            problems.append(
                f"it shares too few satellites with the base on any band: the base has {base}, and this user {user}. "
                "They need four of one system, and one more for each further system."
            )
        elif not any(map(_suffice, usable)):
            problems.append(self._orbit_problem(int(covered_ns[0]), shared))
        return problems

    def _orbit_problem(self, time_ns: int, shared: list[Ints]) -> str:
        if not self.navigation.orbits(time_ns).ephemerides:
            return str(no_ephemerides(self.site, self.navigation, time_ns))
        return (
            f"too few of the satellites that it shares with the base ({', '.join(_bands(shared))}) have an ephemeris. "
            f"Give a navigation file of {iso(time_ns)[:10]} for those systems with --nav."
        )

    def _remarks(
        self, covered: int, shared: list[Ints], usable: list[Ints], has_phase: bool, baseline_m: float | None
    ) -> list[str]:
        without_orbits = [system for system in _bands(shared) if system not in _bands(usable)]
        poor_minutes = sum(not _suffice(tracks) for tracks in usable)
        uncovered = len(self.user.times_ns) - covered
        remarks = {
            f"{uncovered} of its epochs have no base epoch young enough, and get single-point positions.": uncovered,
            f"In {poor_minutes} minutes too few shared satellites have an ephemeris.": poor_minutes,
            f"There are no ephemerides for {', '.join(without_orbits)}; give them with --nav.": without_orbits,
            "It shares too little carrier phase with the base for RTK.": not has_phase,
            "At this distance from the base, ambiguities are slow to fix.": (baseline_m or 0) > LONG_BASELINE_M,
        }
        return [remark for remark, applies in remarks.items() if applies]


def _satellites(tracks: Ints) -> Ints:
    return np.unique(tracks // BAND_COUNT)


def _systems(tracks: Ints) -> Ints:
    return tracks // (BAND_COUNT * SATELLITES_PER_SYSTEM)


def _suffice(tracks: Ints) -> bool:
    return len(_satellites(tracks)) - len(np.unique(_systems(tracks))) >= FEWEST_DIFFERENCES


def _bands(all_tracks: Iterable[Ints]) -> dict[str, list[int]]:
    tracks = np.unique(np.concatenate([_NO_TRACKS, *all_tracks]))
    systems = _systems(tracks)
    return {SYSTEM_NAMES[at]: np.unique(tracks[systems == at] % BAND_COUNT).tolist() for at in np.unique(systems)}
