"""Settings for another process, whose working folder is not ours."""

from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel

from cognss.adapters.sinks import STANDARD_OUTPUT

Model = TypeVar("Model", bound=BaseModel)


def with_absolute_paths(model: Model) -> Model:
    changed = {key: absolute for key, value in model if (absolute := _absolute(value)) != value}
    return model.model_copy(update=changed)


def _absolute(value: Any) -> Any:
    if isinstance(value, BaseModel):
        return with_absolute_paths(value)
    if isinstance(value, list):
        return list(map(_absolute, value))
    if isinstance(value, dict):
        return {key: _absolute(inner) for key, inner in value.items()}
    return value.absolute() if isinstance(value, Path) and value != STANDARD_OUTPUT else value
