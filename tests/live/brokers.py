"""A real Mosquitto on a free loopback port, with the configuration that we ship, and a client that is not ours."""

import getpass
import json
import random
import shutil
import socket
import subprocess
import threading
import time
from contextlib import suppress

import paho.mqtt.client as paho

from tests.recordings import ROOT, needs_program

PATIENCE_S = 90.0

needs_mosquitto = needs_program("mosquitto")


def free_port():
    """Below those that the system hands out, which another worker might get before this one is used."""
    while True:
        port = random.SystemRandom().randrange(12_000, 32_000)
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port


def wait_for(condition, timeout_s=PATIENCE_S):
    """The condition's first true value."""
    end_s = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < end_s, "timed out"
        time.sleep(0.02)
    return value


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def make_certificate(folder, name):
    """Self-signed, for 127.0.0.1."""
    certificate, key = folder / f"{name}.crt", folder / f"{name}.key"
    request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 -subj /CN=test"
    files = ["-addext", "subjectAltName=IP:127.0.0.1", "-out", certificate, "-keyout", key]
    subprocess.run([*request.split(), *files], check=True, capture_output=True)
    return certificate, key


class Mosquitto:
    """Open to all unless `passwords` maps user names to passwords; then the shipped access list applies."""

    def __init__(self, folder, passwords=None, certificate=None, access_list=ROOT / "deploy/mosquitto.acl", port=None):
        self.port = port or free_port()
        self.url = f"{'mqtts' if certificate else 'mqtt'}://127.0.0.1:{self.port}"
        text = (ROOT / "deploy/mosquitto.conf").read_text().replace("listener 1883", f"listener {self.port}")
        if passwords:
            logins = folder / "passwords"
            logins.write_text("".join(f"{name}:{password}\n" for name, password in passwords.items()))
            subprocess.run(["mosquitto_passwd", "-U", logins], check=True, capture_output=True)
            text = text.replace("/etc/mosquitto/cognss.passwords", str(logins))
            text = text.replace("/etc/mosquitto/cognss.acl", str(access_list))
        else:
            text = text.replace("anonymous false", "anonymous true").replace("\npassword_file", "\n#")
            text = text.replace("\nacl_file", "\n#")
        if certificate:
            text += "certfile {}\nkeyfile {}\n".format(*certificate)
        self._configuration = folder / "mosquitto.conf"
        self._configuration.write_text(f"user {getpass.getuser()}\n{text}")

    def start(self):
        program = shutil.which("mosquitto") or "/usr/sbin/mosquitto"
        self._process = subprocess.Popen([program, "-c", self._configuration], stderr=subprocess.DEVNULL)
        wait_for(lambda: is_listening(self.port))

    def kill(self):
        self._process.kill()
        self._process.wait()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()


class Peer:
    """Plain paho: keeps every message that matches its filters, and reconnects by itself."""

    def __init__(self, port, *filters, login=None, ca_file=None):
        self.messages = []
        self._filters = filters or ("cognss/+/+/solution", "cognss/+/+/nmea", "cognss/+/status")
        self.subscribed = threading.Event()
        self._client = client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        if login:
            client.username_pw_set(*login)
        if ca_file:
            client.tls_set(str(ca_file))
        client.on_connect = lambda *_: client.subscribe([(topic, 0) for topic in self._filters])
        client.on_subscribe = lambda *_: self.subscribed.set()
        client.on_disconnect = lambda *_: self.subscribed.clear()
        client.on_message = lambda _, __, message: self.messages.append((message.topic, message.payload))
        client.reconnect_delay_set(0.05, 0.1)
        client.connect("127.0.0.1", port)
        client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client.loop_start()
        assert self.subscribed.wait(PATIENCE_S)

    def publish(self, topic, payload, qos=0, retain=False):
        return self._client.publish(topic, payload, qos, retain)

    def payloads(self, topic):
        return [payload for name, payload in list(self.messages) if name == topic]

    def records(self, user, site="farm"):
        return [json.loads(payload) for payload in self.payloads(f"cognss/{site}/{user}/solution")]

    def status(self, site="farm"):
        return json.loads((self.payloads(f"cognss/{site}/status") or [b"{}"])[-1])

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._client.disconnect()
        self._client.loop_stop()
