"""Puts a page together as one file, which can load nothing from elsewhere but the map that it is given."""

import json
from base64 import b64encode
from hashlib import sha256
from html import escape
from importlib.resources import files
from math import isfinite
from typing import Any

_ALSO_ALLOWED = "style-src 'unsafe-inline'; connect-src 'self'; img-src data:"
_SHARED = "common", "table", "labels", "ellipses", "plan", "help"
_SCRIPTS = {
    "report": (
        *_SHARED, "charts", "sky", "satellite_data", "satellite_charts", "report_fleet", "report_position",
        "report_why", "report",
    ),
    "live": (*_SHARED, "geodesy", "map", "trails", "signal_bars", "live_site", "live_receiver", "live"),
}  # fmt: skip


def page_html(kind: str, title: str, data: Any = None, images_from: str = "") -> str:
    """The page's script finds `data` as JSON in the element with that id. `images_from` is the one origin allowed."""
    script = "\n".join(['"use strict";', *(_asset(f"{name}.js") for name in _SCRIPTS[kind])])
    digest = b64encode(sha256(script.encode()).digest()).decode()
    # Only our own script may run, should markup in a name ever reach the document.
    policy = f"default-src 'none'; script-src 'sha256-{digest}'; {_ALSO_ALLOWED} {images_from}".rstrip()
    embedded = compact_json(data).replace("<", "\\u003c")
    return (
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n<link rel="icon" href="data:,">\n'
        f"<title>{escape(title)}</title>\n<style>\n{_asset('style.css')}</style>\n</head>\n<body>\n"
        f"<noscript>This page is drawn by a script. Allow JavaScript to see it.</noscript>\n{_asset(f'{kind}.html')}"
        f'<script id="data" type="application/json">{embedded}</script>\n<script>{script}</script>\n</body>\n</html>\n'
    )


def compact_json(data: Any) -> str:
    return json.dumps(data, separators=(",", ":"), allow_nan=False)


def rounded(value: float, decimals: int) -> float | None:
    """Short in JSON, which has no NaN."""
    return round(float(value), decimals) if isfinite(value) else None


def _asset(name: str) -> str:
    return files(__package__).joinpath("assets", name).read_text(encoding="utf-8")
