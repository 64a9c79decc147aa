import os
import subprocess
import sys

from tests.recordings import ROOT


def test_a_short_seeded_run_with_bounds_checks(tmp_path):
    environment = os.environ | {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_OPT": "0"}
    for module, examples in (("tests.rtcm.fuzz", "60"), ("tests.ubx.fuzz", "30")):  # They share what is compiled.
        command = [sys.executable, "-m", module, examples]
        result = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True, timeout=600)
        assert result.returncode == 0, result.stdout + result.stderr
