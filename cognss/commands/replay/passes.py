"""`--passes both`: the forward pass goes to disk, the backward one is joined with it, and the result comes in order."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace

from cognss.adapters.spill import DiskStack
from cognss.commands.replay.solved import Reach, Solved
from cognss.pipeline.notices import Notices
from cognss.pipeline.passes.backward import BackwardPass, Visit
from cognss.pipeline.passes.combination import combined
from cognss.pipeline.settings import EstimatorSettings
from cognss.pipeline.solution import Solution


def both_passes(
    forward: Iterable[tuple[Visit, Solved]], settings: EstimatorSettings, reach: Reach, notices: Notices
) -> Iterator[Solved]:
    """Until both are done it yields an empty one for each epoch, so that the caller can show progress, or stop."""
    with closing(DiskStack[tuple[Visit, Solved]]()) as visits, closing(DiskStack[Solved]()) as results:
        for visit, solved in forward:
            visits.push((visit, solved), len(solved.solutions) + 1)
            if solved.solutions:
                reach.note("forward", visit.network.time_ns)
                yield Solved()
        together, alone = BackwardPass(settings), None
        for visit, solved in visits.pop_all():
            solutions = _joined(solved.solutions, together.solve(visit), notices)
            if solved.alone is not None:
                alone = alone or BackwardPass(replace(settings, cooperation=False))
                solved = solved._replace(alone=_joined(solved.alone, alone.solve(visit), Notices()))
            if solutions:
                results.push(solved._replace(solutions=solutions), len(solutions))
                reach.note("backward", visit.network.time_ns)
                yield Solved()
        for solved in results.pop_all():
            reach.note("writing", solved.solutions[0].time_ns)
            yield solved


def _joined(forward: Sequence[Solution], backward: Sequence[Solution], notices: Notices) -> list[Solution]:
    return [combined(*pair, notices) for pair in zip(forward, backward, strict=True)]
