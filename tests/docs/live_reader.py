"""Follows a page that starts servers. It runs in a network of its own, so that the page's own ports are free."""

import os
import re
import signal
import socket
import subprocess
import time
from contextlib import suppress
from itertools import count
from pathlib import Path

from tests.docs.outside import PASSWORD, USERS, Outside, records
from tests.docs.reader import FAILURE, Reader
from tests.live.brokers import PATIENCE_S, is_listening

_NUMBERS = count(1)
SERIAL_PORT = re.compile(r"(?:(\w+)=)?(?:serial:)?(/dev/tty\w+)|(?<=serial:/)(/tty\w+)")
BACKGROUND = {
    "serve": r"(\w+=(\$\(.*?\)|\S+) )*cognss serve ",
    "publish": r"cognss publish ",
    "gpsd": r"gpsd ",
    "str2str": r"str2str ",
    "dask": r"dask (scheduler|worker) ",
    "practice": r"python docs/tutorials/practice_site\.py",
}
LIVE = re.compile("|".join([*BACKGROUND.values(), r".*(/dev/tty|ntrips?://|--cluster (local|tls))"]))


def is_served(site_file):
    return bool(re.search(r"(?m)^(\[serve|source =)", site_file))


class Terminal:
    """A command that goes on in the background."""

    def __init__(self, command):
        self.command, self._log = command, Path(f"terminal-{next(_NUMBERS)}.log")
        assignments, program = re.fullmatch(r"((?:\w+=(?:\$\(.*?\)|\S+) )*)(.*)", command).groups()
        with self._log.open("w") as log:
            script = f"{'export ' + assignments + ';' if assignments else ''} exec {program}"
            self.process = subprocess.Popen(["sh", "-ec", script], stdout=log, stderr=log, stdin=subprocess.DEVNULL)

    @property
    def output(self):
        return self._log.read_text("utf-8", "replace")

    def check(self):
        assert not self.process.poll() and not FAILURE.search(self.output), self

    def stop(self):
        self.check()
        self.process.terminate()
        # `publish` says that it was interrupted, and the other makers' programs die of the signal.
        assert self.process.wait(PATIENCE_S) in ((0,) if "cognss serve" in self.command else (0, 1, -signal.SIGTERM))
        assert not FAILURE.search(self.output), self

    def __repr__(self):
        return f"\n$ {self.command}\n{self.output[-2000:]}"


