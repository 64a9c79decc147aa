"""Words what is wrong with a setting, in the terms in which it was given."""

from collections.abc import Collection, Iterator, Mapping
from difflib import get_close_matches
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from cognss.pipeline.notices import InputError
from cognss.settings.overrides import FLAG_KEYS, Key, flag_of, key_of
from cognss.settings.values import without_passwords

_OTHER_WORDS = {
    "user": "users",
    "rover": "users",
    "rovers": "users",
    "navigation": "nav",
    "position": "ecef",
    "xyz": "ecef",
    "ntrip": "source",
    "url": "source",
    "stream": "source",
}


def by_key(error: ValidationError, model: type[BaseModel], file: str = "") -> InputError:
    places = ((file, ".".join(_place(fault)), _explain(fault, model)) for fault in error.errors())
    return InputError(_first_few(": ".join(filter(None, place)) for place in places))


def by_override(error: ValidationError, model: type[BaseModel], keywords: Collection[str] | None) -> InputError:
    """Names the flags, or else those of `keywords` that are at fault."""
    faults = (_override_name(_place(fault), keywords) + _explain(fault, model) for fault in error.errors())
    return InputError(_first_few(faults))


def _place(fault: Mapping[str, Any]) -> Key:
    return tuple(without_passwords(part)[:60] for part in fault["loc"] if isinstance(part, str) and part != "[key]")


def _override_name(key: Key, keywords: Collection[str] | None) -> str:
    if key[:1] == ("users",) and len(key) > 2 and key[2] != "files":
        return f"{flag_of(key[2].partition('_')[0])} {key[1]}: " if keywords is None else f"{key[2]} of {key[1]}: "
    if key in ((), ("output",), ("base",), ("serve",)):
        return ""
    if key[0] == "serve":
        return f"{flag_of(key[1].removesuffix('_s'))}: "
    names = (name for name in (*(keywords or ()), *FLAG_KEYS) if key[: len(key_of(name))] == key_of(name))
    name = next(names, ".".join(key))
    return f"{flag_of(name) if keywords is None else name}: "


def _explain(fault: Mapping[str, Any], model: type[BaseModel]) -> str:
    if fault["type"] == "extra_forbidden":
        return "unknown key. " + _suggestion(_place(fault), model)
    if fault["type"] == "value_error":
        # The messages that show the form of a login quote nothing.
        message = str(fault["ctx"]["error"])
        return message if "://USER@HOST" in message else without_passwords(message)
    if fault["type"].startswith("date_"):
        return f"expected a date as YYYY-MM-DD, not {without_passwords(str(fault['input']))!r}"
    if fault["type"] in ("model_type", "dict_type"):
        heading = ".".join(_place(fault))
        if heading == "users":
            return "expected one table for each user, headed [users.NAME]"
        return f'expected a table headed [{heading}], with lines such as files = ["..."] under it'
    expected = "expected a number" if fault["type"].startswith(("greater_than", "less_than")) else "expected"
    return f"{fault['msg'].replace('Input should be', expected)}, not {without_passwords(repr(fault['input']))[:60]}"


def _suggestion(key: Key, model: type[BaseModel]) -> str:
    """The key that was probably meant: the same one in another table, or a similar one in this."""
    *table, typed = key
    typed = typed.lower().replace("-", "_")
    known = list(_known_keys(model))
    here = [at[-1] for at in known if len(at) == len(key) and all(a in (b, "NAME") for a, b in zip(at, table))]  # noqa: B905
    same = [name for name in here if name in (typed, _OTHER_WORDS.get(typed))]
    if meant := same or [name for name in here if name.startswith(f"{typed}_")]:
        return f"Did you mean {' or '.join(meant)}?"
    if elsewhere := [at for at in known if at in ((*at[:-1], typed), FLAG_KEYS.get(typed))]:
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
