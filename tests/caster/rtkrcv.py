"""RTKLIB's rtkrcv as a rover on the caster, with the Barcelona recordings. For the whole hour:

    python -m tests.caster.rtkrcv

The base is 20 km away and sends every 30 s. The fleet is one user. The rover, 38 m from that user, is no part of the
fleet; it has one band, fixes each epoch afresh, and gets the station's position and all ephemerides from the caster.

rtkrcv 2.4.3 b34, which Debian ships, takes `ntripcli` for FTP (RTKLIB's issue 569). So str2str is its NTRIP client, and
the bytes pass through here unchanged, which also shows when the rover's next epoch may follow.
"""

import os
import select
import socket
import subprocess
import tempfile
import time
from contextlib import ExitStack
from dataclasses import replace
from itertools import islice
from math import dist
from pathlib import Path

from cognss.adapters.rtcm import host_time_ns
from cognss.adapters.rtcm.encoder import RtcmEncoder, encode_ephemeris
from cognss.adapters.rtcm.framing import Framer, message_number
from cognss.adapters.rtcm.tables import OBSERVATIONS
from cognss.adapters.sources import read_navigation, read_receiver
from cognss.commands.serve.corrections import FIRST_GGA_S
from cognss.pipeline.ephemeris import KeplerEphemeris
from cognss.pipeline.epoch import Epoch
from cognss.pipeline.gpstime import SECOND_NS, WEEK_NS
from cognss.pipeline.notices import Notices
from cognss.pipeline.signals import CODES_PER_BAND, SATELLITES_PER_SYSTEM
from tests.caster.served import Served
from tests.live.brokers import PATIENCE_S, wait_for
from tests.recordings import DATA

FOLDER = DATA / "barcelona"
BASE_ECEF = "4796983.5767,160309.1177,4187340.3773"
TRUTH_M = (4789031.412, 176583.400, 4195015.175)
ROUGHLY = "41.388 2.112 170"
RIGHT_M = 0.15
_OPTIONS = {
    "inpstr1-type": "tcpcli", "inpstr1-format": "rtcm3", "inpstr2-type": "tcpcli", "inpstr2-format": "rtcm3",
    "outstr1-type": "tcpcli", "outstr1-format": "xyz", "out-outhead": "off", "out-timeform": "tow",
    "misc-svrcycle": 1, "misc-timeout": 0, "ant2-postype": "rtcm", "pos1-posmode": "kinematic",
    "pos1-frequency": "l1", "pos1-navsys": 1, "pos1-elmask": 15, "pos1-ionoopt": "brdc", "pos1-tropopt": "saas",
    "pos2-armode": "instantaneous", "pos2-maxage": 31,
}  # fmt: skip


def recordings(epochs):
    """Moved by whole weeks to today, where RTKLIB looks for a live stream. GPS orbits count from the week's start."""

    def read(file):
        return (item for item in read_receiver("", [FOLDER / file], Notices()) if isinstance(item, Epoch))

    def sent(file, bands):
        encoder, frames = RtcmEncoder(), {}
        for epoch in read(file):
            if epoch.time_ns > rover[-1].time_ns:
                break
            rows = epoch.observations
            rows = rows[(rows["satellite"] < SATELLITES_PER_SYSTEM) & (rows["signal"] // CODES_PER_BAND <= bands)]
            if epoch.time_ns >= rover[0].time_ns:
                moved = replace(epoch, time_ns=epoch.time_ns + shift_ns, observations=rows)
                frames[moved.time_ns] = encoder.encode(moved)
        return frames

    rover = list(islice(read("UPC20770.11o.gz"), epochs))
    start_ns = rover[0].time_ns
    shift_ns = round((host_time_ns() - start_ns) / WEEK_NS) * WEEK_NS
    ephemerides = b"".join(
        encode_ephemeris(replace(e, toe_ns=e.toe_ns + shift_ns, toc_ns=e.toc_ns + shift_ns), start_ns + shift_ns)
        for e in read_navigation([FOLDER / "brdc0770.10n.gz"], Notices())
        if isinstance(e, KeplerEphemeris) and abs(e.toe_ns - start_ns) <= 7200 * SECOND_NS
    )
    return ephemerides, sent("GARR0770.10o.gz", 2), sent("UPC10770.11o.gz", 2), sent("UPC20770.11o.gz", 1)


def start_rtklib(stack, folder, caster_port):
    """The sockets of rtkrcv's receiver, corrections and solutions, and of str2str's output. Neither program listens."""
    servers = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(4)]
    *addresses, relay_at = (f"127.0.0.1:{server.getsockname()[1]}" for server in servers)
    paths = dict(zip(("inpstr1-path", "inpstr2-path", "outstr1-path"), addresses, strict=True))
    (folder / "rover.conf").write_text("".join(f"{key}={value}\n" for key, value in (_OPTIONS | paths).items()))
    console = os.openpty()
    for end in console:
        stack.callback(os.close, end)
    client = f"str2str -in ntrip://127.0.0.1:{caster_port}/farm -out tcpcli://{relay_at} -p {ROUGHLY} -n 200 -s 0"
    for command in (f"rtkrcv -s -o rover.conf -d {os.ttyname(console[1])}", client):
        process = subprocess.Popen(command.split(), cwd=folder, stderr=subprocess.DEVNULL)
        stack.callback(process.wait)
        stack.callback(process.kill)
    for server in servers:
        server.settimeout(PATIENCE_S)
    sockets = [stack.enter_context(server.accept()[0]) for server in servers]
    for each in sockets:
        each.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        each.settimeout(PATIENCE_S)
    return sockets


def fixes(folder, epochs, *flags):
    """The errors of rtkrcv's fixed positions, in metres. Each epoch is played as soon as the last is solved."""
    ephemerides, base, user, rover = recordings(epochs)
    with ExitStack() as stack:
        served = stack.enter_context(Served(folder, f"--base-ecef={BASE_ECEF}", *flags))
        receiver, corrections, solutions, relay = start_rtklib(stack, folder, served.port)
        wait_for(lambda: served.clients() == 1)
        time.sleep(FIRST_GGA_S)
        served.peer.publish("cognss/farm/base/rtcm", ephemerides)
        framer, text = Framer(), b""
        for time_ns, frames in rover.items():
            for name, stream in (("base", base), ("user", user)):
                if time_ns in stream:
                    served.peer.publish(f"cognss/farm/{name}/rtcm", stream[time_ns])
            awaited = time_ns in user
            while awaited:
                corrections.sendall(data := relay.recv(65_536))
                assert data, "str2str has stopped"
                awaited = not OBSERVATIONS.intersection(map(message_number, framer.feed(data)))
            receiver.sendall(frames)
            if select.select([solutions], [], [], 0.5)[0]:
                text += solutions.recv(65_536)
        while select.select([solutions], [], [], 0.5)[0] and (data := solutions.recv(65_536)):
            text += data
    rows = [line.split() for line in text.decode().splitlines()]
    return [dist(map(float, row[2:5]), TRUTH_M) for row in rows if row[5] == "1"]


def tally(errors_m):
    right = sum(error_m < RIGHT_M for error_m in errors_m)
    return right, len(errors_m) - right


if __name__ == "__main__":
    for options in ([], ["--corrections-msm", "7"], ["--no-cooperation"]):
        with tempfile.TemporaryDirectory() as scratch:
            print(
                "{} right and {} wrong fixes in 3600 epochs".format(*tally(fixes(Path(scratch), 3600, *options))),
                *options,
            )
