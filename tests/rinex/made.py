"""Small RINEX files, laid out by the formats' tables with none of the product's code."""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile
from datetime import datetime, timedelta

import hatanaka
import ncompress

from cognss.adapters.sources import read_navigation, read_receiver
from cognss.pipeline.epoch import Epoch
from cognss.pipeline.notices import Notices
from cognss.pipeline.signals import satellite_name, signal_name

START = datetime(2021, 3, 19, 12)
START_NS = (2149 * 604_800 + 5 * 86_400 + 12 * 3600) * 10**9
TYPES_3 = {"G": "C1C L1C D1C S1C C2W L2W", "E": "C1X L1X"}
TYPES_2 = "C1 L1 L2 P2 S1 S2 C2"


def record(content, label):
    return f"{content:60}{label}\n"


def position(x, y, z):
    return record(f"{x:14.4f}{y:14.4f}{z:14.4f}", "APPROX POSITION XYZ")


def types_3(types):
    text = ""
    for system, names in types.items():
        names = names.split()
        for at in range(0, len(names), 13):
            lead = f"{system}  {len(names):3}" if at == 0 else " " * 6
            text += record(lead + "".join(f" {name}" for name in names[at : at + 13]), "SYS / # / OBS TYPES")
    return text


def types_2(names):
    names = names.split()
    return "".join(
        record(
            f"{len(names) if at == 0 else '':6}" + "".join(f"{name:>6}" for name in names[at : at + 9]),
            "# / TYPES OF OBSERV",
        )
        for at in range(0, len(names), 9)
    )


def header(version=3.04, types=None, extra="", system="M", time_system="GPS", marker="ROOF"):
    return (
        record(f"{version:9.2f}{'':11}{'OBSERVATION DATA':20}{system}", "RINEX VERSION / TYPE")
        + record(marker, "MARKER NAME")
        + (types_3(types or TYPES_3) if version >= 3 else types_2(types or TYPES_2))
        + record(f"  2021     3    19    12     0    0.0000000     {time_system}", "TIME OF FIRST OBS")
        + extra
        + record("", "END OF HEADER")
    )


def fields(values):
    """Each is None, a number, or a number and its loss-of-lock indicator."""
    pairs = (value if isinstance(value, tuple) else (value, " ") for value in values)
    return "".join(f"{'':14}{lock} " if value is None else f"{value:14.3f}{lock}7" for value, lock in pairs)


def epoch_3(second, satellites, flag=0):
    time = START + timedelta(seconds=second)
    first = f"> {time:%Y %m %d %H %M}{time.second + time.microsecond / 1e6:11.7f}  {flag}{len(satellites):3}\n"
    return first + "".join((name + fields(values)).rstrip() + "\n" for name, values in satellites.items())


def epoch_2(second, satellites, flag=0):
    time, names = START + timedelta(seconds=second), list(satellites)
    text = (
        f" {time:%y}{time.month:3}{time.day:3}{time.hour:3}{time.minute:3}{time.second + time.microsecond / 1e6:11.7f}"
    )
    text += f"  {flag}{len(names):3}"
    text += ("\n" + " " * 32).join("".join(names[at : at + 12]) for at in range(0, len(names), 12)) + "\n"
    for values in satellites.values():
        text += "".join(fields(values[at : at + 5]).rstrip() + "\n" for at in range(0, len(values), 5))
    return text


def sky_3(second, lock=" "):
    return {
        "G05": [2.1e7 + second, (1.1e8 + second, lock), -1234.5, 45.25, 2.1e7 + 3.5, 8.5e7 + second],
        "G12": [2.3e7 - second, 1.2e8 - second, 0.125, 38.0],
        "E11": [2.5e7 + second, 1.3e8 + second],
    }


def sky_2(second, count=3):
    return {
        f"G{number:02}": [2e7 + number + second, 1e8 + second, 8e7 + number, 2e7 + 5]
        + ([44.0, 30.5, None] if number % 2 else [None] * 3)
        for number in range(1, count + 1)
    }


