"""Solutions made by hand, for testing whatever takes them."""

from dataclasses import replace

import numpy as np
import pymap3d

from cognss.adapters.timescales import calendar_ns
from cognss.pipeline.gpstime import SECOND_NS
from cognss.pipeline.signals import satellite_id
from cognss.pipeline.solution import Solution, Status

START_NS = calendar_ns(2024, 6, 24, 8, 20, 0)
COVARIANCE_M2 = np.array([[9e-6, 2e-6, -1e-6], [2e-6, 16e-6, 3e-6], [-1e-6, 3e-6, 64e-6]])
SATELLITES = ("G05", "G11", "G30", "R07", "E24", "C45", "J03")


def solution(user="rover", second=0, llh=(35.134681234, 136.977545678, 104.8765), **changes):
    time_ns = START_NS + round(second * SECOND_NS)
    solved = Solution(
        time_ns,
        user,
        Status.FIXED,
        epoch_ns=time_ns,
        ecef_m=tuple(map(float, pymap3d.geodetic2ecef(*llh))),
        lat_deg=llh[0],
        lon_deg=llh[1],
        height_m=llh[2],
        covariance_enu_m2=COVARIANCE_M2,
        sd_3d_m=0.009434,
        sd_3d_alone_m=0.018868,
        aiding_users=3,
        velocity_enu_m_s=(-3.0, 4.0, 0.1),
        satellites=len(SATELLITES),
        hdop=0.9,
        vdop=1.2,
        age_s=1.0,
        base_station_id=17,
        ratio=12.5,
        success_rate=0.9999,
        satellite_ids=np.array([satellite_id(name) for name in SATELLITES]),
        sky_deg=np.array([(50.0 * at, 15.0 + 10 * at) for at in range(len(SATELLITES))]),
        code_noise_m=0.5,
        phase_noise_m=0.002,
        base_code_noise_m=1.5,
        base_phase_noise_m=0.004,
        map_position=(680_163.25, 3_889_772.5, 66.75),
    )
    return replace(solved, **changes)


def unsolved(user="rover", second=0, reason="only 3 satellites"):
    time_ns = START_NS + round(second * SECOND_NS)
    return Solution(time_ns, user, reason=reason, epoch_ns=time_ns)
