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
    """The results of one user over a whole replay, solved either together with the others or alone."""

    fixed_share: float
    """The share of its epochs that are fixed, from 0 to 1."""
    first_fix_s: float
    """The seconds from its first epoch to its first fixed one. It is NaN if the user never fixed."""
    error_m: float
    """The 3D RMS error of its differential solutions, fixed or not, in metres. It is NaN without a true position."""
    wrong_fixes: int | None
    """The number of its fixes that are over 0.15 m from the true position. It is `None` without one."""


@dataclass(frozen=True, slots=True)
class Comparison:
    """One user over the same epochs, with and without cooperation."""

    together: Outcome
    """The user solved with the other users."""
    alone: Outcome
    """The user solved against the base only, as in classical DGNSS or RTK."""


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
