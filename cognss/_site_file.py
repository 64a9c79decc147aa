"""Reads a site file, lays flags over it, and words what is wrong with either."""

import re
import tomllib
from collections.abc import Iterator, Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from cognss._site import ALTERNATIVES, Output, Site
from cognss.adapters.text import read_text
from cognss.pipeline.notices import InputError

MAX_SITE_FILE_BYTES = 8_000_000
Model = TypeVar("Model", bound=BaseModel)
Key = tuple[str, ...]

FLAG_KEYS: dict[str, Key] = {
    "base": ("base", "files"),
    "base_ecef": ("base", "ecef"),
    "base_llh": ("base", "llh"),
    "base_noise": ("base", "noise_m"),
    "base_antenna_height": ("base", "antenna_height_m"),
    "user": ("users",),
    "user_noise": ("user_defaults", "noise_m"),
    "user_antenna_height": ("user_defaults", "antenna_height_m"),
    "static": ("user_defaults", "static"),
    "elevation_mask": ("elevation_mask_deg",),
    "max_base_age": ("max_base_age_s",),
    "look_ahead": ("look_ahead_s",),
    **{name: ("output", name) for name in Output.model_fields},
}
"""Where a flag's value stands in a site file, unless at the top under the flag's own name."""
_OTHER_WORDS = {
    "user": "users",
    "rover": "users",
    "rovers": "users",
    "navigation": "nav",
    "position": "ecef",
    "xyz": "ecef",
}


def load_site(path: Path | None, overrides: Mapping[str, Any] | None = None, *, as_flags: bool = True) -> Site:
    """The settings of `path`, if any, with `overrides` winning. Messages name those as flags, or as keywords."""
    table: dict[str, Any] = {}
    if path is not None:
        table = validated(Site, _read_toml(path), str(path), folder=path.parent).model_dump(exclude_unset=True)
    try:
        return Site.model_validate(merged(table, overrides or {}))
    except ValidationError as error:
        faults = (_flag_name(_key_of(fault), as_flags) + _explain(fault, Site, ()) for fault in error.errors())
        raise InputError(_first_few(faults)) from None


def validated(model: type[Model], table: Any, label: str, prefix: Key = (), folder: Path | None = None) -> Model:
    """Check the table that stands at `prefix` in the file `label`."""
    try:
        return model.model_validate(table, context={"folder": folder})
    except ValidationError as error:
        places = ((".".join(prefix + _key_of(fault)), _explain(fault, model, prefix)) for fault in error.errors())
        raise InputError(_first_few(": ".join(filter(None, (label, *place))) for place in places)) from None


def nested(flags: Mapping[str, Any]) -> dict[str, Any]:
    """Flags by name, without those that are None, as the tables of a site file."""
    top: dict[str, Any] = {}
    for name, value in flags.items():
        if value is not None:
            *tables, key = FLAG_KEYS.get(name, (name,))
            (top.setdefault(tables[0], {}) if tables else top)[key] = value
    return top


def merged(under: Mapping[str, Any], over: Mapping[str, Any]) -> dict[str, Any]:
    replaced = {key for pair in ALTERNATIVES if over.keys() & pair for key in pair}
    result = {key: value for key, value in under.items() if key not in replaced}
    for key, value in over.items():
        both_tables = isinstance(value, Mapping) and isinstance(result.get(key), Mapping)
        result[key] = merged(result[key], value) if both_tables else value
    return result


def _read_toml(path: Path) -> dict[str, Any]:
    if path.is_dir() and (inside := min(path.glob("*.toml"), default=None)):
        raise InputError(f"{path} is a folder. Did you mean {inside}?")
    try:
        text = read_text(path, MAX_SITE_FILE_BYTES)
    except InputError:
        if path.suffix.lower() == ".toml" or not path.is_file():
            raise
        text = None
    if text is None or "RINEX VERS" in text[:200]:
        raise InputError(f"{path} is no site file. Give recordings with --base FILE, --user NAME=FILE and --nav FILE.")
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: {error}{_syntax_hint(text, str(error))}") from None
    except RecursionError:
        raise InputError(f"{path}: brackets are nested too deeply for a site file.") from None


