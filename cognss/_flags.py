"""Checks on the flags of the commands that take no site file, worded like those of a site."""

from typing import Any, TypeVar

from pydantic import ConfigDict

from cognss._site import Table
from cognss._site_file import validated

Model = TypeVar("Model", bound="Flags")


class Flags(Table):
    model_config = ConfigDict(alias_generator=lambda name: "--" + name.replace("_", "-"))


def checked(model: type[Model], flags: dict[str, Any]) -> Model:
    """InputError names the flag at fault."""
    return validated(model, {"--" + name.replace("_", "-"): value for name, value in flags.items()}, "")
