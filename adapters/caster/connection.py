"""One client's socket: its request and its GGA in, its stream out."""

import asyncio
import socket
import ssl
import time
from typing import Protocol, cast

from cognss.adapters.caster import answers
from cognss.adapters.caster.feed import Feed
from cognss.adapters.caster.gga import GgaReader
from cognss.adapters.caster.listening import origin_of
from cognss.adapters.caster.request import BadRequest, Request, read_request
from cognss.adapters.caster.streams import Bulletin, Stream
from cognss.pipeline import kinds
from cognss.pipeline.notices import Notices
from cognss.pipeline.rovers import Fix

UPSTREAM_BYTES_PER_S = 16_000
"""More than a port of 115,200 baud can bring, as some clients pass on all that their receiver says."""
UPSTREAM_BURST_S = 10.0
_LEAST_READ_BYTES = 64
"""What a read counts for at least, since waking for it costs more than its bytes do."""
_SEND_BUFFER_BYTES = 16_384
"""A larger one would only hold stale corrections."""
_INBOX = memoryview(bytearray(16_384))
"""All connections read into this, which spares the 256 kB that asyncio would allocate for each read."""


class Host(Protocol):
    def arrived(self, client: "Connection") -> None: ...
    def asked(self, client: "Connection", request: Request) -> None: ...
    def misspoke(self, client: "Connection", why: str) -> None: ...
    def left(self, client: "Connection") -> None: ...


class Connection(asyncio.BufferedProtocol):
    def __init__(self, host: Host, notices: Notices, tls: ssl.SSLContext | None) -> None:
        self._host, self._notices, self._tls = host, notices, tls
        self.origin = self.label = ""
        self.login = self.user = ""
        self.digest = b""
        self.fix: Fix | None = None
        self.since_s = self.served_s = self._read_s = time.monotonic()
        """When it connected, or was admitted; and when it last got an epoch."""
        self.stalled = self.answered = False
        self._transport: asyncio.Transport | None = None
        self._head = b""
        self._streaming = self._chunked = False
        self._gga, self._feed = GgaReader(), Feed()
        self._unpaid_bytes = 0.0

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._socket = cast(asyncio.Transport, transport)
        self.label = (transport.get_extra_info("peername") or ["an unknown address"])[0]
        self.origin = origin_of(self.label)
        transport.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER_BYTES)
        transport.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if self._tls:
            # Begun here rather than by the server, so that a client counts towards the limits while it shakes hands.
            self._socket.pause_reading()
            self._handshake = asyncio.create_task(self._shake_hands(self._tls))
        else:
            self._transport = self._socket
        self._host.arrived(self)

    async def _shake_hands(self, tls: ssl.SSLContext) -> None:
        if self._socket.is_closing():
            return
        try:
            self._transport = await asyncio.get_running_loop().start_tls(self._socket, self, tls, server_side=True)
        except ssl.SSLError:
            self._host.misspoke(self, "its TLS handshake failed. It must use TLS, and trust our certificate")
        except OSError:
            pass
        if self._transport is None:
            self.abort()
        elif self._head:
            self._read_request()

    def get_buffer(self, sizehint: int) -> memoryview:
        return _INBOX

    def buffer_updated(self, nbytes: int) -> None:
        now_s = time.monotonic()
        paid_bytes, self._read_s = (now_s - self._read_s) * UPSTREAM_BYTES_PER_S, now_s
        self._unpaid_bytes = max(self._unpaid_bytes - paid_bytes, 0) + max(nbytes, _LEAST_READ_BYTES)
        if self._unpaid_bytes > UPSTREAM_BYTES_PER_S * UPSTREAM_BURST_S:
            self.drop(f"it sends more than {UPSTREAM_BYTES_PER_S:,} bytes a second. Have it send only GGA")
        elif self._streaming:
            self._read_gga(bytes(_INBOX[:nbytes]))
        elif not self.answered:
            self._head += _INBOX[:nbytes]
            if self._transport:
                self._read_request()

    def eof_received(self) -> bool:
        """`nc` closes its sending half when it has no input, and still reads. TLS cannot do that."""
        return self.answered and not self._tls

    def connection_lost(self, error: Exception | None) -> None:
        self._host.left(self)

    def _read_request(self) -> None:
        try:
            found = read_request(self._head)
        except BadRequest as error:
            return self._host.misspoke(self, str(error))
        if found:
            (request, rest), self._head, self.answered = found, b"", True
            self._host.asked(self, request)
            if self._streaming:
                self._read_gga(request.gga + b"\n" + rest)

    def _read_gga(self, data: bytes) -> None:
        try:
            self.fix = self._gga.feed(data) or self.fix
        except ValueError as error:
            self._notices.warn(kinds.CASTER_POSITIONS_IGNORED, f"a GGA of {self.label} is ignored: {error}")

    def begin(self, version: int, notices: Notices) -> None:
        """It is admitted to a stream. From here on its troubles are those of its site."""
        self._notices, self._streaming, self._chunked = notices, True, version == 2
        self.since_s = self.served_s = time.monotonic()
        self._write(answers.stream_head(version))

    def send(self, stream: Stream, bulletin: Bulletin, now_s: float) -> None:
        """A whole epoch, or nothing while the last is still in our hands."""
        self.stalled = self._socket.get_write_buffer_size() > 0
        if self.stalled:
            self._notices.warn(kinds.CASTER_STALLED_EPOCHS, f"{self.label} is not reading its corrections")
            self._feed = Feed()
            return
        frames, self.served_s = self._feed.next(stream, bulletin), now_s
        self._write(answers.chunk(frames) if self._chunked else frames)

    def finish(self, last_words: bytes = b"") -> None:
        """Close once what was written has gone. The host aborts a client that never takes it."""
        self._write(answers.LAST_CHUNK if self._chunked else last_words)
        self.answered, self._streaming, self._chunked = True, False, False
        if self._transport and not self._transport.is_closing():
            self._transport.close()

    def drop(self, why: str) -> None:
        self._notices.warn(kinds.CASTER_CLIENTS_DROPPED, f"the caster dropped {self.label}: {why}")
        self.abort()

    def abort(self) -> None:
        self.answered, self._streaming = True, False
        self._socket.abort()
        self._host.left(self)

    def _write(self, data: bytes) -> None:
        if self._transport and not (self._socket.is_closing() or self._transport.is_closing()):
            self._transport.write(data)
