"""What a site needs to be back at once after a restart: one JSON file, replaced whole."""

import json
import os
import time
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any

from pydantic import ConfigDict, TypeAdapter

from cognss.adapters.sinks.names import file_stem
from cognss.pipeline import kinds
from cognss.pipeline.ephemeris import Ephemeris
from cognss.pipeline.estimator.learnt import Learnt
from cognss.pipeline.notices import Notices

FORMAT = 1
MAX_FILE_BYTES = 32 << 20
"""Ten times what the largest site writes."""


@dataclass(frozen=True, slots=True)
class SiteState:
    __pydantic_config__ = ConfigDict(allow_inf_nan=False)

    saved_unix_s: float
    time_ns: int
    """Of the site's newest epoch."""
    base: str
    """Its name, and its source if the service reads one. What was learnt of another base is of no use."""
    ephemerides: tuple[Ephemeris, ...]
    learnt: Learnt


def state_text(state: SiteState) -> str:
    content = _adapter().dump_python(state, mode="json")
    return json.dumps({"format": FORMAT, "sha256": _digest(content), "state": content}) + "\n"


def parse_state(text: str) -> SiteState:
    """ValueError says in a few words why it cannot be used."""
    try:
        outer = json.loads(text)
        number = outer["format"]
        # One wrong digit in the base's position would move every fix.
        if number == FORMAT and outer["sha256"] == _digest(outer["state"]):
            return _adapter().validate_python(outer["state"])
    except (ValueError, TypeError, KeyError, RecursionError):
        number = FORMAT
    raise ValueError("is damaged" if number == FORMAT else f"has another format than this release's, {FORMAT}")


class StateFile:
    def __init__(self, folder: Path, site_name: str) -> None:
        self.path = folder / f"{file_stem(site_name)}.json"

    def read(self, notices: Notices) -> SiteState | None:
        """One that cannot be used is set aside."""
        try:
            with self.path.open(encoding="ascii", errors="replace") as file:
                return parse_state(file.read(MAX_FILE_BYTES))
        except (FileNotFoundError, NotADirectoryError):
            return None
        except (OSError, ValueError) as error:
            why = f"cannot be read ({error.strerror})" if isinstance(error, OSError) else str(error)
        aside, outcome = self.path.with_name(f"{self.path.name}.damaged"), "It is ignored"
        with suppress(OSError):
            os.replace(self.path, aside)
            outcome = f"It is set aside as {aside.name}"
        message = f"the state file {self.path} {why}. {outcome}, and the site starts without it."
        notices.warn(kinds.STATE_FILES_SET_ASIDE, message)
        return None

    def write(self, text: str) -> None:
        """Whenever the power fails, the file is the old one or the new one."""
        draft = self.path.with_name(f"{self.path.name}.new")
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            # It tells where the base and the users at rest are.
            with open(draft, "w", encoding="ascii", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
                file.write(text)
                file.flush()
                os.fsync(file.fileno())
            os.replace(draft, self.path)
        except OSError as error:
            with suppress(OSError):
                draft.unlink()
            raise OSError(
                f"cannot write the state file {self.path}: {error.strerror}. A restart will wait for ephemerides. "
                "Name another folder with --state, or give --no-keep-state."
            ) from None


def age_s(state: SiteState) -> float:
    return abs(time.time() - state.saved_unix_s)


@cache
def _adapter() -> TypeAdapter[SiteState]:
    return TypeAdapter(SiteState)


def _digest(content: Any) -> str:
    return sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
