"""One replay: recordings merged in time, aligned, and solved."""

import heapq
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import dropwhile
from operator import attrgetter
from typing import TYPE_CHECKING

from cognss.adapters.comparison import ComparisonTally
from cognss.adapters.crs import open_projection
from cognss.adapters.recordings.checks import (
    NO_BASE_POSITION,
    Source,
    check_systems,
    find_antenna_type,
    find_base_position,
    find_ephemerides,
    first_overlap_ns,
    no_ephemerides,
    start_sources,
)
from cognss.adapters.recordings.recording import Recording, RtcmContext, read_ephemerides
from cognss.adapters.timescales import span_text
from cognss.adapters.truth import Truth
from cognss.commands.replay.marks import Marks
from cognss.commands.replay.products import Products
from cognss.commands.replay.solved import Reach, Solved
from cognss.commands.replay.span import span_of, within
from cognss.commands.replay.truths import read_truths
from cognss.commands.shared.antennas import read_antennas
from cognss.pipeline import kinds
from cognss.pipeline.calibration.stage import Antennas
from cognss.pipeline.consistency import Consistency
from cognss.pipeline.epoch import Epoch, NetworkEpoch
from cognss.pipeline.events.instants import Instants
from cognss.pipeline.events.locator import EventLocator
from cognss.pipeline.gpstime import SECOND_NS
from cognss.pipeline.navigation import Navigation
from cognss.pipeline.notices import InputError, Notices
from cognss.pipeline.solution import Solution
from cognss.pipeline.synchronizer import synchronize
from cognss.settings.site import Site

if TYPE_CHECKING:
    from xarray import Dataset

    from cognss.adapters.web.findings import Findings
    from cognss.pipeline.estimator import Estimator
    from cognss.pipeline.estimator.virtual.bases import VirtualBases
    from cognss.pipeline.passes.backward import Visit

BASE_LEAD_S = 600
"""How much of the base from before the first user is worth computing."""
BASE_TAIL_EPOCHS = 20
"""From after the last user, a backward pass learns a slow base's drift. Much later the base may be carried off."""
_FEWEST_EPHEMERIDES = 4
NO_BASE = "there is no base. Give its recording with --base FILE, or as files under [base] in a site file."


