"""Puts a page together as one file, which can load nothing from elsewhere."""

import json
from base64 import b64encode
from hashlib import sha256
from html import escape
from importlib.resources import files
from math import isfinite
from typing import Any

_ALSO_ALLOWED = "style-src 'unsafe-inline'; img-src data:; connect-src 'self'"
_SCRIPTS = {
    "report": ("common.js", "table.js", "plan.js", "charts.js", "report.js"),
    "live": ("common.js", "table.js", "plan.js", "live.js"),
}


def page_html(kind: str, title: str, data: Any = None) -> str:
    """The page's script finds `data` as JSON in the element with that id."""
    script = "\n".join(['"use strict";', *map(_asset, _SCRIPTS[kind])])
    digest = b64encode(sha256(script.encode()).digest()).decode()
    # Only our own script may run, should markup in a name ever reach the document.
    policy = f"default-src 'none'; script-src 'sha256-{digest}'; {_ALSO_ALLOWED}"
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
