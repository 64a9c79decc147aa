"""Measures what a Dask cluster is for, inside a network namespace of its own. Needs Linux, and Mosquitto for faults.

    python -m benchmarks.cluster [speed] [killed] [restarted] [frozen] [frozen-machine]

speed           Eight sites are replayed on one worker and on two, by turns.
killed          Six sites are served at 1 Hz on two workers, and one is killed.
restarted       The same with no room to spare, so that the sites wait for the nanny to start a new worker.
frozen          One worker is stopped, and woken once its sites have moved.
frozen-machine  The same, with its nanny stopped too. That is Dask's longest wait.
"""

import signal
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil

from tests.cluster.failover import six_sites
from tests.cluster.processes import Cluster
from tests.own_network import command_for
from tests.recordings import COGNSS, ROOT

SITES, USERS, DURATION_S, ROUNDS = 8, 20, 600, 2
MOST_TIME_ON_TWO = 0.6
FAULTS = {
    "killed": (signal.SIGKILL, 15.0, {}),
    "restarted": (signal.SIGKILL, 15.0, {"threads": 3, "nannies": True}),
    "frozen": (signal.SIGSTOP, 60.0, {}),
    "frozen-machine": (signal.SIGSTOP, 60.0, {"nannies": True}),
}


def foreign_cpu_s():
    """Only its changes mean anything."""
    ours, machine = psutil.Process(), psutil.cpu_times()
    own_s = sum(sum(each.cpu_times()[:4]) for each in (ours, *ours.children(recursive=True)))
    return machine.user + machine.nice + machine.system + machine.steal - own_s


def speed(folder):
    """The whole command is timed, on workers that have run one replay before."""
    simulate = [*COGNSS, "simulate", "data", "--users", str(USERS), "--duration", str(DURATION_S)]
    subprocess.run(simulate, cwd=folder, check=True, capture_output=True)
    files = [folder / f"data/site{number}.toml" for number in range(SITES)]
    for file in files:
        file.write_text((folder / "data/site.toml").read_text())

    def replay_s(cluster, chosen, name):
        began_s, flags = time.monotonic(), ["--cluster", cluster.address, "--csv", f"{name}/{{site}}.csv", "--quiet"]
        foreign_s = foreign_cpu_s()
        subprocess.run([*COGNSS, "replay", *chosen, *flags], cwd=folder, check=True)
        elapsed_s = time.monotonic() - began_s
        foreign = (foreign_cpu_s() - foreign_s) / elapsed_s
        print(f"  {name}: {elapsed_s:.1f} s, while other programs took {foreign:.2f} cores", flush=True)
        return elapsed_s

    for name in ("one", "two"):
        (folder / name).mkdir()
    with Cluster(folder / "one", 1, 1) as one, Cluster(folder / "two", 2, 1) as two:
        replay_s(one, files[:1], "warm"), replay_s(two, files[:2], "warm")
        pairs_s = [(replay_s(one, files, "one"), replay_s(two, files, "two")) for _ in range(ROUNDS)]
    plain = subprocess.run([*COGNSS, "replay", files[0], "--quiet"], check=True, capture_output=True).stdout
    written = [path.read_bytes() for name in ("one", "two") for path in (folder / name).glob("*.csv")]
    one_s, two_s = map(min, zip(*pairs_s, strict=True))
    is_equal = written == [plain] * 2 * SITES
    print(f"speed: {one_s:.1f} s on one worker, {two_s:.1f} s on two: {two_s / one_s:.2f}; same bytes: {is_equal}")
    return is_equal and two_s / one_s <= MOST_TIME_ON_TWO


def fault(folder, name):
    number, most_s, options = FAULTS[name]

    def its_nanny(pid):
        return [psutil.Process(pid).ppid()] if name == "frozen-machine" else []

    with six_sites(folder, 1.0, **options) as farm:
        found = farm.findings(*farm.fail_a_worker(number, its_nanny))
    print(
        f"{name}: its {len(found.moved)} sites were fixed again within {found.gap_s:.0f} s; "
        f"{found.doubled} records doubled, and {found.lost_by_others} lost by the other sites"
    )
    return found.gap_s <= most_s and not (found.doubled or found.lost_by_others)


def measure(*names):
    met = []
    for name in names:
        with TemporaryDirectory() as folder:
            met.append(speed(Path(folder)) if name == "speed" else fault(Path(folder), name))
    sys.exit(0 if all(met) else "A target was missed.")


if __name__ == "__main__":
    known = ["speed", *FAULTS]
    if set(sys.argv[1:]) - set(known):
        sys.exit(__doc__)
    sys.exit(subprocess.call(command_for("benchmarks.cluster", "measure", *(sys.argv[1:] or known)), cwd=ROOT))