def observations_3(seconds=range(4), **options):
    return header(**options) + "".join(epoch_3(second, sky_3(second)) for second in seconds)


def observations_2(seconds=range(4), count=3):
    return header(2.11) + "".join(epoch_2(second, sky_2(second, count)) for second in seconds)


KEPLER = (
    1e-4, 2e-12, 3e-19, 44, 5.5, 6e-9, 0.7, 8e-6, 0.009, 1e-5, 5153.6, 475_200, 1.3e-7, 1.4, 1.5e-7,
    0.96, 170.5, 1.8, -1.9e-9, 2e-10, 1, 2149, 0, 2.4, 0, -2.6e-9, 300, 468_000, 4,
)  # fmt: skip
GLONASS = (1e-5, 2e-12, 43_200, 11_000.5, 1.5, 1e-9, 0, -12_000.25, 2.5, 2e-9, -4, 19_000.125, -0.5, 3e-9, 0)


def navigation_header(version=3.04, kind="N: GNSS NAV DATA", extra=""):
    first = record(f"{version:9.2f}{'':11}{kind:20}{'M' if version >= 3 else ''}", "RINEX VERSION / TYPE")
    return first + extra + record("", "END OF HEADER")


def navigation_record(name, values=KEPLER, time=START, changes=None):
    """A name without a letter gives RINEX 2's layout. `changes` replaces values by their index."""
    numbers = [f"{(changes or {}).get(at, value):19.12E}" for at, value in enumerate(values)]
    old = not name[0].isalpha()
    text = f"{name} {time:%y %m %d %H %M}{time.second:5.1f}" if old else f"{name} {time:%Y %m %d %H %M %S}"
    text += "".join(numbers[:3]) + "\n"
    indent = " " * (3 if old else 4)
    return text + "".join(indent + "".join(numbers[at : at + 4]) + "\n" for at in range(3, len(numbers), 4))


def navigation_3():
    return navigation_header() + "".join(map(navigation_record, ["G05", "R03", "C20"], [KEPLER, GLONASS, KEPLER]))


def saved(folder, content, name="recording"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def epochs_of(*paths):
    notices = Notices()
    return [item for item in read_receiver("rover", paths, notices) if isinstance(item, Epoch)], notices


def read(folder, content):
    return epochs_of(saved(folder, content))


def read_records(folder, content):
    notices = Notices()
    return list(read_navigation([saved(folder, content)], notices)), notices


def rows(epoch):
    """By names such as "G05 1C": code, phase, Doppler, strength and flags, with None for what is missing."""
    return {
        f"{satellite_name(satellite)} {signal_name(signal)}": (*(None if x != x else x for x in values), flags)
        for satellite, signal, flags, *values in epoch.observations.tolist()
    }


def plain(epochs):
    return [(epoch.time_ns, rows(epoch), epoch.station) for epoch in epochs]


def seconds(epochs):
    return [(epoch.time_ns - START_NS) / 1e9 for epoch in epochs]


def zipped(files, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", method) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return buffer.getvalue()


def tarred(files):
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w") as archive:
        for name, data in files.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(data)
            archive.addfile(entry, io.BytesIO(data))
    return buffer.getvalue()


PACKERS = {
    "none": bytes,
    "gz": gzip.compress,
    "bz2": bz2.compress,
    "xz": lzma.compress,
    "Z": ncompress.compress,
    "crx": hatanaka.rnx2crx,
    "zip": lambda data: zipped({"day/file": data}),
    "storedzip": lambda data: zipped({"day/file": data}, zipfile.ZIP_STORED),
    "tar": lambda data: tarred({"day/file": data}),
}


def packed(data, layers):
    """`layers` reads like a file's suffixes: "crx.gz"."""
    for layer in layers.split("."):
        data = PACKERS[layer](data)
    return data
