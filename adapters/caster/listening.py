"""The caster's address, its socket, its certificate and its share of the process's file descriptors."""

import os
import re
import socket
import ssl
import sys
from contextlib import suppress
from ipaddress import IPv6Address, ip_address, ip_network
from pathlib import Path
from typing import NamedTuple

from cognss.adapters.text import unreadable
from cognss.pipeline.notices import InputError


class Address(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def parse_address(value: object) -> Address:
    """From `[HOST:]PORT`. ValueError if it is not that."""
    found = re.fullmatch(r"(?:\[([\da-fA-F:.]+)\]:|([\w.-]+):)?(\d{1,5})", str(value).strip(), re.ASCII)
    if not found or int(found[3]) > 65_535:
        raise ValueError("expected PORT or HOST:PORT, such as 2101 or 0.0.0.0:2101")
    return Address(found[1] or found[2] or "127.0.0.1", int(found[3]))


def resolve(address: Address) -> Address:
    """With a numeric host. IPv4 comes first, since many rovers have nothing else."""
    try:
        found = socket.getaddrinfo(address.host, address.port, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError):
        raise InputError(f"--caster {address}: no such host. Give an address of this machine, or 0.0.0.0.") from None
    return Address(str(min(found, key=lambda entry: entry[0] != socket.AF_INET)[4][0]), address.port)


def listen(address: Address) -> socket.socket:
    """At a resolved address. `[::]` takes IPv4 as well."""
    family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
    both = address.host == "::" and socket.has_dualstack_ipv6()
    try:
        return socket.create_server(address, family=family, dualstack_ipv6=both)
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else error
        raise InputError(f"--caster: cannot listen on {address}: {reason}. Choose another port or address.") from None


def is_loopback(host: str) -> bool:
    with suppress(ValueError):
        return ip_address(host).is_loopback
    return host.lower() == "localhost"


def origin_of(peer_host: str) -> str:
    """What limits are counted by: an IPv4 address, or the /64 that an IPv6 subscriber is free to roam in."""
    if ":" not in peer_host:
        return peer_host
    address = IPv6Address(peer_host.partition("%")[0])
    return str(address.ipv4_mapped or ip_network((address, 64), strict=False))


def tls_context(cert_file: Path | None, key_file: Path | None) -> ssl.SSLContext | None:
    if cert_file is None:
        if key_file:
            raise InputError("--caster-key-file needs --caster-cert-file.")
        return None
    for path in filter(None, (cert_file, key_file)):
        try:
            path.open("rb").close()
        except OSError as error:
            raise unreadable(path, error) from None
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        context.load_cert_chain(cert_file, key_file, password="")
    except OSError:
        raise InputError(
            f"{cert_file} cannot serve for TLS. "
            "--caster-cert-file and --caster-key-file take a certificate and its own unencrypted key, in PEM form."
        ) from None
    return context


def claim_descriptors(wanted: int) -> int:
    """Raise the process's limit towards `wanted`, and give as many of those as it now has."""
    if sys.platform == "win32":
        return min(wanted, 512)  # What `select` can watch there.
    import resource

    soft, hard = (wanted if n == resource.RLIM_INFINITY else n for n in resource.getrlimit(resource.RLIMIT_NOFILE))
    if soft < wanted:
        with suppress(ValueError, OSError):
            resource.setrlimit(
                resource.RLIMIT_NOFILE, (min(wanted, hard), resource.getrlimit(resource.RLIMIT_NOFILE)[1])
            )
            soft = hard
    return min(soft, wanted)
