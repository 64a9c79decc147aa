"""The live page in front of a real `cognss serve`, fed by `cognss publish` through the embedded broker."""

import re
import subprocess
import time
from contextlib import ExitStack, contextmanager

from tests.caster.clients import Client, gga, request
from tests.live.brokers import Mosquitto, Peer, free_port
from tests.live.service import Service, small_fleet, wait_for_records, wait_until_online
from tests.recordings import COGNSS, SAMPLE, needs_program
from tests.web.test_live_page import fetch


@contextmanager
def running(*words):
    with subprocess.Popen([*COGNSS, *map(str, words)], stderr=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


def test_the_page_shows_a_user_that_goes_silent_the_signals_of_another_and_the_casters_client(browser, tmp_path):
    port, caster_port = free_port(), free_port()
    (tmp_path / "logins").write_text("steady:s3cret\n")
    (tmp_path / "quitter.obs").write_text("\n>".join((SAMPLE / "open2.obs").read_text().split("\n>")[:11]) + "\n")
    sources = [f"base={SAMPLE}/base.obs", f"steady={SAMPLE}/open1.obs", f"quitter={tmp_path}/quitter.obs"]
    with ExitStack() as stack:
        flags = "--http", 0, "--no-keep-state", "--caster", caster_port, "--caster-logins", tmp_path / "logins"
        service = stack.enter_context(running("serve", "--site", "farm", "--broker-port", port, *flags))
        url = next(found[0] for line in service.stderr if (found := re.search(r"http://\S+/", line)))
        next(line for line in service.stderr if "online" in line)
        browser.open(url)
        browser.wait_for_text("#tiles", "not heard yet")
        stack.enter_context(Client(caster_port, request(login="steady:s3cret") + gga(47.001, 8.002)))
        publish = ["publish", "--broker", f"mqtt://127.0.0.1:{port}", "--site", "farm", "--speed", 3]
        stack.enter_context(running(*publish, "--nav", SAMPLE / "orbits.nav", *sources))
        browser.wait_for_text("#fleet", "no data for")
        quitter, steady = browser.table()
        assert (quitter["Rover"], quitter["Status"]) == ("quitter", "silent")
        assert steady["Status"] in ("fixed", "float")
        assert "healthy" in browser.text("#tiles")
        (client,) = browser.table("#clients")
        assert (client["Rover"], client["Position in its GGA"]) == ("steady", "47.00100°, 8.00200°")
        assert client["Corrections"].startswith("sent") and "s3cret" not in fetch(url, "/status.json")[1]
        browser.click("#fleet tbody tr:last-child")
        browser.wait_for_text("#bars", " phase")
    browser.wait_for_text("#banner", "does not answer")


@needs_program("mosquitto")
def test_the_page_shows_how_long_each_user_waited_and_whose_link_is_slow(browser, tmp_path):
    fleet = small_fleet()
    with (
        Mosquitto(tmp_path) as broker,
        Peer(broker.port) as peer,
        Service(tmp_path, "--site", "farm", "--broker", broker.url, "--http", 0, "--deadline", 5) as service,
    ):
        browser.open(service.wait_for_log(r"http://\S+/")[0])
        wait_until_online(peer, service)
        began_s = time.monotonic()
        for k in range(8):
            for names, due_s in (("base", "a"), k), (("b",), k + 0.6):
                time.sleep(max(began_s + due_s - time.monotonic(), 0))
                fleet.play(peer, [k], names=names, pause_s=0)
        wait_for_records(peer, "a", 8)
        browser.wait_for_text("#fleet", " ms")
        a, b = ({key: int(re.sub(r"\D", "", row[key])) for key in ("Link", "Latency")} for row in browser.table())
    assert a["Latency"] > b["Latency"] + 300 and b["Link"] > a["Link"] + 300
