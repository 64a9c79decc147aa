"""A simulated public base on an NTRIP caster, and three rovers on TCP ports. Everything stays on loopback."""

import argparse
import asyncio
import base64
import sys
from contextlib import suppress
from dataclasses import replace
from functools import partial

from cognss.adapters.rtcm import RtcmSite
from cognss.adapters.rtcm.encoder import RtcmEncoder
from cognss.commands.publish.broadcast import Broadcast
from cognss.pipeline.horizon import Horizon
from cognss.pipeline.notices import Notices
from cognss.pipeline.simulation import Receiver, Scenario, Simulation, clustered
from cognss.pipeline.simulation.scenario import STREET_MASK

CASTER_PORT, MOUNT, LOGIN = 2102, "TOWN", b"guest:practice"
ROVER_PORTS = {"roof": 5001, "tractor": 5002, "van": 5003}
TABLE = f"STR;{MOUNT};Simulated;RTCM 3;;2;GPS+GAL+BDS;;;47.00;8.00;0;0;cognss;none;B;N;0;\r\n"

STREET = Horizon.canyon(height_m=8.0, width_m=20.0).combined(STREET_MASK)
LIKE = Receiver("base", noise_m=(0.3, 0.002))
ROVERS = (
    replace(LIKE, name="roof", offset_enu_m=(-80.0, 40.0, 6.0)),
    replace(LIKE, name="tractor", offset_enu_m=(120.0, -60.0, 0.0), speed_m_s=3.0),
    replace(LIKE, name="van", bands=1, horizon=STREET, speed_m_s=5.0, track_radii_m=(3.0, 100.0)),
)
SCENARIO = Scenario(
    clustered(ROVERS, [(15e3, 0.0)]),
    LIKE,
    epochs=3600,
    systems="GEC",
    ionosphere_roughness=1e-6,
    troposphere_roughness=0.2e-6,
    clock_walk_m_sqrt_s=0.002,
)


class Stream:
    """One receiver's RTCM, and whoever listens to it."""

    def __init__(self) -> None:
        self.encoder, self.greeting = RtcmEncoder(), b""
        self._listeners: list[asyncio.StreamWriter] = []

    def join(self, _: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        writer.write(self.greeting)
        self._listeners.append(writer)

    def send(self, data: bytes) -> None:
        self._listeners = [writer for writer in self._listeners if not writer.is_closing()]
        for writer in self._listeners:
            writer.write(data)


async def answer_ntrip(base: Stream, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    with suppress(asyncio.IncompleteReadError, asyncio.LimitOverrunError, ConnectionError):
        request = await reader.readuntil(b"\r\n\r\n")
        if not request.startswith(f"GET /{MOUNT} ".encode()):
            writer.write(f"SOURCETABLE 200 OK\r\n\r\n{TABLE}ENDSOURCETABLE\r\n".encode())
        elif base64.b64encode(LOGIN) not in request.split():
            writer.write(b"HTTP/1.0 401 Unauthorized\r\n\r\n")
        else:
            writer.write(b"ICY 200 OK\r\n")
            return base.join(reader, writer)
    writer.close()


async def play(speed: float) -> None:
    simulation, orbits = Simulation(SCENARIO), Broadcast(RtcmSite(), Notices())
    for record in simulation.navigation_records:
        orbits.add(record)
    streams = {name: Stream() for name in ("base", *ROVER_PORTS)}
    await asyncio.start_server(partial(answer_ntrip, streams["base"]), "127.0.0.1", CASTER_PORT)
    print(f"The public base is at ntrip://127.0.0.1:{CASTER_PORT}/{MOUNT}, with the login {LOGIN.decode()}")
    for name, port in ROVER_PORTS.items():
        await asyncio.start_server(streams[name].join, "127.0.0.1", port)
        print(f"The rover {name} is at tcp://127.0.0.1:{port}")
    print("The simulation lasts an hour. Ctrl-C stops it.", flush=True)

    clock = asyncio.get_running_loop().time
    start_s = clock()
    for number, step in enumerate(simulation):
        await asyncio.sleep(start_s + number / speed - clock())
        if ephemerides := b"".join(orbits.due(step.network.time_ns)):
            streams["base"].greeting = ephemerides
            streams["base"].send(ephemerides)
        for epoch in filter(None, (step.network.base, *step.network.users)):
            streams[epoch.receiver].send(streams[epoch.receiver].encoder.encode(epoch))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--speed", type=int, choices=range(1, 21), default=1, metavar="1..20", help="times real time")
    try:
        asyncio.run(play(parser.parse_args().speed))
    except KeyboardInterrupt:
        pass
    except OSError as error:
        sys.exit(f"error: {error.strerror}. Is the practice site already running?")


if __name__ == "__main__":
    main()
