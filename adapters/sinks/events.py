"""Events as CSV, and as the geo.txt of OpenDroneMap."""

from collections.abc import Iterator, Mapping, Sequence
from math import hypot, isfinite

from cognss.adapters.crs import MapSystem
from cognss.adapters.sinks.names import csv_cell
from cognss.adapters.sinks.records import NUMBER_FORMATS, map_cells, numbers, uncertainty
from cognss.pipeline.events.event import Event

_NUMBERS = (
    "lat_deg", "lon_deg", "height_m", "x_m", "y_m", "z_m", "sd_e_m", "sd_n_m", "sd_u_m",
    "cov_en_m2", "cov_eu_m2", "cov_nu_m2", "sd_3d_m", "vel_e_m_s", "vel_n_m_s", "vel_u_m_s",
)  # fmt: skip
EVENT_FIELDS = ("time_gps", "time_utc", "user", "event", "photo", "status", "reason", *_NUMBERS)

Photos = Mapping[tuple[str, int], str]
"""File names, by user and number of the event."""


def event_lines(events: Sequence[Event], photos: Photos, has_map: bool) -> Iterator[str]:
    for event in events:
        gps, utc = (
            time.replace(tzinfo=None).isoformat(timespec="microseconds") for time in (event.time_gps, event.time_utc)
        )
        photo, values = (
            photos.get((event.user, event.number), ""),
            dict(zip(NUMBER_FORMATS, numbers(event), strict=True)),
        )
        cells = [gps, utc + "Z", csv_cell(event.user), str(event.number), csv_cell(photo), str(event.status)]
        cells += [csv_cell(event.reason)]
        cells += (NUMBER_FORMATS[name] % values[name] if isfinite(values[name]) else "" for name in _NUMBERS)
        yield ",".join([*cells, *map_cells(event, "")] if has_map else cells) + "\n"


def geo_header(system: MapSystem | None) -> str:
    """OpenDroneMap takes one code, so heights go without theirs."""
    return f"{system.level_code if system else 'EPSG:4326'}\n"


def geo_lines(events: Sequence[Event], photos: Photos, system: MapSystem | None) -> Iterator[str]:
    """Name, x, y, height, three angles that zero leaves open, and the horizontal and vertical accuracy."""
    for event in events:
        east_m, north_m, up_m = uncertainty(event)[:3]
        x, y, height = event.map_position if system else (event.lon_deg, event.lat_deg, event.height_m)
        if isfinite(x) and (name := photos.get((event.user, event.number))):
            place = (
                f"{x:.4f} {y:.4f} {height * system.height_unit_m:.4f}" if system else f"{x:.9f} {y:.9f} {height:.4f}"
            )
            yield f"{name} {place} 0 0 0 {hypot(east_m, north_m):.4f} {up_m:.4f}\n"
