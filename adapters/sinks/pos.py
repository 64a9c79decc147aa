"""RTKLIB's solution format, which RTKPLOT and pos2kml read."""

from math import copysign, isfinite, sqrt

from cognss.adapters.sinks.records import MAX_RATIO, iso_times, milliseconds, uncertainty
from cognss.pipeline.solution import Solution, Status

# RTKLIB takes the time scale and the kind of coordinates from the titles, and the separator from what follows one.
POS_HEADER = (
    "% program   : cognss\n"
    "% (lat/lon/height=WGS84/ellipsoidal,Q=1:fix,2:float,4:dgps,5:single,ns=# of satellites)\n"
    "%  GPST                  latitude(deg) longitude(deg)  height(m)   Q  ns"
    "   sdn(m)   sde(m)   sdu(m)  sdne(m)  sdeu(m)  sdun(m) age(s)  ratio\n"
)
_QUALITY = {Status.FIXED: 1, Status.FLOAT: 2, Status.DGNSS: 4, Status.SINGLE: 5}


def pos_text(s: Solution) -> str:
    """One line, or nothing for an unsolved epoch. A covariance is written as its root, with its sign."""
    if s.status is Status.NONE:
        return ""
    time = iso_times(milliseconds(s.time_ns))[0].replace("-", "/").replace("T", " ")
    sd_e_m, sd_n_m, sd_u_m, *covariances_m2 = map(_or_zero, uncertainty(s))
    roots_m = (copysign(sqrt(abs(covariance_m2)), covariance_m2) for covariance_m2 in covariances_m2)
    spread = " ".join(f"{value_m:8.4f}" for value_m in (sd_n_m, sd_e_m, sd_u_m, *roots_m))
    return (
        f"{time} {s.lat_deg:14.9f} {s.lon_deg:14.9f} {s.height_m:10.4f} {_QUALITY[s.status]:3d} {s.satellites:3d} "
        f"{spread} {_or_zero(s.age_s):6.2f} {_or_zero(min(s.ratio, MAX_RATIO)):6.1f}\n"
    )


def _or_zero(value: float) -> float:
    return value if isfinite(value) else 0.0
