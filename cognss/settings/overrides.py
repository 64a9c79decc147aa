"""Flags and Python keywords as the tables of a site file, over which they are laid."""

from collections.abc import Mapping
from typing import Any

from cognss.settings.site import ALTERNATIVES, Equipment, Output

Key = tuple[str, ...]

FLAG_KEYS: dict[str, Key] = {
    "base": ("base", "files"),
    "base_ecef": ("base", "ecef"),
    "base_llh": ("base", "llh"),
    "base_noise": ("base", "noise_m"),
    "base_antenna_height": ("base", "antenna_height_m"),
    "base_antenna_type": ("base", "antenna_type"),
    "user": ("users",),
    "user_antenna_type": ("user_defaults", "antenna_type"),
    "user_noise": ("user_defaults", "noise_m"),
    "user_antenna_height": ("user_defaults", "antenna_height_m"),
    "static": ("user_defaults", "static"),
    "elevation_mask": ("elevation_mask_deg",),
    "max_base_age": ("max_base_age_s",),
    "look_ahead": ("look_ahead_s",),
    "photos": ("user_defaults", "photos"),
    "from": ("from_time",),
    "until": ("until_time",),
    **{name: ("output", name) for name in Output.model_fields},
}
"""Where a flag's value stands in a site file, unless at the top under the flag's own name."""
KEYWORD_KEYS: dict[str, Key] = FLAG_KEYS | {
    "base_name": ("base", "name"),
    **{f"base_{key}": ("base", key) for key in Equipment.model_fields},
    **{f"user_{key}": ("user_defaults", key) for key in Equipment.model_fields},
}
"""Python takes the site file's names too, with the table as a prefix."""


def key_of(name: str) -> Key:
    return KEYWORD_KEYS.get(name, (name,))


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


def nested(flags: Mapping[str, Any]) -> dict[str, Any]:
    """Flags by name, without those that are None, as the tables of a site file."""
    top: dict[str, Any] = {}
    for name, value in flags.items():
        if value is not None:
            *tables, key = key_of(name)
            (top.setdefault(tables[0], {}) if tables else top)[key] = value
    return top


def merged(under: Mapping[str, Any], over: Mapping[str, Any]) -> dict[str, Any]:
    replaced = {key for pair in ALTERNATIVES if over.keys() & pair for key in pair}
    result = {key: value for key, value in under.items() if key not in replaced}
    for key, value in over.items():
        if not isinstance(value, Mapping) or key not in result:
            result[key] = value
        elif isinstance(result[key], Mapping):  # What should be a table and is none stays, to be refused.
            result[key] = merged(result[key], value)
    return result
