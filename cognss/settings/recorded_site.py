"""The site file with which `cognss replay` solves again what `cognss serve` recorded."""

import json
from collections.abc import Iterator, Mapping
from datetime import date
from typing import Any

from cognss.adapters.recordings.recorder import Recorded
from cognss.pipeline.calendar_time import to_datetime
from cognss.settings.site import FORMAT, Receiver, Site

_INPUTS = {"files", "source", "password_file", "truth_ecef", "truth_track", "photos"}
"""The recordings take their place. A source may hold a password, and recordings get passed around."""
_NOT_COPIED = {"base", "users", "output", "serve", "from_time", "until_time"}


def recorded_site_text(site_name: str, site: Site, recorded: Recorded) -> str:
    """The settings in force, with the recordings in place of any files that they name."""
    times_ns, files = recorded.first_times_ns, {name: [file] for name, file in recorded.files.items()}
    table: dict[str, Any] = {"format": FORMAT}
    table |= site.model_dump(exclude_unset=True, exclude_none=True, exclude=_NOT_COPIED)
    table["name"] = site_name
    table["nav"] = [str(path.resolve()) for path in site.nav]
    table["nav"] += [files[name][0] for name in sorted(recorded.navigators - times_ns.keys()) if name in files]
    if site.antex:
        table["antex"] = [str(path.resolve()) for path in site.antex]
    table.get("user_defaults", {}).pop("photos", None)
    if times_ns:
        table["date"] = to_datetime(times_ns.get(site.base.name, min(times_ns.values()))).date()
    table["base"] = _settings_of(site.base) | {"files": files.get(site.base.name, [])}
    users = sorted(times_ns.keys() & files.keys() - {site.base.name})
    table["users"] = {name: _settings_of(site.users.get(name)) | {"files": files[name]} for name in users}
    return "".join(_toml(table))


def _settings_of(receiver: Receiver | None) -> dict[str, Any]:
    return receiver.model_dump(exclude_unset=True, exclude_none=True, exclude=_INPUTS) if receiver else {}


def _toml(table: Mapping[str, Any], heading: str = "") -> Iterator[str]:
    """Numbers, printable text and lists of them are written the same in TOML as in JSON."""
    plain = {key: value for key, value in table.items() if not isinstance(value, dict)}
    if heading and plain:
        yield f"\n[{heading}]\n"
    for key, value in plain.items():
        yield f"{key} = {value if isinstance(value, date) else json.dumps(value, ensure_ascii=False)}\n"
    for key, value in table.items():
        if key not in plain:
            yield from _toml(value, f"{heading}.{json.dumps(key, ensure_ascii=False)}" if heading else key)