class Job:
    """Making one opens and checks every input; iterating it gives each epoch's solutions.

    With both passes, it gives no solutions for each epoch of either, and then the combined ones.
    """

    def __init__(
        self,
        site: Site,
        notices: Notices,
        base_dataset: "Dataset | None" = None,
        user_datasets: Mapping[str, "Dataset"] | None = None,
        nav_datasets: Sequence["Dataset"] = (),
        with_events: bool = False,
    ) -> None:
        self._site, self._notices = site, notices
        if site.compare_alone and not site.cooperation:
            message = "without cooperation every user is solved alone already, so there is nothing to compare."
            raise notices.explained(InputError(message, setting="cooperation"))
        self.comparison = ComparisonTally(self.truths) if site.compare_alone else None
        context, antennas = RtcmContext(site.date), read_antennas(site, notices)
        base, *self.users = _recordings(site, context, base_dataset, user_datasets or {}, notices)
        self._base_name, has_base = base.name, bool(site.base.files) or base_dataset is not None
        surveyed = any(site.users[user.name].marker_ecef_m for user in self.users)
        can_stand_in = surveyed and len(self.users) > 1
        if not (has_base or can_stand_in):
            raise InputError(NO_BASE)
        self._navigation = Navigation()
        for record in read_ephemerides(site.nav, nav_datasets, context, notices):
            self._navigation.add(record)
            context.site.learn(record)
        sources = start_sources([base] * has_base + self.users, self._navigation, notices)
        self._base, users = sources[0] if has_base else None, sources[has_base:]
        self.span = span_of(site.from_time, site.until_time, min(user.start_ns for user in users))
        locator = EventLocator(site.event_edge, *self.span, notices) if with_events else None
        if locator:
            for user in users:  # Before the cut, since a mark may come with a later epoch.
                user.epochs = map(locator.hear, user.epochs)
        self._users = within(self.span, users, notices)
        self.users, sources = [user.recording for user in self._users], sources[:has_base] + self._users
        self.start_ns = min(user.start_ns for user in self._users)
        self.reach = Reach(self.start_ns)
        overlap_ns = self._overlap_ns(can_stand_in)
        from_ns, wanted = (self.start_ns, self._users) if overlap_ns is None else (overlap_ns, sources)
        if not find_ephemerides(wanted, from_ns, site.look_ahead_s, self._navigation):
            raise no_ephemerides(self._navigation, from_ns, site.nav, site.date)
        self.base_ecef_m = site.base.marker_ecef_m
        if self._base:
            station = find_base_position(self._base, self.base_ecef_m, site.look_ahead_s)
            self.base_ecef_m = self.base_ecef_m or station.marker_ecef_m
        self._antennas = Antennas(antennas, self._navigation, notices, patience_s=0.0) if antennas else None
        for source in sources if antennas else ():
            find_antenna_type(source, site.look_ahead_s)
        marks = Marks(site, self._base, self._users, self._antennas, notices)
        self.products = Products(open_projection(site.output.crs, self.base_ecef_m, notices), locator, marks)
        self.on_virtual_bases: Callable[[VirtualBases | str | None], None] | None = None
        """Given those of each epoch, once its solutions have been taken."""
        self.findings: Findings | None = None
        """Given the diagnostics of each epoch of the forward pass."""
        self._running, self._users_end_ns = len(self._users), 0
        self._had_ephemerides = False
        self._with_base: set[str] = set()
        """The users that have had the base, or a user that stands in for it, or have stood in."""

    @cached_property
    def truths(self) -> dict[str, Truth]:
        return read_truths(self._site)

    def _overlap_ns(self, can_stand_in: bool) -> int | None:
        """When the base first serves. None if it never does, and a surveyed user can in its place."""
        if self._base is None:
            return None
        check_systems(self._base, self._site.systems, self._notices)
        try:
            return first_overlap_ns(self._base, self._users)
        except InputError as apart:
            if not can_stand_in:
                raise
            self._notices.warn(kinds.USERS_WITHOUT_OVERLAP, f"{apart} Without it a surveyed user must stand in.")
            return None

    def __iter__(self) -> Iterator[Sequence[Solution]]:
        from cognss.pipeline.estimator import Estimator

        settings = self._site.estimator_settings()
        estimator = Estimator(settings, self._navigation, self._notices)
        # Its notices would only repeat the other's.
        alone = replace(settings, cooperation=False) if self.comparison else None
        forward = self._forward(estimator, Estimator(alone, self._navigation, Notices()) if alone else None)
        if self._site.passes == "both":
            from cognss.commands.replay.passes import both_passes

            epochs = both_passes(self._visits(forward, estimator), settings, self.reach, self._notices)
        else:
            epochs = self._one_pass(forward)
        for solved in epochs:
            if self.comparison and solved.alone:
                self.comparison.write(solved.solutions, solved.alone)
            self.products.take(solved)
            yield solved.solutions
        self.products.finish()

    def _forward(self, estimator: "Estimator", alone: "Estimator | None") -> Iterator[tuple[NetworkEpoch, Solved]]:
        instants = Instants(self._navigation) if self.products.has_events else None
        networks = synchronize(self._merged(), self._base_name, self._notices)
        for network in map(self._antennas.corrected, networks) if self._antennas else networks:
            diagnostics = self.findings.wanted(network) if self.findings else None
            try:
                solutions = estimator.solve(network, diagnostics=diagnostics)
                solved_alone = alone.solve(network) if alone else None
            except InputError as error:
                raise self._notices.explained(error) from None
            if self.findings and diagnostics:
                self.findings.add(network, diagnostics)
            if network.users:
                self._watch(network, solutions)
            yield network, Solved(solutions, solved_alone, instants.of(network.users, solutions) if instants else ())
            if self.on_virtual_bases and network.time_ns <= self._users_end_ns + SECOND_NS:
                self.on_virtual_bases(estimator.virtual_bases())
        self._conclude()

    def _one_pass(self, forward: Iterator[tuple[NetworkEpoch, Solved]]) -> Iterator[Solved]:
        for network, solved in forward:
            if network.users:
                self.reach.note("", network.time_ns)
                yield solved

    def _visits(
        self, forward: Iterator[tuple[NetworkEpoch, Solved]], estimator: "Estimator"
    ) -> Iterator[tuple["Visit", Solved]]:
        from cognss.pipeline.passes.backward import visited

        return ((visited(network, estimator, self._navigation), solved) for network, solved in forward)

    def _merged(self) -> Iterator[Epoch]:
        """In order of time, until the last user ends."""
        lead_ns = round(max(BASE_LEAD_S, self._site.max_base_age_s) * SECOND_NS)
        from_ns, tail = self.start_ns - lead_ns, BASE_TAIL_EPOCHS * (self._site.passes == "both")
        base = dropwhile(lambda epoch: epoch.time_ns < from_ns, self._base.epochs if self._base else ())
        # Before they are merged, since a mended time tag changes their order.
        check = Consistency(self._navigation, self._notices).check
        checked = [map(check, epochs) for epochs in (base, *map(self._until_its_end, self._users))]
        for epoch in heapq.merge(*checked, key=attrgetter("time_ns")):
            if self._running:
                self._users_end_ns = epoch.time_ns
            elif epoch.time_ns > self._users_end_ns + SECOND_NS:
                if not tail or epoch.time_ns > self._users_end_ns + lead_ns:
                    return
                tail -= 1
            yield epoch

    def _until_its_end(self, user: Source) -> Iterator[Epoch]:
        yield from user.epochs
        self._running -= 1

    def _watch(self, network: NetworkEpoch, solutions: list[Solution]) -> None:
        """Note what could not be known before reading everything."""
        if len(self._navigation.orbits(network.time_ns).ephemerides) >= _FEWEST_EPHEMERIDES:
            self._had_ephemerides = True
        else:
            message = f"too few ephemerides are valid on {span_text(network.time_ns, network.time_ns)[:10]}"
            self._notices.warn(kinds.TOO_FEW_EPHEMERIDES, f"{message} at some epochs. Give more with --nav.")
        base = network.base
        if base and (len(self._with_base) < len(self._users) or not self.base_ecef_m):
            self.base_ecef_m = self.base_ecef_m or base.station.marker_ecef_m
            if self.base_ecef_m and network.time_ns - base.time_ns <= (self._site.max_base_age_s + 0.1) * SECOND_NS:
                self._with_base.update(user.receiver for user in network.users)
        for solution in solutions:
            if solution.reference and solution.reference != self._base_name:
                self._with_base.update((solution.user, solution.reference))

    def _conclude(self) -> None:
        if self._navigation.rejected:
            self._notices.count(kinds.IMPOSSIBLE_NAVIGATION_RECORDS, self._navigation.rejected)
        if not self._had_ephemerides:
            raise no_ephemerides(self._navigation, self.start_ns, self._site.nav, self._site.date)
        if not self._with_base and self._base is None:
            raise InputError(NO_BASE)
        if not self._with_base and self._base and not (self.base_ecef_m or self._base.station.marker_ecef_m):
            raise InputError(NO_BASE_POSITION.format(label=self._base.recording.label))
        remedy = "Give a recording of the base from the same time."
        if not self._with_base:
            raise InputError(f"the receivers never overlap in time, so all positions are single-point. {remedy}")
        for user in self.users:
            if user.name not in self._with_base:
                self._notices.warn(kinds.USERS_WITHOUT_OVERLAP, f"{user.label} never overlaps the base. {remedy}")


