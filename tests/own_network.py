"""Runs a function in a Linux network namespace whose only interface is its own loopback."""

import os
import signal
import socket
import struct
import subprocess
import sys
from contextlib import suppress
from importlib import import_module

import pytest

from tests.recordings import ROOT

UNSHARE = ["unshare", "--map-root-user", "--net"]
SIOCSIFFLAGS, IFF_UP = 0x8914, 1


def command_for(module, name, *words):
    return [*UNSHARE, sys.executable, "-m", __name__, module, name, *map(str, words)]


def run_in_own_network(function, *words, timeout_s=120):
    """The function gets `words` as text."""
    if subprocess.run([*UNSHARE, "true"], capture_output=True).returncode:
        pytest.skip("network namespaces are not allowed here")
    command = command_for(function.__module__, function.__name__, *words)
    with subprocess.Popen(command, cwd=ROOT, stderr=subprocess.PIPE, text=True, start_new_session=True) as child:
        try:
            errors = child.communicate(timeout=timeout_s)[1]
        finally:
            with suppress(ProcessLookupError):
                os.killpg(child.pid, signal.SIGKILL)  # Whatever it has left running.
    assert child.returncode == 0, errors


if __name__ == "__main__":
    import fcntl

    with socket.socket() as any_socket:
        fcntl.ioctl(any_socket, SIOCSIFFLAGS, struct.pack("16sH22x", b"lo", IFF_UP))
    getattr(import_module(sys.argv[1]), sys.argv[2])(*sys.argv[3:])
