"""What a replay makes of its solutions: map coordinates, positions at events, and final positions."""

from collections.abc import Sequence
from dataclasses import replace

from cognss.adapters.crs import Projection
from cognss.commands.replay.marks import Marks
from cognss.commands.replay.solved import Solved
from cognss.pipeline.events.event import Event
from cognss.pipeline.events.locator import EventLocator
from cognss.pipeline.final_position import FinalPosition


class Products:
    def __init__(self, projection: Projection | None, locator: EventLocator | None, marks: Marks) -> None:
        self._projection, self._locator, self._marks = projection, locator, marks
        self.map_fields = projection.system.fields if projection else ()
        self.has_events, self.is_finished = locator is not None, False
        self.final_positions: Sequence[FinalPosition] = ()
        """Empty until it is finished."""

    def take(self, solved: Solved) -> None:
        """It gives the solutions their map coordinates."""
        if self._projection:
            self._projection.place(solved.solutions)
        if self._locator:
            self._locator.take(solved.solutions, solved.instants_ns)
        if self._marks.occupations:
            self._marks.add(solved.solutions)

    def finish(self) -> None:
        if self._locator:
            self._locator.finish()
        self.is_finished, self.final_positions = True, list(self._marks.conclude())
        if self._projection:
            mapped = zip(self.final_positions, self._projection.of(self.final_positions), strict=True)
            self.final_positions = [replace(position, map_position=found) for position, found in mapped]

    def events(self) -> list[Event]:
        """Those that have been located so far."""
        events = self._locator.so_far() if self._locator else []
        if self._projection:
            self._projection.place(events)
        return events
