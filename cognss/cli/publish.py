"""`cognss publish`."""

from typing import Annotated

from typer import Argument, Option

from cognss.cli._broker_options import CaFile, CertFile, KeyFile, PasswordFile, Username


def publish(
    sources: Annotated[
        list[str],
        Argument(
            metavar="RECEIVER=SOURCE...",
            help="SOURCE is a RINEX or RTCM file, - for standard input, serial:PORT?baud=N, tcp://HOST:PORT or "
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
    username: Username = None,
    password_file: PasswordFile = None,
    ca_file: CaFile = None,
    cert_file: CertFile = None,
    key_file: KeyFile = None,
) -> None:
    """Put receivers on an MQTT broker as RTCM 3, live or from recordings."""
    from cognss.adapters.mqtt.broker import parse_broker
    from cognss.commands.publish.command import run_publish

    run_publish(
        sources, parse_broker(broker, username, password_file, ca_file, cert_file, key_file), site, speed, nav or []
    )
