"""What an operator can do about each `reason` of a solution or an event."""

import re
from functools import lru_cache

_BASE_POSITION = "Give the position with --base-ecef or --base-llh"

ADVICE = {
    # The ambiguities
    "no set of integers stands out": (
        "Look for weak signals, large residuals and cycle slips. Give the antenna a clearer sky and a ground plane, "
        "use more systems and bands, or add a rover with an open sky nearby."
    ),
    "the success rate is too low": (
        "Wait, since the float solution improves while the carriers are unbroken. More satellites, a second band, "
        "a nearer base or a fixed rover nearby shorten the wait."
    ),
    "too few carrier phases can be fixed": (
        "Give the antenna a clearer sky, and have the rover and the base track the same systems and bands. "
        "GLONASS counts only once the bias between the two receivers is known."
    ),
    "the fixed satellites leave the position too loose": (
        "The integers are known, but the geometry is weak or the ionosphere is active. "
        "Use more systems, a clearer sky or a nearer base."
    ),
    "the held integers failed the residual test": (
        "The search starts again by itself. If this repeats, look for cycle slips and reflections near the antenna, "
        "and check the surveyed positions."
    ),
    "no carrier phase in common with the base": (
        "Have both receivers send carrier phases on the same band: RTCM MSM4 or MSM7, or UBX-RXM-RAWX."
    ),
    "the service is overloaded": "Lower the receivers' rates, or give the site more processor cores.",
    "the forward and backward passes disagree": (
        "One of the two passes is wrong here. Look for cycle slips near this time, and do not use it as a fix."
    ),
    # The satellites
    "satellites in common with the base": (
        "Give the antenna a clearer sky, and have the rover and the base track the same systems and bands. "
        "Check --systems and --elevation-mask."
    ),
    "satellites have a code and an ephemeris": (
        "If the rover tracks few satellites, check its antenna and cable. Otherwise ephemerides are missing: "
        "have a receiver send them, or give --nav."
    ),
    "satellites are above the mask": "Give the antenna a clearer sky, use more systems, or lower --elevation-mask.",
    "the satellites do not determine a position": (
        "The codes fit no position. Check the receiver's time, and that the ephemerides are of the same day."
    ),
    # The reference
    "nothing has come from": "Check the base's power and link, and that --base names it.",
    "last epoch is .* old": (
        "Check the base's power and link. If it sends this rarely on purpose, raise --max-base-age. "
        "In a replay, give a recording of the base that covers this time."
    ),
    "has no satellite with an ephemeris above the mask": (
        "Have a receiver send ephemerides, or give --nav. Check the base's antenna, --systems and --elevation-mask."
    ),
    "has moved by about": f"Put the antenna back, or survey its new place. {_BASE_POSITION}.",
    "position is not known": f"{_BASE_POSITION}, or have the base send RTCM 1005 or 1006.",
    "from its stated position": (
        "Correct the position that was given or that the base sends. Look for swapped coordinates or a wrong sign."
    ),
    "is another station now": "Have the new station send RTCM 1005 or 1006, or choose a mount point with one station.",
    "is another station's": f"{_BASE_POSITION} for the station that sends now, or go back to the first station.",
    "lost its carriers, and may have been set up elsewhere": (
        "Bring the base back, or give this receiver's surveyed position in the site file."
    ),
    # Events
    "no solved epoch comes": "Start the recording before the first event, and end it after the last.",
    "the solved epochs around it are .* apart": "The rover has a gap here. Check its recording and its antenna.",
    "the epochs around it are too far apart": "Record at a higher rate, such as 5 or 10 Hz.",
    # Faults of our own
    "the estimator failed": "It starts again by itself. Please report the fault, with the traceback from the log.",
}
"""By a pattern that is searched for in the reason. The first that is found counts."""


@lru_cache(maxsize=1024)
def advice_for(reason: str) -> str:
    """Whole sentences; empty for an empty reason, or one that is not ours."""
    return next((advice for pattern, advice in ADVICE.items() if re.search(pattern, reason)), "")
