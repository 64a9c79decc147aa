"""Dask, as far as we use it. It is an extra, so call `cluster_address` before importing any module of this package."""

import re
from importlib.util import find_spec

from cognss.pipeline.notices import InputError

LOCAL = "local"
"""In place of an address: this machine's cores."""
_ADDRESS = r"(?a)(?:(tcp|tls)://)?(\[[\da-fA-F:.]+\]|[\w.-]+):(\d{1,5})/?"


def cluster_address(text: str) -> str:
    """`LOCAL`, or an address as Dask writes it. InputError also if Dask is not installed."""
    text = text.strip()
    found = re.fullmatch(_ADDRESS, text)
    if text.lower() != LOCAL and not (found and 0 < int(found[3]) < 2**16):
        raise InputError("--cluster takes local, or a Dask scheduler's address: tcp://HOST:PORT or tls://HOST:PORT.")
    if not find_spec("distributed") or not (found or find_spec("cryptography")):
        raise InputError('--cluster needs Dask, which is the extra cognss[cluster]: pip install ".[cluster]"')
    return f"{found[1] or 'tcp'}://{found[2]}:{found[3]}" if found else LOCAL