def _syntax_hint(text: str, error: str) -> str:
    found = re.search(r"line (\d+)", error)
    line = (text.split("\n")[int(found[1]) - 1] if found else text.rstrip().rpartition("\n")[2]).strip()
    hints = (
        (r"[“”‘’„]", "Use straight quotes."),
        (r"\\", "Write a path with forward slashes, or in 'single quotes'."),
        ("\u00a0", "Replace the no-break space with a plain one."),
        (r"=\s*(True|False|TRUE|FALSE|yes|no)\b", "Write true or false."),
        (r"=\s*-?\d+,\s*-?\d+$", "Write a number with a decimal point, and a list in [brackets]."),
        (r"=\s*-?[\d.]+,", "Put a list in [brackets]."),
        (r"=\s*\[?\s*[A-Za-z./]", 'Put text in "quotes".'),
        (r"^\w+\s*:", "A site file is TOML: write key = value."),
    )
    return f"\n    {line[:120]}" + next((f"\n{hint}" for pattern, hint in hints if re.search(pattern, line)), "")


def _key_of(fault: Mapping[str, Any]) -> Key:
    return tuple(part[:60] for part in fault["loc"] if isinstance(part, str) and part != "[key]")


def _flag_name(key: Key, as_flag: bool) -> str:
    if key[:1] == ("users",) and len(key) > 2 and key[2] != "files":
        return f"--truth {key[1]}: " if as_flag else f"{key[2]} of {key[1]}: "
    if key in ((), ("output",), ("base",)):
        return ""
    name = next((name for name, at in FLAG_KEYS.items() if key[: len(at)] == at), ".".join(key))
    return f"--{name.replace('_', '-')}: " if as_flag else f"{name}: "


def _explain(fault: Mapping[str, Any], model: type[BaseModel], prefix: Key) -> str:
    if fault["type"] == "extra_forbidden":
        return "unknown key. " + _suggestion(_key_of(fault), model, prefix)
    if fault["type"] == "value_error":
        return str(fault["ctx"]["error"])
    if fault["type"].startswith("date_"):
        return f"expected a date as YYYY-MM-DD, not {str(fault['input'])!r}"
    if fault["type"] in ("model_type", "dict_type"):
        heading = ".".join(prefix + _key_of(fault))
        if heading == "users":
            return "expected one table for each user, headed [users.NAME]"
        return f'expected a table headed [{heading}], with lines such as files = ["..."] under it'
    expected = "expected a number" if fault["type"].startswith(("greater_than", "less_than")) else "expected"
    return f"{fault['msg'].replace('Input should be', expected)}, not {repr(fault['input'])[:60]}"


def _suggestion(key: Key, model: type[BaseModel], prefix: Key) -> str:
    """The key that was probably meant: the same one in another table, or a similar one in this."""
    *table, typed = key
    typed = typed.lower().replace("-", "_")
    known = list(_known_keys(model))
    here = [at[-1] for at in known if len(at) == len(key) and all(a in (b, "NAME") for a, b in zip(at, table))]  # noqa: B905
    same = [name for name in here if name in (typed, _OTHER_WORDS.get(typed))]
    if meant := same or [name for name in here if name.startswith(f"{typed}_")]:
        return f"Did you mean {' or '.join(meant)}?"
    if elsewhere := [prefix + at for at in known if at in ((*at[:-1], typed), FLAG_KEYS.get(typed))]:
        places = (f"under [{'.'.join(at[:-1])}]" if at[:-1] else "above the first [table]" for at in elsewhere)
        return f"Put {elsewhere[0][-1]} {' or '.join(places)}."
    if meant := get_close_matches(typed, here, 1):
        return f"Did you mean {meant[0]}?"
    return f"The keys here are {', '.join(here)}."


def _known_keys(model: type[BaseModel]) -> Iterator[Key]:
    for name, field in model.model_fields.items():
        yield (name,)
        for path, inner in (((name,), field.annotation), *(((name, "NAME"), t) for t in get_args(field.annotation))):
            if isinstance(inner, type) and issubclass(inner, BaseModel):
                yield from (path + key for key in _known_keys(inner))


def _first_few(faults: Iterator[str]) -> str:
    return "\n".join(list(dict.fromkeys(faults))[:5])
