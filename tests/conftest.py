import os
import subprocess
import sys

from hypothesis import HealthCheck, settings

from tests.recordings import ROOT

WARM_UPS = (
    "from pipeline.estimator import warm_up; warm_up()",
    "from adapters import rtcm, sources; from pipeline.notices import Notices; rtcm.warm_up(); "
    "list(sources.read_receiver('base', ['sample_data/base.obs'], Notices()))",
)

# Our matrices are small: threads in BLAS only fight with the other test workers.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=40, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_sessionstart(session):
    """Compile once before parallel workers start, or each would, and in the middle of a test that is timed."""
    if getattr(session.config.option, "numprocesses", None) and not hasattr(session.config, "workerinput"):
        for job in [subprocess.Popen([sys.executable, "-c", code], cwd=ROOT) for code in WARM_UPS]:
            job.wait()
