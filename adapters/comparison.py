"""How each user fared in the fleet, and how it fared when solved alone."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import hypot, nan

from cognss.adapters.sinks.tally import FleetTally
from cognss.adapters.truth import Truth
from cognss.adapters.web.history import Errors
from cognss.pipeline.solution import Solution, Status


@dataclass(frozen=True, slots=True)
class Outcome:
    """Of one user, solved one way."""

    fixed_share: float
    first_fix_s: float
    """From its first epoch; NaN if it never fixed."""
    error_m: float
    """The 3D RMS error of its differential solutions, fixed or not; NaN without a truth."""
    wrong_fixes: int | None
    """Fixed, but over 0.15 m from the truth; None without a truth."""


@dataclass(frozen=True, slots=True)
class Comparison:
    """One user over the same epochs, with and without cooperation."""

    together: Outcome
    alone: Outcome


class ComparisonTally:
    def __init__(self, truths: Mapping[str, Truth]) -> None:
        self._together, self._alone = _Side(truths), _Side(truths)

    def write(self, together: Sequence[Solution], alone: Sequence[Solution]) -> None:
        self._alone.write(alone)  # First, so that an interrupt leaves no user that only the other side knows.
        self._together.write(together)

    def by_user(self) -> dict[str, Comparison]:
        alone = self._alone.outcomes()
        return {user: Comparison(outcome, alone[user]) for user, outcome in sorted(self._together.outcomes().items())}


class _Side:
    def __init__(self, truths: Mapping[str, Truth]) -> None:
        self._tally = FleetTally()
        self._errors = {user: Errors(truth) for user, truth in truths.items()}

    def write(self, solutions: Sequence[Solution]) -> None:
        self._tally.write(solutions)
        for solution in solutions:
            if errors := self._errors.get(solution.user):
                errors.add(solution)

    def outcomes(self) -> dict[str, Outcome]:
        return {
            name: Outcome(user.share(Status.FIXED), user.first_fix_s, *self._against_truth(name))
            for name, user in self._tally.users.items()
            if user.epochs
        }

    def _against_truth(self, user: str) -> tuple[float, int | None]:
        errors = self._errors.get(user)
        return (hypot(*errors.rms_m()), errors.wrong_fixes) if errors and errors.count else (nan, None)
