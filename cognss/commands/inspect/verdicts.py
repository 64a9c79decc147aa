"""Says whether a base and its users can be solved together, and if not, why and what to do."""

from collections.abc import Iterable
from datetime import date as Date
from math import dist

from cognss.adapters.ordering import Item
from cognss.adapters.recordings.checks import NO_BASE_POSITION, no_ephemerides
from cognss.adapters.rtcm import RtcmSite
from cognss.adapters.sources import read_receiver
from cognss.adapters.timescales import iso, span_text
from cognss.commands.inspect.contents import checked, read_orbits, summarized
from cognss.commands.inspect.facts import Facts, facts_of
from cognss.commands.inspect.wording import FAULTY_BASE, band_text
from cognss.pipeline.compatibility import Compatibility, Obstacle, bands
from cognss.pipeline.navigation import Navigation
from cognss.pipeline.notices import InputError, Notices
from cognss.pipeline.receiver_summary import ReceiverSummary
from cognss.settings.site import Receiver, Site

LONG_BASELINE_M = 20_000.0


def check_site(site: Site, notices: Notices) -> Facts:
    if not site.base.files or not site.users or not all(user.files for user in site.users.values()):
        raise InputError(
            "to check a site, give both --base FILE and --user NAME=FILE, or their files in the site file."
        )
    navigation, rtcm_site = read_orbits(site, notices)
    receivers: list[tuple[str, Receiver]] = [(site.base.name, site.base), *site.users.items()]
    summaries = [_summarize(name, receiver, site, rtcm_site, navigation) for name, receiver in receivers]
    # One that could not be dated, or set against orbits, may be so with what was read after it.
    has_stream_orbits = any(summary.ephemerides for summary in summaries)
    base, *users = (
        summary
        if summary.is_dated and (summary.measured_ecef_m or not has_stream_orbits)
        else _summarize(name, receiver, site, rtcm_site, navigation)
        for summary, (name, receiver) in zip(summaries, receivers, strict=True)
    )
    verdicts = {
        name: _verdict(site, navigation, base, user) | facts_of(user)
        for name, user in zip(site.users, users, strict=True)
    }
    return {
        "solvable": all(verdict["solvable"] for verdict in verdicts.values()),
        "base": {"name": site.base.name} | facts_of(base),
        "users": verdicts,
    }


def _summarize(
    name: str, receiver: Receiver, site: Site, rtcm_site: RtcmSite, navigation: Navigation
) -> ReceiverSummary:
    def read(summary: ReceiverSummary, date: Date | None, rtcm_site: RtcmSite) -> Iterable[Item]:
        items = read_receiver(name, receiver.files, summary.notices, date=date, site=rtcm_site)
        return checked(items, name, summary, navigation if summary.is_dated else Navigation())

    return summarized(read, site.date, rtcm_site)


def _verdict(site: Site, navigation: Navigation, base: ReceiverSummary, user: ReceiverSummary) -> Facts:
    pair = Compatibility(base, user, navigation, site.systems, site.max_base_age_s)
    base_ecef_m, user_ecef_m = site.base.marker_ecef_m or base.station.marker_ecef_m, user.station.marker_ecef_m
    baseline_m = round(min(dist(base_ecef_m, user_ecef_m), 1e12), 1) if base_ecef_m and user_ecef_m else None
    problems = [] if base_ecef_m else [NO_BASE_POSITION.format(label=site.base.name)]
    problems += [*(FAULTY_BASE + fault for fault in base.faults), *user.faults]
    if pair.obstacle and not (pair.obstacle is Obstacle.FEW_SATELLITES and (base.faults or user.faults)):
        problems.append(_problem(pair, site, navigation))
    return {
        "solvable": not problems,
        "best_mode": None if problems else "rtk" if pair.has_phase else "dgnss",
        "problems": problems,
        "remarks": [] if problems else _remarks(pair, baseline_m),
        "epochs_with_base": len(pair.covered_ns),
        "shared_satellites": pair.typical_satellites,
        "shared_bands": pair.usable_bands,
        "baseline_m": baseline_m,
    }


def _problem(pair: Compatibility, site: Site, navigation: Navigation) -> str:
    if pair.obstacle is Obstacle.NO_WEEK:
        return "the week of the RTCM is unknown. Give --date YYYY-MM-DD, or ephemerides with --nav."
    if pair.obstacle is Obstacle.NO_OVERLAP:
        base, user = (span_text(one.times_ns[0], one.times_ns[-1]) for one in (pair.base, pair.user))
        return (
            f"it never overlaps the base in time: the base covers {base}, and this user {user}. "
            "Give a recording of the base from the user's time."
        )
    if pair.obstacle is Obstacle.FEW_SATELLITES:
        base, user = (band_text(bands(one.code_tracks.values())) for one in (pair.base, pair.user))
        return (
            f"it shares too few satellites with the base on any band: the base has {base}, and this user {user}. "
            "They need four of one system, and one more for each further system."
        )
    time_ns = int(pair.covered_ns[0])
    if not navigation.orbits(time_ns).ephemerides:
        return str(no_ephemerides(navigation, time_ns, site.nav, site.date))
    return (
        f"too few of the satellites that it shares with the base ({', '.join(pair.shared_bands)}) have an ephemeris. "
        f"Give a navigation file of {iso(time_ns)[:10]} for those systems with --nav."
    )


def _remarks(pair: Compatibility, baseline_m: float | None) -> list[str]:
    without_orbits = [system for system in pair.shared_bands if system not in pair.usable_bands]
    uncovered = len(pair.user.times_ns) - len(pair.covered_ns)
    remarks = {
        f"{uncovered} of its epochs have no base epoch young enough, and get single-point positions.": uncovered,
        f"In {pair.poor_minutes} minutes too few shared satellites have an ephemeris.": pair.poor_minutes,
        f"There are no ephemerides for {', '.join(without_orbits)}; give them with --nav.": without_orbits,
        "It shares too little carrier phase with the base for RTK.": not pair.has_phase,
        "At this distance from the base, ambiguities are slow to fix.": (baseline_m or 0) > LONG_BASELINE_M,
    }
    return [remark for remark, applies in remarks.items() if applies]
