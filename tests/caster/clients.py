"""A caster on a loop of its own, plain sockets as its clients, and pyrtcm as the reader of what they get."""

import asyncio
import io
import socket
import threading
from base64 import b64encode
from functools import reduce
from operator import xor

from pyrtcm import ERR_RAISE, RTCMReader

from cognss.adapters.caster.listening import Address
from cognss.adapters.caster.server import Caster, Limits
from cognss.pipeline.notices import Notices
from tests.live.brokers import PATIENCE_S


def sentence(body):
    return f"${body}*{reduce(xor, body.encode()):02X}\r\n".encode()


def gga(lat_deg, lon_deg, height_m=500.0, clock="120000.00"):
    """North and east only."""
    lat, lon = f"{int(lat_deg):02}{lat_deg % 1 * 60:010.7f}", f"{int(lon_deg):03}{lon_deg % 1 * 60:010.7f}"
    return sentence(f"GNGGA,{clock},{lat},N,{lon},E,1,12,0.8,{height_m - 48:.3f},M,48.000,M,,")


def request(mount="farm", version=1, login="", lines=()):
    head = [f"GET /{mount} HTTP/1.{version - 1}", "User-Agent: NTRIP test", *lines]
    head += ["Ntrip-Version: Ntrip/2.0"] * (version == 2)
    head += [f"Authorization: Basic {b64encode(login.encode()).decode()}"] * bool(login)
    return "\r\n".join([*head, "", ""]).encode()


def messages(data):
    """Fails on anything but whole, undamaged frames."""
    read = list(RTCMReader(io.BytesIO(data), quitonerror=ERR_RAISE))
    assert b"".join(raw for raw, _ in read) == data
    return [message for _, message in read]


def numbers(data):
    return [int(message.identity) for message in messages(data)]


class Client:
    def __init__(self, port, data=b"", tls=None, receive_bytes=None):
        self.socket = socket.socket()
        if receive_bytes:
            self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, receive_bytes)
        self.socket.settimeout(PATIENCE_S)
        self.socket.connect(("127.0.0.1", port))
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_hostname="127.0.0.1")
        self.file = self.socket.makefile("rb")
        self.socket.sendall(data)

    def head(self):
        lines = iter(lambda: self.file.readline().decode().rstrip("\r\n"), "")
        return list(lines)

    def chunk(self):
        data = self.file.read(int(self.file.readline(), 16))
        assert self.file.read(2) == b"\r\n"
        return data

    def rest(self):
        """All until the caster closes."""
        try:
            return self.file.read()
        except ConnectionResetError:
            return b""

    def close(self):
        self.file.close()
        self.socket.close()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()


class RunningCaster:
    def __init__(self, mounts, tls=None, **limits):
        self.notices = Notices()
        limits = Limits(**{"refusal_s": 0.0, "sweep_s": 0.02} | limits)
        self._caster = Caster(Address("127.0.0.1", 0), mounts, self.notices, limits, tls)
        self._loop = asyncio.new_event_loop()
        self._faults, self._clients = [], []
        self._loop.set_exception_handler(lambda _, context: self._faults.append(context))
        self._thread = threading.Thread(target=self._loop.run_forever)

    def call(self, function, *arguments):
        """On the caster's loop."""

        async def run():
            result = function(*arguments)
            return await result if asyncio.iscoroutine(result) else result

        return asyncio.run_coroutine_threadsafe(run(), self._loop).result(PATIENCE_S)

    def connect(self, data=b"", **options):
        self._clients.append(client := Client(self.port, data, **options))
        return client

    def status(self, data):
        return self.connect(data).head()[0]

    def __enter__(self):
        self._thread.start()
        self.call(self._caster.start)
        self.port = self._caster.address.port
        return self

    def __exit__(self, *_):
        self.call(self._caster.close)
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()
        for client in self._clients:
            client.close()
        assert not self._faults
