"""What only a whole process shows: pipes, signals, limits and the terminal."""

import json
import os
import signal
import subprocess
import sys
from contextlib import suppress

import pytest

from cognss.cli import COMMANDS
from tests.recordings import COGNSS

resource = pytest.importorskip("resource")
REPLAY = [*COGNSS, "replay", "site.toml", "--mode", "dgnss"]
PIPES = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}


def besides_warnings(lines):
    return "".join(line for line in lines if not line.startswith("warning:"))


def test_help_lists_every_command_and_loads_nothing_heavy():
    done = subprocess.run([sys.executable, "-X", "importtime", *COGNSS[1:], "--help"], check=True, **PIPES)
    assert all(f"  {command} " in done.stdout for command in COMMANDS)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "numba", "pydantic", "rich", "aiohttp"}


def test_help_is_also_a_command():
    assert "--base-ecef" in subprocess.run([*COGNSS, "help", "replay"], check=True, **PIPES).stdout


def test_head_ends_it_quietly(sample):
    with subprocess.Popen(REPLAY, **PIPES) as process:
        assert process.stdout.readline().startswith("time_gps")
        process.stdout.close()
        assert (besides_warnings(process.stderr), process.wait()) == ("", 0)


def test_files_are_finished_after_the_pipes_reader_has_left(sample):
    with subprocess.Popen([*REPLAY, "--csv", "-", "--jsonl", "out.jsonl", "-q"], **PIPES) as process:
        process.stdout.close()
        assert process.wait() == 0
    assert len((sample / "out.jsonl").read_text().splitlines()) == 1200


@pytest.mark.parametrize("sent", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_keeps_whole_records_and_finishes_the_documents(sample, sent):
    with subprocess.Popen([*REPLAY, "--jsonl", "-", "--geojson", "t.json", "--report", "r.html"], **PIPES) as process:
        first = process.stdout.readline()  # The rest overfills the pipe, so the replay is still running.
        process.send_signal(sent)
        records = [json.loads(line) for line in [first, *process.stdout]]
        assert (besides_warnings(process.stderr), process.wait()) == (
            "Interrupted. What was written so far is kept.\n",
            1,
        )
    assert 10 <= len(records) < 1200
    assert sum(f["properties"]["epochs"] for f in json.loads((sample / "t.json").read_text())["features"]) == len(
        records
    )
    assert (sample / "r.html").read_text("utf-8").endswith("</html>\n")


def test_a_disk_that_fills_keeps_the_whole_records(sample):
    subprocess.run(REPLAY, check=True, **PIPES)  # The compiler's cache must be written before the limit holds.
    done = subprocess.run(
        [*REPLAY, "--jsonl", "out"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000)),
        **PIPES,
    )
    assert (done.returncode, "Traceback" in done.stderr) == (1, False)
    assert "cannot write out" in done.stderr and "records written so far are kept" in done.stderr
    assert len([json.loads(line) for line in (sample / "out").read_text().splitlines()]) > 50


def test_more_users_than_open_files(sample):
    lines = (sample / "open1.obs").read_text().split("\n>")
    (sample / "short.obs").write_text("\n>".join(lines[:4]) + "\n")
    users = [word for number in range(300) for word in ("--user", f"u{number}=short.obs")]
    done = subprocess.run(
        [*COGNSS, "replay", "--base", "base.obs", "--nav", "orbits.nav", "--mode", "dgnss", "--nmea", "nmea", *users],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (256, 256)),
        **PIPES,
    )
    assert done.returncode == 0, done.stderr
    assert [path.read_text().count("GGA") for path in (sample / "nmea").iterdir()] == [3] * 300
    assert "These 15 users did least well" in done.stderr


def test_a_recording_can_come_through_a_pipe(sample):
    words = ["replay", "--base", "/dev/stdin", "--nav", "orbits.nav", "--user", "a=open1.obs", "--mode", "dgnss"]
    done = subprocess.run([*COGNSS, *words], input=(sample / "base.obs").read_text(), check=True, **PIPES)
    assert done.stdout.count(",dgnss,") == 120


def test_a_terminal_gets_a_progress_bar(sample):
    ours, theirs = os.openpty()
    with subprocess.Popen([*REPLAY, "--csv", "out.csv"], stderr=theirs, env=os.environ | {"TERM": "xterm"}):
        os.close(theirs)
        shown = b""
        with open(ours, "rb", buffering=0) as terminal, suppress(OSError):
            while chunk := terminal.read(4096):
                shown += chunk
    assert "━" in shown.decode() and b"2025-06-02T12:01:59" in shown
