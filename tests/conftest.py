import os
import subprocess
import sys

from hypothesis import HealthCheck, settings

from tests.recordings import ROOT

# Our matrices are small: threads in BLAS only fight with the other test workers.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=40, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_sessionstart(session):
    """Compile once before parallel workers start, or each would, and in the middle of a test that is timed."""
    if getattr(session.config.option, "numprocesses", None) and not hasattr(session.config, "workerinput"):
        jobs = [
            subprocess.Popen([sys.executable, "-m", "tests.warm", half], cwd=ROOT) for half in ("estimator", "formats")
        ]
        for job in jobs:
            job.wait()
