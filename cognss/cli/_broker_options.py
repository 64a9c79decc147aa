"""The options with which `serve` and `publish` log in to a broker."""

from pathlib import Path
from typing import Annotated

from typer import Option

_PANEL = "Broker login"

Username = Annotated[
    str | None,
    Option("--username", metavar="NAME", help="The login name. Or set COGNSS_MQTT_USERNAME.", rich_help_panel=_PANEL),
]
PasswordFile = Annotated[
    Path | None,
    Option(
        "--password-file",
        metavar="FILE",
        help="Its first line is the password. Or set COGNSS_MQTT_PASSWORD.",
        rich_help_panel=_PANEL,
    ),
]
CaFile = Annotated[
    Path | None,
    Option(
        "--ca-file",
        metavar="FILE",
        help="The authority that signed an mqtts:// broker's certificate. Default: the system's.",
        rich_help_panel=_PANEL,
    ),
]
CertFile = Annotated[
    Path | None,
    Option(
        "--cert-file", metavar="FILE", help="A client certificate, if the broker asks for one.", rich_help_panel=_PANEL
    ),
]
KeyFile = Annotated[
    Path | None, Option("--key-file", metavar="FILE", help="The key of --cert-file.", rich_help_panel=_PANEL)
]
