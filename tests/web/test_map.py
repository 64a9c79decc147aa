"""The map behind the live page's plan, against a server of tiles on loopback."""

import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from math import asinh, pi, radians, tan

import pytest

from cognss.adapters.web.tiles import Background
from cognss.pipeline.notices import InputError
from cognss.settings.serve import map_of, plan_sites
from tests.web.test_live_details import LAT_DEG, LON_DEG, at
from tests.web.test_live_page import MARKUP, TOKEN, Site, fetch, serving

TILE = b'<svg xmlns="http://www.w3.org/2000/svg" width="256" height="256"><rect width="256" height="256"/></svg>'
TEMPLATE = "http://127.0.0.1:1/{z}/{x}/{y}.png"


@contextmanager
def tile_server(status=200):
    """Its template, and the path and the headers of each request."""
    requests = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            requests.append((self.path, str(self.headers)))
            self.send_response(status)
            self.send_header("Content-Type", "image/svg+xml")
            self.end_headers()
            self.wfile.write(TILE * (status == 200))

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        try:
            yield TEMPLATE.replace(":1/", f":{server.server_port}/"), requests
        finally:
            server.shutdown()


def farm():
    return Site().run(1, "a", llh=at(300, 200)).run(1, "b", llh=at(-200, 100))


def test_the_base_lies_on_its_place_in_its_tile_and_the_token_stays_at_home(browser):
    with tile_server() as (tiles, requests), serving(farm(), token=TOKEN, background=Background(tiles, MARKUP)) as url:
        browser.open(f"{url}?token={TOKEN}")
        browser.wait_for_text("#plan", f"Map: {MARKUP}")
        addresses = browser.each(".plan image", "it.getAttribute('href')")
        boxes = dict(zip(addresses, browser.boxes(".plan image"), strict=True))
        (base,) = browser.boxes(".plan path[fill='#1b2430']")
        browser.wait_for("performance.getEntriesByType('resource').some((it) => it.name.endsWith('.png'))")
    zoom = int(addresses[0].split("/")[3])
    x, y = (share * 2**zoom for share in (LON_DEG / 360 + 0.5, 0.5 - asinh(tan(radians(LAT_DEG))) / (2 * pi)))
    tile = boxes[tiles.format(z=zoom, x=int(x), y=int(y))]
    wanted = tile["x"] + x % 1 * tile["width"], tile["y"] + y % 1 * tile["height"]
    assert (base["x"] + base["width"] / 2, base["y"] + base["height"] / 2) == pytest.approx(wanted, abs=1.5)
    assert 180 < tile["width"] < 365 and len(requests) == len(set(requests)) > 0
    assert not any("secret" in path + headers or "Authorization" in headers for path, headers in requests)


def test_the_plan_works_while_the_map_fails(browser):
    with tile_server(404) as (tiles, _), serving(farm(), background=Background(tiles, "")) as url:
        browser.open(url)
        browser.wait_for_text("#plan", "The map's server does not answer.")
        assert browser.count(".plan ellipse") == 2 and browser.count(".plan path[stroke='#e6eaee']") == 1


def test_by_default_there_is_no_map_and_the_page_may_load_no_image():
    assert map_of(plan_sites([], {}, {"http": "0"})) is None
    with serving(farm()) as url:
        assert 'img-src data:">' in fetch(url, "/")[1]


def test_a_site_file_may_give_the_map(tmp_path):
    (tmp_path / "site.toml").write_text(f'[serve]\nmap_tiles = "{TEMPLATE}"\nmap_credit = "ours"')
    background = map_of(plan_sites([tmp_path / "site.toml"], {}, {"http": "0"}))
    assert (*background, background.origin) == (TEMPLATE, "ours", "http://127.0.0.1:1")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"map_tiles": TEMPLATE}, "needs --http"),
        ({"map_credit": "ours", "http": "0"}, "needs --map-tiles"),
        ({"map_tiles": TEMPLATE.replace("//", "//me:s3cret@"), "http": "0"}, "no login"),
        ({"map_tiles": TEMPLATE.replace("{z}", "9") + "?key=s3cret", "http": "0"}, "expected an address"),
        ({"map_tiles": TEMPLATE.replace(":1/", ':1"; script-src */'), "http": "0"}, "expected an address"),
    ],
)
def test_a_wrong_map_is_refused_without_quoting_its_key(flags, message):
    with pytest.raises(InputError, match=message) as refusal:
        plan_sites([], {}, flags)
    assert "s3cret" not in str(refusal.value)
