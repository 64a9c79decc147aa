"""Fills a caller's `Diagnostics` with as much as it asks for."""

from collections.abc import Container

from cognss.pipeline.diagnostics import Diagnostics
from cognss.pipeline.estimator.diagnostics.helpers import helpers_in_group
from cognss.pipeline.estimator.diagnostics.signals import signals_of_group, signals_of_single_point
from cognss.pipeline.estimator.single import SinglePoint
from cognss.pipeline.estimator.steps.stages import Group, Stages


def diagnose_group(diagnostics: Diagnostics, stages: Stages, group: Group) -> None:
    if chosen := _among(group, diagnostics.signals_of):
        diagnostics.signals.append(signals_of_group(group, chosen))
    if chosen := _among(group, diagnostics.helpers_of):
        diagnostics.helpers.update(helpers_in_group(stages, group, chosen))


def diagnose_single_point(diagnostics: Diagnostics, name: str, found: SinglePoint) -> None:
    if diagnostics.signals_of is None or name in diagnostics.signals_of:
        diagnostics.signals.append(signals_of_single_point(name, found.tracks, found.rows))


def _among(group: Group, names: Container[str] | None) -> list[int]:
    return [r for r, rover in enumerate(group.rovers) if names is None or rover.epoch.receiver in names]
