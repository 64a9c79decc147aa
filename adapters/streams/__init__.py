"""Live bytes from a receiver: a serial port, TCP, an NTRIP caster or standard input. All but the last reconnect."""

from cognss.adapters.streams.addresses import FORMS, Stream, parse_stream
from cognss.adapters.streams.following import follow

__all__ = ["FORMS", "Stream", "follow", "parse_stream"]
