"""The topics, and the names that can stand in them."""

from cognss.pipeline.notices import InputError

DEFAULT_SITE = "default"
MAX_NAME_LENGTH = 64
MAX_PAYLOAD_BYTES = 65_536


def is_name(name: str) -> bool:
    return 0 < len(name) <= MAX_NAME_LENGTH and name.isprintable() and not any(mark in name for mark in "/+#")


def checked_name(name: str, what: str) -> str:
    """`what` is "site" or "receiver"."""
    if not is_name(name):
        raise InputError(
            f"{name!r} cannot name a {what} in an MQTT topic. "
            f"Use 1 to {MAX_NAME_LENGTH} printable characters other than /, + and #."
        )
    return name


def raw_topic(site: str, receiver: str) -> str:
    """For a receiver's own bytes, RTCM 3 or UBX."""
    return f"cognss/{site}/{receiver}/raw"


def raw_filter(site: str) -> str:
    return f"cognss/{site}/+/raw/#"


def rtcm_topic(site: str, receiver: str) -> str:
    """Takes the same as the raw topic."""
    return f"cognss/{site}/{receiver}/rtcm"


def rtcm_filter(site: str) -> str:
    """Matches every receiver's RTCM topic and all levels below it."""
    return f"cognss/{site}/+/rtcm/#"


def receiver_of(topic: str) -> str:
    return topic.split("/", 3)[2]


def solution_topic(site: str, user: str) -> str:
    return f"cognss/{site}/{user}/solution"


def nmea_topic(site: str, user: str) -> str:
    return f"cognss/{site}/{user}/nmea"


def corrections_topic(site: str, user: str) -> str:
    return f"cognss/{site}/{user}/corrections"


def status_topic(site: str) -> str:
    return f"cognss/{site}/status"
