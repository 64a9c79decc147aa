"""Fills numba's cache, in two halves that can run side by side: python -m tests.warm estimator|formats"""

import sys

from cognss.adapters import raw
from cognss.adapters.caster import dispatch
from cognss.adapters.rtcm.encoder import RtcmEncoder
from cognss.adapters.sources import read_receiver
from cognss.pipeline.calibration import model
from cognss.pipeline.estimator import warm_up
from cognss.pipeline.notices import Notices
from tests.recordings import SAMPLE


def formats():
    raw.warm_up()
    dispatch.warm_up()
    model.warm_up()
    encoder = RtcmEncoder()
    for epoch in read_receiver("base", [SAMPLE / "base.obs"], Notices()):
        encoder.encode(epoch)


if __name__ == "__main__":
    {"estimator": warm_up, "formats": formats}[sys.argv[1]]()
