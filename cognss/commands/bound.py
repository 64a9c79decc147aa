"""From the flags of `cognss bound` to its table."""

import json
from pathlib import Path

from cognss.adapters.angle_table import read_angles
from cognss.pipeline.bounds.sky import Sky
from cognss.pipeline.bounds.two_clusters import TwoClusters

_ROWS = {
    "alone_m": ("alone", "classical DGNSS"),
    "cooperative_m": ("cooperative", "with {aiding:,} aiding users"),
    "many_users_m": ("many users", "the limit for any number of aiding users"),
    "ideal_visibility_m": ("ideal visibility", "if the {aiding:,} had a perfect sky, or were surveyed"),
    "ideal_m": ("ideal", "a base without noise"),
}


def run_bound(sky: Path, shared: int, aiding: int, alpha: float, sigma: float, as_json: bool) -> None:
    directions = Sky(*read_angles(sky))
    bounds_m = TwoClusters(directions, shared, aiding, alpha, sigma).benchmarks()._asdict()
    if as_json:
        print(json.dumps(bounds_m))
        return
    print(
        f"The aided user sees {shared} of {len(directions)} satellites, at GDOP {directions.gdop(range(shared)):.2f}."
    )
    print(f"\n{'Bound':18}{'3D RMS (m)':>10}{'Of alone':>10}")
    for key, (name, meaning) in _ROWS.items():
        share = bounds_m[key] / bounds_m["alone_m"]
        print(f"{name:18}{bounds_m[key]:#10.4g}{share:10.0%}   {meaning.format(aiding=aiding)}")
