"""Broker, service, caster and the sample fleet in one command. Everything stays on loopback."""

import argparse
import re
import signal
import socket
import subprocess
import sys
import threading
from pathlib import Path
from queue import Empty, SimpleQueue

SAMPLE = Path(__file__).resolve().parent.parent / "sample_data" / "site.toml"
COGNSS = [sys.executable, "-m", "cognss"]


def usual_or_any(port: int) -> str:
    """The port if it is free; else 0, which lets the service pick one."""
    try:
        socket.create_server(("127.0.0.1", port)).close()
    except OSError:
        return "0"
    return str(port)


def relay_log(service: "subprocess.Popen[str]", ready: "SimpleQueue[str]") -> None:
    """Show the service's messages, and hand over its broker's address once it is online."""
    assert service.stderr
    broker = ""
    for line in service.stderr:
        print(line, end="", file=sys.stderr, flush=True)
        if found := re.search(r"Embedded broker: (\S+)", line):
            broker = found[1]
        elif ": online;" in line:
            ready.put(broker)


def play(service: "subprocess.Popen[str]", ready: "SimpleQueue[str]", speed: str, once: bool) -> int:
    broker = ""
    while not broker and service.poll() is None:
        try:
            broker = ready.get(timeout=0.2)
        except Empty:
            continue
    while service.poll() is None:
        print("Playing the simulated fleet. Open the live page; Ctrl-C stops.", file=sys.stderr)
        code = subprocess.call([*COGNSS, "publish", SAMPLE, "--broker", broker, "--speed", speed])
        try:
            service.wait(2.0)  # The pause lets the last epochs through, and shows the service that a new run begins.
        except subprocess.TimeoutExpired:
            if code or once:
                return code
    return 0


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, epilog="Other options go to `cognss serve`.")
    parser.add_argument("--speed", default="1", help="how much faster than real time the fleet is played")
    parser.add_argument("--once", action="store_true", help="stop when the recording ends, rather than repeat it")
    options, others = parser.parse_known_args()
    ports = ["--broker-port", usual_or_any(1883), "--http", usual_or_any(8080), "--nmea-tcp", usual_or_any(10110)]
    ports += ["--caster", usual_or_any(2101), "--no-keep-state"]
    service = subprocess.Popen([*COGNSS, "serve", SAMPLE, *ports, *others], stderr=subprocess.PIPE, text=True)
    ready: SimpleQueue[str] = SimpleQueue()
    log = threading.Thread(target=relay_log, args=(service, ready))
    log.start()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        code = play(service, ready, options.speed, options.once)
    except KeyboardInterrupt:
        code = 0
    finally:
        service.terminate()
        log.join()
    return max(service.wait(), code, 0)


if __name__ == "__main__":
    sys.exit(main())