def _sources_remark(site: Site) -> str:
    remark = " Replay does not read a source: run `cognss serve`, whose --record saves a site file to replay."
    return remark * bool(site.live_receivers)


def _recordings(
    site: Site,
    context: RtcmContext,
    base_dataset: "Dataset | None",
    user_datasets: Mapping[str, "Dataset"],
    notices: Notices,
) -> list[Recording]:
    """The base's, then the users'."""
    if not site.base.files and base_dataset is None and not any(user.marker_ecef_m for user in site.users.values()):
        raise InputError(NO_BASE + _sources_remark(site))
    users = {name: user for name, user in site.users.items() if user.files or name in user_datasets}
    if not users:
        raise InputError(
            "there is no user. Give each with --user NAME=FILE, or as files under [users.NAME] in a site file."
            + _sources_remark(site)
        )
    for name in sorted(site.users.keys() - users.keys()):
        notices.warn(
            kinds.USERS_WITHOUT_FILES, f"the site file has settings for {name}, but no recording was given for it."
        )
    for name, user in users.items():
        if user.files and user.files == site.base.files:
            message = f"{name} has the base's own recording, so it will only be found at the base. Check --user."
            notices.warn(kinds.USERS_THAT_ARE_THE_BASE, message)
    base_name = site.base.name
    while base_name in users:
        base_name += " station"
    return [
        Recording(base_name, site.base.files, context, base_dataset),
        *(Recording(name, user.files, context, user_datasets.get(name)) for name, user in users.items()),
    ]
