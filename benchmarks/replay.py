"""File to file, beside RTKLIB's rnx2rtkp: python -m benchmarks.replay [PART ...]

The parts are peer, canopy, far, users, length, start and dense.

Exits 1 if a target is missed. Every figure is of a whole process, start-up included.
"""

import csv
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import mean, median

from benchmarks import dense
from benchmarks.accuracy.noisy_fleet import RECORDED_EPOCHS
from benchmarks.fleets import Fleet, canopy_replay, make_fleet, simulate_fleet
from benchmarks.processes import COGNSS, Usage, measure, seconds_to_line
from benchmarks.recordings.folders import MissingRecording

ROUNDS = 3
PEER_USERS_A_ROUND = 4
"""Its cost per user does not depend on their number, so a few stand for all."""

Result = tuple[str, bool]


def _run_peer(fleet: Fleet, mode: str, user: Path, folder: Path) -> Usage:
    x_m, y_m, z_m = fleet.base_ecef_m
    settings = {
        "pos1-posmode": {"rtk": "kinematic", "dgnss": "dgps"}[mode],
        "pos1-frequency": "l1+l2",
        "pos1-navsys": 57,  # GPS, Galileo, QZSS and BeiDou
        "pos1-elmask": 10,
        "ant2-postype": "xyz",
        "ant2-pos1": x_m,
        "ant2-pos2": y_m,
        "ant2-pos3": z_m,
    }
    (folder / "peer.conf").write_text("".join(f"{key}={value}\n" for key, value in settings.items()))
    usage = measure(["rnx2rtkp", "-k", folder / "peer.conf", "-o", folder / "peer.pos", user, fleet.base, fleet.nav])
    solved = sum(not line.startswith("%") for line in (folder / "peer.pos").read_text().splitlines())
    if solved < 0.95 * fleet.epochs:
        raise SystemExit(f"rnx2rtkp solved only {solved} of {fleet.epochs} epochs")
    return usage


def _run(command: list[str | Path], folder: Path) -> tuple[Usage, list[bool]]:
    """Also whether each record is fixed."""
    usage = measure([*command, "--csv", folder / "out.csv"])
    with (folder / "out.csv").open(newline="") as file:
        return usage, [row["status"] == "fixed" for row in csv.DictReader(file)]


def _run_ours(fleet: Fleet, folder: Path, mode: str = "rtk") -> tuple[Usage, float]:
    """Also the share of fixed records."""
    usage, fixed = _run(fleet.replay("--mode", mode), folder)
    return usage, sum(fixed) / (len(fleet.users) * fleet.epochs)


