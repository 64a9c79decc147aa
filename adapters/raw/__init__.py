"""A receiver's own bytes, whether RTCM 3, UBX or both, told apart by their content."""

from cognss.adapters.raw.decoder import RawDecoder, warm_up
from cognss.adapters.raw.framing import has_frames
from cognss.adapters.raw.recording import read_raw, scan_raw

__all__ = ["RawDecoder", "has_frames", "read_raw", "scan_raw", "warm_up"]
