"""The world beyond a reader's computer, on loopback: receivers on ports and sockets, a public caster, and a broker."""

import json
import os
import pickle
import re
import socket
import threading
import time
import tty
from contextlib import ExitStack, suppress
from itertools import count
from pathlib import Path

from tests.live.brokers import Mosquitto, Peer, make_certificate

STREAMS = "streams.pickle"
PASSWORD = "a-long-password"
MQTT_PORT = 1883
EPOCH_S = 0.1
"""The receivers measure each second, and are played ten times as fast."""
USERS = ("tractor", "drone")


class Wire:
    """One receiver's end of a serial port or of a connection. It acknowledges each UBX command, as a u-blox does."""

    def __init__(self, descriptor, epochs):
        os.set_blocking(descriptor, False)
        self.heard, self._descriptor, self._epochs, self._unsent = b"", descriptor, epochs, b""

    def play(self, number):
        # With nobody reading, one epoch waits and the next ones are lost.
        self._unsent = self._unsent or self._epochs[number % len(self._epochs)]

    def exchange(self):
        with suppress(OSError):
            self.heard += (data := os.read(self._descriptor, 65_536))
            self._unsent += b"".join(_acknowledgement(command) for command in re.findall(rb"(?s)\xb5\x62(\x06.)", data))
        with suppress(OSError):
            self._unsent = self._unsent[os.write(self._descriptor, self._unsent) :]


def _acknowledgement(command):
    body = b"\x05\x01\x02\x00" + command
    return b"\xb5\x62" + body + bytes([sum(body) % 256, sum(sum(body[: n + 1]) for n in range(len(body))) % 256])


class Outside(ExitStack):
    def __init__(self):
        super().__init__()
        self._streams = pickle.loads(Path(STREAMS).read_bytes())
        self._wires, self._senders, self._broker, self._ca_file = [], {}, None, None
        self.ports = {}
        """The latest wire for each serial port that the page has named."""
        threading.Thread(target=self._play, daemon=True).start()

    def _play(self):
        for number in count():
            for wire in self._wires:
                wire.play(number)
            for topic, (peer, epochs) in list(self._senders.items()):
                peer.publish(topic, epochs[number % len(epochs)])
            for _ in range(5):
                for wire in self._wires:
                    wire.exchange()
                time.sleep(EPOCH_S / 5)

    def serial_port(self, name, form, role):
        """The path of a pseudo-terminal with a receiver behind it. With no role, it only listens."""
        ours, theirs = os.openpty()
        tty.setraw(theirs)
        self.ports[name] = Wire(ours, self._streams[form][role] if role else [b""])
        self._wires.append(self.ports[name])
        return os.ttyname(theirs)

    def server(self, role, is_caster=False):
        """The address of a receiver that serves its bytes, or of a caster with any mount point and any login."""
        listener = socket.create_server(("127.0.0.1", 0))

        def accept():
            while True:
                connection = listener.accept()[0]
                if is_caster:
                    connection.recv(8192)
                    connection.sendall(b"ICY 200 OK\r\n\r\n")
                self._wires.append(Wire(connection.detach(), self._streams["rtcm"][role]))

        threading.Thread(target=accept, daemon=True).start()
        return f"127.0.0.1:{listener.getsockname()[1]}"

    def start_broker(self, tls=False, logins=False):
        """Mosquitto as we ship it. Returns its address."""
        self.stop_broker()
        certificate = make_certificate(Path.cwd(), "broker") if tls else None
        passwords = dict.fromkeys(("cognss", "viewer", "base", *USERS), PASSWORD) if logins else None
        self._broker = self.enter_context(Mosquitto(Path.cwd(), passwords, certificate, port=MQTT_PORT))
        self._ca_file = certificate and certificate[0]
        return self._broker.url

    def stop_broker(self):
        if self._broker:
            self._broker.kill()
        self._broker = self._ca_file = None

    def client(self, name, *filters):
        return Peer(MQTT_PORT, *filters, login=(name, PASSWORD), ca_file=self._ca_file)

    def send(self, site, name, role):
        """Be a receiver that publishes by itself, until `stop_sending`."""
        if (topic := f"cognss/{site}/{name}/rtcm") not in self._senders:
            self._senders[topic] = self.client(name, f"cognss/{site}/status"), self._streams["rtcm"][role]

    def stop_sending(self):
        while self._senders:
            self._senders.popitem()[1][0].__exit__()


def records(peer, kind):
    """The JSON that a client has had on the topics that end in `kind`, by topic."""
    return [(topic, json.loads(data)) for topic, data in list(peer.messages) if topic.endswith(f"/{kind}") and data]