def peer(folder: Path) -> Iterator[Result]:
    if not shutil.which("rnx2rtkp"):
        yield "rnx2rtkp is not installed (Debian: rtklib)", False
        return
    fleet = make_fleet(folder, 100, RECORDED_EPOCHS)
    for mode, target in (("rtk", 20), ("dgnss", 15)):
        _run_ours(fleet.first(3), folder, mode)
        rounds, cores = [], []
        # Taking turns exposes both programs to the same load on the machine.
        for turn in range(ROUNDS):
            ours, fixed = _run_ours(fleet, folder, mode)
            theirs = [_run_peer(fleet, mode, user, folder) for user in fleet.users[turn::ROUNDS][:PEER_USERS_A_ROUND]]
            ours_ms = ours.cpu_s / len(fleet.users) / fleet.epochs * 1e3
            theirs_ms = mean(usage.cpu_s for usage in theirs) / fleet.epochs * 1e3
            cores.append(ours.cpu_s / ours.wall_s)
            rounds.append((theirs_ms / ours_ms, theirs_ms, ours_ms))
        ratio, theirs_ms, ours_ms = sorted(rounds)[ROUNDS // 2]
        text = (
            f"{mode}, 100 users from {fleet.source}, CPU per user and epoch: {theirs_ms:.2f} ms / {ours_ms:.3f} ms"
            f" = {ratio:.1f} ({min(rounds)[0]:.1f} to {max(rounds)[0]:.1f}; target {target}), {fixed:.1%} fixed;"
            f" peak memory {ours.peak_mb:.0f} MB against {theirs[0].peak_mb:.0f} MB for each user"
        )
        yield text, ratio >= target and (mode == "dgnss" or fixed > 0.95)
        if mode == "rtk":
            yield f"rtk, CPU time over wall time: {median(cores):.2f} (target 1.6)", median(cores) >= 1.6


def _ms_per_record(command: list[str | Path], folder: Path) -> tuple[float, float]:
    """Of CPU; and the share of fixed records."""
    usage, fixed = _run(command, folder)
    return usage.cpu_s / len(fixed) * 1e3, mean(fixed)


def _compare(name: str, harder: list[str | Path], easier: list[str | Path], folder: Path, target: float) -> Result:
    rounds = [(_ms_per_record(harder, folder), _ms_per_record(easier, folder)) for _ in range(ROUNDS)]
    (hard_ms, hard_fixed), (easy_ms, easy_fixed) = sorted(rounds, key=lambda r: r[0][0] / r[1][0])[ROUNDS // 2]
    text = f"{name}, CPU per user and epoch: {hard_ms:.3f} ms / {easy_ms:.3f} ms = {hard_ms / easy_ms:.2f}"
    return f"{text} (target {target}); {hard_fixed:.1%} and {easy_fixed:.1%} fixed", hard_ms / easy_ms <= target


def canopy(folder: Path) -> Iterator[Result]:
    try:
        under_trees = canopy_replay(30)
    except MissingRecording as missing:
        yield f"canopy: {missing}", False
        return
    in_the_open = make_fleet(folder, 30, RECORDED_EPOCHS).replay()
    yield _compare("30 users under canopy against 30 under an open sky", under_trees, in_the_open, folder, 2)


def far(folder: Path) -> Iterator[Result]:
    clusters = [word for place in ("20000,0", "15000,12000", "-8000,16000") for word in ("--cluster", place)]
    distant = simulate_fleet(folder / "far", 1000, 60, *clusters, "--ionosphere", "1", "--troposphere", "0.2")
    close = simulate_fleet(folder / "close", 1000, 60)
    yield _compare(
        "1,000 simulated users in three far clusters against close", distant.replay(), close.replay(), folder, 1.3
    )


def users(folder: Path) -> Iterator[Result]:
    """Start-up is taken out, or it would flatter the larger fleet."""
    fleet = make_fleet(folder, 1000, 60)
    _run_ours(fleet.first(2), folder)
    fewest, hundred, thousand = (_run_ours(fleet.first(count), folder)[0] for count in (2, 100, 1000))
    for name, unit, scale in (
        ("cpu_s", "ms of CPU per user and epoch", 1e3 / fleet.epochs),
        ("peak_mb", "MB per user", 1),
    ):
        small = (getattr(hundred, name) - getattr(fewest, name)) / 98 * scale
        large = (getattr(thousand, name) - getattr(fewest, name)) / 998 * scale
        text = f"{unit}, 1,000 users against 100: {large:.3f} / {small:.3f} = {large / small:.2f} (target 1.3)"
        yield text, large / small <= 1.3


def length(folder: Path) -> Iterator[Result]:
    fleets = [simulate_fleet(folder / str(epochs), 10, epochs) for epochs in (360, 3600)]
    _run_ours(fleets[0], folder)
    short, long = (_run_ours(fleet, folder)[0].peak_mb for fleet in fleets)
    yield (
        f"peak memory, an hour against six minutes: {long:.0f} MB / {short:.0f} MB = {long / short:.2f} (target 1.1)",
        (long / short <= 1.1),
    )


def start(folder: Path) -> Iterator[Result]:
    replay = make_fleet(folder, 10, 60).replay("--csv", "-")
    measure(replay)
    for name, command, line, target_s in (("--help", [*COGNSS, "--help"], 1, 0.4), ("first record", replay, 2, 2.0)):
        elapsed_s = median(seconds_to_line(command, line) for _ in range(7))
        yield f"{name}: {elapsed_s:.2f} s (target {target_s})", elapsed_s < target_s


def dense_baseline(_: Path) -> Iterator[Result]:
    dense.main()
    yield from ()


PARTS: dict[str, Callable[[Path], Iterator[Result]]] = {
    "peer": peer,
    "canopy": canopy,
    "far": far,
    "users": users,
    "length": length,
    "start": start,
    "dense": dense_baseline,
}


def main() -> int:
    if unknown := set(sys.argv[1:]) - set(PARTS):
        raise SystemExit(f"No part is named {', '.join(sorted(unknown))}; choose from {', '.join(PARTS)}.")
    missed = False
    for name in sys.argv[1:] or PARTS:
        with tempfile.TemporaryDirectory() as folder:
            for text, met in PARTS[name](Path(folder)):
                print(text + ("" if met else "  MISSED"), flush=True)
                missed |= not met
    return missed


if __name__ == "__main__":
    sys.exit(main())
