"""The service's log, and the traceback that any failure of our own leaves in it."""

import asyncio
import logging
import re
import subprocess
import sys

import pytest

from cognss.adapters.background import BackgroundWriter
from cognss.adapters.mqtt.broker import Broker
from cognss.adapters.mqtt.client import Link, run
from cognss.adapters.mqtt.embedded import HOST, claim_port, start_broker
from cognss.adapters.mqtt.intake import Intake
from cognss.adapters.rtcm import RtcmDecoder, RtcmSite
from cognss.adapters.service_log import LoggedNotices
from cognss.commands.serve.solver import Solver
from cognss.pipeline import kinds
from cognss.pipeline.epoch import NetworkEpoch
from cognss.pipeline.estimator import Estimator
from cognss.pipeline.navigation import Navigation
from cognss.pipeline.notices import MESSAGES_PER_KIND, Notices
from cognss.pipeline.settings import EstimatorSettings
from tests.live.service import Service

TIME = r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}Z"
TRACEBACK = rf"(?sm)^{TIME} error: internal failure[^\n]*\nTraceback.*^ZeroDivisionError"


def broken(*_, **__):
    return 1 / 0


def assert_one_traceback(caplog):
    [record] = [record for record in caplog.records if record.levelno == logging.ERROR]
    assert record.exc_info[0] is ZeroDivisionError
    assert "in broken" in caplog.text


def logged(statement):
    script = f"import threading\nfrom cognss.adapters.service_log import *\nstart_logging()\n{statement}"
    return subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr


def test_a_line_names_its_site_and_cannot_steer_the_terminal():
    line = logged(r"LoggedNotices(site_log('a.b %s')).warn('kind', '100% \x1b[2J')")
    assert re.fullmatch(rf"{TIME} warning: a.b %s: 100% \?\[2J\n", line)


@pytest.mark.parametrize("statement", ["1 / 0", "threading.Thread(target=lambda: 1 / 0).start()"])
def test_what_nobody_catches_is_logged(statement):
    assert re.search(TRACEBACK, logged(statement))


def test_the_last_words_of_a_service_are_logged(tmp_path):
    (tmp_path / "out.csv").write_text("a,b\n")
    with Service(tmp_path, "--broker-port", 0, "--csv", "out.csv") as service:
        assert service.process.wait(60) == 2
    assert re.fullmatch(rf"{TIME} error: out.csv holds something else.*\n", service.log)


def test_a_failure_of_the_estimator(monkeypatch, caplog):
    monkeypatch.setattr(Estimator, "solve", broken)
    Solver(EstimatorSettings(), Navigation(), LoggedNotices()).solve(NetworkEpoch(0, None, ()))
    assert_one_traceback(caplog)


def test_a_failure_of_a_decoder_is_counted_each_time_and_shown_once(monkeypatch, caplog):
    monkeypatch.setattr(RtcmDecoder, "feed", broken)
    intake = Intake("base", notices := LoggedNotices(), RtcmSite(), None, 10)
    assert [intake.feed("a", payload, False, 0) for payload in (b"1", b"2")] == [[], []]
    assert notices.counts[kinds.DECODER_FAILURES] == 2
    assert_one_traceback(caplog)


def test_a_writer_outlives_a_failure(caplog):
    written, notices = [], LoggedNotices()
    for number in range(MESSAGES_PER_KIND):
        notices.warn(kinds.CSV_RECORDS_LOST, f"ordinary warning {number}")
    writer = BackgroundWriter(
        kinds.CSV_RECORDS_LOST, lambda batch: written.append(batch[0] or broken()), lambda: None, notices, 10
    )
    writer.put([0])
    writer.put([1])
    writer.close()
    assert (written, writer.trouble) == ([1], "")
    assert_one_traceback(caplog)


def test_a_link_outlives_a_failure(monkeypatch):
    shown = []

    async def main():
        broker = await start_broker(port := claim_port(0))
        try:
            async with Link(Broker(HOST, port), Notices(shown.append)) as link:
                with monkeypatch.context() as patch:
                    patch.setattr("cognss.adapters.mqtt.session.Session.publish_batch", broken)
                    link.send("t", b"1")
                    while not shown:
                        await asyncio.sleep(0.01)
                await link.drain()
        finally:
            await broker.shutdown()

    run(asyncio.wait_for(main(), 60))
    assert re.search("(?s)trying again\nTraceback.*in broken", shown[0])


def test_a_failure_in_the_mqtt_process_ends_the_service(tmp_path):
    # The second process imports the first one's main module, and so gets the fault too.
    (tmp_path / "faulty.py").write_text(
        "from cognss.adapters.mqtt import process\n"
        "from cognss.cli import main\n"
        "process._Connections._take = lambda self: 1 / 0\n"
        "if __name__ == '__main__':\n"
        "    main()\n"
    )
    command = [sys.executable, "faulty.py", "serve", "--broker-port", "0"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert done.returncode == 1
    assert re.search(TRACEBACK, done.stderr), done.stderr
