"""What the estimator found behind its solutions, for the report and the live page."""

from collections.abc import Container
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from cognss.pipeline.arrays import Bools, Floats, Ints


class Use(IntEnum):
    """How much of a signal went into the solution."""

    UNUSED = 0
    CODE = 1
    FLOAT = 2
    FIXED = 3


class Signals(NamedTuple):
    """Columns with an entry for each signal that the estimator took up, rover after rover."""

    rovers: Ints
    """Indices of `names`."""
    satellites: Ints
    signals: Ints
    uses: Ints
    slipped: Bools
    outliers: Ints
    """How many of its code and its phase were weighted down or left out."""
    residuals_m: Floats
    """Entries × 2, code and phase: measured less adjusted, or for a float phase less predicted by earlier epochs.

    NaN where nothing else checks it.
    """
    names: list[str]

    def of(self, name: str) -> "Signals":
        """Copies, so that whoever keeps them does not keep the whole fleet's."""
        own = self.rovers == self.names.index(name)
        return Signals(
            np.zeros(np.count_nonzero(own), np.int64), self.satellites[own], self.signals[own], self.uses[own],
            self.slipped[own], self.outliers[own], self.residuals_m[own], [name],
        )  # fmt: skip


class Helper(NamedTuple):
    name: str
    share: float
    """Of the weight that all other rovers put on the errors that they share with the one that is helped."""
    satellites: int
    """In common."""
    is_leant_on: bool
    """The integers were searched with this helper's fix taken as right, and are released if that proves wrong."""


@dataclass(slots=True)
class Diagnostics:
    """The caller says of which rovers it wants what, with None for all. One call of `Estimator.solve` fills it in."""

    signals_of: Container[str] | None = None
    helpers_of: Container[str] | None = None
    signals: list[Signals] = field(default_factory=list)
    helpers: dict[str, list[Helper]] = field(default_factory=dict)
    """By rover that was solved together with others: its main helpers, the largest share first."""
