"""RTCM 3: framing, observations, station messages and ephemerides."""

from cognss.adapters.rtcm.decoder import RtcmDecoder, warm_up
from cognss.adapters.rtcm.diagnosis import describe_bytes
from cognss.adapters.rtcm.recording import noon_ns, read_rtcm, scan_rtcm
from cognss.adapters.rtcm.site import RtcmSite, host_time_ns

__all__ = [
    "RtcmDecoder",
    "RtcmSite",
    "describe_bytes",
    "host_time_ns",
    "noon_ns",
    "read_rtcm",
    "scan_rtcm",
    "warm_up",
]
