"""`cognss publish`."""

from typing import Annotated

from typer import Argument, Option

from cognss.cli._broker_options import CaFile, CertFile, KeyFile, PasswordFile, Username


def publish(
    sources: Annotated[
        list[str],
        Argument(
            metavar="RECEIVER=SOURCE...",
            help="SOURCE is a RINEX, RTCM or UBX file, - for standard input, serial:PORT?baud=N, tcp://HOST:PORT or "
            "ntrip://USER@HOST:PORT/MOUNT. Repeat a name to join its files. "
            "A SITE.toml stands for its name and all its files.",
            show_default=False,
        ),
    ],
    broker: Annotated[
        str, Option(metavar="URL", help="mqtt://HOST:PORT, or mqtts:// for TLS.")
    ] = "mqtt://127.0.0.1:1883",
    site: Annotated[str | None, Option(metavar="NAME", help="The site's name in the topics. Default: default.")] = None,
    speed: Annotated[
        float | None,
        Option(metavar="FACTOR", help="How much faster than real time files are played; 0 for no pauses. [default: 1]"),
    ] = None,
    nav: Annotated[
        list[str] | None, Option(metavar="FILE", help="Ephemerides to send along with the files; may repeat.")
    ] = None,
    corrections: Annotated[
        list[str] | None,
        Option(
            metavar="RECEIVER[=TARGET]",
            help="Write the service's corrections for this receiver to its own port, or to TARGET; may repeat. "
            "Needs `serve --corrections-topic`.",
        ),
    ] = None,
    nmea: Annotated[
        list[str] | None,
        Option(
            metavar="RECEIVER=TARGET",
            help="Write the receiver's solved position as NMEA; may repeat. TARGET is serial:PORT?baud=N, "
            "[HOST:]PORT to listen on (loopback unless told), tcp://HOST:PORT, udp://HOST:PORT or unix:PATH.",
        ),
    ] = None,
    configure: Annotated[
        bool,
        Option(
            "--configure",
            help="Turn on raw measurements in the u-blox receiver at each serial or TCP source. Only its RAM is set.",
        ),
    ] = False,
    username: Username = None,
    password_file: PasswordFile = None,
    ca_file: CaFile = None,
    cert_file: CertFile = None,
    key_file: KeyFile = None,
) -> None:
    """Put receivers on an MQTT broker as RTCM 3 or UBX, live or from recordings.

    It can also write corrections back to a receiver, and its position to a port or socket.
    """
    from cognss.adapters.mqtt.broker import parse_broker
    from cognss.commands.publish.command import run_publish

    login = parse_broker(broker, username, password_file, ca_file, cert_file, key_file)
    run_publish(sources, login, site, speed, nav or [], corrections or [], nmea or [], configure)
