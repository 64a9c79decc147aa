"""Checks on the flags of the commands that take no site file, worded like those of a site."""

from typing import Any, TypeVar

from pydantic import ConfigDict, ValidationError

from cognss.settings.mistakes import by_key
from cognss.settings.overrides import flag_of
from cognss.settings.site import Table

Model = TypeVar("Model", bound="Flags")


class Flags(Table):
    model_config = ConfigDict(alias_generator=flag_of)


def checked(model: type[Model], flags: dict[str, Any]) -> Model:
    """InputError names the flag at fault."""
    try:
        return model.model_validate({flag_of(name): value for name, value in flags.items()})
    except ValidationError as error:
        raise by_key(error, model) from None
