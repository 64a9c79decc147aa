"""Where a broker is and how to log in to it."""

import codecs
import os
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote, urlsplit

from cognss.pipeline.notices import InputError

USERNAME_VARIABLE = "COGNSS_MQTT_USERNAME"
PASSWORD_VARIABLE = "COGNSS_MQTT_PASSWORD"
_PORTS = {"mqtt": 1883, "mqtts": 8883}


@dataclass(frozen=True, slots=True)
class Broker:
    host: str
    port: int
    tls: bool = False
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"

    def tls_context(self) -> ssl.SSLContext | None:
        """Always verifies the broker's certificate and name, against `ca_file` or else the system's authorities."""
        if not self.tls:
            return None
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
        except OSError as error:
            raise InputError(f"{self.ca_file}: {error.strerror}. --ca-file takes certificates in PEM form.") from None
        if self.cert_file:
            try:
                context.load_cert_chain(self.cert_file, self.key_file, password="")
            except OSError as error:
                raise InputError(
                    f"{self.cert_file}: {error.strerror}. "
                    "--cert-file and --key-file take a certificate and its unencrypted key in PEM form."
                ) from None
        return context


def parse_broker(
    url: str,
    username: str | None = None,
    password_file: Path | None = None,
    ca_file: Path | None = None,
    cert_file: Path | None = None,
    key_file: Path | None = None,
) -> Broker:
    """From `mqtt://[USER@]HOST[:PORT]` or `mqtts://…`. No message repeats the URL, which may hold a password."""
    url = url.strip()
    usage = "Write the broker as mqtt://HOST:PORT, or mqtts://HOST:PORT for TLS."
    try:
        parts = urlsplit(url if "://" in url else f"mqtt://{url}")
        port = _PORTS[parts.scheme] if parts.port is None else parts.port
        host = (parts.hostname or "").encode("idna").decode()
    except (KeyError, ValueError):
        raise InputError(f"The broker's address cannot be read. {usage}") from None
    if parts.scheme not in _PORTS or not host or not port or parts.path.strip("/") or parts.query or parts.fragment:
        raise InputError(f"The broker's address cannot be read. {usage}")
    if parts.password is not None:
        raise InputError(
            "A password in the broker's address can be read by everyone on this machine. "
            f"Put it in {PASSWORD_VARIABLE}, or in a file named by --password-file."
        )
    tls = parts.scheme == "mqtts"
    if not tls and (ca_file or cert_file or key_file):
        raise InputError("Certificates were given for a broker without TLS. Write its address as mqtts://HOST:PORT.")
    if key_file and not cert_file:
        raise InputError("--key-file needs --cert-file.")
    username = username or unquote(parts.username or "") or os.environ.get(USERNAME_VARIABLE) or None
    password = _read_password(password_file) if password_file else os.environ.get(PASSWORD_VARIABLE) or None
    if password and not username:
        raise InputError(
            f"There is a password for the broker but no user name. Give --username or {USERNAME_VARIABLE}."
        )
    broker = Broker(host, port, tls, username, password, ca_file, cert_file, key_file)
    broker.tls_context()
    return broker


def _read_password(path: Path) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(4096)
        utf16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        lines = raw.decode("utf-16" if utf16 else "utf-8-sig").splitlines()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. --password-file names a file that holds the password.") from None
    except UnicodeDecodeError:
        raise InputError(f"{path} is not UTF-8 text. Save the password in it as UTF-8.") from None
    if not lines or not lines[0]:
        raise InputError(f"{path} has no password on its first line.")
    return lines[0]