class LiveReader(Reader):
    def __init__(self, page):
        super().__init__(page)
        self._outside, self._terminals, self._postponed = Outside(), [], []
        self._service = self._publisher = self._watcher = None
        self._form = "ubx" if page.stem == "u-blox" else "rtcm"

    def follow(self):
        with self._outside:
            super().follow()
            for command in self._postponed:
                self._start(command)
            self._end_service()
            self._stop(self._terminals)

    def save(self, name, text):
        role = "user"

        def with_stand_ins(line):
            nonlocal role
            role = {"[base": "base", "[user": "user"}.get(line[:5], role)
            return self._with_stand_ins(line, role) if line.startswith("source") else line

        super().save(name, "".join(map(with_stand_ins, text.splitlines(keepends=True))))
        if is_served(text) and not any(name in command for command in self.commands):
            self.type(f"cognss serve {name}")
            self._end_service()

    def type(self, command):
        if "--cluster tls://" in command:
            self._postponed.append(command)  # The page sets the cluster up further down.
        elif any(re.match(pattern, command) for pattern in BACKGROUND.values()):
            self._start(command)
        else:
            if "127.0.0.1:8080" in command:
                self._await_positions()
            self.run_in_shell(self._with_stand_ins(command))

    def _with_stand_ins(self, text, role=None):
        def serial_port(match):
            receiver, path = match[1], match[2] or match[3]
            is_target = bool(match[3]) or re.search(r"--(nmea|corrections) $", text[: match.start()])
            sends = None if is_target else role or ("base" if receiver == "base" else "user")
            ours = self._outside.serial_port(path, self._form, sends)
            return match[0].replace(path, ours.removeprefix("/dev") if match[3] else ours)

        text = SERIAL_PORT.sub(serial_port, text)
        text = re.sub(r"192\.168\.[\d.]+:\d+", lambda _: self._outside.server(role or "user"), text)
        text = re.sub(r"caster\.example[\w.]*(:\d+)?", lambda _: self._outside.server("base", is_caster=True), text)
        return re.sub(r"\w+\.example(\.org)?", "127.0.0.1", text)

    def _start(self, command):
        kind = next(kind for kind, pattern in BACKGROUND.items() if re.match(pattern, command))
        getattr(self, f"_start_{kind}")(command)

    def _open(self, command):
        self._terminals.append(terminal := Terminal(self.shortened(self._with_stand_ins(command))))
        return terminal

    def _stop(self, terminals):
        for terminal in reversed([each for each in self._terminals if each in terminals]):
            terminal.stop()
            self._terminals.remove(terminal)

    def _await(self, what, condition):
        end_s = time.monotonic() + PATIENCE_S
        while not condition():
            for terminal in self._terminals:
                terminal.check()
            assert time.monotonic() < end_s, f"no {what}: {self._terminals}"
            time.sleep(0.05)

    def _start_serve(self, command):
        self._end_service()
        files = "".join(Path(name).read_text() for name in re.findall(r" ([\w/-]+\.toml)", command))
        if broker := re.search(r"mqtts?://[\w.:]+", command + files):
            url = self._outside.start_broker(broker[0].startswith("mqtts"), "--username" in command)
            command = command.replace(broker[0], url)
        self._reads_sources = "source =" in files
        self._service = self._open(command)
        self._await("service", lambda: ": online" in self._service.output)
        self._watcher = self._outside.client("viewer", "cognss/+/status", "cognss/+/+/solution")
        self._await("status", lambda: records(self._watcher, "status"))

    def _await_positions(self):
        """Differential ones. We play the receivers that the page has not connected."""
        for topic, status in dict(records(self._watcher, "status")).items():
            site, published = topic.split("/")[1], self._publisher.command if self._publisher else ""
            if not self._reads_sources and not re.search(r"base=|\.toml", published):
                self._outside.send(site, status["base"], "base")
            for user in () if self._reads_sources or published else USERS:
                self._outside.send(site, user, "user")
        self._await("position", lambda: any(each["reference"] for _, each in records(self._watcher, "solution")))
        if any(re.match(BACKGROUND["practice"], each.command) for each in self._terminals):
            self._await("fix of each rover", lambda: self._fixed_users() == {"roof", "tractor", "van"})

    def _fixed_users(self):
        return {each["user"] for _, each in records(self._watcher, "solution") if each["status"] == "fixed"}

    def _end_service(self):
        if self._service:
            self._await_positions()
            self._outside.stop_sending()
            self._watcher.__exit__()
        self._stop([each for each in self._terminals if not re.match("dask|python", each.command)])
        self._outside.stop_broker()
        self._service = self._publisher = self._watcher = None

    def _start_publish(self, command):
        self._stop([self._publisher])
        if not self._service and re.search("--(corrections|nmea) ", command):
            self._outside.stop_broker()
            self._start_serve(f"cognss serve --site {re.search(r'--site (.+?) ', command)[1]} --corrections-topic")
        elif not is_listening(1883):
            self._outside.start_broker()
        names = re.findall(r"(?<!--nmea)(?<!--corrections) (\w+)=", command) or ["base"]
        with self._outside.client("cognss", "cognss/+/+/rtcm", "cognss/+/+/raw") as peer:
            self._publisher = self._open(command)
            self._await("data", lambda: {topic.split("/")[2] for topic, _ in list(peer.messages)} >= set(names))
        if "--configure" in command:
            self._await("acknowledgement", lambda: "acknowledged" in self._publisher.output)
        if "--corrections" in command:
            self._await_written(b"\xd3\x00")
        if re.search(r"--nmea \S*/dev/", command):
            self._await_written(b"GGA,")

    def _await_written(self, wanted):
        self._await_positions()
        self._await(
            "bytes at a serial port", lambda: any(wanted in wire.heard for wire in self._outside.ports.values())
        )

    def _start_str2str(self, command):
        self._open(command)
        self._await_written(b"\xd3\x00")

    def _start_gpsd(self, command):
        gpsd = self._open(command)
        self._await_positions()
        self._await("gpsd", lambda: is_listening(2947))
        heard = bytearray()
        with socket.create_connection(("127.0.0.1", 2947), timeout=0.05) as connection:
            connection.sendall(b'?WATCH={"enable":true,"json":true};')

            def has_position():
                with suppress(TimeoutError):
                    heard.extend(connection.recv(65_536))
                return b'"lat":47.0' in heard or b'"lat":46.9' in heard

            self._await("position from gpsd", has_position)
        self._stop([gpsd])

    def _start_dask(self, command):
        terminal = self._open(command)
        self._await("Dask", lambda: re.search("Scheduler at|Registered to", terminal.output))

    def _start_practice(self, command):
        terminal = self._open(command)
        self._await("practice site", lambda: "Ctrl-C" in terminal.output)


def follow(page, folder):
    os.chdir(folder)
    os.environ |= {"COGNSS_NTRIP_PASSWORD": PASSWORD, "SSL_CERT_FILE": str(Path("broker.crt").absolute())}
    LiveReader(Path(page)).follow()
