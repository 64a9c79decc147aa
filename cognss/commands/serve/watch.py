"""Keeps an eye on one live site, and words what an operator must know of it."""

import logging
from collections.abc import Mapping, Sequence
from math import inf

from cognss.adapters.mqtt import topics
from cognss.adapters.web.figures import Trouble
from cognss.commands.serve.health import LASTING_S, ROVERS, Demand, Symptoms, diagnose, unserved_note
from cognss.commands.serve.solver import Solver
from cognss.pipeline import kinds
from cognss.pipeline.epoch import NetworkEpoch
from cognss.pipeline.notices import Notices
from cognss.pipeline.reference_in_use import ReferenceInUse
from cognss.pipeline.solution import Solution
from cognss.settings.serve import SitePlan

REMINDER_S = 600.0
"""A trouble that lasts is logged again this often."""
IDLE_S = 60.0
_GREETINGS = 20
"""Arrivals and departures that are logged in one minute; a large fleet's would bury all else."""
_OVERLOAD = Trouble(
    "overload", "epochs come faster than they can be solved. Lower the receivers' rates, or give the site its own core."
)


class Watch:
    def __init__(self, plan: SitePlan, solver: Solver, notices: Notices, log: logging.Logger) -> None:
        self.plan, self._solver, self._notices, self._log = plan, solver, notices, log
        self._base = plan.site.base.name
        self.reference, self.demand = ReferenceInUse(self._base), Demand()
        self.troubles: list[Trouble] = []
        self._notes: dict[str, str] = {}
        self._remarked_s: dict[str, float] = {}
        self.unserved_users = 0
        self._present: set[str] = set()
        self._told_note = ""
        self._logged_s: dict[str, float] = {}
        self._greeted_s, self._greetings = 0.0, 0
        self._base_heard_s = self._heard_s = inf

    @property
    def users(self) -> int:
        return len(self._present) - (self._base in self._present)

    @property
    def notes(self) -> list[str]:
        return list(self._notes.values())

    def hear(self, receiver: str, now_s: float) -> None:
        """An epoch has come."""
        self._heard_s = now_s
        if receiver == self._base:
            self._base_heard_s = now_s
        else:
            self.demand.ask(receiver, now_s)
        if receiver not in self._present:
            self._present.add(receiver)
            self._greet(f"{receiver} joined", now_s)

    def follow(self, network: NetworkEpoch, solutions: Sequence[Solution], now_s: float) -> None:
        self.reference.follow(network, solutions)
        self.demand.answer(solutions, not self._solver.reference_trouble, now_s)

    def dismiss(self, user: str, now_s: float) -> bool:
        """Whether it had joined."""
        self.demand.excuse(user)
        if joined := user in self._present:
            self._present.remove(user)
            self._greet(f"{user} left", now_s)
        return joined

    def review(
        self, now_s: float, connected: bool, rovers: int, problems: Mapping[str, str], sources: Mapping[str, str]
    ) -> None:
        """Once a second. `problems` and `sources` are by receiver: why it gives no epochs, and where it is read."""
        without_epochs = {name: problem for name, problem in problems.items() if name != self._base}
        self._heard_s = min(self._heard_s, now_s)
        if self._base_heard_s == inf or not connected:
            self._base_heard_s = now_s
        self._follow_reference(now_s)
        base = self._watch_base(now_s, rovers, problems.get(self._base, ""), sources.get(self._base, ""))
        if rovers and (base or self._solver.reference_trouble):
            self.demand.ask(ROVERS, now_s)
        else:
            self.demand.excuse(ROVERS)
        all_barren = without_epochs and self._present - {self._base} <= without_epochs.keys()
        unserved, troubles = self.demand.unserved(now_s), []
        if self.demand.is_overloaded(self._notices.counts[kinds.OVERLOAD_EPOCHS], now_s):
            troubles.append(_OVERLOAD)
        elif (unserved or all_barren) and not self.demand.serves_anybody(now_s):
            symptoms = Symptoms(self._solver.ephemeris_trouble, base, self._solver.reference_trouble, without_epochs)
            troubles += diagnose(unserved, symptoms)
        unserved = without_epochs | {user: reason for user, reason in unserved.items() if user != ROVERS}
        self.unserved_users = len(unserved)
        notes = {"unserved": unserved_note(unserved)} if unserved and not troubles else {}
        if connected and not (troubles or problems) and now_s - self._heard_s > IDLE_S:
            notes["idle"] = (
                f"no epoch arrives on {topics.rtcm_topic(self.plan.name, '+')} or .../raw. If receivers are "
                "sending, check the site's name, and that the broker's access list lets the service read there"
            )
        self._remark(notes, now_s)
        self._tell(troubles, now_s)

    def _remark(self, notes: dict[str, str], now_s: float) -> None:
        """Each is logged when it begins. Users drive in and out of sheds all day, so not too often."""
        for subject in notes.keys() - self._notes.keys():
            if now_s - self._remarked_s.get(subject, -inf) > REMINDER_S:
                self._remarked_s[subject] = now_s
                self._log.warning(notes[subject])
        self._notes = notes

    def _tell(self, troubles: list[Trouble], now_s: float) -> None:
        for trouble in troubles:
            if now_s - self._logged_s.get(trouble.kind, -inf) > REMINDER_S:
                self._logged_s[trouble.kind] = now_s
                self._notices.count(kinds.LASTING_TROUBLES, trouble.kind not in dict(self.troubles))
                self._log.warning(f"unhealthy: {trouble.text}")
        if self.troubles and not troubles:
            self._log.info("healthy again" if self.demand.serves_anybody(now_s) else "nobody waits for a position now")
            self._logged_s.clear()
        self.troubles = troubles

    def _greet(self, message: str, now_s: float) -> None:
        if now_s - self._greeted_s > 60.0:
            self._greeted_s, self._greetings = now_s, 0
        self._greetings += 1
        if self._greetings <= _GREETINGS:
            self._log.info(message)

    def _follow_reference(self, now_s: float) -> None:
        reference = self.reference
        if not self.users:
            reference.name = ""
        if reference.note != self._told_note:
            ended = "the base is in use again" if reference.name else "no user stands in for the base any more"
            self._greet(reference.note or ended, now_s)
            self._told_note = reference.note

    def _watch_base(self, now_s: float, rovers: int, problem: str, source: str) -> str:
        """Warns of a base that is missed. Returns the trouble, unless a user stands in."""
        quiet_s, stand_in = now_s - self._base_heard_s, self.reference.stand_in
        topic = topics.rtcm_topic(self.plan.name, self._base)
        if self._base not in self._present:
            if source:
                trouble = f"no epoch has come from the base at {source}. Check its source in the site file."
            else:
                trouble = f"no epoch has come from the base on {topic}. Check that --base is its name."
            trouble = f"the base gives no epochs: {problem}." if problem else trouble
            warning, patience_s = trouble + f" {stand_in} stands in for it." * bool(stand_in), LASTING_S
        elif quiet_s > self.plan.site.max_base_age_s or self._solver.base_is_too_old:
            outcome = f"{stand_in} stands in for it" if stand_in else "positions are single-point"
            trouble = f"the base has gone quiet. Check its power and its link to {source or topic}."
            warning = f"the base has gone quiet, so {outcome}"
            patience_s = max(self.plan.site.max_base_age_s, LASTING_S)
        else:
            return ""
        if not (self.users or rovers):
            self._base_heard_s = now_s
        elif quiet_s > patience_s:
            self._notices.warn(kinds.SECONDS_WITHOUT_BASE, warning)
        return "" if stand_in else trouble
