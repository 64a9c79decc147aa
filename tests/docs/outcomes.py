"""What a page tells its reader to expect, checked in the files that following it has left."""

import csv

import numpy as np

from tests.docs.manual import blocks
from tests.recordings import ROOT


def _statuses(path, user):
    with path.open(encoding="utf-8") as file:
        return [row["status"] for row in csv.DictReader(file) if row["user"] == user]


def first_replay(folder):
    for user in ("street1", "street2"):
        together, alone = (_statuses(folder / f"out/{name}.csv", user) for name in ("fleet", "alone"))
        assert together.index("fixed") <= 30 and together.count("fixed") >= 270
        assert set(alone) == {"float"}


def flight(folder):
    assert _statuses(folder / "out/flight/events.csv", "drone") == ["fixed"] * 24
    shown = dict(blocks(ROOT / "docs/tutorials/flight.md"))["text"].splitlines()
    written = (folder / "out/flight/geo.txt").read_text("utf-8").splitlines()[: len(shown)]
    assert [line.split()[0] for line in written] == [line.split()[0] for line in shown]
    ours, theirs = (np.loadtxt(lines[1:], usecols=range(1, 9)) for lines in (written, shown))
    assert np.abs(ours - theirs).max() < 0.005


def rtklib(folder):
    ours, theirs = (
        np.loadtxt(folder / f"out/{name}.pos", comments="%", usecols=(2, 3, 4, 5)) for name in ("cognss", "rtklib")
    )
    both_fixed = (ours[:, 3] == 1) & (theirs[:, 3] == 1)
    differences_m = (ours - theirs)[both_fixed, :3] * [111e3, 76e3, 1]
    assert both_fixed.mean() > 0.9 and np.abs(differences_m).max() < 0.03


OUTCOMES = {
    "tutorials/first-replay.md": first_replay,
    "tutorials/flight.md": flight,
    "rtklib.md": rtklib,
}
