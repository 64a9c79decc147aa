"""Runs a function in a Linux network namespace whose only interface is its own loopback."""

import socket
import struct
import subprocess
import sys
from importlib import import_module

import pytest

from tests.recordings import ROOT

UNSHARE = ["unshare", "--map-root-user", "--net"]
SIOCSIFFLAGS, IFF_UP = 0x8914, 1


def run_in_own_network(function):
    if subprocess.run([*UNSHARE, "true"], capture_output=True).returncode:
        pytest.skip("network namespaces are not allowed here")
    command = [*UNSHARE, sys.executable, "-m", __name__, function.__module__, function.__name__]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr


if __name__ == "__main__":
    import fcntl

    with socket.socket() as any_socket:
        fcntl.ioctl(any_socket, SIOCSIFFLAGS, struct.pack("16sH22x", b"lo", IFF_UP))
    getattr(import_module(sys.argv[1]), sys.argv[2])()
