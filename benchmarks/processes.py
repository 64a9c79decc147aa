"""Whole-process measurements."""

import os
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

COGNSS = (sys.executable, "-m", "cognss")

# An installation has its bytecode. A checkout gets it at its first run, unless this forbids that.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

Command = Sequence[str | Path]


@dataclass(frozen=True)
class Usage:
    cpu_s: float
    peak_mb: float
    wall_s: float


def measure(command: Command, folder: Path | None = None, environment: Mapping[str, str] | None = None) -> Usage:
    started, silent = time.perf_counter(), subprocess.DEVNULL
    process = subprocess.Popen(command, stdout=silent, stderr=silent, cwd=folder, env=environment)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise SystemExit(f"{' '.join(map(str, command[:6]))} ... exited with {process.returncode}")
    peak_mb = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return Usage(usage.ru_utime + usage.ru_stime, peak_mb, time.perf_counter() - started)


def seconds_to_line(command: Command, line: int) -> float:
    """Wall time until that line of standard output, counted from one."""
    started = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        assert process.stdout
        if not [process.stdout.readline() for _ in range(line)][-1]:
            raise SystemExit(f"{' '.join(map(str, command[:6]))} ... wrote fewer than {line} lines")
        elapsed_s = time.perf_counter() - started
        process.kill()
    return elapsed_s
