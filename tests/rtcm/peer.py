"""RTKLIB's convbin as a reader of RTCM, and comparisons with what it gives."""

import subprocess
from dataclasses import asdict

import numpy as np
import pytest

from cognss.adapters.rinex.navigation import NavigationReader
from cognss.adapters.rinex.observations import ObservationReader
from cognss.pipeline.calendar_time import to_datetime
from cognss.pipeline.ephemeris import Klobuchar
from cognss.pipeline.notices import Notices

FIELDS = ("code_m", "phase_cycles", "doppler_hz", "strength_dbhz")


def convbin(data, near_ns, folder, kind="rtcm3"):
    """Epochs and ephemerides."""
    source, observations, navigation = folder / "in.rtcm3", folder / "out.obs", folder / "out.nav"
    source.write_bytes(data)
    options = f"-r {kind} -v 3.04 -od -os -f 6 -tr {to_datetime(near_ns):%Y/%m/%d %H:%M:%S}".split()
    subprocess.run(["convbin", *options, "-o", observations, "-n", navigation, source], check=True, capture_output=True)
    epochs = list(ObservationReader(iter([observations.read_bytes()]), "obs", "r", Notices()))
    records = NavigationReader(iter([navigation.read_bytes()]), "nav", Notices()) if navigation.exists() else []
    return epochs, [record for record in records if not isinstance(record, Klobuchar)]


def paired_rows(ours, theirs):
    """The rows that both have, of the epochs that both have."""
    by_time, pairs = {epoch.time_ns: epoch.observations for epoch in theirs}, []
    for epoch in ours:
        if (other := by_time.get(epoch.time_ns)) is not None:
            keys = (rows["satellite"].astype(int) * 1000 + rows["signal"] for rows in (epoch.observations, other))
            _, here, there = np.intersect1d(*keys, return_indices=True)
            pairs.append((epoch.observations[here], other[there]))
    return [np.concatenate(side) for side in zip(*pairs, strict=True)]


def differences(ours, theirs):
    """The share of their rows that we have, and each field's largest difference. Whole cycles do not count."""
    here, there = paired_rows(ours, theirs)
    gaps = {name: here[name] - there[name] for name in FIELDS}
    gaps["phase_cycles"] -= np.rint(gaps["phase_cycles"])
    times = {epoch.time_ns for epoch in ours}
    share = len(here) / sum(len(epoch.observations) for epoch in theirs if epoch.time_ns in times)
    return share, *(float(np.nanmax(np.abs(gap), initial=0)) for gap in gaps.values())


def assert_same_ephemerides(ours, theirs):
    """Each of theirs is among ours. A receiver may send one again with another health or accuracy."""
    for record in theirs:
        wanted = asdict(record)
        del wanted["sent_ns"]  # No message holds it, so each reader has its own estimate.
        matches = [asdict(mine) for mine in ours if (mine.satellite, mine.toe_ns) == (record.satellite, record.toe_ns)]
        assert matches, record
        wrong = [
            {name: (mine[name], value) for name, value in wanted.items() if mine[name] != _about(value)}
            for mine in matches
        ]
        assert not min(wrong, key=len), (record.satellite, min(wrong, key=len))


def _about(value):
    return value if isinstance(value, int) else pytest.approx(value, rel=2e-11, abs=1e-24)
