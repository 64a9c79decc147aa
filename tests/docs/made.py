"""What a reader would bring to the manual's examples, made from the sample data: files, and receivers' streams."""

import gzip
import os
import pickle
import shutil
from collections import defaultdict

import hatanaka

from cognss.adapters.sources import read_navigation
from cognss.commands.publish.playlist import Playlist
from cognss.pipeline.ephemeris import Klobuchar
from cognss.pipeline.notices import Notices
from tests.docs.outside import PASSWORD, STREAMS
from tests.recordings import ROOT, SAMPLE
from tests.rinex.made import epochs_of
from tests.surveying.made import antex, level
from tests.ubx.made import rawx_of, subframes, time_mark

NAV = SAMPLE / "orbits.nav"
PHOTOGRAPHS = 3
PAIR = """name = "{name}"
nav = ["{up}sample_data/orbits.nav"]
base = {{ files = ["{up}sample_data/base.obs"], llh = [47.0, 8.0, 500.0] }}
users.tractor.files = ["{up}sample_data/open8.obs"]
"""


def _rtcm(name, nav=()):
    by_time = defaultdict(bytes)
    for entry in Playlist({name: [str(SAMPLE / f"{name}.obs")]}, nav, Notices()):
        by_time[entry.time_ns] += entry.payload
    return list(by_time.values())


def _ubx(name):
    records = (record for record in read_navigation([NAV], Notices()) if not isinstance(record, Klobuchar))
    orbits = b"".join(frame for record in records for frame in subframes(record))
    return [rawx_of(epoch) + orbits * (n % 5 == 0) for n, epoch in enumerate(epochs_of(SAMPLE / f"{name}.obs")[0])]


def write_files(folder):
    streams = {
        "rtcm": {"base": _rtcm("base", [str(NAV)]), "user": _rtcm("open1")},
        "ubx": {"base": _ubx("base"), "user": _ubx("open1")},
    }
    (folder / STREAMS).write_bytes(pickle.dumps(streams))

    shutil.copytree(SAMPLE, folder / "sample_data")
    shutil.copytree(ROOT / "deploy", folder / "deploy")
    shutil.copytree(ROOT / "docs/tutorials", folder / "docs/tutorials")
    shutil.copy(ROOT / "deploy/alerts.yml", folder)
    shutil.copy(SAMPLE / "base.obs", folder)
    (folder / "station.crx.gz").write_bytes(hatanaka.compress((SAMPLE / "base.obs").read_bytes()))
    (folder / "brdc.rnx.gz").write_bytes(gzip.compress(NAV.read_bytes()))
    log = streams["ubx"]["user"][:20]
    (folder / "roof.ubx").write_bytes(b"".join(log))
    marked = (epoch + time_mark(n, count=n) * (1 <= n <= PHOTOGRAPHS) for n, epoch in enumerate(log))
    (folder / "flight.ubx").write_bytes(b"".join(marked))
    antex(folder, level("SIMULATED       NONE", 0), name="igs20.atx")
    antex(folder, level("AS-ANT2BCAL     NONE", 0), name="own.atx")

    for name in ("images", "sites"):
        os.mkdir(folder / name)
    for number in range(PHOTOGRAPHS):
        (folder / f"images/IMG_{number}.jpg").touch()
    for name in ("site", "north", "south"):
        (folder / f"{name}.toml").write_text(PAIR.format(name=name, up=""))
    (folder / "sites/farm.toml").write_text(PAIR.format(name="farm", up="../"))
    for name in ("password.txt", "caster-password.txt", "token.txt"):
        (folder / name).write_text(f"{PASSWORD}\n")
    (folder / "farm.logins").write_text(f"tractor:{PASSWORD}\n")
