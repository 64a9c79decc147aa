import csv
import subprocess
import sys

from tests.live.service import COMPILING_S
from tests.recordings import ROOT


def test_the_demo_solves_the_whole_sample_fleet(tmp_path):
    own_ports = ["--broker-port", "0", "--http", "0", "--caster", "0", "--max-lag", "600"]
    command = [sys.executable, ROOT / "deploy/live_demo.py", "--once", "--speed", "60", "--csv", "-", *own_ports]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=COMPILING_S)
    assert done.returncode == 0, done.stderr
    assert "Live page: http://127.0.0.1:" in done.stderr and "Caster: ntrip://127.0.0.1:" in done.stderr
    rows = list(csv.DictReader(done.stdout.splitlines()))
    assert len(rows) == 10 * 120
    assert sum(row["status"] == "fixed" for row in rows) > len(rows) / 2
