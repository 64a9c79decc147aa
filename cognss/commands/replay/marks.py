"""The final positions of the users at rest, and their text for a site file."""

import json
import re
from collections.abc import Iterator, Sequence
from math import isfinite

from cognss.adapters.recordings.checks import Source
from cognss.pipeline import kinds
from cognss.pipeline.calibration.catalogue import AntennaType, antenna_type
from cognss.pipeline.calibration.stage import Antennas
from cognss.pipeline.final_position import FinalPosition, Occupation
from cognss.pipeline.notices import Notices
from cognss.pipeline.solution import Solution
from cognss.settings.site import Site

SIGMAS_95 = 1.96
MOST_SHOWN = 20


class Marks:
    """A surveyed user has none, since its solutions lean on the position that it was given."""

    def __init__(
        self, site: Site, base: Source | None, users: Sequence[Source], antennas: Antennas | None, notices: Notices
    ) -> None:
        settings, self._antennas, self._notices = site.estimator_settings(), antennas, notices
        self._base_type = antenna_type(site.base.antenna_type or (base.station.antenna_type if base else ""))
        self.occupations: dict[str, Occupation] = {}
        self._types: dict[str, AntennaType] = {}
        for user in users:
            name = user.recording.name
            if (own := settings.users.get(name, settings.default_user)).static and not own.surveyed_ecef_m:
                given = site.users[name].antenna_type or site.user_defaults.antenna_type
                self.occupations[name] = Occupation(name)
                self._types[name] = antenna_type(given or user.station.antenna_type)

    def add(self, solutions: Sequence[Solution]) -> None:
        for solution in solutions:
            if occupation := self.occupations.get(solution.user):
                occupation.add(solution)

    def conclude(self) -> Iterator[FinalPosition]:
        remedy = "Solve each stay by itself, with --from and --until."
        for name, occupation in sorted(self.occupations.items()):
            if occupation.is_empty:  # The summary says why.
                continue
            found = occupation.conclude(self._modelled_ends(name))
            if found is None:
                self._notices.warn(
                    kinds.MARKS_THAT_MOVED, f"{name} did not stay at one place, so it has no final position. {remedy}"
                )
            elif found.epochs_elsewhere:
                message = f"{name}'s final position leaves out {found.epochs_elsewhere:,} epochs at other places."
                self._notices.warn(kinds.MARKS_THAT_MOVED, f"{message} {remedy}")
            if found:
                yield found

    def _modelled_ends(self, user: str) -> int:
        own, base = self._types[user], self._base_type
        ends = self._antennas.modelled_ends(user) if self._antennas else own.is_null + base.is_null
        return 2 if not ends and own.name and own == base else ends


def marks_text(positions: Sequence[FinalPosition], map_fields: Sequence[str]) -> str:
    """All of it is TOML."""
    if not positions:
        return ""
    lines = ["", "# Final positions, for a site file. They are as far off as the base's own position is."]
    for position in positions[:MOST_SHOWN]:
        lines += ["", *_lines(position, map_fields)]
    if len(positions) > MOST_SHOWN:
        lines += ["", f"# The Python API has {len(positions) - MOST_SHOWN:,} more."]
    return "\n".join(lines)


def _lines(p: FinalPosition, map_fields: Sequence[str]) -> Iterator[str]:
    east, north, up = (f"{SIGMAS_95 * sd_m:.3f}" for sd_m in p.sd_enu_m)
    lasted = f"{p.duration_s / 60:.0f} min" if p.duration_s >= 120 else f"{p.duration_s:.0f} s"
    yield f"[users.{p.user if re.fullmatch(r'[A-Za-z0-9_-]+', p.user) else json.dumps(p.user, ensure_ascii=False)}]"
    yield "ecef = [{:.4f}, {:.4f}, {:.4f}]".format(*p.ecef_m)
    yield f"# llh = [{p.lat_deg:.9f}, {p.lon_deg:.9f}, {p.height_m:.4f}]"
    if isfinite(p.map_position[0]):
        yield "# " + ", ".join(f"{name} {value:.4f}" for name, value in zip(map_fields, p.map_position, strict=True))
    yield f"# 95% within {east} m east, {north} m north and {up} m up, from {p.epochs:,} {p.status} epochs in {lasted}."
    if p.antenna_sd_m:
        yield f"# Unmodelled antennas alone allow {SIGMAS_95 * p.antenna_sd_m:.3f} m up. Model both with --antex."
