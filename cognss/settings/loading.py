"""Lays flags or keywords over a site file, and validates the result once."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from cognss.pipeline.notices import InputError
from cognss.settings.mistakes import by_key, by_override
from cognss.settings.overrides import merged
from cognss.settings.site import Site
from cognss.settings.site_file import read_site_file

Model = TypeVar("Model", bound=Site)


def load_site(
    path: Path | None, overrides: Mapping[str, Any] | None = None, keywords: Collection[str] | None = None
) -> Site:
    """The settings of `path`, if any, with `overrides` winning. Messages name those as flags, or by `keywords`."""
    return load(Site, path, overrides or {}, keywords)


def load(
    model: type[Model], path: Path | None, overrides: Mapping[str, Any], keywords: Collection[str] | None = None
) -> Model:
    table = read_site_file(path) if path else {}
    try:
        return model.model_validate(merged(table, overrides), context={"folder": path and path.parent})
    except ValidationError as error:
        in_file = _fault_in_file(model, table, path) if path else None
        raise in_file or by_override(error, model, keywords) from None


def _fault_in_file(model: type[Site], table: dict[str, Any], path: Path) -> InputError | None:
    """Only to lay the blame: a fault does not say from which side its value came."""
    try:
        model.model_validate(table, context={"folder": path.parent})
    except ValidationError as error:
        return by_key(error, model, str(path))
    return None
