"""Says what a stream is, when it is not what we need."""

import re
from collections.abc import Iterable

from cognss.adapters.rtcm.tables import MSM_BASE, OBSERVATIONS, USABLE_OBSERVATIONS

ADVICE = "set the receiver to send RTCM 3 MSM4 or MSM7, or UBX RXM-RAWX"

_SIGNATURES = (
    (rb"\A(?:SOURCETABLE|STR;|CAS;)", "an NTRIP source table; check the mount point"),
    (rb"(?i)\A\s*(?:HTTP/1|<!doctype|<html|<\?xml)", "a web page or an HTTP answer"),
    (rb"RINEX VERSION / TYPE", "RINEX"),
    (rb"\A(?:\x1f[\x8b\x9d]|PK\x03\x04|BZh)", "a compressed file"),
    (rb"(?s)(?:\xb5\x62[\x01-\x28].*?){2}", "u-blox UBX"),
    (rb"(?s)(?:\$@.*?){3}", "Septentrio SBF"),
    (rb"\xaa\x44[\x12\x13\xb5]", "NovAtel or Unicore binary"),
    (rb"\$[A-Z]{4,6},[ -~]*\*[0-9A-F]{2}", "NMEA, which holds positions but no measurements"),
    (rb'\A\s*[{\[]\s*["{]', "JSON"),
    (rb"\A(?i:d3 ?0[0-3][0-9a-f ]{12})", "RTCM written out in hexadecimal; send the bytes themselves"),
    (rb"\A[\x40-\x7f\r\n]{200}", "RTCM 2"),
    (rb"\A[\t\r\n -~]+\Z", "plain text"),
)


def describe_bytes(head: bytes) -> str:
    """What the first few kilobytes of a stream without RTCM 3 look like, to follow "it looks like"."""
    if not head:
        return "nothing at all"
    for pattern, name in _SIGNATURES:
        if re.search(pattern, head[:4096]):
            return name
    return "unknown binary data or noise; on a serial port, check the baud rate"


def describe_unusable(numbers: Iterable[int]) -> str:
    """Why RTCM with only these messages gives no epochs."""
    numbers = sorted(numbers)
    listed = ", ".join(map(str, numbers[:12])) + (" and more" if len(numbers) > 12 else "")
    others = OBSERVATIONS.intersection(numbers) - USABLE_OBSERVATIONS
    if any(number < 1070 or number // 10 * 10 in MSM_BASE.values() for number in others):
        what = "observations without whole ranges (MSM1 to MSM3, 1001, 1003, 1009, 1011)"
    elif others:
        what = "observations of SBAS or NavIC only"
    elif any(1057 <= number <= 1068 or 1240 <= number <= 1270 or number == 4076 for number in numbers):
        what = "SSR corrections, and no observations"
    else:
        what = "no observations"
    return f"its RTCM messages ({listed or 'all empty'}) hold {what}; {ADVICE}"
